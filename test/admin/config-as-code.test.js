import { existsSync, readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { createFeatures } from '../../src/features/features.ts';
import { adminApi, withAdmins } from '../support/admin.js';
import { travel } from '../support/clock.js';
import { createDeployment } from '../support/deployment.js';
import { basic } from '../support/endpoint.js';
import { CALLBACK, configWith, PASSWORD, SECRET, serviceClient, webClient } from '../support/fixtures.js';
import { postern } from '../support/process.js';
import { ownServer } from '../support/server.js';
import { upstream, UPSTREAM_SECRET } from '../support/stand-ins.js';

const HOOK_SECRET = `whsec_${'A'.repeat(43)}=`;

function run(deployment, command, config, ...flags) {
  deployment.writeConfig(config);
  return postern(deployment, [command, 'postern.yaml', ...flags]).exited;
}

test('plan on nothing lists all that apply then makes, and after apply both find nothing to do', async () => {
  const config = configWith({
    upstreams: [upstream('google')],
    webhooks: [{ id: 'hook', url: 'https://hooks.example/', secret: HOOK_SECRET }],
  });
  const deployment = await createDeployment(config);
  onTestFinished(deployment.remove);
  const plan = await run(deployment, 'plan', config);
  expect([plan.code, plan.stdout]).toEqual([
    2,
    expect.stringContaining('Plan: 12 to create, 0 to update, 0 to delete.'),
  ]);
  expect([existsSync(deployment.env.POSTERN_DATA_DIR), readdirSync(deployment.folder)]).toEqual([
    false,
    ['postern.yaml'],
  ]);

  const applied = await run(deployment, 'apply', config);
  expect([applied.code, applied.stdout.split('Applied')[0]]).toEqual([0, plan.stdout.split('Plan')[0]]);
  for (const secret of [SECRET, PASSWORD, UPSTREAM_SECRET, HOOK_SECRET])
    expect(plan.stdout + applied.stdout).not.toContain(secret);
  for (const command of ['plan', 'apply'])
    expect(await run(deployment, command, config)).toMatchObject({ code: 0, stdout: 'Nothing to change.\n' });
});

test('a plan goes field by field and changes nothing; a running server sees the apply within a second', async () => {
  const server = await ownServer();
  const config = configWith({
    settings: { access_token_ttl: '5m' },
    clients: [
      {
        client_id: 'web',
        client_name: 'Notes 2',
        redirect_uris: [CALLBACK, `${CALLBACK}2`],
        client_secret: `${SECRET}-2`,
      },
    ],
  });
  const events = await server.db.event.count();
  expect((await run(server.deployment, 'plan', config)).stdout).toBe(`~ settings
    access_token_ttl: "15m" -> "5m"
    declared:
      + "access_token_ttl"

~ client web
    client_name: "Notes" -> "Notes 2"
    redirect_uris:
      + "${CALLBACK}2"
    client_secret: (secret, changed)

Plan: 0 to create, 2 to update, 0 to delete.
`);
  expect([await server.db.event.count(), (await server.serviceToken()).body.expires_in]).toEqual([
    events,
    900,
  ]);

  expect(JSON.parse((await run(server.deployment, 'apply', config, '--json')).stdout).changes).toHaveLength(
    2,
  );
  travel(1);
  expect((await server.serviceToken()).body.expires_in).toBe(300);
  expect((await server.events({ reason: 'client_updated' }))[0]).toMatchObject({
    type: 'config',
    actor: 'config file postern.yaml',
  });
});

test('pruning removes only what a file once declared, and a plan without it says what is left', async () => {
  const extras = {
    clients: [serviceClient('old')],
    users: [{ username: 'leaver' }],
    roles: [{ name: 'old' }],
    apis: [{ identifier: 'urn:old' }],
    upstreams: [upstream('corp')],
  };
  const server = await ownServer(withAdmins(extras), {
    GOOGLE_CLIENT_ID: 'id',
    GOOGLE_CLIENT_SECRET: 'secret',
  });
  const api = adminApi(server);
  await api.create('/clients', serviceClient('by-hand'));
  await api.create('/users', { username: 'by-hand' });
  const config = configWith(withAdmins());
  expect(await run(server.deployment, 'plan', config)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(
      'still there: upstream corp, user leaver, client old, role old, API urn:old.',
    ),
  });

  const { changes } = JSON.parse((await run(server.deployment, 'apply', config, '--prune', '--json')).stdout);
  expect(changes.map(({ action, name }) => `${action} ${name}`)).toEqual(
    ['corp', 'leaver', 'old', 'old', 'urn:old'].map((name) => `delete ${name}`),
  );
  travel(1);
  expect([(await server.serviceToken('old')).status, (await server.serviceToken('by-hand')).status]).toEqual([
    401, 200,
  ]);
  expect([await api.items('/users?q=by-hand'), await api.items('/upstreams')]).toMatchObject([
    [{ source: 'database' }],
    [{ source: 'environment' }],
  ]);
});

