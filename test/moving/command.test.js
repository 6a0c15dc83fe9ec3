import { existsSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { deploy } from '../support/deployment.js';
import { HASHES, keycloakUser, realm, writeFiles } from '../support/imports.js';
import { BIN, launch, postern } from '../support/process.js';
import { ownServer } from '../support/server.js';

const many = (count) =>
  `username,roles,password_hash\n${Array.from({ length: count }, (_, i) => `u${i},team,${HASHES.sha1}`).join('\n')}`;
const counts = ({ db }) =>
  Promise.all([db.user, db.role, db.client, db.event, db.signingKey].map((table) => table.count()));

test('a dry run reports what the import then does, and writes nothing', async () => {
  const server = await ownServer();
  writeFiles(server.deployment, {
    'realm.json': realm({
      clients: [
        {
          clientId: 'shop',
          secret: 'short',
          redirectUris: ['*'],
          attributes: { 'id.token.signed.response.alg': 'ES256' },
        },
      ],
      users: [keycloakUser('kim', { realmRoles: ['admin'] }), keycloakUser('ada')],
    }),
  });
  const run = async (...flags) =>
    (await postern(server.deployment, ['import', 'realm.json', ...flags]).exited).stdout;
  const before = await counts(server);
  const [text, json] = [await run('--dry-run'), JSON.parse(await run('--dry-run', '--json'))];
  expect(await counts(server)).toEqual(before);
  expect(json).toMatchObject({ dry_run: true, created: { users: 1, roles: 1, clients: 1 }, errors: [] });
  expect(json.notes.map(({ code }) => code)).toEqual([
    'user_clashes',
    'role_renamed',
    'secret_weak',
    'redirect_uri_dropped',
  ]);
  expect(await run()).toBe(text.replace('Would import', 'Imported'));
  expect(await run()).toContain('Imported 0 users, 0 roles, 0 clients');
  expect(await server.events({ reason: 'users_imported' })).toMatchObject([{ actor: 'command line' }]);
});

test('a dry run makes no database', async () => {
  const deployment = await deploy('');
  writeFiles(deployment, { 'users.csv': many(2) });
  expect((await postern(deployment, ['import', '--dry-run', 'users.csv']).exited).stdout).toContain(
    'Would import 2 users',
  );
  expect([
    existsSync(deployment.env.POSTERN_DATA_DIR),
    (await postern(deployment, ['export']).exited).code,
  ]).toEqual([false, 1]);
});

test('one bad file stops them all, with each bad line named and no secret shown', async () => {
  const server = await ownServer();
  writeFiles(server.deployment, {
    'good.csv': many(3),
    'bad.csv':
      'Staff\nemail,name,active,password\na@example.com,"A\nB",yes,\n\nhunter2,,yes,\nb@example.com,,perhaps,\nc@example.com,C,yes,hunter2,x\nd@example.com,,1,\nD@example.com,,1,\ne@example.com,,,"hunter2',
    'bad.json': '{"email": "hunter2\n{"email": "f@example.com"}\n[]\n{"\\u001b[2J": 1}',
  });
  const before = await counts(server);
  const { code, stderr } = await postern(server.deployment, [
    'import',
    'good.csv',
    'bad.csv',
    'bad.json',
    'missing',
  ]).exited;
  expect(code).toBe(1);
  expect(stderr.match(/^bad\.\w+:\d+/gm).join(' ')).toBe(
    'bad.csv:3 bad.csv:6 bad.csv:7 bad.csv:8 bad.csv:11 bad.json:1 bad.json:3 bad.json:4 bad.csv:10',
  );
  expect(stderr).toContain('Cannot read missing: there is no such file');
  expect(stderr).not.toContain('hunter2');
  expect(await counts(server)).toEqual(before);
});

test('after a kill, running it again completes it and duplicates nothing', async () => {
  const server = await ownServer();
  writeFiles(server.deployment, { 'users.csv': many(10_000) });
  const first = postern(server.deployment, ['import', 'users.csv']);
  while ((await server.db.user.count()) === 2) await setImmediate();
  await first.stop('SIGKILL');
  expect(await server.db.user.count()).toBeLessThan(10_002);

  const second = postern(server.deployment, ['import', 'users.csv']);
  expect((await server.tokens()).access_token).toBeTypeOf('string');
  expect((await second.exited).stdout).toMatch(/and [\d,]+ more, which --json lists/);
  expect([await server.db.user.count(), await server.db.userRole.count({ where: { role: 'team' } })]).toEqual(
    [10_002, 10_000],
  );
});

test('a terminal is shown progress, and a pipe is not', async () => {
  const deployment = await deploy('');
  writeFiles(deployment, { 'users.csv': many(3) });
  const command = `'${process.execPath}' '${BIN}' import users.csv`;
  const options = { cwd: deployment.folder, env: { ...deployment.env, PATH: process.env.PATH } };
  expect((await launch('script', ['-qec', command, '/dev/null'], options).exited).stdout).toContain(
    '\rRead 1 record',
  );
  expect((await postern(deployment, ['import', 'users.csv']).exited).stderr).toBe('');
});
