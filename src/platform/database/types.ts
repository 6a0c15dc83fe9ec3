import type { Prisma, PrismaClient } from './generated/sqlite/client.ts';

// Both clients are generated from the same models, so one's types describe the other.
export type * as Row from './generated/sqlite/browser.ts';
export type Database = PrismaClient;
export type Transaction = Prisma.TransactionClient;

/** One plain connection, for the work that precedes Prisma: checking and migrating the schema. */
export interface SchemaConnection {
  /** Runs `work` in a transaction that no other process's migration can overlap. */
  exclusively<T>(work: () => Promise<T>): Promise<T>;
  hasTable(name: string): Promise<boolean>;
  query(sql: string, ...values: unknown[]): Promise<Record<string, unknown>[]>;
  script(sql: string): Promise<void>;
  close(): Promise<void>;
}

export interface Driver {
  connectForSchema(): Promise<SchemaConnection>;
  connect(): Promise<Database>;
}

export const TRANSACTION_LIMITS = { maxWait: 5000, timeout: 60_000 };
