import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { callApi, consoleAs, withAdmins } from '../support/admin.js';
import { claimsAt, makers } from '../support/claims.js';
import { DAY, HOUR, MINUTE, travel } from '../support/clock.js';
import { VERIFIER } from '../support/endpoint.js';
import { BILLING, NOTES, publicClient, serviceClient, webClient } from '../support/fixtures.js';
import { importInto, realm } from '../support/imports.js';
import { ownServer, sharedServer } from '../support/server.js';
import { bearer, verify } from '../support/verify.js';

const server = sharedServer(
  withAdmins({
    apis: [
      { identifier: NOTES, origins: [NOTES] },
      { identifier: BILLING, access_token_typ: 'at+jwt' },
    ],
  }),
);
const { api, client } = makers(server);
const PLAIN_JWT = { access_token_format: 'jwt', access_token_typ: 'JWT' };
const refusedField = async (fields) => (await api.post('/clients', fields)).body.errors?.[0].field;

describe('a JWT access token for no API', () => {
  test('is addressed to its client, works at userinfo, opens no API, and can be revoked', async () => {
    const client_id = await client({ access_token_format: 'jwt' });
    const { tokens, userinfo, introspection } = await claimsAt(server, { client_id, scope: 'openid email' });
    const token = tokens.access_token;
    const { payload } = await jwtVerify(token, createLocalJWKSet((await server.json('/jwks')).body), {
      audience: client_id,
      typ: 'at+jwt',
    });
    expect([payload.scope, payload.roles, userinfo.email, introspection.active]).toEqual([
      'openid email',
      undefined,
      'ada@example.com',
      true,
    ]);
    expect([
      await (await verify(server, bearer(token))).verdict(),
      await server.isActive(token, 'web'),
    ]).toEqual(['401 wrong_audience', false]);
    expect(decodeJwt((await server.refresh(tokens.refresh_token, { client_id })).body.access_token).aud).toBe(
      client_id,
    );
    await server.as(client_id, '/revoke', { token });
    expect((await server.userinfo(token)).status).toBe(401);
  });

  test('has the roles only where the client may learn them, and yields to an API that is asked for', async () => {
    const client_id = await client({ access_token_format: 'jwt' });
    expect((await claimsAt(server, { client_id, scope: 'openid groups' })).access_token.roles).toEqual([
      'editor',
      'reader',
    ]);
    expect((await claimsAt(server, { client_id })).access_token.aud).toBe(NOTES);
    await api.create(
      '/clients',
      serviceClient('bare', { scope: '', access_token_format: 'jwt', roles: ['editor'] }),
    );
    expect(decodeJwt((await server.serviceToken('bare')).body.access_token)).toMatchObject({
      aud: 'bare',
      sub: 'bare',
      roles: ['editor'],
    });
  });
});

describe('typ', () => {
  test("is the API's choice, or else the client's, and Postern accepts either", async () => {
    const client_id = await client({ ...PLAIN_JWT, scope: 'openid notes:read billing:read' });
    const tokenFor = async (scope) => (await server.tokens({ client_id, scope })).access_token;
    const tokens = [await tokenFor('openid'), await tokenFor('notes:read'), await tokenFor('billing:read')];
    expect(tokens.map((token) => decodeProtectedHeader(token).typ)).toEqual(['JWT', 'JWT', 'at+jwt']);
    expect((await verify(server, bearer(tokens[1]))).status).toBe(200);
    expect(
      (await api.get(`/clients/${client_id}/preview?user=ada&scope=openid`)).body.access_tokens,
    ).toMatchObject([{ header: { typ: 'JWT' }, claims: { aud: client_id } }]);
  });

  test('does not let an ID token pass for an access token, nor the reverse, when their typ and aud agree', async () => {
    const browser = server.browser();
    const client_id = await client({ ...PLAIN_JWT, confirm_logout: false });
    const { access_token: access, id_token: id } = await server.tokens({
      browser,
      client_id,
      scope: 'openid',
    });
    expect([access, id].map((token) => decodeJwt(token))).toMatchObject([
      { aud: client_id, token_use: 'access' },
      { aud: client_id, token_use: 'id' },
    ]);

    const atUserinfo = await server.userinfo(id);
    expect([
      atUserinfo.status,
      await server.isActive(id, client_id),
      (await verify(server, bearer(id))).status,
      (await callApi(server, id, 'GET', '/users')).status,
    ]).toEqual([401, false, 401, 401]);
    expect(await server.eventFor(atUserinfo)).toMatchObject({
      clientId: client_id,
      detail: 'It is an ID token, and not an access token.',
    });

    const hinted = (id_token_hint) =>
      server.authorize({ browser, client_id, scope: 'openid', prompt: 'none', id_token_hint });
    expect((await server.fetch(`/logout?id_token_hint=${access}`)).status).toBe(400);
    expect([(await hinted(access)).error, (await hinted(id)).error]).toEqual(['invalid_request', undefined]);
  });
});

