import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { PrismaClient } from './generated/postgresql/client.ts';
import { type Database, type Driver, type SchemaConnection, TRANSACTION_LIMITS } from './types.ts';

const POOL_SIZE = 10;
const SILENCE_LIMIT_MS = 5000;
const MIGRATION_LOCK = 0x706f7374;

export function postgresqlDriver(url: string): Driver {
  const config = {
    connectionString: url,
    connectionTimeoutMillis: SILENCE_LIMIT_MS,
    application_name: 'postern',
  };
  return {
    async connectForSchema() {
      const client = new pg.Client(config);
      // A lost connection also rejects the query in progress, which is where it is reported.
      client.on('error', () => {});
      await client.connect();
      return schemaConnection(client);
    },
    connect() {
      const pool = new pg.Pool({
        ...config,
        max: POOL_SIZE,
        // Enforced by the server, where a backend that waits for a lock does not notice that its client has gone.
        lock_timeout: SILENCE_LIMIT_MS - 1000,
        idle_in_transaction_session_timeout: 2 * SILENCE_LIMIT_MS,
      });
      dropSilentConnections(pool);
      const adapter = new PrismaPg(pool, { disposeExternalPool: true });
      const db = new PrismaClient({
        adapter,
        errorFormat: 'minimal',
        transactionOptions: TRANSACTION_LIMITS,
      });
      return Promise.resolve(db as unknown as Database);
    },
  };
}

// pg's own query_timeout would hand the connection back to the pool with its transaction still open.
function dropSilentConnections(pool: pg.Pool): void {
  const timers = new WeakMap<pg.PoolClient, NodeJS.Timeout>();
  pool.on('connect', (client) => client.on('drain', () => timers.get(client)?.refresh()));
  pool.on('acquire', (client) => {
    timers.set(
      client,
      setTimeout(() => void (client as unknown as pg.Client).end(), SILENCE_LIMIT_MS).unref(),
    );
  });
  pool.on('release', (_error, client) => {
    clearTimeout(timers.get(client));
    timers.delete(client);
  });
}

function schemaConnection(client: pg.Client): SchemaConnection {
  const query: SchemaConnection['query'] = async (sql, ...values) =>
    (await client.query<Record<string, unknown>>(sql, values)).rows;
  return {
    query,
    hasTable: async (name) =>
      (await query(`SELECT 1 FROM pg_tables WHERE schemaname = 'public' AND tablename = $1`, name)).length >
      0,
    async script(sql) {
      await client.query(sql);
    },
    // On failure the caller closes the connection, which rolls back.
    async exclusively(work) {
      await client.query(
        `BEGIN; SET LOCAL search_path TO public; SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`,
      );
      const result = await work();
      await client.query('COMMIT');
      return result;
    },
    close: () => client.end(),
  };
}
