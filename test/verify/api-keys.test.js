import { crc32 } from 'node:zlib';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { adminApi, consoleAs, withAdmins } from '../support/admin.js';
import { DAY, HOUR, MINUTE, travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { BILLING, NOTES, PASSWORD, serviceClient } from '../support/fixtures.js';
import { startNode } from '../support/node.js';
import { ownServer, sharedServer } from '../support/server.js';
import { bearer, makeKey, signed, verify } from '../support/verify.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const CONFIG = withAdmins({
  apis: [{ identifier: NOTES, origins: [NOTES], introspection_clients: ['gateway'] }],
  clients: [
    serviceClient('gateway', { grant_types: [EXCHANGE], scope: 'notes:read notes:write billing:read' }),
  ],
});
const server = sharedServer(CONFIG);
const api = adminApi(server);
const verdict = async ({ secret }, options, on = server) =>
  (await verify(on, bearer(secret), options)).verdict();
const inAnHour = () => new Date(Date.now() + HOUR * 1000).toISOString();

test('a key has a shape that scanners can match, is shown once, and is not stored', async () => {
  const { id, secret } = await makeKey(server);
  expect(secret).toMatch(new RegExp(`^pst_${id}_[0-9a-f]{56}$`));
  expect(parseInt(secret.slice(-8), 16)).toBe(crc32(secret.slice(0, -8)));
  await verify(server, bearer(secret));
  await verify(server, {}, { url: `${NOTES}/x?key=${secret}` });
  const row = await server.db.apiKey.findUnique({ where: { id } });
  const stored = server.app.storage.sealer.unseal(`api key ${id}`, row.secrets);
  expect(
    JSON.stringify([stored, await api.items('/api-keys'), await api.items('/events'), server.logLines]),
  ).not.toContain(secret.slice(21, 69));
});

test('a key works in three headers, and nowhere else', async () => {
  const { id, secret } = await makeKey(server, { client_id: 'service' });
  for (const headers of [bearer(secret), { 'x-api-key': secret }, basic('anyone', secret), basic('', secret)])
    expect((await verify(server, headers)).identity).toMatchObject({
      subject: 'service',
      client: 'service',
      method: 'api_key',
      scope: 'notes:read',
    });
  expect(await (await verify(server, {}, { url: `${NOTES}/x?api_key=${secret}` })).verdict()).toBe(
    '401 key_in_query',
  );
  expect(await (await verify(server, basic(secret, ''))).verdict()).toBe('401 key_malformed');

  const withChecksum = (body) => ({ secret: body + crc32(body).toString(16).padStart(8, '0') });
  expect(await verdict({ secret: secret.slice(0, -1) })).toBe('401 key_malformed');
  expect(await verdict(withChecksum(`pst_${id}_${'0'.repeat(48)}`))).toBe('401 key_wrong_secret');
  expect(await verdict(withChecksum(`pst_${'0'.repeat(16)}_${'0'.repeat(48)}`))).toBe('401 key_unknown');
  for (const kind of ['hmac', 'digest'])
    expect(await verdict(await makeKey(server, { kind }))).toBe('401 key_wrong_kind');
  expect(await verdict({ secret }, { rule: `?api=${BILLING}` })).toBe('403 insufficient_scope');
});

test.each([
  [{ user_id: 'bob', scope: 'notes:write' }, 'scope'],
  [{ client_id: 'service', scope: 'admin:write' }, 'scope'],
  [{ user_id: 'ada', scope: 'openid' }, 'scope'],
  [{ user_id: 'ada', scope: ' ' }, 'scope'],
  [{}, 'user_id'],
  [{ user_id: 'ada', client_id: 'service' }, 'user_id'],
  [{ user_id: 'nobody' }, 'user_id'],
  [{ client_id: 'nothing' }, 'client_id'],
  [{ user_id: 'ada', allowed_ips: ['10.0.0.0/33'] }, 'allowed_ips[0]'],
  [{ user_id: 'ada', expires_at: '2020-01-01' }, 'expires_at'],
  [{ user_id: 'ada', secret: 'chosen' }, 'secret'],
])('a key with %o is refused for its %s', async (fields, field) => {
  expect(
    (await api.post('/api-keys', { name: 'X', scope: 'notes:read', ...fields })).body.errors,
  ).toMatchObject([{ field }]);
});

test('a key never has more than its owner has today, and cannot change hands', async () => {
  const user = await api.create('/users', { username: 'lin', roles: ['editor'] });
  const key = await makeKey(server, { user_id: user.id, scope: 'notes:read notes:write' });
  expect((await api.patch(`/api-keys/${key.id}`, { user_id: 'ada' })).status).toBe(400);
  expect((await api.items(`/api-keys?user_id=${user.id}`)).map(({ id }) => id)).toEqual([key.id]);
  await api.patch(`/users/${user.id}`, { roles: [] });
  expect((await verify(server, bearer(key.secret))).identity.scope).toBe('notes:read');
  await api.patch(`/users/${user.id}`, { disabled: true });
  expect(await verdict(key)).toBe('401 key_owner_disabled');

  await api.create('/clients', serviceClient('temporary'));
  const clients = await makeKey(server, { client_id: 'temporary' });
  await api.patch('/clients/temporary', { scope: 'billing:read' });
  expect(await verdict(clients)).toBe('403 insufficient_scope');
  await api.delete('/clients/temporary');
  await api.create('/clients', serviceClient('temporary'));
  expect(await verdict(clients)).toBe('401 key_unknown');
});

