import { generateKeyPairSync, hash } from 'node:crypto';
import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { describe, expect, test } from 'vitest';
import { adminApi, withAdmins } from '../support/admin.js';
import { DAY, HOUR, travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { BILLING, CALLBACK, IDENTITY, NOTES, PASSWORD, webClient } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';
import { upstream, UPSTREAM_SECRET } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const server = sharedServer(withAdmins());
const api = adminApi(server);
const SERVICE = { grant_types: ['client_credentials'], scope: 'notes:read' };
const fetchToken = async (id, secret, on = server) =>
  (await on.post('/token', { grant_type: 'client_credentials' }, basic(id, secret))).status;

async function own(changes) {
  const started = await ownServer(withAdmins(changes));
  return [started, adminApi(started)];
}

test('an API, a role, a user and a client that are made here work together at once', async () => {
  await api.create('/apis', { identifier: 'https://maps.example/v1', scopes: { 'maps:read': 'See maps' } });
  await api.create('/roles', { name: 'maps/viewer', scopes: ['maps:read'] });
  const user = await api.create('/users', {
    email: 'lin@example.com',
    password: PASSWORD,
    roles: ['maps/viewer'],
  });
  const reply = await api.post(
    '/clients',
    webClient('maps', { scope: 'maps:read', allowed_roles: ['maps/viewer'] }),
  );
  expect([reply.status, reply.headers.get('location'), reply.body.client_secret]).toEqual([
    201,
    '/api/v1/clients/maps',
    undefined,
  ]);
  const { access_token: token } = await server.tokens({
    client_id: 'maps',
    user: 'lin@example.com',
    scope: 'maps:read',
  });
  expect(decodeJwt(token)).toMatchObject({ sub: user.id, aud: 'https://maps.example/v1' });
  expect((await api.get(`/apis/${encodeURIComponent('https://maps.example/v1')}`)).body.scopes).toEqual({
    'maps:read': 'See maps',
  });
  expect((await api.items('/users?role=maps/viewer')).map(({ id }) => id)).toEqual([user.id]);
});

test('the OpenAPI document is valid, and true of the answers', async () => {
  const document = (await server.json('/api/v1/openapi.json')).body;
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });

  await api.create('/upstreams', upstream('microsoft'));
  await api.create('/webhooks', { id: 'hook', url: 'https://hooks.example/', disabled: true });
  await server.tokens();
  const ids = {
    clients: 'web',
    users: await server.userId('ada'),
    roles: 'admin',
    apis: NOTES,
    scopes: (await api.create('/scopes', { name: 'team', claims: { team: '"blue"' } })).id,
    upstreams: 'microsoft',
    webhooks: 'hook',
    'api-keys': (await api.create('/api-keys', { name: 'Key', client_id: 'service', scope: 'notes:read' }))
      .id,
  };
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  for (const [template, { get }] of Object.entries(document.paths)) {
    const schema = get?.responses[200].content['application/json']?.schema;
    if (!schema) continue;
    const path = template.replace('{id}', encodeURIComponent(ids[template.split('/')[1]]));
    const { status, body } = await api.get(path.endsWith('preview') ? `${path}?user=ada` : path);
    expect([status, ajv.validate(schema, body) || ajv.errors], path).toEqual([200, true]);
  }
  const app = (await api.items('/apps')).find(({ url_example: example }) => example);
  for (const [template, fields, field] of [
    ['/apps/{id}/clients', { url: app.url_example }, 'settings'],
    ['/clients', webClient('relaxed', { require_pkce: false, allow_http_redirects: true }), 'warnings'],
  ]) {
    const { schema } = document.paths[template].post.responses[201].content['application/json'];
    const body = await api.create(template.replace('{id}', app.id), fields);
    expect([field in body, ajv.validate(schema, body) || ajv.errors], template).toEqual([true, true]);
  }
  const { schema } = document.components.responses.Problem.content['application/problem+json'];
  expect(ajv.validate(schema, (await api.post('/users', { email: 1 })).body)).toBe(true);
});

