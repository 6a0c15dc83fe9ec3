import { chmodSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { once } from 'node:events';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { DATABASE, deploy } from '../support/deployment.js';
import { configWith } from '../support/fixtures.js';
import { freePort } from '../support/network.js';
import { startNode } from '../support/node.js';
import { ownPostgresql } from '../support/postgresql.js';
import { launch, postern } from '../support/process.js';
import { findProgram } from '../support/programs.js';

const pgbouncer = findProgram('pgbouncer');

describe.runIf(DATABASE === 'postgresql')('PostgreSQL', () => {
  test('restarts: all get 503 meanwhile, and service resumes by itself', async () => {
    const database = await ownPostgresql();
    onTestFinished(database.remove);
    const node = await startNode(
      await deploy(configWith(), { POSTERN_DATABASE_URL: `${database.url}/postgres` }),
    );
    const tokens = await node.tokens();
    const statuses = async () =>
      (
        await Promise.all([
          node.json('/readyz'),
          node.serviceToken(),
          node.as('web', '/introspect', { token: tokens.access_token }),
        ])
      ).map(({ status }) => status);
    expect(await statuses()).toEqual([200, 200, 200]);

    await database.server.stop();
    expect((await node.refresh(tokens.refresh_token)).status).toBe(503);
    await vi.waitFor(async () => expect(await statuses()).toEqual([503, 503, 503]), 10_000);
    await database.server.start();
    await vi.waitFor(async () => expect(await statuses()).toEqual([200, 200, 200]), 20_000);
    expect((await node.refresh(tokens.refresh_token)).status).toBe(200);
  });

  test.runIf(pgbouncer)('works through PgBouncer in transaction mode', async () => {
    const deployment = await deploy();
    const [url, port] = [new URL(deployment.env.POSTERN_DATABASE_URL), await freePort()];
    const file = join(deployment.folder, 'pgbouncer.ini');
    chmodSync(deployment.folder, 0o755);
    const settings = [
      '[databases]',
      `* = host=127.0.0.1 port=${url.port} user=${url.username} password=${url.password}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = any',
      'pool_mode = transaction',
      'default_pool_size = 3',
      'ignore_startup_parameters = lock_timeout, idle_in_transaction_session_timeout',
    ];
    writeFileSync(file, settings.join('\n'));
    const pooler = launch(pgbouncer, [...(process.getuid() === 0 ? ['--user=nobody'] : []), file]);
    onTestFinished(() => pooler.stop('SIGKILL'));
    await vi.waitFor(() => once(connect(port, '127.0.0.1').end(), 'connect'), 10_000);
    url.port = port;
    deployment.env.POSTERN_DATABASE_URL = url.href;

    const nodes = await Promise.all([startNode(deployment), startNode(deployment)]);
    const { refresh_token: token, access_token: jwt } = await nodes[0].tokens();
    const replies = await Promise.all(Array.from({ length: 20 }, (_, i) => nodes[i % 2].refresh(token)));
    expect(new Set(replies.map(({ status, body }) => `${status} ${body.refresh_token}`))).toEqual(
      new Set([`200 ${replies[0].body.refresh_token}`]),
    );
    await nodes[1].as('web', '/revoke', { token: jwt });
    await vi.waitFor(async () => expect(await nodes[0].isActive(jwt)).toBe(false), 10_000);
    expect((await postern(deployment, ['backup', 'backup']).exited).stdout).toContain('Saved 2 users');
  });
});