describe("a client_id and an API's identifier", () => {
  test('cannot become the same, from either side, by an import or by a metadata document', async () => {
    for (const id of [NOTES, `${NOTES}/`, `${server.issuer}/api/v1`])
      expect(await refusedField(webClient(id))).toBe('client_id');
    await api.create('/clients', webClient('urn:app'));
    expect((await api.post('/apis', { identifier: 'urn:app' })).body.detail).toContain(
      'is the id of the client urn:app',
    );
    expect(
      (await importInto(server, { 'realm.json': realm({ clients: [{ clientId: NOTES }] }) })).errors,
    ).toEqual([expect.stringContaining("also an API's identifier")]);

    const own = await ownServer({ settings: { dynamic_registration: 'open' } });
    own.remote = () => Response.json({ client_id: BILLING, redirect_uris: [`${NOTES}/callback`] });
    expect(
      (await own.eventFor(await own.browser().open(own.authorizeUrl({ client_id: BILLING })))).detail,
    ).toContain("an API's identifier");
  });

  test('that an earlier version let be the same go on working, without JWTs addressed to the client', async () => {
    const own = await ownServer();
    const row = await own.db.client.findUnique({ where: { id: 'spa' } });
    await own.db.client.create({ data: { ...row, id: NOTES } });
    await own.apply({ clients: [publicClient(NOTES, { client_name: 'Renamed' })] });
    expect(await own.authorize({ client_id: NOTES })).toHaveProperty('code');
    await expect(own.apply({ clients: [publicClient(NOTES, PLAIN_JWT)] })).rejects.toThrow(
      "is an API's identifier",
    );

    const { code } = await own.authorize({ client_id: NOTES, scope: 'openid notes:read' });
    const request = { grant_type: 'authorization_code', client_id: NOTES, code, code_verifier: VERIFIER };
    const { access_token: token } = (await own.post('/token', request)).body;
    expect((await own.userinfo(token)).status).toBe(200);
    await own.apply({ apis: [{ identifier: NOTES, disabled: true }] });
    expect((await own.userinfo(token)).status).toBe(401);
  });
});

describe('lifetimes', () => {
  test("are the client's own where it has them", async () => {
    const client_id = await client({ access_token_ttl: '2h', id_token_ttl: 300, refresh_token_ttl: '30d' });
    const { tokens, id_token: id } = await claimsAt(server, { client_id, scope: 'openid offline_access' });
    expect([
      tokens.expires_in,
      id.exp - id.iat,
      (await api.get(`/clients/${client_id}`)).body.id_token_ttl,
    ]).toEqual([2 * HOUR, 5 * MINUTE, '5m']);
    travel(29 * DAY);
    const { status, body } = await server.refresh(tokens.refresh_token, { client_id });
    travel(31 * DAY);
    expect([status, (await server.refresh(body.refresh_token, { client_id })).status]).toEqual([200, 400]);
  });

  test('of signed tokens end before a retired key is withdrawn', async () => {
    for (const field of ['access_token_ttl', 'id_token_ttl'])
      expect(await refusedField(webClient('x', { [field]: '25h' }))).toBe(field);
  });
});

describe('a refresh token that is not rotated', () => {
  test('works from several servers at once and for hours, with no alert, for as long as it is used', async () => {
    const client_id = await client({ rotate_refresh_tokens: false, refresh_token_ttl: '1d' });
    const { refresh_token: token } = await server.tokens({ client_id, scope: 'openid offline_access' });
    const refresh = async () => (await server.refresh(token, { client_id })).body.refresh_token;
    for (let i = 0; i < 4; i++) {
      travel(20 * HOUR);
      expect(await Promise.all([refresh(), refresh(), refresh()])).toEqual([token, token, token]);
    }
    expect(await server.events({ clientId: client_id, outcome: 'alert' })).toEqual([]);
    travel(DAY + 1);
    expect(await refresh()).toBeUndefined();
  });

  test('is not what a used token becomes when rotation is turned off, and is not for public clients', async () => {
    const client_id = await client();
    const { refresh_token: used } = await server.tokens({ client_id });
    const { refresh_token: next } = (await server.refresh(used, { client_id })).body;
    await api.patch(`/clients/${client_id}`, { rotate_refresh_tokens: false });
    travel(MINUTE);
    expect([
      (await server.refresh(used, { client_id })).status,
      (await server.refresh(next, { client_id })).status,
    ]).toEqual([400, 400]);
    expect(await refusedField(publicClient('x', { rotate_refresh_tokens: false }))).toBe(
      'rotate_refresh_tokens',
    );
  });
});