describe('bad input', () => {
  test.each([
    ['/clients', { redirect_uris: [CALLBACK, 'https://*.example/'] }, 400, 'redirect_uris[1]', 'wildcard'],
    ['/clients', { ...SERVICE, scope: 'notes:raed' }, 400, 'scope', 'not a scope'],
    ['/clients', { ...SERVICE, allowed_roles: ['nobody'] }, 400, 'allowed_roles', 'not a role'],
    ['/clients', { ...SERVICE, client_id: 'web' }, 409, 'client_id', 'taken'],
    ['/clients', { ...SERVICE, client_id: '..' }, 400, 'client_id', 'dots'],
    ['/clients', { ...SERVICE, redirect_uri: CALLBACK }, 400, 'redirect_uri', 'not a known field'],
    [
      '/clients',
      { ...SERVICE, backchannel_logout_uri: 'http://app.internal/out', token_endpoint_auth_method: 'none' },
      400,
      'grant_types',
      'authenticates',
    ],
    ['/users', {}, 400, 'email', 'or a username'],
    ['/users', { email: 'ADA@example.com' }, 400, 'email', 'another user'],
    ['/users', { username: 'x', name: 'a\0b' }, 400, 'name', 'control characters'],
    ['/users', { username: 'x', password: 'short' }, 400, 'password', 'at least 8'],
    ['/roles', { name: 'admin' }, 409, 'name', 'taken'],
    ['/roles', { name: 'all', scopes: ['admin:write'], everyone: true }, 400, 'everyone', 'every user'],
    ['/apis', { identifier: `${NOTES}/` }, 400, 'identifier', 'same URI'],
    [
      '/apis',
      { identifier: 'urn:x', scopes: { 'admin:write': 'Mine' } },
      400,
      'scopes["admin:write"]',
      'already belongs',
    ],
    ['/apis', { identifier: 'urn:x', scopes: { openid: 'Mine' } }, 400, 'scopes.openid', 'already belongs'],
    [
      '/apis',
      { identifier: 'urn:x', introspection_clients: ['spa'] },
      400,
      'introspection_clients',
      'authenticates',
    ],
    [
      '/upstreams',
      { id: 'x', type: 'google', client_id: 'x', keep_secret: true },
      400,
      'keep_secret',
      'no stored secret',
    ],
    ['/webhooks', { id: 'x', url: 'http://hooks.example/' }, 400, 'url', 'https://'],
  ])('to %s, %o, names its field', async (path, fields, status, field, words) => {
    const reply = await api.post(path, fields);
    expect([reply.status, reply.headers.get('content-type')]).toEqual([
      status,
      'application/problem+json; charset=utf-8',
    ]);
    expect(reply.body).toMatchObject({ status, errors: [{ field, detail: expect.stringContaining(words) }] });
  });

  test('is all that is refused: every client that is saved, the provider loads', async () => {
    const keyOf = (type, options) => ({
      keys: [generateKeyPairSync(type, options).publicKey.export({ format: 'jwk' })],
    });
    const values = {
      application_type: ['web', 'native'],
      token_endpoint_auth_method: ['none', 'private_key_jwt', 'client_secret_post'],
      grant_types: [
        [],
        ['refresh_token'],
        ['implicit'],
        ['authorization_code', 'implicit'],
        ['client_credentials'],
      ],
      response_types: [[], ['id_token'], ['code id_token']],
      jwks: [
        keyOf('x25519'),
        keyOf('ed448'),
        keyOf('ec', { namedCurve: 'secp256k1' }),
        keyOf('rsa', { modulusLength: 1024 }),
      ],
      backchannel_logout_uri: ['http://app.internal/out'],
      id_token_signed_response_alg: ['EdDSA', 'ES256'],
      request_object_signing_alg: ['Ed25519'],
      require_signed_request_object: [true],
      dpop_bound_access_tokens: [true],
    };
    const [started, ownApi] = await own();
    let saved = 0;
    for (let i = 0; i < 300; i++) {
      const dice = hash('sha256', String(i), 'buffer');
      const chosen = Object.entries(values)
        .filter((_field, n) => dice[n] < 80)
        .map(([name, all], n) => [name, all[dice[n + 16] % all.length]]);
      const { status, body } = await ownApi.post('/clients', {
        redirect_uris: ['app:/x', CALLBACK],
        ...Object.fromEntries(chosen),
      });
      if (status !== 201) continue;
      saved++;
      const { reason } = await started.eventFor(
        await started.post('/introspect', { client_id: body.id, token: 'x' }),
      );
      expect(['wrong_auth_method', 'inactive_token'], JSON.stringify(chosen)).toContain(reason);
    }
    expect(saved).toBeGreaterThan(30);
  });

  test.each(['[]', '"x"', 'null', '{', '{"__proto__":{"x":1}}', ''])(
    'such as the body %s is a 400',
    async (body) => {
      expect([(await api.post('/users', body)).status, (await api.patch('/settings', body)).status]).toEqual([
        400, 400,
      ]);
    },
  );

  test.each([
    ['/users?limit=0', 400],
    ['/users?cursor=x', 400],
    [`/clients?cursor=${Buffer.from('["x","y"]').toString('base64url')}`, 400],
    [`/events?cursor=${Buffer.from('["0000-01-01T00:00:00Z","y"]').toString('base64url')}`, 400],
    ['/users?q=%00', 400],
    ['/users?q=a&q=b', 400],
    ['/users?serach=a', 400],
    ['/events?since=yesterday', 400],
    ['/events?since=0000-01-01', 400],
    ['/users/%00', 404],
    ['/users/%00/sessions', 404],
    ['/clients/web/preview?user=%00', 400],
    ['/nothing', 404],
  ])('such as %s is a %i problem', async (path, status) => {
    expect((await api.get(path)).body).toMatchObject({ status, type: 'about:blank' });
  });
});

