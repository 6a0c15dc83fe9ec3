import { PrismaPg } from '@prisma/adapter-pg';
import pg from 'pg';
import { PrismaClient } from './generated/postgresql/client.ts';
import { insertSql } from './sql.ts';
import { batchSizeOf } from './tables.ts';
import {
  CLIENT_OPTIONS,
  type Database,
  type DirectSql,
  type Driver,
  type Insert,
  type SchemaConnection,
} from './types.ts';

const POOL_SIZE = 10;
const RESPONSE_TIMEOUT_MS = 5000;
const BATCH_SIZE = 1000;
const MIGRATION_LOCK = 0x706f7374;

export function postgresqlDriver(url: string): Driver {
  const config = {
    connectionString: url,
    connectionTimeoutMillis: RESPONSE_TIMEOUT_MS,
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
        // The server must enforce this timeout: a backend that is waiting for a lock does not notice that its client
        // has disconnected.
        lock_timeout: RESPONSE_TIMEOUT_MS - 1000,
        idle_in_transaction_session_timeout: 2 * RESPONSE_TIMEOUT_MS,
      });
      closeUnresponsiveConnections(pool);
      const adapter = new PrismaPg(pool, { disposeExternalPool: true });
      const db = new PrismaClient({ adapter, ...CLIENT_OPTIONS });
      return { db: db as unknown as Database, direct: createDirectSql(pool) };
    },
  };
}

/** Each write is a single statement. No batching is needed here, because PostgreSQL does its own group commit. */
function createDirectSql(pool: pg.Pool): DirectSql {
  const { TIMESTAMP } = pg.types.builtins;
  // Prisma stores UTC in columns that have no zone, which pg would read as local time.
  const types = {
    getTypeParser: (type: number): unknown =>
      type === TIMESTAMP.valueOf()
        ? (text: string) => Date.parse(`${text.replace(' ', 'T')}Z`)
        : pg.types.getTypeParser(type),
  };
  const first = async <Row>(text: string, values: unknown[]): Promise<Row | undefined> => {
    const inUtc = values.map((value) => (value instanceof Date ? value.toISOString() : value));
    return (await pool.query({ text, values: inUtc, types })).rows[0] as Row | undefined;
  };
  const insertAfter = ({ table, row }: Insert, after: number): string => {
    const names = Object.keys(row);
    return insertSql(table, names, `SELECT ${names.map((_name, i) => `$${after + i + 1}`).join()}`);
  };
  return {
    first,
    write: (sql, values, followUp) =>
      followUp
        ? first(
            `WITH done AS (${sql}), follow AS (${insertAfter(followUp, values.length)} FROM done) SELECT * FROM done`,
            [...values, ...Object.values(followUp.row)],
          )
        : first(sql, values),
    async insert(insert) {
      await first(insertAfter(insert, 0), Object.values(insert.row));
    },
  };
}

// Closes a checked-out connection that finishes no query within the timeout. pg's `query_timeout` is not used,
// because it would return the connection to the pool with its transaction still open.
function closeUnresponsiveConnections(pool: pg.Pool): void {
  const timers = new WeakMap<pg.PoolClient, NodeJS.Timeout>();
  pool.on('connect', (client) => client.on('drain', () => timers.get(client)?.refresh()));
  pool.on('acquire', (client) => {
    timers.set(
      client,
      setTimeout(() => void (client as unknown as pg.Client).end(), RESPONSE_TIMEOUT_MS).unref(),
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
  // On failure the caller closes the connection, which rolls back.
  const inTransaction = async <T>(begin: string, work: () => Promise<T>): Promise<T> => {
    await client.query(`${begin}; SET LOCAL search_path TO public`);
    const result = await work();
    await client.query('COMMIT');
    return result;
  };
  return {
    query,
    columns: async () =>
      (await query(`SELECT t.relname AS "table", c.attname AS "name", format_type(c.atttypid, NULL) AS "type",
          (SELECT p.relname FROM pg_constraint k JOIN pg_class p ON p.oid = k.confrelid
            WHERE k.conrelid = t.oid AND k.conkey = ARRAY[c.attnum] LIMIT 1) AS "parent"
        FROM pg_class t JOIN pg_attribute c ON c.attrelid = t.oid AND c.attnum > 0 AND NOT c.attisdropped
        WHERE t.relkind = 'r' AND t.relnamespace = 'public'::regnamespace ORDER BY t.relname, c.attnum`)) as never,
    async *read({ name, columns }) {
      const select = columns.map((column) =>
        column.kind === 'time' ? `round(extract(epoch FROM "${column.name}") * 1000)` : `"${column.name}"`,
      );
      const isNumber = columns.map(({ kind }) => kind === 'time' || kind === 'number');
      await client.query(`DECLARE copied NO SCROLL CURSOR FOR SELECT ${select.join()} FROM "${name}"`);
      for (;;) {
        const { rows } = await client.query<unknown[]>({
          text: `FETCH ${batchSizeOf({ name, columns })} FROM copied`,
          rowMode: 'array',
        });
        if (rows.length === 0) break;
        yield rows.map((row) =>
          row.map((value, i) => (isNumber[i] && value !== null ? Number(value) : value)),
        );
      }
      await client.query('CLOSE copied');
    },
    async write({ name, columns }, rows) {
      for (let from = 0; from < rows.length; from += BATCH_SIZE) {
        const values: unknown[] = [];
        const placeholder = (value: unknown, i: number): string =>
          `$${values.push(columns[i]?.kind === 'time' && value !== null ? new Date(value as number).toISOString() : value)}`;
        const tuples = rows.slice(from, from + BATCH_SIZE).map((row) => `(${row.map(placeholder).join()})`);
        const names = columns.map((column) => column.name);
        await client.query(insertSql(name, names, `VALUES ${tuples.join()}`), values);
      }
    },
    async script(sql) {
      await client.query(sql);
    },
    exclusively: (work) => inTransaction(`BEGIN; SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`, work),
    inSnapshot: (work) => inTransaction('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', work),
    close: () => client.end(),
  };
}
