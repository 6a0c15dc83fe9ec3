// The behaviours of the OpenID Foundation's test plans. docs/conformance.md says which module each stands for.
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify, UnsecuredJWT } from 'jose';
import { afterAll, describe, expect, test } from 'vitest';
import { travel } from '../support/clock.js';
import { encode } from '../support/browser.js';
import { VERIFIER } from '../support/endpoint.js';
import { CALLBACK, NOTES, SECRET, webClient } from '../support/fixtures.js';
import { startListener } from '../support/network.js';
import { sharedServer } from '../support/server.js';

const app = await startListener();
afterAll(app.stop);
const server = sharedServer({
  clients: [
    webClient('web', { require_pkce: false }),
    webClient('other'),
    webClient('told', { backchannel_logout_uri: app.url }),
  ],
});
const BYE = `${NOTES}/bye`;
const WITHOUT_PKCE = { code_challenge: undefined, code_challenge_method: undefined };

const keys = async () => createLocalJWKSet((await server.json('/jwks')).body);
const verified = async (token, options) =>
  (await jwtVerify(token, await keys(), { issuer: server.issuer, audience: 'web', ...options })).payload;

async function signedIn(params) {
  const browser = server.browser();
  const tokens = await server.tokens({ browser, scope: 'openid', ...params });
  const again = (more) => browser.open(server.authorizeUrl({ scope: 'openid', ...more }));
  const claimsOf = async (arrival) => verified((await server.redeem(arrival.params.code)).body.id_token);
  return { browser, tokens, claims: decodeJwt(tokens.id_token), again, claimsOf };
}

describe('Config OP', () => {
  test('the metadata has all that the plans need, under the issuer', async () => {
    const { status, headers, body } = await server.json('/.well-known/openid-configuration');
    expect([status, headers.get('content-type')]).toEqual([200, expect.stringMatching(/^application\/json/)]);
    expect(body).toMatchObject({
      issuer: server.issuer,
      response_types_supported: expect.arrayContaining(['code']),
      subject_types_supported: ['public'],
      id_token_signing_alg_values_supported: expect.arrayContaining(['RS256']),
      scopes_supported: expect.arrayContaining(['openid']),
      claims_supported: expect.arrayContaining(['sub']),
      grant_types_supported: expect.arrayContaining(['authorization_code', 'refresh_token']),
      token_endpoint_auth_methods_supported: expect.arrayContaining([
        'client_secret_basic',
        'client_secret_post',
      ]),
      code_challenge_methods_supported: ['S256'],
      authorization_response_iss_parameter_supported: true,
      request_uri_parameter_supported: false,
      backchannel_logout_supported: true,
      backchannel_logout_session_supported: true,
    });
    for (const name of [
      'authorization_endpoint',
      'token_endpoint',
      'userinfo_endpoint',
      'end_session_endpoint',
      'jwks_uri',
    ])
      expect(body[name].startsWith(`${server.issuer}/`), name).toBe(true);
    expect(JSON.stringify(body)).not.toMatch(/\[\]|null|"(none|HS256)"[^\]]*"RS256"/);
  });

  test('the key set has distinct public keys and nothing private', async () => {
    const { keys: all } = (await server.json('/jwks')).body;
    expect(new Set(all.map(({ kid }) => kid)).size).toBe(2);
    for (const key of all)
      expect(Object.keys(key).toSorted()).toEqual(['alg', 'e', 'kid', 'kty', 'n', 'use']);
  });
});

