import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { callApi, withAdmins } from '../support/admin.js';
import { travel } from '../support/clock.js';
import { DATABASE, deploy } from '../support/deployment.js';
import { basic } from '../support/endpoint.js';
import { configWith, serviceClient } from '../support/fixtures.js';
import { startNode } from '../support/node.js';
import { postern } from '../support/process.js';
import { ownServer, secondServer } from '../support/server.js';

const KILLS = 20;
const CONFIG = configWith(
  withAdmins({ settings: { refresh_grace: '1s' }, clients: [serviceClient('plain', { scope: undefined })] }),
);

test(
  `after each of ${KILLS} kills under load, all that was acknowledged is there`,
  { timeout: 300_000 },
  async () => {
    const deployment = await deploy(CONFIG);
    let node = await startNode(deployment);
    const admin = (await node.serviceToken('writer')).body.access_token;
    const browser = node.browser();
    const families = [];
    for (let i = 0; i < 6; i++) families.push({ token: (await node.tokens({ browser })).refresh_token });

    const succeeded = async (reply, status = 200) => {
      expect((await reply).status, JSON.stringify((await reply).body)).toBe(status);
      return (await reply).body;
    };
    // Each makes one write, and returns how to check it later.
    const writers = [
      ...families.map(
        (family) => async () =>
          void (family.token = (await succeeded(node.refresh(family.token))).refresh_token),
      ),
      async () => {
        const { access_token: token } = await succeeded(node.serviceToken('plain'));
        return async () => expect(await node.isActive(token, 'plain')).toBe(true);
      },
      async () => {
        const { access_token: token } = await succeeded(node.serviceToken());
        await succeeded(node.as('service', '/revoke', { token }));
        return async () => expect(await node.isActive(token, 'service')).toBe(false);
      },
      async () => {
        const { id } = await succeeded(
          callApi(node, admin, 'POST', '/users', { username: crypto.randomUUID() }),
          201,
        );
        return () => succeeded(callApi(node, admin, 'GET', `/users/${id}`));
      },
    ];

    const checks = [];
    for (let kill = 0; kill < KILLS; kill++) {
      const [dying, from] = [node, checks.length];
      let left = 40 + kill * 3;
      await Promise.all(
        writers.map(async (write) => {
          try {
            for (;;) {
              checks.push(await write());
              if (--left === 0) void dying.process.stop('SIGKILL');
            }
          } catch (error) {
            if (left > 0 || error.name === 'AssertionError') throw error;
          }
        }),
      );
      await dying.process.exited;
      node = await startNode(deployment);
      for (const check of checks.slice(kill < KILLS - 1 ? from : 0)) await check?.();
    }
    expect(checks.filter(Boolean).length).toBeGreaterThan(KILLS * 3);
    for (const { token } of families) await succeeded(node.refresh(token));
  },
);

test('a refresh whose reply may have been lost can be repeated after any outage, and no other', async () => {
  const server = await ownServer();
  const [answered, lost] = [await server.tokens(), await server.tokens()];
  await server.refresh(answered.refresh_token);
  await server.app.jobs.replies.run();
  const { refresh_token: successor } = (await server.refresh(lost.refresh_token)).body;

  travel(3600);
  const next = await secondServer(server);
  expect((await next.refresh(lost.refresh_token)).body.refresh_token).toBe(successor);
  expect((await next.refresh(answered.refresh_token)).body.error).toBe('invalid_grant');
});

// A limit on the size of files stands in for the disk, since it needs no privilege.
test.runIf(DATABASE === 'sqlite' && process.platform === 'linux')(
  'a full disk gives a clear error and does no damage',
  async () => {
    const deployment = await deploy(CONFIG);
    const node = await startNode(deployment);
    const admin = (await node.serviceToken('writer')).body.access_token;
    const { refresh_token: first, access_token: jwt } = await node.tokens();
    let token = first;
    const limit = (bytes) => execFileSync('prlimit', ['--pid', node.process.pid, `--fsize=${bytes}:`]);
    limit(statSync(join(deployment.env.POSTERN_DATA_DIR, 'postern.db-wal')).size + 100_000);

    let reply;
    while ((reply = await node.refresh(token)).status === 200) token = reply.body.refresh_token;
    expect([reply.status, reply.headers.has('retry-after'), reply.body.error_description]).toEqual([
      503,
      true,
      expect.stringContaining('the disk is full'),
    ]);
    const create = () => callApi(node, admin, 'POST', '/users', { username: 'kim', roles: ['editor'] });
    expect((await create()).body.code).toBe('disk_failing');
    expect(await node.isActive(jwt)).toBe(true);

    limit('unlimited');
    expect([(await node.refresh(token)).status, (await create()).status]).toEqual([200, 201]);
    const { checks } = JSON.parse((await postern(deployment, ['doctor', '--json']).exited).stdout);
    expect(checks.filter(({ check, status }) => check === 'database' && status === 'fail')).toEqual([]);
    await node.process.stop('SIGKILL');
    expect(
      (await callApi(await startNode(deployment), admin, 'GET', '/users?q=kim')).body.items,
    ).toHaveLength(1);
  },
);

