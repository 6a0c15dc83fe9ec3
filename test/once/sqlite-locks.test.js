// Opening a SQLite file that another process has locked.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { withSchema } from '../../src/platform/database/open.ts';
import { sqliteDriver } from '../../src/platform/database/sqlite.ts';
import { deploy } from '../support/deployment.js';
import { launch } from '../support/process.js';

const HOLDER = `
  const database = new (require('libsql'))(process.argv[1], { timeout: 5000 });
  database.exec('CREATE TABLE held (id); BEGIN IMMEDIATE');
  console.log('locked');
  setTimeout(() => database.exec('ROLLBACK'), Number(process.argv[2]));`;

/** A file that is not yet in WAL mode, as at a first start. Opening blocks, so the holder lets go by itself. */
async function lockedFor(ms) {
  const path = join((await deploy()).folder, 'postern.db');
  const holder = launch(process.execPath, ['-e', HOLDER, path, String(ms)]);
  onTestFinished(() => holder.stop());
  await holder.waitFor(/locked/);
  return path;
}

test('the switch to WAL mode waits for a process that is starting too', async () => {
  const { db } = sqliteDriver(await lockedFor(1000)).connect();
  onTestFinished(() => db.$disconnect());
  expect(await db.$queryRawUnsafe('PRAGMA journal_mode')).toEqual([{ journal_mode: 'wal' }]);
});

test('a lock that is never released ends the wait, and is named as the cause', async () => {
  const path = await lockedFor(60_000);
  expect(() => sqliteDriver(path).connect()).toThrow('database is locked');
  await expect(
    withSchema({ dialect: 'sqlite', path }, (connection) => connection.exclusively(async () => {})),
  ).rejects.toThrow('another process keeps it locked');
});