describe('Basic OP', () => {
  test('a plain code flow gives a signed ID token with the nonce, and returns the state', async () => {
    const [state, nonce] = ['s'.repeat(128), 'n'.repeat(43)];
    const answer = await server.authorize({ scope: 'openid', state, nonce, ...WITHOUT_PKCE });
    expect(answer).toMatchObject({ state, iss: server.issuer, code: expect.stringMatching(/^[\w-]{43}$/) });
    const { body } = await server.redeem(answer.code, { code_verifier: undefined, redirect_uri: CALLBACK });
    expect(body).toMatchObject({ token_type: 'Bearer', expires_in: 900 });
    expect(decodeProtectedHeader(body.id_token)).toMatchObject({ alg: 'RS256', kid: expect.any(String) });
    expect(
      await verified(body.id_token, { requiredClaims: ['sub', 'iat', 'exp', 'auth_time'] }),
    ).toMatchObject({ nonce });
  });

  test('a request without response_type is refused', async () => {
    const { params } = await server.browser().open(server.authorizeUrl({ response_type: undefined }));
    expect(params).toMatchObject({ error: 'invalid_request', state: 'the-state' });
  });

  test('userinfo takes the token by GET, in a header by POST, and in the body', async () => {
    const { tokens, claims } = await signedIn();
    const { access_token } = tokens;
    for (const reply of [
      server.userinfo(access_token),
      server.post('/userinfo', {}, { authorization: `Bearer ${access_token}` }),
      server.post('/userinfo', { access_token }),
    ])
      expect((await reply).body).toEqual({ sub: claims.sub });
  });

  test.each([
    ['openid profile', ['name', 'preferred_username', 'updated_at']],
    ['email openid', ['email', 'email_verified']],
    ['openid address phone', []],
    [
      'openid address email phone profile',
      ['email', 'email_verified', 'name', 'preferred_username', 'updated_at'],
    ],
  ])('userinfo has the claims of the scopes %s', async (scope, names) => {
    const { body } = await server.userinfo((await signedIn({ scope })).tokens.access_token);
    expect(Object.keys(body).toSorted()).toEqual([...names, 'sub'].toSorted());
  });

  test.each([
    { display: 'page' },
    { display: 'popup' },
    { extra: 'foobar' },
    { login_hint: 'ada@example.com' },
    { ui_locales: 'se' },
    { claims_locales: 'se' },
    { acr_values: '1 2' },
    { claims: '{"userinfo":{"name":{"essential":true}}}' },
  ])('a sign-in succeeds without a nonce and with %j', async (params) => {
    const claims = await verified((await signedIn(params)).tokens.id_token);
    expect([claims.acr, claims.nonce]).toEqual(['urn:postern:acr:1fa', undefined]);
  });

  test('prompt=none fails without a session, and keeps sub and auth_time with one', async () => {
    expect((await server.browser().open(server.authorizeUrl({ prompt: 'none' }))).params.error).toBe(
      'login_required',
    );
    const { tokens, claims, again, claimsOf } = await signedIn();
    travel(2);
    for (const params of [
      { prompt: 'none' },
      { prompt: 'none', id_token_hint: tokens.id_token },
      { max_age: 10_000 },
    ])
      expect(await claimsOf(await again(params))).toMatchObject({
        sub: claims.sub,
        auth_time: claims.auth_time,
      });
  });

  test.each([{ prompt: 'login' }, { max_age: 1 }])(
    'a new sign-in, with a later auth_time, follows %j',
    async (params) => {
      const { claims, again, claimsOf } = await signedIn();
      travel(2);
      expect((await claimsOf(await (await again(params)).signIn())).auth_time).toBeGreaterThan(
        claims.auth_time,
      );
    },
  );

  test.each([0, 30])(
    'a code that comes again after %i seconds is refused, and its token ends',
    async (seconds) => {
      const { code } = await server.authorize({ scope: 'openid' });
      const { access_token: token } = (await server.redeem(code)).body;
      expect((await server.userinfo(token)).status).toBe(200);
      travel(seconds);
      expect([(await server.redeem(code)).body.error, (await server.userinfo(token)).status]).toEqual([
        'invalid_grant',
        401,
      ]);
    },
  );

  test('the secret may be in the body', async () => {
    const { code } = await server.authorize();
    const params = {
      grant_type: 'authorization_code',
      code,
      code_verifier: VERIFIER,
      client_id: 'web',
      client_secret: SECRET,
    };
    expect((await server.post('/token', params)).status).toBe(200);
  });

  test('an unsigned request object, or one by reference, is refused and never followed', async () => {
    const request = new UnsecuredJWT(
      server.authorizeParams({ redirect_uri: 'https://evil.example/' }),
    ).encode();
    const open = (params) => server.browser().open(server.authorizeUrl(params));
    expect((await open({ request_uri: app.url })).params.error).toBe('request_uri_not_supported');
    const { url, params } = await open({ request });
    expect([url.origin, params.error, app.requests.filter(({ method }) => method === 'GET')]).toEqual([
      NOTES,
      'invalid_request_object',
      [],
    ]);
  });

  test('a refresh gives an ID token for the same sign-in, to the same client only', async () => {
    const { tokens, claims } = await signedIn({ scope: 'openid offline_access', prompt: 'consent' });
    travel(5);
    expect((await server.refresh(tokens.refresh_token, { client_id: 'other' })).body.error).toBe(
      'invalid_grant',
    );
    const next = await verified((await server.refresh(tokens.refresh_token)).body.id_token);
    expect(next).toMatchObject({ sub: claims.sub, auth_time: claims.auth_time });
    expect(next.iat).toBeGreaterThan(claims.iat);
  });
});

