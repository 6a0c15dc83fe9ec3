import { join } from 'node:path';
import Libsql from 'libsql';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { travel } from '../support/clock.js';
import { DATABASE } from '../support/deployment.js';
import { NOTES } from '../support/fixtures.js';
import { startRelay } from '../support/network.js';
import { ownServer } from '../support/server.js';
import { bearer, verify } from '../support/verify.js';

test.runIf(DATABASE === 'postgresql').each(['refusing', 'silent'])(
  'while PostgreSQL is %s, all get 503 and none gets in on a cache',
  async (mode) => {
    const server = await ownServer();
    const url = new URL(server.deployment.env.POSTERN_DATABASE_URL);
    const relay = await startRelay(Number(url.port));
    onTestFinished(() => relay.stop());
    url.port = relay.port;
    await server.restart({ POSTERN_DATABASE_URL: url.href });
    const browser = server.browser();
    const tokens = await server.tokens({ browser });
    const everything = () =>
      Promise.all([
        server.serviceToken(),
        server.refresh(tokens.refresh_token),
        server.as('web', '/introspect', { token: tokens.access_token }),
        server.userinfo(tokens.access_token),
        browser.open(server.authorizeUrl(), { follow: false }),
        server.json('/readyz'),
        verify(server, bearer(tokens.access_token), { rule: `?api=${NOTES}` }),
      ]);
    travel(0);
    await server.serviceToken();
    await server.isActive(tokens.access_token);

    relay.set(mode);
    // This one fails deep in the provider, since the caches are still trusted.
    expect((await server.refresh(tokens.refresh_token)).body.error).toBe('temporarily_unavailable');
    travel(1);
    const replies = await everything();
    expect(replies.map(({ status }) => status)).toEqual(Array(7).fill(503));
    expect(replies[0].headers.has('retry-after')).toBe(true);
    expect((await server.json('/healthz')).status).toBe(200);

    relay.set('open');
    await expect.poll(async () => (await server.json('/readyz')).status, { timeout: 20_000 }).toBe(200);
    expect((await everything()).map(({ status }) => status)).toEqual([200, 200, 200, 200, 303, 200, 200]);
    expect((await server.eventFor(replies[0])).reason).toBe('database_unavailable');
  },
);

test.runIf(DATABASE === 'sqlite')(
  'while another program holds the SQLite file, a write gets 503 and loses nothing',
  async () => {
    const server = await ownServer();
    const { refresh_token: token } = await server.tokens();
    const other = new Libsql(join(server.environment.dataDir, 'postern.db'));
    onTestFinished(() => other.close());
    const committed = async () => other.prepare('SELECT * FROM "Artifact"').all().length;

    // One writes in a transaction, and one without.
    for (const write of [() => server.refresh(token), () => server.as('cli', '/device/authorize', {})]) {
      other.exec('BEGIN IMMEDIATE');
      expect((await write()).status).toBe(503);
      other.exec('ROLLBACK');
      const before = await committed();
      expect((await write()).status).toBe(200);
      expect(await committed()).toBe(before + 1);
    }
  },
);

test.runIf(DATABASE === 'postgresql')(
  'a node that stalls with the lock leaves no backend waiting behind it',
  async () => {
    const server = await ownServer();
    const { refresh_token: token } = await server.tokens();
    const stalled = new pg.Client(server.deployment.env.POSTERN_DATABASE_URL);
    await stalled.connect();
    onTestFinished(() => stalled.end());
    await stalled.query('BEGIN; SELECT * FROM "Instance" FOR UPDATE');
    expect((await server.as('web', '/revoke', { token })).status).toBe(503);
    const waiting = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
    expect((await stalled.query(waiting)).rowCount).toBe(0);
  },
);