describe('PATCH', () => {
  test('changes what it is given, takes back what was read, and returns null to the default', async () => {
    const { id, client_secret: secret } = await api.create('/clients', {
      ...SERVICE,
      client_name: 'One',
      skip_consent: true,
    });
    const { body: read } = await api.get(`/clients/${id}`);
    expect((await api.patch(`/clients/${id}`, { ...read, client_name: 'Two' })).body).toMatchObject({
      client_name: 'Two',
      skip_consent: true,
    });
    const { body } = await api.patch(`/clients/${id}`, { client_name: null, skip_consent: null });
    expect([body.client_name, body.skip_consent, await fetchToken(id, secret)]).toEqual([
      undefined,
      false,
      200,
    ]);
    expect((await api.patch(`/clients/${id}`, { client_id: 'other' })).body.errors[0].detail).toBe(
      'cannot be changed',
    );
  });

  test('with If-Match lets exactly one of several admins through', async () => {
    const { id } = await api.create('/users', { username: 'contested' });
    const headers = { 'if-match': (await api.get(`/users/${id}`)).headers.get('etag') };
    const replies = await Promise.all(
      ['A', 'B', 'C', 'D'].map((name) => api.patch(`/users/${id}`, { name }, headers)),
    );
    expect(replies.map(({ status }) => status).toSorted((a, b) => a - b)).toEqual([200, 412, 412, 412]);
    expect((await api.delete(`/users/${id}`, undefined, headers)).status).toBe(412);
  });

  test('without it loses neither of two simultaneous changes', async () => {
    const { id } = await api.create('/users', { username: 'shared' });
    await Promise.all([
      api.patch(`/users/${id}`, { name: 'Name' }),
      api.patch(`/users/${id}`, { roles: ['editor'] }),
    ]);
    expect((await api.get(`/users/${id}`)).body).toMatchObject({ name: 'Name', roles: ['editor'] });
  });

  test('makes a changed email unverified, and a new password ends what the old one opened', async () => {
    const { id } = await api.create('/users', {
      email: 'one@example.com',
      email_verified: true,
      password: PASSWORD,
    });
    const tokens = await server.tokens({ user: 'one@example.com', scope: 'offline_access notes:read' });
    const { body: read } = await api.get(`/users/${id}`);
    expect((await api.patch(`/users/${id}`, { ...read, email: 'two@example.com' })).body.email_verified).toBe(
      false,
    );
    expect((await api.patch(`/users/${id}`, { password: null })).status).toBe(400);
    expect(await server.isActive(tokens.refresh_token)).toBe(true);
    await api.patch(`/users/${id}`, { password: 'another password' });
    expect(await server.isActive(tokens.refresh_token)).toBe(false);
    expect(
      (await (await server.browser().open('/sign-in')).signIn('two@example.com', 'another password')).title,
    ).toBe('You are signed in');
  });

  test("does not give an upstream's unverified email to its claimant, nor its secret to another issuer", async () => {
    const [started, ownApi] = await own();
    await ownApi.create('/upstreams', upstream('corp'));
    const { sub } = await withStandIns(started).signIn('corp', { sub: 'x', email: 'ceo@example.com' });
    expect((await ownApi.patch(`/users/${sub}`, { name: 'Edited' })).status).toBe(200);
    expect((await ownApi.post('/users', { email: 'ceo@example.com' })).status).toBe(201);
    const moved = await ownApi.patch('/upstreams/corp', { issuer: 'https://id.partner.example' });
    expect(moved.body.errors).toMatchObject([{ field: 'client_secret' }]);
    expect((await ownApi.patch('/upstreams/corp', { name: 'Renamed' })).status).toBe(200);
    expect((await ownApi.post('/upstreams/corp/test')).body).toEqual({ ok: true });
    expect(JSON.stringify([await ownApi.items('/upstreams'), await ownApi.items('/events')])).not.toContain(
      UPSTREAM_SECRET,
    );
  });

  test('changes settings, but not those that the config file has set', async () => {
    const [started, ownApi] = await own({ settings: { session_ttl: '1d' } });
    expect(
      (await ownApi.patch('/settings', { access_token_ttl: 120, access_token_alg: 'ES256' })).body,
    ).toMatchObject({ access_token_ttl: '2m', declared: ['session_ttl'] });
    await started.restart();
    const { body } = await started.serviceToken();
    expect([body.expires_in, decodeProtectedHeader(body.access_token).alg]).toEqual([120, 'ES256']);
    expect((await ownApi.patch('/settings', { session_ttl: '2d' })).status).toBe(409);
    const statuses = [];
    for (const patch of [
      {},
      { initial_access_tokens: ['a-long-initial-token'] },
      { initial_access_tokens: [] },
    ])
      statuses.push((await ownApi.patch('/settings', { dynamic_registration: 'token', ...patch })).status);
    expect(statuses).toEqual([400, 200, 400]);
  });
});

