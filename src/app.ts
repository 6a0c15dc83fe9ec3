// Builds Postern from its parts. Listening is left to the caller.
import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import type { UpstreamDefinition } from './features/authentication/connectors/schema.ts';
import { createFeatures, type Features, outboxHandlers } from './features/features.ts';
import { describeLeftovers } from './features/workflows/declared-config/apply.ts';
import type { ConfigFile } from './features/workflows/declared-config/config-file.ts';
import { describeTakeover } from './features/workflows/declared-config/takeovers.ts';
import { sweep } from './features/workflows/maintenance/sweeper.ts';
import { MINUTE } from './platform/clock.ts';
import { openStorage, type Storage } from './platform/database/open.ts';
import type { Environment } from './platform/environment.ts';
import { Job } from './platform/jobs.ts';
import type { Logger } from './platform/logger.ts';
import { type Outbound, outbound as realOutbound } from './platform/outbound.ts';

export interface AppOptions {
  environment: Environment;
  log: Logger;
  configFile?: ConfigFile;
  /** The upstreams that environment variables define, such as GOOGLE_CLIENT_ID. */
  upstreams?: UpstreamDefinition[];
  outbound?: Outbound;
}

export interface App {
  server: FastifyInstance;
  /** Serves /metrics, if there is a port for it. */
  metrics?: Server;
  storage: Storage;
  features: Features;
  jobs: Record<'events' | 'replies' | 'bursts' | 'deliveries' | 'keys' | 'sweep', Job>;
  /** Waits for the requests and jobs in progress, then closes the servers and the database. */
  close(): Promise<void>;
}

export async function buildApp(options: AppOptions): Promise<App> {
  const { environment, log, configFile, outbound = realOutbound } = options;
  const storage = await openStorage(environment);
  try {
    const features = createFeatures({ environment, log, outbound, storage });
    // OpenID Connect requires every provider to support RS256.
    await features.keys.ensure('RS256');
    const applied =
      configFile && (await features.declaredConfig.apply(configFile, { mayRemoveLastAdmin: true }));
    for (const takeover of applied?.takeovers ?? []) log.warn(describeTakeover(takeover));
    for (const warning of applied?.warnings ?? []) log.warn(warning);
    if (applied?.leftovers.length) log.warn(describeLeftovers(applied.leftovers));
    if (options.upstreams) await features.declaredConfig.applyEnvironment(options.upstreams);
    await storage.adoptMasterKey();

    // Imported lazily, so that commands other than `serve` do not load oidc-provider and Fastify.
    const [{ Protocol }, { createServer, drain }] = await Promise.all([
      import('./oidc/protocol.ts'),
      import('./web/server.ts'),
    ]);
    const protocol = new Protocol(features);
    const shutdown = new AbortController();
    const server = await createServer({ ...features, protocol, shutdownSignal: shutdown.signal });
    const metrics = environment.metricsPort
      ? (await import('./web/monitoring/metrics.ts')).collectMetrics(server, features)
      : undefined;
    const handlers = outboxHandlers(features);
    const jobs = {
      events: new Job('store events', 0.25, () => features.events.flush(), log),
      replies: new Job('note refreshes as answered', 0.25, () => features.refreshTokens.storeReplies(), log),
      bursts: new Job('look for bursts of failures', 5, () => features.failureBursts.check(), log),
      deliveries: new Job('send queued messages', 1, () => features.outbox.deliverDue(handlers), log, {
        mayOverlap: true,
      }),
      keys: new Job('rotate signing keys', MINUTE, () => features.keys.maintain(), log),
      sweep: new Job(
        'delete expired rows',
        MINUTE,
        () => sweep(storage.db, features.throttles, features.settings, shutdown.signal),
        log,
      ),
    };
    const close = async (): Promise<void> => {
      shutdown.abort();
      if (server.server.listening) await sleep(environment.shutdownDelay * 1000);
      await drain(server);
      metrics?.close().closeAllConnections();
      await Promise.all(Object.values(jobs).map((job) => job.stop()));
      await jobs.replies.run();
      await jobs.events.run();
      await storage.db.$disconnect();
    };
    return { server, metrics, storage, features, jobs, close };
  } catch (error) {
    await storage.db.$disconnect();
    throw error;
  }
}
