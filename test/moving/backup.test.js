import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { schemaState } from '../../src/platform/database/open.ts';
import { readEnvironment } from '../../src/platform/environment.ts';
import { Variables } from '../../src/platform/variables.ts';
import { withAdmins } from '../support/admin.js';
import { totp } from '../support/authenticators.js';
import { makers } from '../support/claims.js';
import { travel } from '../support/clock.js';
import { createDeployment, MASTER_KEY } from '../support/deployment.js';
import { configWith } from '../support/fixtures.js';
import { signsIn } from '../support/imports.js';
import { png, upload } from '../support/pictures.js';
import { postern } from '../support/process.js';
import { ownServer, Server } from '../support/server.js';

// A zone that is not UTC would shift any time that is read as local.
const ENV = { POSTERN_MASTER_KEY: MASTER_KEY, TZ: 'Asia/Kolkata' };
const run = (deployment, ...args) => postern(deployment, args).exited;

async function emptyServer(env, database) {
  const server = new Server();
  server.deployment = await createDeployment(configWith(), { ...ENV, ...env }, database);
  onTestFinished(() => server.stop().then(server.deployment.remove));
  return server;
}

async function backUp(server, name = 'backup') {
  const path = join(server.deployment.folder, name);
  expect(await run(server.deployment, 'backup', path)).toMatchObject({ code: 0 });
  return path;
}

function rowsIn(path) {
  const rows = [];
  let heading;
  for (const line of gunzipSync(readFileSync(path))
    .toString()
    .split('\n')
    .slice(1, -2)
    .map((text) => JSON.parse(text))) {
    if (!Array.isArray(line)) heading = line;
    else
      rows.push(
        `${heading.table} ${heading.columns
          .map((name, i) => `${name}=${JSON.stringify(line[i])}`)
          .toSorted()
          .join()}`,
      );
  }
  return rows.toSorted((a, b) => a.localeCompare(b));
}

test.each(['sqlite', 'postgresql'])(
  'restored into %s, every row is the same and all goes on working',
  async (database) => {
    const old = await ownServer(withAdmins(), ENV);
    const { id, email } = await makers(old).user();
    await upload(await (await old.browser().open('/account/profile')).signIn(email), png());
    const { picture } = await old.features.users.find(id).then(({ profile }) => profile);
    const browser = old.browser();
    const tokens = await old.tokens({ browser, scope: 'openid offline_access notes:read' });
    const offer = await (await old.browser().open('/account/totp')).signIn('bob');
    const key = offer.dom.querySelector('#totp-key').text;
    await offer.submit({ code: totp(key) });
    await old.events();
    const path = await backUp(old);
    expect(statSync(path).mode & 0o777).toBe(0o600);

    const next = await emptyServer({ POSTERN_ISSUER: old.issuer }, database);
    expect((await run(next.deployment, 'restore', path)).stdout).toContain(
      'Restored 5 users, 7 clients and 3 sessions',
    );
    expect(rowsIn(await backUp(next))).toEqual(rowsIn(path));

    await next.start();
    expect(Buffer.from(await (await next.fetch(picture)).arrayBuffer())).toEqual(png());
    expect((await next.json('/jwks')).body).toEqual((await old.json('/jwks')).body);
    expect(await next.isActive(tokens.access_token)).toBe(true);
    expect((await next.refresh(tokens.refresh_token)).status).toBe(200);
    expect(
      (await Object.assign(next.browser(), { jar: browser.jar }).open(next.authorizeUrl())).params.code,
    ).toBeTypeOf('string');
    travel(30);
    expect(
      (await (await (await next.browser().open('/account')).signIn('bob')).submit({ code: totp(key) })).title,
    ).toBe('Your account');
  },
);

test('a backup taken under writes is of one moment', async () => {
  const server = await ownServer({}, ENV);
  let done = false;
  const writing = (async () => {
    for (let i = 0; !done; i++, await sleep(1))
      await server.features.administration.create(
        'user',
        { username: `u${i}`, roles: ['editor'] },
        { name: 'test' },
      );
  })();
  const path = await backUp(server).finally(() => (done = true));
  await writing;
  const count = (pattern) => rowsIn(path).filter((row) => pattern.test(row)).length;
  const users = count(/^User .*username="u\d/);
  expect(users).toBeGreaterThan(0);
  expect([count(/^UserTerm .*term="u\d/), count(/^UserRole /) - 1, count(/^Event .*actor="test"/)]).toEqual([
    users,
    users,
    users,
  ]);
});

test('a file that is cut, altered or not for this key is refused, and nothing is made', async () => {
  const old = await ownServer({}, ENV);
  const whole = readFileSync(await backUp(old));
  const text = gunzipSync(whole).toString();
  const { deployment } = await emptyServer();
  const path = join(deployment.folder, 'file');
  for (const [content, message, env] of [
    [whole.subarray(0, -4), 'cut short or damaged'],
    [whole.subarray(0, whole.length / 2), 'cut short or damaged'],
    [gzipSync(text.replace(/.*\n$/, '')), 'cut short or damaged'],
    [gzipSync(text.replace('"editor",""', '"admin",""')), 'cut short or damaged'],
    [gzipSync(text.replace(/"schema_version":\d+/, '"schema_version":999')), 'newer Postern'],
    ['email\n', 'not a file that "postern backup" made'],
    ['', 'not a file that "postern backup" made'],
    [whole, 'does not open this backup', { POSTERN_MASTER_KEY: 'x'.repeat(32) }],
  ]) {
    writeFileSync(path, content);
    expect(await postern(deployment, ['restore', path], env).exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  }
  expect(await schemaState(readEnvironment(new Variables(deployment.env)).database)).toBe('empty');
  expect(existsSync(deployment.env.POSTERN_DATA_DIR)).toBe(false);
  expect((await run(deployment, 'backup', 'other')).stderr).toMatch(/no database|is empty/);
});

test('neither a database nor a backup is ever written over', async () => {
  const [old, other] = [
    await ownServer({}, ENV),
    await ownServer({ users: [{ username: 'only-here' }] }, ENV),
  ];
  const path = await backUp(old);
  const [content, before] = [readFileSync(path), rowsIn(await backUp(other))];
  expect((await run(other.deployment, 'restore', path)).stderr).toContain('The database is not empty');
  expect((await run(other.deployment, 'backup', path)).stderr).toContain('already exists');
  expect([readFileSync(path), rowsIn(await backUp(other, 'again'))]).toEqual([content, before]);
});

test('a backup of format 1 and an earlier schema version still opens', async () => {
  const server = await emptyServer({ POSTERN_MASTER_KEY: 'the-master-key-of-the-test-fixtures' });
  const { stdout } = await run(
    server.deployment,
    'restore',
    '--json',
    resolve('test/moving/format-1.backup'),
  );
  expect(JSON.parse(stdout)).toMatchObject({ schema_version: 1, rows: { User: 2 } });
  server.deployment.writeConfig('');
  expect(await signsIn(await server.start(), 'ada')).toBe(true);
});