describe('RP-Initiated Logout', () => {
  async function logOut(paramsOf) {
    const { browser, tokens, again } = await signedIn();
    const page = await browser.open(`/logout?${encode(paramsOf(tokens.id_token))}`);
    const end = page.status === 200 ? await page.submit() : page;
    return [end.left ? end.url.href : end.status, (await again({ prompt: 'none' })).params.error];
  }
  const altered = (hint) => new UnsecuredJWT(decodeJwt(hint)).encode();

  test.each([
    [
      'all parameters',
      (hint) => ({ id_token_hint: hint, post_logout_redirect_uri: BYE, state: 'a b' }),
      `${BYE}?state=a+b`,
    ],
    ['no state', (hint) => ({ id_token_hint: hint, post_logout_redirect_uri: BYE }), BYE],
    ['no URI', (hint) => ({ id_token_hint: hint, state: 'x' }), 200],
    ['only a state', () => ({ state: 'x' }), 200],
    ['no parameters', () => ({}), 200],
  ])('a logout ends the session with %s', async (_name, paramsOf, end) => {
    expect(await logOut(paramsOf)).toEqual([end, 'login_required']);
  });

  test.each([
    [
      'an unregistered URI',
      (hint) => ({ id_token_hint: hint, post_logout_redirect_uri: 'https://evil.example/' }),
    ],
    ['a query added to the URI', (hint) => ({ id_token_hint: hint, post_logout_redirect_uri: `${BYE}?a=b` })],
    ['an altered hint', (hint) => ({ id_token_hint: altered(hint), post_logout_redirect_uri: BYE })],
    [
      "a hint that is not this server's",
      (hint) => ({ id_token_hint: hint.replace(/[^.]+$/, 'A'.repeat(342)), post_logout_redirect_uri: BYE }),
    ],
  ])('a logout is offered, with no redirect, for %s', async (_name, paramsOf) => {
    expect(await logOut(paramsOf)).toEqual([200, 'login_required']);
  });

  test('a logout without a hint or a client_id goes only to a URI that a client of the session registered', async () => {
    expect(await logOut(() => ({ post_logout_redirect_uri: BYE }))).toEqual([BYE, 'login_required']);
    expect(await logOut(() => ({ post_logout_redirect_uri: `${BYE}2` }))).toEqual([200, 'login_required']);
  });
});

test('Back-Channel Logout posts a signed token with the sid of the ID token, and no nonce', async () => {
  const { browser, claims } = await signedIn({ client_id: 'told', nonce: 'n' });
  await browser.signOut();
  await server.app.jobs.deliveries.run();
  const [{ method, headers, body }] = app.requests;
  expect([method, headers['content-type']]).toEqual(['POST', 'application/x-www-form-urlencoded']);
  expect(
    await verified(new URLSearchParams(body).get('logout_token'), { audience: 'told', typ: 'logout+jwt' }),
  ).toEqual({
    iss: server.issuer,
    aud: 'told',
    sub: claims.sub,
    sid: claims.sid,
    iat: expect.any(Number),
    exp: expect.any(Number),
    jti: expect.any(String),
    events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
  });
});