test('a key expires, is disabled, and is rotated with an overlap for one secret', async () => {
  const [expiring, first] = [await makeKey(server, { expires_at: inAnHour() }), await makeKey(server)];
  const rotate = async (body) => (await api.post(`/api-keys/${first.id}/rotate`, body)).body;
  const second = await rotate();
  travel(2 * HOUR);
  expect([await verdict(expiring), await verdict(first), await verdict(second)]).toEqual([
    '401 key_expired',
    '200',
    '200',
  ]);
  travel(DAY);
  expect(await verdict(first)).toBe('401 key_rotated');
  const third = await rotate({ overlap: 0 });
  expect([await verdict(first), await verdict(second), await verdict(third)]).toEqual([
    '401 key_wrong_secret',
    '401 key_rotated',
    '200',
  ]);
  await api.patch(`/api-keys/${first.id}`, { disabled: true });
  expect(await verdict(third)).toBe('401 key_disabled');
});

describe('allowed_ips', () => {
  test.each([
    ['198.51.100.200', true],
    ['::ffff:198.51.100.7', true],
    ['203.0.113.9', true],
    ['192.0.2.77', true],
    ['2001:db8:1:ffff::1', true],
    ['198.51.101.1', false],
    ['2001:db8:2::1', false],
    ['198.51.100.7, 203.0.113.10', false],
    ['unknown', false],
  ])('for %s: %s', async (from, allowed) => {
    const key = await makeKey(server, {
      allowed_ips: ['198.51.100.0/24', '203.0.113.9', '2001:db8:1::/48', '::ffff:192.0.2.0/120', '127.0.0.1'],
    });
    expect(await verdict(key, { from })).toBe(allowed ? '200' : '403 key_address_not_allowed');
  });

  test("believes neither an untrusted proxy's word nor its own address", async () => {
    const own = await ownServer(CONFIG, { POSTERN_TRUST_PROXY: '' });
    const key = await makeKey(own, { allowed_ips: ['198.51.100.7', '127.0.0.0/8'] });
    const refused = await verify(own, bearer(key.secret), { from: '198.51.100.7' });
    expect([await verdict(key, {}, own), refused.status, (await own.eventFor(refused)).detail]).toEqual([
      '200',
      403,
      expect.stringContaining('POSTERN_TRUST_PROXY'),
    ]);
  });
});

test('a rate limit holds under simultaneous requests, says how long to wait, and use is noted', async () => {
  const key = await makeKey(server, { rate_limit: 5 });
  travel(0);
  const answers = await Promise.all(
    Array.from({ length: 12 }, () => verify(server, bearer(key.secret), { from: '198.51.100.7' })),
  );
  expect(answers.filter(({ status }) => status === 200)).toHaveLength(5);
  expect(answers.find(({ status }) => status === 429).headers.get('retry-after')).toBe('60');
  expect((await api.get(`/api-keys/${key.id}`)).body).toMatchObject({
    last_used_at: new Date().toISOString(),
    last_used_from: '198.51.100.7',
  });
  travel(MINUTE + 1);
  expect(await verdict(key, { from: '203.0.113.9' })).toBe('200');
  expect(await server.events({ reason: 'new_address', subject: `api_key ${key.id}` })).toHaveLength(1);
});

test('introspection tells only a listed API, only of its own scopes, and needs the address if the key does', async () => {
  const ask = async ({ secret }, clientId = 'gateway', more) =>
    (await server.as(clientId, '/introspect', { token: secret, ...more })).body;
  const key = await makeKey(server, { scope: 'notes:read billing:read' });
  expect(await ask(key)).toMatchObject({
    active: true,
    sub: await server.userId('ada'),
    aud: NOTES,
    scope: 'notes:read',
    roles: ['editor', 'reader'],
  });
  const tied = await makeKey(server, { allowed_ips: ['198.51.100.7', '127.0.0.1'] });
  const refused = [
    await ask(key, 'web'),
    await ask(key, 'spa'),
    await ask(tied),
    await ask(tied, 'gateway', { caller_ip: '203.0.113.9' }),
    await ask(await makeKey(server, { kind: 'hmac' })),
  ];
  expect(refused).toEqual(Array.from({ length: 5 }, () => ({ active: false })));
  expect((await ask(tied, 'gateway', { caller_ip: '198.51.100.7' })).active).toBe(true);
});

test('a key cannot have a scope of the admin API, which takes no keys', async () => {
  const { id } = await api.create('/users', { username: 'boss', roles: ['admin'] });
  expect((await api.post('/api-keys', { name: 'x', user_id: id, scope: 'admin:read' })).status).toBe(400);
});