test('an apply that would remove the last admin or something in use is refused whole', async () => {
  const server = await ownServer(withAdmins({ roles: [{ name: 'vip' }] }));
  await adminApi(server).create('/clients', serviceClient('by-hand', { allowed_roles: ['vip'] }));
  const settings = { access_token_ttl: '5m' };
  for (const [config, words] of [
    [configWith(withAdmins({ settings })), 'still used by the client by-hand'],
    [configWith({ settings, roles: [{ name: 'vip' }] }), 'no enabled user with the role admin'],
  ]) {
    for (const command of ['plan', 'apply'])
      expect(await run(server.deployment, command, config, '--prune')).toMatchObject({
        code: 1,
        stdout: '',
        stderr: expect.stringContaining(words),
      });
  }
  expect(await server.db.setting.count()).toBe(0);
});

test('an export has no secret, can be applied as it is, and takes over what was made by hand', async () => {
  const server = await ownServer(
    withAdmins({ settings: { session_ttl: '14d', signup: 'open' }, upstreams: [upstream('corp')] }),
  );
  const api = adminApi(server);
  const { id, client_secret: secret } = await api.create('/clients', {
    client_name: 'Costs ${HOME}',
    grant_types: ['client_credentials'],
  });
  const { stdout: exported } = await postern(server.deployment, ['export']).exited;
  for (const hidden of [secret, SECRET, UPSTREAM_SECRET]) expect(exported).not.toContain(hidden);
  expect(parse(exported)).toMatchObject({
    settings: { session_ttl: '14d', signup: 'open' },
    roles: [{ name: 'editor' }, { name: 'reader' }],
    upstreams: [{ keep_secret: true }],
  });

  const { changes } = JSON.parse((await run(server.deployment, 'apply', exported, '--json')).stdout);
  expect(changes).toMatchObject([
    { id, changes: [{ field: 'source', before: 'database', after: 'config' }] },
  ]);
  travel(1);
  expect((await server.post('/token', { grant_type: 'client_credentials' }, basic(id, secret))).status).toBe(
    200,
  );

  const elsewhere = await createDeployment('');
  onTestFinished(elsewhere.remove);
  expect((await run(elsewhere, 'apply', exported)).stderr).toMatch(
    /postern\.yaml:\d+: clients\[0\]\.keep_secret: has no stored secret/,
  );
});

test('an export holds scopes, claims and nested roles, and applying it warns of each relaxation', async () => {
  const server = await ownServer(withAdmins());
  const api = adminApi(server);
  const claims = { nick: 'user.nickname', plan: { value: "'${free}'", in: ['userinfo'] } };
  await api.create('/scopes', { name: 'plan', description: 'See your plan', claims });
  await api.create('/roles', { name: 'Domain Admins', includes: ['editor'] });
  await api.create('/clients', webClient('lax', { scope: 'openid plan', rotate_refresh_tokens: false }));
  const { stdout: exported } = await postern(server.deployment, ['export']).exited;

  expect((await run(server.deployment, 'plan', exported)).stdout).toContain('Refresh tokens are not rotated');
  const { changes, warnings } = JSON.parse(
    (await run(server.deployment, 'apply', exported, '--json')).stdout,
  );
  expect(changes.map(({ id, changes: fields }) => [id, fields.map(({ field }) => field)])).toEqual([
    ['plan', ['source']],
    ['Domain Admins', ['source']],
    ['lax', ['source']],
  ]);
  expect(warnings).toEqual([
    expect.stringContaining('The client lax, rotate_refresh_tokens'),
    expect.stringContaining('user.nickname'),
  ]);
});

