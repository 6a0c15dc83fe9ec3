// What OAuth 2.1, RFC 9700 and RFC 8628 require of a server, as far as no other test shows it.
import { expect, test } from 'vitest';
import { basic, VERIFIER } from '../support/endpoint.js';
import { CALLBACK, DEVICE_CODE, PASSWORD, SECRET, webClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({
  settings: { dynamic_registration: 'open' },
  clients: [
    webClient('queried', { redirect_uris: [`${CALLBACK}?tenant=a`, CALLBACK] }),
    webClient('box', { grant_types: [DEVICE_CODE], redirect_uris: [] }),
  ],
});
const authorize = (params) => server.browser().open(server.authorizeUrl(params));
const errorOf = async (reply) => `${(await reply).status} ${(await reply).body.error}`;

test('an empty parameter counts as absent, and an unknown one is ignored, at each endpoint', async () => {
  const odd = { resource: '', unknown: 'x' };
  const { code } = await server.authorize({ ...odd, prompt: '', max_age: '' });
  for (const reply of [
    server.redeem(code, odd),
    server.serviceToken('service', { ...odd, scope: '' }),
    server.as('cli', '/device/authorize', { ...odd, scope: 'openid' }),
  ])
    expect((await reply).status).toBe(200);
});

test('a parameter that comes twice with different values is refused at each endpoint', async () => {
  const scope = ['notes:read', 'openid'];
  expect((await authorize({ scope })).params.error).toBe('invalid_request');
  expect((await authorize({ redirect_uri: [CALLBACK, `${CALLBACK}2`] })).params.error).toBe(
    'invalid_request',
  );
  for (const reply of [
    server.serviceToken('service', { scope }),
    server.as('cli', '/device/authorize', { scope }),
  ])
    expect(await errorOf(reply)).toBe('400 invalid_request');
});

test('a client authenticates in one way, by POST, and never in the URL', async () => {
  const grant = { grant_type: 'client_credentials' };
  expect(await errorOf(server.serviceToken('service', { client_secret: `another-${SECRET}` }))).toBe(
    '400 invalid_request',
  );
  expect(await errorOf(server.post(`/token?client_id=service&client_secret=${SECRET}`, grant))).toBe(
    '400 invalid_request',
  );
  expect(
    (await server.json('/token?grant_type=client_credentials', { headers: basic('service') })).status,
  ).toBe(405);
  const { status, headers, body } = await server.post('/token', grant, basic('service', 'wrong'));
  expect([status, body.error, headers.get('www-authenticate')]).toEqual([
    401,
    'invalid_client',
    expect.stringMatching(/^Basic /),
  ]);
});

test('a client that has a secret must show it for every grant, and one without gets no service token', async () => {
  const [{ code }, { refresh_token }] = [await server.authorize(), await server.tokens()];
  for (const [path, params] of [
    ['/token', { grant_type: 'authorization_code', code, code_verifier: VERIFIER, client_id: 'web' }],
    ['/token', { grant_type: 'refresh_token', refresh_token, client_id: 'web' }],
    ['/token', { grant_type: DEVICE_CODE, device_code: 'x', client_id: 'box' }],
    ['/device/authorize', { client_id: 'box' }],
  ])
    expect(await errorOf(server.post(path, params))).toBe('401 invalid_client');
  expect((await server.serviceToken('spa')).status).toBe(400);
});

test('replies with secrets are JSON and are not to be stored, and each secret has 256 bits', async () => {
  const { code } = await server.authorize({ scope: 'openid' });
  const [tokens, device] = [await server.redeem(code), await server.as('cli', '/device/authorize', {})];
  for (const { headers } of [tokens, device, await server.redeem('wrong')])
    expect([headers.get('cache-control'), headers.get('content-type')]).toEqual([
      'no-store',
      'application/json; charset=utf-8',
    ]);
  for (const secret of [code, tokens.body.access_token, tokens.body.refresh_token, device.body.device_code])
    expect(secret).toMatch(/^[\w-]{43}$/);
  expect(device.body).toMatchObject({
    user_code: expect.stringMatching(/^[B-DF-HJ-NP-TV-XZ]{4}-[B-DF-HJ-NP-TV-XZ]{4}$/),
    verification_uri: `${server.issuer}/device`,
    expires_in: 600,
  });
});

test("a redirect URI's own query is kept, and one of several must be named", async () => {
  const request = { client_id: 'queried', redirect_uri: `${CALLBACK}?tenant=a` };
  expect(await server.authorize(request)).toMatchObject({ tenant: 'a', code: expect.any(String) });
  expect((await authorize({ ...request, redirect_uri: undefined })).status).toBe(400);
});

test('an error goes back with the state and the issuer, in the characters that are allowed', async () => {
  const awkward = 'é"\\';
  const replies = [];
  for (const params of [
    { response_type: awkward },
    { scope: awkward },
    { prompt: awkward },
    { resource: awkward },
    { code_challenge_method: awkward },
  ]) {
    replies.push((await authorize({ ...params, state: awkward })).params);
    expect(replies.at(-1)).toMatchObject({ state: awkward, iss: server.issuer, error: expect.any(String) });
  }
  for (const params of [{ scope: awkward }, { grant_type: awkward }, { resource: awkward }])
    replies.push((await server.serviceToken('service', params)).body);
  for (const { error_description: description = '' } of replies)
    expect(description).toMatch(/^[ !#-[\]-~]*$/);
});

test('a public client cannot leave PKCE out, nor send a short challenge', async () => {
  for (const params of [
    { code_challenge: undefined, code_challenge_method: undefined },
    { code_challenge: 'short' },
  ])
    expect((await authorize({ client_id: 'spa', ...params })).params.error).toBe('invalid_request');
});

test('a refresh cannot widen the scope, and narrowing it does not narrow the next token', async () => {
  const { refresh_token: token, scope } = await server.tokens();
  expect(await errorOf(server.refresh(token, { scope: 'notes:write' }))).toBe('400 invalid_scope');
  const { body } = await server.refresh(token, { scope: 'notes:read notes:write' });
  expect([body.scope, (await server.refresh(body.refresh_token)).body.scope]).toEqual(['notes:read', scope]);
});

test('the password is followed by a 303, on a page that cannot be framed, and /authorize has no CORS', async () => {
  const page = await authorize();
  expect([page.headers.get('x-frame-options'), page.headers.get('content-security-policy')]).toEqual([
    'DENY',
    expect.stringContaining("frame-ancestors 'none'"),
  ]);
  expect((await page.submit({ username: 'ada', password: PASSWORD }, { follow: false })).status).toBe(303);
  const { headers } = await server.fetch(server.authorizeUrl(), {
    headers: { origin: new URL(CALLBACK).origin },
  });
  expect(headers.has('access-control-allow-origin')).toBe(false);
});

test('a client that registers itself cannot choose an id, which could be that of a user', async () => {
  const id = await server.userId('ada');
  const { status, body } = await server.json('/register', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ client_id: id, redirect_uris: [CALLBACK] }),
  });
  expect([status, body.client_id === id]).toEqual([201, false]);
});

test('a resource answers a missing or wrong token with a challenge', async () => {
  const challenges = [await server.json('/userinfo'), await server.userinfo('wrong')].map(
    ({ status, headers }) => `${status} ${headers.get('www-authenticate')}`,
  );
  expect(challenges).toEqual([
    expect.stringMatching(/^401 Bearer /),
    expect.stringMatching(/^401 Bearer .*error="invalid_token"/),
  ]);
});
