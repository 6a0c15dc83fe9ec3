import { existsSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { createDeployment, deploy } from '../support/deployment.js';
import { CALLBACK, configWith, PASSWORD, SECRET } from '../support/fixtures.js';
import {
  HASHES,
  importInto,
  keycloakUser,
  OLD_PASSWORD,
  realm,
  signsIn,
  writeFiles,
} from '../support/imports.js';
import { postern } from '../support/process.js';
import { ownServer, Server } from '../support/server.js';

const BCRYPT = HASHES['bcrypt-2y'];
const lines = (...records) => records.map((record) => JSON.stringify(record)).join('\n');

test('a role that the config file gives admin scopes is not joined before the first serve', async () => {
  const server = new Server();
  server.deployment = await createDeployment(
    configWith({ roles: [{ name: 'helpdesk', scopes: ['admin:write'] }] }),
  );
  onTestFinished(() => server.stop().then(server.deployment.remove));
  writeFiles(server.deployment, {
    'realm.json': realm({ users: [keycloakUser('kim', { realmRoles: ['helpdesk'] })] }),
  });
  const { stdout } = await postern(server.deployment, ['import', 'realm.json']).exited;
  await server.start();
  const browser = server.browser();
  await (await browser.open('/account')).signIn('kim');
  expect((await browser.open('/admin/users')).status, stdout).toBe(403);
});

test("a placeholder is not a Keycloak user's password", async () => {
  const server = await ownServer();
  const values = { boss: '${ADMIN_PASSWORD}', masked: '**********' };
  const users = Object.entries(values).map(([name, value]) =>
    keycloakUser(name, { credentials: [{ type: 'password', value }] }),
  );
  await importInto(server, { 'realm.json': realm({ users }) });
  const got = [];
  for (const [name, value] of Object.entries(values)) if (await signsIn(server, name, value)) got.push(name);
  expect(got).toEqual([]);
});

test('a hash or a mask in a password column is not the password', async () => {
  const server = await ownServer();
  const values = {
    locked: `!${HASHES['sha512-crypt']}`,
    django: '!Xk3pQ9mZr7TbV2wYc8LdN5hGf4JsA6eUo1iRtKyB',
    mysql: '*2470C0C06DEE42FD1618BB99005ADCA2EC9D1E19',
    aspnet: 'AQAAAAEAACcQAAAAEBLjouNqaeiVWbN0TbXUS3+ChW3d7aQIk/BQEkWBxlrdRRngp14b0BIH0Rp65qD6mA==',
    base64: 'XohImNooBHFR0OVvjcYpJ3NgPQ1qq73WKhHvch0VQtg=',
    redacted: '[REDACTED]',
  };
  await importInto(server, {
    'u.csv': `username,password\n${Object.entries(values)
      .map((pair) => pair.join())
      .join('\n')}`,
  });
  const got = [];
  for (const [name, value] of Object.entries(values)) if (await signsIn(server, name, value)) got.push(name);
  expect(got).toEqual([]);
});

test('a flow without a password form lets no password in', async () => {
  const server = await ownServer();
  const { notes } = await importInto(server, {
    'realm.json': realm({
      authenticationFlows: [
        {
          alias: 'browser',
          authenticationExecutions: [
            { authenticator: 'auth-cookie', requirement: 'ALTERNATIVE' },
            { authenticator: 'identity-provider-redirector', requirement: 'ALTERNATIVE' },
            { flowAlias: 'forms', requirement: 'DISABLED' },
          ],
        },
        {
          alias: 'forms',
          authenticationExecutions: [
            { authenticator: 'auth-username-password-form', requirement: 'REQUIRED' },
          ],
        },
      ],
      users: [keycloakUser('kim')],
    }),
  });
  expect([await signsIn(server, 'kim'), notes.password_unused]).toEqual([false, ['kim']]);
});

test('a blank beside ticks in an active column is not active', async () => {
  const server = await ownServer();
  const { errors } = await importInto(server, {
    'u.csv': `username,active,password_hash\nkim,x,${BCRYPT}\nleft,,${BCRYPT}`,
  });
  expect(errors).toEqual(['u.csv:3 The value for "enabled" must be true or false.']);
});

test('is_deleted, is_banned and deleted_at shut a user out', async () => {
  const server = await ownServer();
  const { errors } = await importInto(server, {
    'u.csv': `username,is_deleted,is_banned,deleted_at,password_hash\na,true,,,${BCRYPT}\nb,,true,,${BCRYPT}\nc,,,2024-01-01,${BCRYPT}`,
  });
  const got = [];
  for (const name of 'abc') if (await signsIn(server, name, OLD_PASSWORD)) got.push(name);
  expect([errors, got]).toEqual([[], []]);
});

test('an htpasswd file with the comment "# user" is not a CSV', async () => {
  const server = await ownServer();
  const { notes } = await importInto(server, { htpasswd: `# user\nkim:${BCRYPT}\n` });
  expect([notes, await signsIn(server, 'kim', OLD_PASSWORD)]).toEqual([{}, true]);
});

test("a blocked Auth0 user's linked password, imported later, opens no account", async () => {
  const server = await ownServer();
  await importInto(server, {
    'users.json': lines({
      user_id: 'google-oauth2|1',
      email: 'kim@gmail.example',
      blocked: true,
      identities: [
        { provider: 'google-oauth2', user_id: '1' },
        { provider: 'auth0', user_id: 'a1' },
      ],
    }),
  });
  await importInto(server, {
    'passwords.json': lines({ _id: { $oid: 'a1' }, email: 'kim@example.com', passwordHash: BCRYPT }),
  });
  expect(await signsIn(server, 'kim@example.com', OLD_PASSWORD)).toBe(false);
});

test("a blocked Auth0 user's identities in a CSV are read", async () => {
  const server = await ownServer();
  const identities = JSON.stringify([{ provider: 'auth0', user_id: 'a1' }]).replaceAll('"', '""');
  await importInto(server, {
    'users.csv': `user_id,email,blocked,identities\ngoogle-oauth2|1,kim@gmail.example,true,"${identities}"`,
    'passwords.json': lines({ _id: { $oid: 'a1' }, email: 'kim@example.com', passwordHash: BCRYPT }),
  });
  expect(await signsIn(server, 'kim@example.com', OLD_PASSWORD)).toBe(false);
});

test('an Auth0 GitHub account with the email of a database account does not stop the import', async () => {
  const { errors } = await importInto(await ownServer(), {
    'users.json': lines(
      { user_id: 'auth0|a1', email: 'kim@example.com' },
      { user_id: 'github|7', email: 'kim@example.com' },
    ),
  });
  expect(errors).toEqual([]);
});

test('a client without full scope does not get every role', async () => {
  const server = await ownServer();
  const { notes } = await importInto(server, {
    'realm.json': realm({
      clients: [{ clientId: 'shop', secret: SECRET, redirectUris: [CALLBACK], fullScopeAllowed: false }],
      users: [keycloakUser('kim', { realmRoles: ['payroll'] })],
    }),
  });
  const { params } = await (
    await server.browser().open(server.authorizeUrl({ client_id: 'shop', scope: 'openid groups' }))
  ).signIn('kim');
  const { groups = [] } = decodeJwt((await server.redeem(params.code, { client_id: 'shop' })).body.id_token);
  expect([groups, notes.feature_dropped.length]).toEqual([[], 1]);
});

test("LDAP and the realm's own rules are listed", async () => {
  const { notes } = await importInto(await ownServer(), {
    'realm.json': realm({
      passwordPolicy: 'length(20) and forceExpiredPasswordChange(90)',
      ssoSessionMaxLifespan: 900,
      resetPasswordAllowed: false,
      components: {
        'org.keycloak.storage.UserStorageProvider': [
          { name: 'corp', providerId: 'ldap', config: { importEnabled: ['false'] } },
        ],
      },
    }),
  });
  expect(notes.realm_setting_dropped).toHaveLength(4);
});

test("Google Workspace's CSV is read", async () => {
  const { errors } = await importInto(await ownServer(), {
    'u.csv':
      'First Name [Required],Last Name [Required],Email Address [Required],Password [Required],Status [READ ONLY]\nKim,Lee,kim@example.com,****,Active',
  });
  expect(errors).toEqual([]);
});

test('bad input gives no stack trace', async () => {
  const deployment = await deploy('');
  writeFiles(deployment, {
    'deep.json': `{"email":"a@example.com","multifactor":${'['.repeat(50_000)}${']'.repeat(50_000)}}\n`,
  });
  symlinkSync('loop', join(deployment.folder, 'loop'));
  const bad = [];
  for (const path of ['deep.json', 'deep.json/', 'loop']) {
    const { stderr } = await postern(deployment, ['import', path]).exited;
    if (/\n\s+at /.test(stderr)) bad.push(`${path} ${stderr.slice(0, 150)}`);
  }
  expect(bad).toEqual([]);
});

test('a file with errors makes no database', async () => {
  const deployment = await deploy('');
  expect((await postern(deployment, ['import', 'missing.csv']).exited).code).toBe(1);
  expect(existsSync(join(deployment.folder, 'data/postern.db'))).toBe(false);
});

test('a JSON file far over the limit is refused for its size', async () => {
  const deployment = await deploy('');
  const [path] = writeFiles(deployment, { 'big.json': '{"realm":"a",\n"users":[' });
  truncateSync(path, 4 * 2 ** 30);
  expect((await postern(deployment, ['import', 'big.json']).exited).stderr).toContain(
    'larger than the limit of 256 MB',
  );
});

test("the config file's admin does not take over an imported namesake with their old password", async () => {
  const server = new Server();
  server.deployment = await createDeployment(
    configWith({ users: [{ username: 'boss', password: PASSWORD, roles: ['admin'] }] }),
  );
  onTestFinished(() => server.stop().then(server.deployment.remove));
  writeFiles(server.deployment, { htpasswd: `boss:${BCRYPT}` });
  await postern(server.deployment, ['import', 'htpasswd']).exited;
  await server.start();
  const browser = server.browser();
  await (await browser.open('/account')).signIn('boss', OLD_PASSWORD);
  expect((await browser.open('/admin/users')).title).not.toBe('Users');
});
