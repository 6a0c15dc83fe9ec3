import { chmodSync, closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  type Client,
  type Config,
  createClient,
  type InStatement,
  type InValue,
  type ResultSet,
  type Transaction,
} from '@libsql/client/sqlite3';
import { PrismaLibSql } from '@prisma/adapter-libsql';
import { codeOf } from '../errors.ts';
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

class OneConnectionAdapter extends PrismaLibSql {
  override createClient(config: Config): Client {
    return new OneConnection(config) as unknown as Client;
  }
}

/**
 * The part of libsql's client that Prisma's adapter uses. libsql's own gives its connection away to each
 * transaction and opens another, which forgets the PRAGMAs, and begins them DEFERRED, which fails at once when
 * another process writes first. The adapter holds a mutex from begin to commit, so one connection can serve both.
 */
class OneConnection {
  private client?: Client;

  constructor(private readonly config: Config) {}

  async execute(statement: InStatement): Promise<ResultSet> {
    const client = this.client ?? (await this.open());
    try {
      return await client.execute(statement);
    } catch (error) {
      // libsql leaves such a statement running, and later writes would be acknowledged but not committed.
      if (codeOf(error)?.startsWith('SQLITE_BUSY')) this.close();
      throw error;
    }
  }

  async transaction(): Promise<Pick<Transaction, 'execute' | 'commit' | 'rollback'>> {
    await this.execute('BEGIN IMMEDIATE');
    const client = this.client as Client;
    return {
      execute: (statement) => client.execute(statement),
      // executeMultiple rolls back whatever a failed statement leaves open.
      commit: () => client.executeMultiple('COMMIT'),
      rollback: () => client.executeMultiple('ROLLBACK'),
    };
  }

  close(): void {
    this.client?.close();
    this.client = undefined;
  }

  private async open(): Promise<Client> {
    const client = createClient(this.config);
    await client.executeMultiple('PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON');
    this.client = client;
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
