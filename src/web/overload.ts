import type { ServerResponse } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { OverloadError } from '../platform/errors.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    probe?: true;
    /** The handler starts before the body has arrived. */
    streamsBody?: true;
  }
}

/** More than this would only wait, and hold memory while they do. */
const MAX_IN_PROGRESS = 512;
const MAX_CONNECTIONS = 10_000;

/** Answers 503 at once when there is more work than can be done soon. The probes are always answered. */
export function shedOverload(server: FastifyInstance): void {
  server.server.maxConnections = MAX_CONNECTIONS;
  // A request counts from when all of it is here until it is answered, so a slow sender or reader holds no place.
  let inProgress: ServerResponse[] = [];
  let pruneAt = 8;
  const overloaded = new OverloadError('Too many requests are in progress');
  server.addHook('preValidation', (request, { raw }, done) => {
    if (inProgress.length >= pruneAt) {
      inProgress = inProgress.filter((response) => !response.writableEnded && !response.destroyed);
      pruneAt = Math.min(MAX_IN_PROGRESS / 2, 2 * inProgress.length + 8);
    }
    const { probe, streamsBody } = request.routeOptions.config;
    if (probe) return done();
    // A pipelined request has no socket until its turn. One connection can send thousands, so they get only half.
    if (inProgress.length >= (raw.socket ? MAX_IN_PROGRESS : MAX_IN_PROGRESS / 2)) return done(overloaded);
    const { 'content-length': length = '0', 'transfer-encoding': encoding } = request.headers;
    if (!streamsBody || request.raw.complete || (length === '0' && !encoding)) inProgress.push(raw);
    done();
  });
}