describe('a page at another origin', () => {
  const DOCS = 'https://docs.example.com';
  const answer = ({ status, headers }) => `${status} ${headers.get('access-control-allow-origin')}`;

  test('needs no setting if it has a secret or an access token', async () => {
    expect(answer(await server.serviceToken('service', {}, { origin: DOCS }))).toBe(`200 ${DOCS}`);
    expect(
      answer(
        await server.userinfo((await server.tokens({ client_id: 'spa' })).access_token, { origin: DOCS }),
      ),
    ).toBe(`200 ${DOCS}`);
  });

  test('must be among allowed_origins for a public client, and for a client that lists any', async () => {
    await api.create('/clients', publicClient('public-docs', { allowed_origins: [`${DOCS}:443/`] }));
    await api.create('/clients', serviceClient('listed', { allowed_origins: [DOCS] }));
    const refreshAt = async (client_id, origin) =>
      answer(
        await server.refresh((await server.tokens({ client_id })).refresh_token, { client_id }, { origin }),
      );
    expect([
      await refreshAt('spa', DOCS),
      await refreshAt('public-docs', DOCS),
      await refreshAt('public-docs', NOTES),
      await refreshAt('public-docs', 'null'),
    ]).toEqual(['400 null', `200 ${DOCS}`, `200 ${NOTES}`, '400 null']);
    expect(answer(await server.serviceToken('listed', {}, { origin: `${DOCS}.evil.example` }))).toBe(
      '400 null',
    );
    for (const origin of ['*', 'https://*.example.com', `${DOCS}/path`, 'http://docs.example.com', 'null'])
      expect(await refusedField(serviceClient('x', { allowed_origins: [origin] }))).toBe(
        'allowed_origins[0]',
      );
  });
});

describe('a plain HTTP redirect URI', () => {
  test.each([
    'http://192.168.1.5:3000/cb',
    'http://100.101.102.103/cb',
    'http://nas.local/cb',
    'http://[fd00::1]/cb',
  ])('such as %s is a choice for each client', async (uri) => {
    const uris = { redirect_uris: [uri], post_logout_redirect_uris: [uri] };
    expect((await api.post('/clients', webClient('x', uris))).body.detail).toContain('allow_http_redirects');
    const client_id = await client({ ...uris, allow_http_redirects: true });
    expect(await server.authorize({ client_id, redirect_uri: uri })).toHaveProperty('code');
    expect((await api.patch(`/clients/${client_id}`, { allow_http_redirects: false })).status).toBe(400);
  });

  test('is not for a public address, nor for a client that registers itself', async () => {
    expect(
      await refusedField(
        webClient('x', { redirect_uris: ['http://8.8.8.8/cb'], allow_http_redirects: true }),
      ),
    ).toBe('redirect_uris[0]');
    const own = await ownServer({ settings: { dynamic_registration: 'open' } });
    const body = JSON.stringify({ redirect_uris: ['http://nas.local/cb'], allow_http_redirects: true });
    expect(
      (await own.json('/register', { method: 'POST', headers: { 'content-type': 'application/json' }, body }))
        .body.error,
    ).toBe('invalid_redirect_uri');
  });
});

test('each relaxation is marked in the admin API and the console, and a stricter choice is not', async () => {
  const relaxed = {
    require_pkce: false,
    rotate_refresh_tokens: false,
    allow_http_redirects: true,
    allowed_origins: ['http://docs.local'],
    ...PLAIN_JWT,
    access_token_ttl: '1h',
    id_token_ttl: '2h',
    refresh_token_ttl: '30d',
    confirm_logout: false,
  };
  const [lax, strict] = [await client(relaxed), await client({ access_token_ttl: '1m' })];
  expect((await api.get(`/clients/${lax}`)).body.warnings.map(({ field }) => field)).toEqual(
    Object.keys(relaxed),
  );
  const admin = await consoleAs(server);
  expect((await admin.open(`/admin/clients/${lax}`)).dom.querySelectorAll('#warnings p')).toHaveLength(
    Object.keys(relaxed).length,
  );
  const tagOf = async (id) =>
    (await admin.open(`/admin/clients?client_id=${id}`)).dom.querySelector('td .tag.warning')?.text;
  expect([await tagOf(lax), await tagOf(strict)]).toEqual(['Relaxed', undefined]);
});

test('a client made in the console has the same default scopes as one from a config file', async () => {
  const form = await (await consoleAs(server)).open('/admin/new/clients?kind=web');
  await form.click('Create', { client_id: 'made', redirect_uris: `${NOTES}/callback` });
  expect((await api.get('/clients/made')).body.scope).toBe('openid profile email groups offline_access');
});