// PostgreSQL dies of a limit on the size of files, so a trigger raises the error that a full disk does.
test.runIf(DATABASE === 'postgresql')(
  "PostgreSQL's full disk gives the same error, and uses no token up",
  async () => {
    const server = await ownServer(CONFIG);
    const admin = (await server.serviceToken('writer')).body.access_token;
    const { refresh_token: token } = await server.tokens();
    const create = () => callApi(server, admin, 'POST', '/users', { username: 'kim', roles: ['editor'] });
    await server.db.$executeRawUnsafe(
      'CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$',
    );
    for (const table of ['Artifact', 'UserRole'])
      await server.db.$executeRawUnsafe(
        `CREATE TRIGGER fill BEFORE INSERT ON "${table}" FOR EACH ROW EXECUTE FUNCTION fill()`,
      );

    const { status, body } = await server.refresh(token);
    expect([status, body.error_description]).toEqual([503, expect.stringContaining('the disk is full')]);
    expect((await create()).body.code).toBe('disk_failing');

    await server.db.$executeRawUnsafe('DROP FUNCTION fill CASCADE');
    travel(3600);
    expect((await server.refresh(token)).status).toBe(200);
    expect(await server.db.user.count({ where: { username: 'kim' } })).toBe(0);
  },
);

test('a late repeat raises an alert, and has a grace period of its own', async () => {
  const server = await ownServer();
  const { refresh_token: token } = await server.tokens();
  await server.refresh(token);
  travel(3600);
  const next = await secondServer(server);
  expect([(await next.refresh(token)).status, (await next.refresh(token)).status]).toEqual([200, 200]);
  expect(await next.events({ outcome: 'alert' })).toMatchObject([
    { reason: 'refresh_token_repeated', clientId: 'web' },
  ]);
  travel(11);
  expect((await next.refresh(token)).status).toBe(400);
});

test('a refresh whose client gave up waiting can be repeated', async () => {
  const server = await ownServer();
  const { refresh_token: token } = await server.tokens();
  const { artifacts } = server.features;
  const [patience, replace] = [new AbortController(), artifacts.replace.bind(artifacts)];
  const arrived = once(server.app.server.server, 'request');
  vi.spyOn(artifacts, 'replace').mockImplementationOnce(async (...args) => {
    const [{ socket }] = await arrived;
    patience.abort();
    await new Promise((resolve) => socket.on('close', resolve));
    return replace(...args);
  });
  const body = new URLSearchParams({ grant_type: 'refresh_token', refresh_token: token });
  await expect(
    server.fetch('/token', { method: 'POST', body, headers: basic('web'), signal: patience.signal }),
  ).rejects.toThrow('abort');
  await vi.waitFor(
    async () => expect(await server.events({ reason: 'refresh_token' })).toHaveLength(1),
    5000,
  );
  travel(3600);
  expect((await server.refresh(token)).status).toBe(200);
});

test.runIf(DATABASE === 'sqlite' && process.platform === 'linux')(
  'the log resumes once its disk has room again',
  async () => {
    const path = join((await deploy()).folder, 'log');
    const file = openSync(path, 'w');
    const script = `
    import { execFileSync } from 'node:child_process';
    import { setImmediate } from 'node:timers/promises';
    import { createLogger } from '${new URL('../../dist/platform/logger.js', import.meta.url)}';
    const limit = (bytes) => execFileSync('prlimit', ['--pid', process.pid, '--fsize=' + bytes + ':']);
    const log = createLogger('info');
    const line = async (letter) => (log.info(letter.repeat(2000)), setImmediate());
    limit(1);
    for (let i = 0; i < 9000; i++) await line('a');
    limit('unlimited');
    for (let i = 0; i < 10; i++) await line('z');`;
    const { status } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
      stdio: ['ignore', file, 'inherit'],
    });
    closeSync(file);
    expect([status, readFileSync(path, 'utf8').includes('zzzz')]).toEqual([0, true]);
  },
);