describe('what the config file declares', () => {
  test('is read-only, but can be disabled, and a user can be given a password', async () => {
    const [started, ownApi] = await own();
    const ada = `/users/${await started.userId('ada')}`;
    const paths = {
      '/clients/web': { client_name: 'X' },
      '/roles/editor': { scopes: [] },
      [`/apis/${encodeURIComponent(BILLING)}`]: { name: 'X' },
      [ada]: { roles: ['admin'] },
    };
    for (const [path, patch] of Object.entries(paths)) {
      const refusals = [await ownApi.patch(path, { ...patch, disabled: true }), await ownApi.delete(path)];
      expect(refusals.map(({ status, body }) => `${status} ${body.code}`)).toEqual([
        '409 read_only',
        '409 read_only',
      ]);
      expect((await ownApi.patch(path, { disabled: true })).body).toMatchObject({
        disabled: true,
        source: 'config',
      });
    }
    expect((await ownApi.post('/clients/service/secrets')).status).toBe(409);
    expect((await ownApi.patch('/roles/admin', { disabled: true })).status).toBe(409);
    await ownApi.patch(ada, { password: 'her own password' });
    await started.restart();
    for (const path of Object.keys(paths)) expect((await ownApi.get(path)).body.disabled, path).toBe(true);
    await ownApi.patch(ada, { disabled: false });
    expect((await (await started.browser().open('/sign-in')).signIn('ada', 'her own password')).title).toBe(
      'You are signed in',
    );
  });

  test('stops counting when it is disabled, roles and APIs too', async () => {
    const [started, ownApi] = await own();
    const tokens = await started.tokens({ scope: 'notes:read notes:write' });
    await ownApi.patch('/roles/editor', { disabled: true });
    expect((await started.refresh(tokens.refresh_token)).body.scope).toBe('notes:read');
    await ownApi.patch(`/apis/${encodeURIComponent(NOTES)}`, { disabled: true });
    expect([
      await started.isActive(tokens.access_token),
      (await started.serviceToken('service', { resource: NOTES })).status,
    ]).toEqual([false, 400]);
  });
});

test('the last admin cannot be demoted, disabled or deleted, also by two requests at once', async () => {
  const [started, ownApi] = await own();
  const root = `/users/${await started.userId('root')}`;
  expect((await ownApi.patch(root, { disabled: true })).body.code).toBe('last_admin');
  const admins = [];
  for (const username of ['one', 'two'])
    admins.push(`/users/${(await ownApi.create('/users', { username, roles: ['admin'] })).id}`);
  await ownApi.patch(root, { disabled: true });
  const replies = await Promise.all(admins.map((path) => ownApi.delete(path)));
  expect(replies.map(({ status }) => status).toSorted((a, b) => a - b)).toEqual([204, 409]);
  const last = admins[replies.findIndex(({ status }) => status === 409)];
  expect((await ownApi.patch(last, { roles: ['auditor'] })).body.code).toBe('last_admin');
  expect((await ownApi.get(last)).body.roles).toEqual(['admin']);
});

