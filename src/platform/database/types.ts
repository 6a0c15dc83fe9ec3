import type { Prisma, PrismaClient } from './generated/sqlite/client.ts';

// The SQLite and PostgreSQL clients are generated from the same models, so the SQLite types serve for both.
export type * as Row from './generated/sqlite/browser.ts';
export type Database = PrismaClient;
export type Transaction = Prisma.TransactionClient;

export type Where<Model extends 'Session' | 'SessionClient' | 'Grant'> = {
  SessionClient: Prisma.SessionClientWhereInput;
  Session: Prisma.SessionWhereInput;
  Grant: Prisma.GrantWhereInput;
}[Model];

export interface Table {
  name: string;
  columns: { name: string; kind: 'text' | 'number' | 'time' | 'bytes' }[];
}

/** A connection without Prisma, for work that must handle any schema version: migrations and backups. */
export interface SchemaConnection {
  /** Runs `work` in a transaction that no other process's migration can overlap. */
  exclusively<T>(work: () => Promise<T>): Promise<T>;
  /** Runs `work` on a consistent snapshot, without blocking other connections' writes. */
  inSnapshot<T>(work: () => Promise<T>): Promise<T>;
  /** Lists the columns of all tables. `parent` is the table that a foreign key column references. */
  columns(): Promise<{ table: string; name: string; type: string; parent: string | null }[]>;
  /** Yields a table's rows in batches. `read` and `write` use milliseconds for times, and 0 and 1 for booleans. */
  read(table: Table): AsyncIterable<unknown[][]>;
  write(table: Table, rows: unknown[][]): Promise<void>;
  /** SQLite only: copies the database file to `<path>.v<version>.bak`. */
  backUpBeforeMigration?(version: number): void;
  query(sql: string, ...values: unknown[]): Promise<Record<string, unknown>[]>;
  script(sql: string): Promise<void>;
  close(): Promise<void>;
}

export interface Insert {
  table: string;
  row: Record<string, unknown>;
}

/**
 * Raw SQL for the few statements that run on every token request, where Prisma's overhead would dominate.
 * Placeholders are `$1`, `$2` and so on, and times are returned as milliseconds.
 *
 * Never call it inside a transaction: on SQLite it would wait for that transaction and deadlock.
 */
export interface DirectSql {
  first<Row>(sql: string, values: unknown[]): Promise<Row | undefined>;
  /**
   * Resolves with the row that `sql` returns, once the write is on disk. `followUp` is inserted in the same commit,
   * but only if `sql` returned a row.
   */
  write<Row>(sql: string, values: unknown[], followUp?: Insert): Promise<Row | undefined>;
  insert(insert: Insert): Promise<void>;
}

export interface Driver {
  connectForSchema(): Promise<SchemaConnection>;
  connect(): { db: Database; direct: DirectSql };
}

export const CLIENT_OPTIONS = {
  errorFormat: 'minimal',
  transactionOptions: { maxWait: 5000, timeout: 60_000 },
  // Prisma caches a separate query plan for each length of a list parameter, and the plans for long lists are large.
  queryPlanCacheMaxSize: 300,
} as const;
