import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { PrismaLibSql } from '@prisma/adapter-libsql';
import { messageOf, OperatorError } from '../errors.ts';
import { PrismaClient } from './generated/sqlite/client.ts';
import { SharedCommits } from './shared-commits.ts';
import { insertSql, quoted } from './sql.ts';
import { type Result, SqliteConnection } from './sqlite-connection.ts';
import { batchSizeOf } from './tables.ts';
import { CLIENT_OPTIONS, type Driver, type SchemaConnection } from './types.ts';

type Client = ReturnType<PrismaLibSql['createClient']>;

interface Query {
  sql: string;
  args: unknown[];
}

export function sqliteDriver(path: string): Driver {
  return {
    connectForSchema() {
      createOwnerOnly(path);
      return Promise.resolve(schemaConnection(path));
    },
    connect() {
      const connection = new SqliteConnection(
        path,
        'PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -8000',
      );
      connection.script('');
      const client = new OneConnectionClient(connection);
      class Adapter extends PrismaLibSql {
        override createClient(): Client {
          return client as unknown as Client;
        }
      }
      const adapter = new Adapter({ url: path }, { timestampFormat: 'unixepoch-ms' });
      return {
        db: new PrismaClient({ adapter, ...CLIENT_OPTIONS }),
        direct: new SharedCommits(connection, () => client.transactionEnded),
      };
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
 * Implements the part of libsql's client that Prisma's adapter uses, on a single connection. libsql's own client has
 * two problems:
 * - It hands its connection to each transaction and opens a new connection, which lacks the PRAGMAs.
 * - It begins transactions as DEFERRED, so they fail immediately if another process writes first.
 *
 * The adapter holds a mutex from BEGIN to COMMIT, so transactions and other queries can safely share the connection.
 */
class OneConnectionClient {
  /** Set while a transaction is open. */
  transactionEnded?: Promise<void>;

  constructor(private readonly connection: SqliteConnection) {}

  execute({ sql, args }: Query): Result {
    return this.connection.execute(sql, args);
  }

  transaction(): object {
    const { connection } = this;
    connection.execute('BEGIN IMMEDIATE');
    let resolveEnded: () => void;
    this.transactionEnded = new Promise((resolve) => (resolveEnded = resolve));
    let isOpen = true;
    const end = (how: 'commit' | 'rollBack'): void => {
      if (!isOpen) return;
      isOpen = false;
      this.transactionEnded = undefined;
      resolveEnded();
      connection[how]();
    };
    return {
      execute: (query: Query) => {
        // Without this check, the transaction's remaining statements would each be autocommitted.
        if (!isOpen || !connection.inTransaction) throw new Error('SQLite has given the transaction up');
        return this.execute(query);
      },
      commit: () => end('commit'),
      rollback: () => end('rollBack'),
    };
  }

  close(): void {
    this.connection.close();
  }
}

function schemaConnection(path: string): SchemaConnection {
  // Migrations rebuild tables by dropping them, which must not cascade.
  const connection = new SqliteConnection(
    path,
    'PRAGMA synchronous = FULL; PRAGMA foreign_keys = OFF; PRAGMA cache_size = -64000',
  );
  const query: SchemaConnection['query'] = async (sql, ...values) => connection.records(sql, values);
  const runInTransaction = async <T>(begin: string, work: () => Promise<T>): Promise<T> => {
    connection.execute(begin);
    try {
      const result = await work();
      connection.commit();
      return result;
    } finally {
      connection.rollBack();
    }
  };
  return {
    query,
    script: async (sql) => connection.script(sql),
    exclusively: (work) => runInTransaction('BEGIN IMMEDIATE', work),
    inSnapshot: (work) => runInTransaction('BEGIN', work),
    columns: async () =>
      connection.records(`SELECT t.name AS "table", c.name, c.type, k."table" AS "parent"
        FROM sqlite_master t JOIN pragma_table_info(t.name) c
        LEFT JOIN pragma_foreign_key_list(t.name) k ON k."from" = c.name
        WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite%' ORDER BY t.name, c.cid`),
    async *read({ name, columns }) {
      const select = `SELECT rowid, ${quoted(columns.map((column) => column.name))} FROM "${name}"`;
      for (let last: unknown = 0; ;) {
        const { rows } = connection.execute(
          `${select} WHERE rowid > $1 ORDER BY rowid LIMIT ${batchSizeOf({ name, columns })}`,
          [last],
        );
        if (rows.length === 0) return;
        last = rows.at(-1)?.[0];
        yield rows.map((row) => row.slice(1));
      }
    },
    async write({ name, columns }, rows) {
      const insert = insertSql(
        name,
        columns.map((column) => column.name),
      );
      for (const row of rows) connection.execute(insert, row);
    },
    backUpBeforeMigration: (version) => copyDatabase(path, `${path}.v${version}.bak`),
    close: async () => connection.close(),
  };
}

/** Copies the database over a second connection, because VACUUM cannot run inside the migration's transaction. */
function copyDatabase(path: string, copy: string): void {
  const tempPath = `${copy}.partial`;
  const reader = new SqliteConnection(path, '');
  try {
    const file = openSync(tempPath, 'w', 0o600);
    reader.execute('VACUUM INTO $1', [tempPath]);
    fsyncSync(file);
    closeSync(file);
    renameSync(tempPath, copy);
  } catch (error) {
    rmSync(tempPath, { force: true });
    throw new OperatorError(
      `Cannot copy the database to ${copy} before migrating it: ${messageOf(error)}. Nothing was changed. Make room for the copy.`,
    );
  } finally {
    reader.close();
  }
}