test('a file may move a scope between its own APIs, but not take one from an API that was made by hand', async () => {
  const server = await ownServer(withAdmins());
  await adminApi(server).create('/apis', { identifier: 'urn:by-hand', scopes: { mine: 'Mine' } });
  const config = configWith(withAdmins());
  config.apis[0].scopes['billing:read'] = 'Moved';
  config.apis[1].scopes = { 'billing:new': 'New' };
  expect((await run(server.deployment, 'apply', config)).code).toBe(0);
  config.apis[0].scopes.mine = 'Taken';
  expect((await run(server.deployment, 'apply', config)).stderr).toContain(
    'apis[0].scopes.mine: already belongs to urn:by-hand',
  );
});

test('pruning with a file that has no users section, as an export has not, deletes no one', async () => {
  const server = await ownServer();
  const { users: _users, ...config } = configWith();
  expect((await run(server.deployment, 'apply', config, '--prune')).stdout).toMatch(
    /^Nothing to change.*user bob/s,
  );
  expect((await run(server.deployment, 'apply', { ...config, users: [] }, '--prune')).stdout).toContain(
    '2 deleted',
  );
});

test('a pruned upstream does not come back from its variables, open to all', async () => {
  const entry = upstream('google', { id: 'workspace', domains: ['corp.example'] });
  const server = await ownServer(
    { upstreams: [entry] },
    { GOOGLE_CLIENT_ID: entry.client_id, GOOGLE_CLIENT_SECRET: UPSTREAM_SECRET },
  );
  await server.apply({}, { prune: true });
  await server.restart();
  expect((await server.browser().open(server.authorizeUrl())).text).not.toContain('Continue with');
});

test('what the file disables only the file enables, and a scope that is used by hand cannot be dropped', async () => {
  const server = await ownServer(withAdmins({ clients: [serviceClient('old', { disabled: true })] }));
  const api = adminApi(server);
  for (const disabled of [false, null])
    expect((await api.patch('/clients/old', { disabled })).body.code).toBe('read_only');
  await server.apply(
    withAdmins({ clients: [serviceClient('old')], apis: [{ identifier: 'urn:x', scopes: { x: 'X' } }] }),
  );
  expect((await api.patch('/clients/old', { disabled: null })).body.disabled).toBe(false);

  await api.create('/roles', { name: 'by-hand', scopes: ['x'] });
  await expect(server.apply(withAdmins({ apis: [{ identifier: 'urn:x' }] }))).rejects.toThrow(
    'still used by the role by-hand',
  );
});

test('applying a file that is as it was takes the same number of queries whatever its size', async () => {
  const queriesFor = async (size) => {
    const many = (make) => Array.from({ length: size }, (_, i) => make(`n${i}`));
    const config = {
      apis: many((name) => ({ identifier: `urn:${name}`, scopes: { [name]: name } })),
      roles: many((name) => ({ name, scopes: [name] })),
      clients: many((name) => serviceClient(name)),
      users: many((username) => ({ username, roles: ['editor', 'auditor'] })),
    };
    const server = await ownServer(config);
    let queries = 0;
    const db = server.db.$extends({
      query: { $allOperations: ({ args, query }) => (queries++, query(args)) },
    });
    const features = createFeatures({ ...server.features, storage: { ...server.app.storage, db } });
    await features.declaredConfig.apply(server.configFile());
    return queries;
  };
  expect(await queriesFor(40)).toBe(await queriesFor(2));
});