describe('an exchange', () => {
  test('gives a JWT whose introspection lacks the scopes that the key has lost', async () => {
    const key = await makeKey(server, { scope: 'notes:read notes:write' });
    const { access_token: token } = (
      await server.as('gateway', '/token', {
        grant_type: EXCHANGE,
        subject_token: key.secret,
        subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
      })
    ).body;
    await api.patch(`/api-keys/${key.id}`, { scope: 'notes:read' });
    expect((await server.as('gateway', '/introspect', { token })).body.scope).toBe('notes:read');
  });

  const exchange = async (subject_token, more) =>
    (
      await server.as('gateway', '/token', {
        grant_type: EXCHANGE,
        subject_token,
        subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
        ...more,
      })
    ).body;

  test('gives a JWT of five minutes that ends with the key, also after a further exchange', async () => {
    const key = await makeKey(server, { scope: 'notes:read notes:write' });
    const first = await exchange(key.secret);
    const tokens = [first.access_token, (await exchange(first.access_token)).access_token];
    expect(decodeJwt(tokens[0])).toMatchObject({
      sub: await server.userId('ada'),
      aud: NOTES,
      scope: 'notes:read notes:write',
      client_id: 'gateway',
    });
    expect(first.expires_in).toBeLessThanOrEqual(300);
    await api.patch(`/api-keys/${key.id}`, { scope: 'notes:read' });
    for (const token of tokens)
      expect((await verify(server, bearer(token))).identity).toMatchObject({
        scope: 'notes:read',
        email: '',
      });
    await api.post(`/api-keys/${key.id}/rotate`, { overlap: '0s' });
    for (const secret of tokens) expect(await verdict({ secret })).toBe('401 inactive_token');
  });

  test.each([
    [{}, { scope: 'notes:write' }, 'invalid_scope'],
    [{}, { resource: BILLING }, 'invalid_scope'],
    [{ scope: 'notes:read billing:read' }, {}, 'invalid_target'],
    [{ allowed_ips: ['198.51.100.7'] }, {}, 'invalid_request'],
    [{ kind: 'hmac' }, {}, 'invalid_request'],
  ])('of a key with %o for %o is %s', async (fields, params, error) => {
    expect((await exchange((await makeKey(server, fields)).secret, params)).error).toBe(error);
  });
});

test('another process refuses a deleted key and a revoked token a second later, and a signature that this one saw', async () => {
  const own = await ownServer(CONFIG);
  const other = await startNode(own.deployment);
  const [key, hmac] = [await makeKey(own), await makeKey(own, { kind: 'hmac' })];
  const token = (await own.serviceToken()).body.access_token;
  const statuses = () =>
    Promise.all([key.secret, token].map(async (secret) => (await verify(other, bearer(secret))).status));
  expect(await statuses()).toEqual([200, 200]);
  await adminApi(own).delete(`/api-keys/${key.id}`);
  await own.as('service', '/revoke', { token });
  // The other process has a clock of its own, and the promise is in real time.
  await new Promise((resolve) => setTimeout(resolve, 1000));
  expect(await statuses()).toEqual([401, 401]);

  const headers = await signed(hmac);
  const answers = await Promise.all([own, other, own, other].map((node) => verify(node, headers)));
  expect(answers.filter(({ status }) => status === 200)).toHaveLength(1);
});

test('an admin makes and rotates a key in the console, and sees why it failed', async () => {
  const made = await (
    await (await consoleAs(server)).open('/admin/new/api-keys')
  ).click('Create', { name: 'CI', user_id: 'ada@example.com', scope: 'notes:read', rate_limit: '9' });
  const secretOn = (page) => ({ secret: page.dom.querySelector('#secret-value').text });
  const rotated = await made.click('Rotate', { overlap: '0s' });
  expect([await verdict(secretOn(made)), await verdict(secretOn(rotated))]).toEqual([
    '401 key_rotated',
    '200',
  ]);
  expect((await rotated.click('Save')).text).toMatch(
    /Saved.*this is its old secret. Fix: Give the caller the new secret/,
  );
});

test("a user manages their own keys, within their own rights, and no one else's", async () => {
  await api.create('/users', { username: 'kim', password: PASSWORD });
  const page = await (await server.browser().open('/account/api-keys')).signIn('kim');
  expect((await page.click('Make key', { name: 'Too much', scope: 'notes:write' })).status).toBe(400);
  const made = await page.click('Make key', { name: 'Mine', scope: 'notes:read', user_id: 'ada' });
  const secret = made.dom.querySelector('#secret-value').text;
  expect((await verify(server, bearer(secret))).identity.subject).toBe(await server.userId('kim'));

  const others = await makeKey(server);
  const { action, fields } = made.form('Rotate');
  const post = (verb, changes) =>
    page.browser.open(new URL(verb, action), { body: new URLSearchParams({ ...fields, ...changes }) });
  for (const verb of ['rotate', 'delete'])
    expect((await post(verb, { key: others.id, version: others.version })).status).toBe(404);
  await post('delete');
  expect([await verdict({ secret }), await verdict(others)]).toEqual(['401 key_unknown', '200']);
});