test('what is still referred to cannot be deleted, and a deleted role does not come back to its holders', async () => {
  const path = `/apis/${encodeURIComponent('urn:files')}`;
  await api.create('/apis', { identifier: 'urn:files', scopes: { files: 'Files' } });
  await api.create('/roles', { name: 'filer', scopes: ['files'] });
  const client = await api.create('/clients', { ...SERVICE, allowed_roles: ['filer'] });
  const user = await api.create('/users', { username: 'filer', roles: ['filer'] });
  for (const reply of [await api.delete(path), await api.patch(path, { scopes: {} })])
    expect(reply.body.detail).toContain('still used by the role filer');
  expect((await api.delete('/roles/filer')).body.detail).toContain(`the client ${client.id}`);
  await api.patch(path, { introspection_clients: [client.id] });
  expect(
    (await api.patch(`/clients/${client.id}`, { token_endpoint_auth_method: 'none', grant_types: [] })).body
      .code,
  ).toBe('in_use');
  await api.patch(path, { introspection_clients: null });
  for (const one of [`/clients/${client.id}`, '/roles/filer', path])
    expect((await api.delete(one)).status).toBe(204);
  await api.create('/roles', { name: 'filer' });
  expect((await api.get(`/users/${user.id}`)).body.roles).toEqual([]);
});

test('a secret is shown once, is replaced with an overlap, and is announced before it expires', async () => {
  const [started, ownApi] = await own();
  const { id, client_secret: first } = await ownApi.create('/clients', SERVICE);
  expect(
    (await ownApi.delete(`/clients/${id}/secrets/${(await ownApi.get(`/clients/${id}`)).body.secrets[0].id}`))
      .status,
  ).toBe(409);
  const second = await ownApi.create(`/clients/${id}/secrets`, { expire_others_in: '1d' });
  expect([await fetchToken(id, first, started), await ownApi.items('/expiring-secrets')]).toMatchObject([
    200,
    [{ kind: 'client', id }],
  ]);
  travel(HOUR);
  expect([await fetchToken(id, second.secret, started), await ownApi.items('/expiring-secrets')]).toEqual([
    200,
    [],
  ]);
  travel(DAY);
  expect([await fetchToken(id, first, started), await fetchToken(id, second.secret, started)]).toEqual([
    401, 200,
  ]);
  await ownApi.delete(`/clients/${id}/secrets/${second.id}`);
  expect(await fetchToken(id, second.secret, started)).toBe(401);
  const everything = JSON.stringify([
    await ownApi.items('/clients'),
    await ownApi.items('/events'),
    started.logLines,
  ]);
  expect([everything.includes(first), everything.includes(second.secret)]).toEqual([false, false]);
});

test("a user's sessions, consents and identities are listed and ended, and so is the user", async () => {
  const [started, ownApi] = await own({ upstreams: [upstream('corp')] });
  const via = withStandIns(started);
  const user = await ownApi.create('/users', {
    email: 'lin@example.com',
    email_verified: true,
    password: PASSWORD,
  });
  const path = `/users/${user.id}`;
  const signIn = (params) => started.tokens({ user: 'lin@example.com', ...params });
  const ends = async (tokens, what) => {
    expect(await started.isActive(tokens.access_token)).toBe(true);
    expect((await ownApi.delete(path + (await what()))).status).toBe(204);
    expect(await started.isActive(tokens.access_token)).toBe(false);
  };
  const offline = { scope: 'offline_access notes:read' };

  const tokens = await signIn({ browser: started.browser('198.51.100.7') });
  const [session] = await ownApi.items(`${path}/sessions`);
  expect(session).toMatchObject({ address: '198.51.100.7', amr: ['pwd'] });
  expect((await ownApi.delete(`/users/${await started.userId('ada')}/sessions/${session.id}`)).status).toBe(
    404,
  );
  await ends(tokens, () => `/sessions/${session.id}`);
  expect(await ownApi.items(`${path}/consents`)).toMatchObject([
    { client_id: 'web', scopes: ['notes:read', 'openid'] },
  ]);
  await ends(await signIn(offline), () => '/consents/web');
  await ends(await signIn(offline), () => '/sessions');
  await via.signIn('corp', { sub: 'x', email: 'lin@example.com', email_verified: true });
  await ends(
    await signIn(offline),
    async () => `/identities/${(await ownApi.items(`${path}/identities`))[0].id}`,
  );
  expect(await ownApi.items(`${path}/identities`)).toEqual([]);
  await ends(await signIn(offline), () => '');
  expect((await ownApi.get(path)).status).toBe(404);
});

