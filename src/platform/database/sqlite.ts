import { chmodSync, closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  type Client,
  type Config,
  createClient,
  type InValue,
  type Transaction,
} from '@libsql/client/sqlite3';
import { PrismaLibSql } from '@prisma/adapter-libsql';
import { PrismaClient } from './generated/sqlite/client.ts';
import { type Driver, type SchemaConnection, TRANSACTION_LIMITS } from './types.ts';

const BUSY_TIMEOUT_MS = 5000;

export function sqliteDriver(path: string): Driver {
  const config = { url: pathToFileURL(path).href, timeout: BUSY_TIMEOUT_MS };
  return {
    connectForSchema() {
      createOwnerOnly(path);
      return Promise.resolve(schemaConnection(createClient(config)));
    },
    async connect() {
      const adapter = new OneConnectionAdapter(config, { timestampFormat: 'unixepoch-ms' });
      const db = new PrismaClient({
        adapter,
        errorFormat: 'minimal',
        transactionOptions: TRANSACTION_LIMITS,
      });
      await db.$queryRaw`PRAGMA journal_mode = WAL`;
      await db.$queryRaw`PRAGMA synchronous = FULL`;
      await db.$queryRaw`PRAGMA foreign_keys = ON`;
      return db;
    },
  };
}

// SQLite gives its journal files the database file's mode.
function createOwnerOnly(path: string): void {
  if (existsSync(path)) return;
  const created = mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    if (!created) chmodSync(dirname(path), 0o700);
  } catch {
    // A mounted volume may belong to someone else. The files in it are still owner-only.
  }
  closeSync(openSync(path, 'a', 0o600));
}

/**
 * libsql gives its connection away to each transaction and opens another, which forgets the PRAGMAs. It also
 * begins them DEFERRED, which fails at once when another process writes first. The adapter holds a mutex from
 * begin to commit, so one connection can safely serve both.
 */
class OneConnectionAdapter extends PrismaLibSql {
  override createClient(config: Config): Client {
    const client = createClient(config);
    const transaction: Pick<Transaction, 'execute' | 'commit' | 'rollback'> = {
      execute: (statement) => client.execute(statement),
      // executeMultiple rolls back whatever a failed statement leaves open.
      commit: () => client.executeMultiple('COMMIT'),
      rollback: () => client.executeMultiple('ROLLBACK'),
    };
    client.transaction = async () => {
      await client.execute('BEGIN IMMEDIATE');
      return transaction as Transaction;
    };
    return client;
  }
}

function schemaConnection(client: Client): SchemaConnection {
  let executor: Client | Transaction = client;
  const query: SchemaConnection['query'] = async (sql, ...values) =>
    (await executor.execute({ sql: sql.replaceAll(/\$\d/g, '?'), args: values as InValue[] })).rows;
  return {
    query,
    hasTable: async (name) => (await query('SELECT 1 FROM sqlite_master WHERE name = $1', name)).length > 0,
    script: (sql) => executor.executeMultiple(sql),
    async exclusively(work) {
      // Migrations rebuild tables by dropping them, which must not cascade. This cannot be set later.
      await client.execute('PRAGMA foreign_keys = OFF');
      const transaction = await client.transaction('write');
      executor = transaction;
      try {
        const result = await work();
        await transaction.commit();
        return result;
      } finally {
        transaction.close();
      }
    },
    close: () => Promise.resolve(client.close()),
  };
}