test('keys are listed, rotated and revoked, with the name of who did it', async () => {
  const [, ownApi] = await own();
  const [first, next] = await ownApi.items('/keys');
  expect((await ownApi.post('/keys/rotate')).body.items[0]).toMatchObject({
    kid: next.kid,
    state: 'current',
  });
  expect([
    (await ownApi.delete(`/keys/${first.kid}`)).status,
    (await ownApi.delete(`/keys/${first.kid}`)).status,
  ]).toEqual([204, 404]);
  expect((await ownApi.items('/events?type=signing_key'))[0].actor).toBe('client writer');
});

describe('lists', () => {
  async function walk(ownApi, path) {
    const found = [];
    for (let cursor = ''; cursor !== null;) {
      const { body } = await ownApi.get(`${path}&limit=2&cursor=${cursor}`);
      found.push(...body.items);
      cursor = body.next_cursor;
    }
    return found;
  }

  test('are paged without a gap or a repeat, also among rows of the same instant', async () => {
    const [, ownApi] = await own();
    travel(0);
    for (let i = 0; i < 5; i++)
      await ownApi.create('/users', {
        username: `sam${i}`,
        email: `sam${i}@sam.example`,
        name: `Sam Samson${i}`,
        roles: ['editor'],
      });
    const counts = {
      '/users?q=': 9,
      '/users?q=SAM': 5,
      '/users?role=editor': 6,
      '/clients?q=': 7,
      '/clients?q=NOTES': 4,
      '/roles?q=': 4,
      '/events?type=admin': 5,
    };
    for (const [path, count] of Object.entries(counts)) {
      const ids = (await walk(ownApi, path)).map(({ id }) => id);
      expect([ids.length, new Set(ids).size], path).toEqual([count, count]);
    }
  });

  test('find a user by the beginning of a name, surname, email, domain or username, or by id', async () => {
    const { id } = await api.create('/users', {
      name: 'Zoë Ångström',
      email: 'z.a+x@uni.example',
      username: 'phys_1',
    });
    for (const q of ['zoë å', 'ÅNGS', 'z.a+', '@uni.ex', 'phys_', id])
      expect(
        (await api.items(`/users?q=${encodeURIComponent(q)}`)).map((user) => user.id),
        q,
      ).toEqual([id]);
    await api.patch(`/users/${id}`, { name: 'Zoë Curie' });
    for (const q of ['ångs', '%', 'phys%'])
      expect(await api.items(`/users?q=${encodeURIComponent(q)}`), q).toEqual([]);
  });
});

describe('a preview', () => {
  const steady = ({ iat, exp, jti, grant_id, auth_time, sid, ...claims }) => ({
    ...claims,
    life: exp - iat,
    has: [jti, grant_id, auth_time, sid].map(Boolean),
  });
  const opened = (jwt) => ({ header: decodeProtectedHeader(jwt), claims: steady(decodeJwt(jwt)) });
  const previewed = ({ header, claims }) => ({ header, claims: steady(claims) });

  test.each([
    ['ada', `${IDENTITY} notes:read notes:write`],
    ['bob', 'openid email notes:write notes:read nonsense'],
  ])('for %s is what is then issued', async (user, scope) => {
    const clientId = `previewed-${user}`;
    await api.create(
      '/clients',
      webClient(clientId, {
        backchannel_logout_uri: 'https://app.example/out',
        id_token_signed_response_alg: 'ES256',
      }),
    );
    const { body } = await api.get(`/clients/${clientId}/preview?${new URLSearchParams({ user, scope })}`);
    const tokens = await server.tokens({ client_id: clientId, user, scope });
    expect([body.id_token, ...body.access_tokens].map(previewed)).toEqual(
      [tokens.id_token, tokens.access_token].map(opened),
    );
    expect([body.userinfo, body.refresh_token]).toEqual([
      (await server.userinfo(tokens.access_token)).body,
      true,
    ]);
    expect(body.dropped).toHaveLength(user === 'bob' ? 2 : 0);
  });

  test('for a service is what is then issued, and for someone who is kept out says why', async () => {
    const { body } = await api.get('/clients/service/preview');
    expect(body.access_tokens.map(previewed)).toEqual([
      opened((await server.serviceToken()).body.access_token),
    ]);
    await api.create('/clients', webClient('editors', { allowed_roles: ['editor'] }));
    expect((await api.get('/clients/editors/preview?user=bob')).body.refusal).toContain(
      'allowed_roles: editor',
    );
  });
});
