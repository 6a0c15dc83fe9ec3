import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { travel } from '../support/clock.js';
import { CALLBACK, NOTES, publicClient, SECRET, webClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({
  clients: [
    webClient('legacy', { require_pkce: false }),
    webClient('two-uris', { redirect_uris: [CALLBACK, `${NOTES}/other`] }),
    webClient('web-loopback', { redirect_uris: ['http://localhost:3000/callback'] }),
    publicClient('public-native', {
      redirect_uris: [
        'http://127.0.0.1:33418/',
        'http://localhost/callback',
        'editor://vendor.app/callback',
        'app.photos:///callback',
        CALLBACK,
      ],
    }),
  ],
});

test('openid-client signs a user in, and an API verifies the token', async () => {
  const config = await server.client('web');
  const checks = {
    pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
    expectedState: oidc.randomState(),
    expectedNonce: oidc.randomNonce(),
  };
  const url = oidc.buildAuthorizationUrl(config, {
    redirect_uri: CALLBACK,
    scope: 'openid profile email groups notes:write',
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
  });
  const arrival = await server.browser().complete(url);
  expect(arrival.params.iss).toBe(server.issuer);

  const tokens = await oidc.authorizationCodeGrant(config, arrival.url, checks);
  const sub = await server.userId('ada');
  const claims = {
    sub,
    name: 'Ada',
    preferred_username: 'ada',
    email: 'ada@example.com',
    email_verified: true,
    updated_at: expect.any(Number),
    groups: ['editor', 'reader'],
  };
  expect(tokens.claims()).toMatchObject({ ...claims, amr: ['pwd'], auth_time: expect.any(Number) });
  expect(await oidc.fetchUserInfo(config, tokens.access_token, sub)).toEqual(claims);

  const keys = createLocalJWKSet((await server.json('/jwks')).body);
  const { payload } = await jwtVerify(tokens.access_token, keys, {
    issuer: server.issuer,
    audience: NOTES,
    typ: 'at+jwt',
    algorithms: ['RS256'],
  });
  expect(payload).toMatchObject({ sub, client_id: 'web', roles: ['editor', 'reader'], scope: tokens.scope });
  expect(payload.exp - payload.iat).toBe(900);
});

test('claims follow the scopes, and a token for no API is opaque', async () => {
  const tokens = await server.tokens({ scope: 'openid' });
  expect(tokens.access_token).toMatch(/^[\w-]{43}$/);
  expect(decodeJwt(tokens.id_token)).not.toHaveProperty('email');
  expect((await server.userinfo(tokens.access_token)).body).toEqual({ sub: await server.userId('ada') });
});

test('a request may be posted', async () => {
  const browser = server.browser();
  const page = await browser.open('/authorize', { body: new URLSearchParams(server.authorizeParams()) });
  expect((await server.redeem((await browser.complete(page)).params.code)).status).toBe(200);
});

describe('a code', () => {
  test('is redeemed by exactly one of 20 simultaneous requests', async () => {
    const { code } = await server.authorize();
    const replies = await Promise.all(Array.from({ length: 20 }, () => server.redeem(code)));
    expect(replies.filter(({ status }) => status === 200)).toHaveLength(1);
    expect(replies.filter(({ body }) => body.error === 'invalid_grant')).toHaveLength(19);
  });

  test('takes its tokens with it when it is replayed, and no others', async () => {
    const browser = server.browser();
    const other = await server.tokens({ browser });
    const { code } = await server.authorize({ browser });
    const { body: tokens } = await server.redeem(code);

    const replay = await server.redeem(code);
    expect(replay.body.error).toBe('invalid_grant');
    expect(
      await server.events({ requestId: replay.headers.get('x-request-id'), outcome: 'alert' }),
    ).toMatchObject([{ reason: 'code_replayed' }]);
    expect(await server.isActive(tokens.access_token)).toBe(false);
    expect((await server.refresh(tokens.refresh_token)).status).toBe(400);
    expect(await server.isActive(other.access_token)).toBe(true);
  });

  test.each([
    ['a wrong verifier', { code_verifier: 'x'.repeat(43) }],
    ['no verifier', { code_verifier: undefined }],
    ['another client', { client_id: 'spa' }],
    ['another redirect_uri', { redirect_uri: `${NOTES}/other` }],
  ])('is refused with %s, and is not used up by that', async (_name, params) => {
    const { code } = await server.authorize();
    expect((await server.redeem(code, params)).body.error).toBe('invalid_grant');
    expect((await server.redeem(code)).status).toBe(200);
  });

  test('expires after a minute', async () => {
    const { code } = await server.authorize();
    travel(61);
    const reply = await server.redeem(code);
    expect(reply.body).toEqual({ error: 'invalid_grant', error_description: 'grant request is invalid' });
    expect((await server.eventFor(reply)).detail).toContain('expired');
  });

  test('needs no redirect_uri with PKCE, even from a client with several', async () => {
    const { code } = await server.authorize({ client_id: 'two-uris' });
    expect((await server.redeem(code, { client_id: 'two-uris' })).status).toBe(200);
  });
});

describe('PKCE', () => {
  const without = { code_challenge: undefined, code_challenge_method: undefined };

  test('is required of a confidential client, and the operator is told what admits it', async () => {
    const arrival = await server.browser().open(server.authorizeUrl(without));
    expect(arrival.params).toMatchObject({
      error: 'invalid_request',
      state: 'the-state',
      iss: server.issuer,
    });
    expect(await server.eventFor(arrival)).toMatchObject({
      reason: 'pkce_missing',
      clientId: 'web',
      detail: expect.stringContaining('require_pkce: false'),
    });
  });

  test('can be waived, and then a verifier is refused as a downgrade', async () => {
    const { code } = await server.authorize({ client_id: 'legacy', ...without });
    expect((await server.redeem(code, { client_id: 'legacy' })).status).toBe(400);
    expect(
      (await server.redeem(code, { client_id: 'legacy', code_verifier: undefined, redirect_uri: CALLBACK }))
        .status,
    ).toBe(200);
  });

  test.each(['plain', undefined])('refuses the method %s', async (method) => {
    expect((await server.authorize({ code_challenge_method: method })).error).toBe('invalid_request');
  });
});

describe('redirect URIs', () => {
  test.each([
    'http://127.0.0.1:50123/',
    'http://127.0.0.1:50123',
    'http://localhost:8080/callback',
    'editor://vendor.app/callback',
    'app.photos:///callback',
    CALLBACK,
  ])('an app may use %s', async (uri) => {
    const arrival = await server
      .browser()
      .complete(server.authorizeUrl({ client_id: 'public-native', redirect_uri: uri }));
    expect(arrival.url.href.startsWith(uri)).toBe(true);
    expect(
      (await server.redeem(arrival.params.code, { client_id: 'public-native', redirect_uri: uri })).status,
    ).toBe(200);
  });

  test.each([
    ['web', `${CALLBACK}/`, 'trailing slash'],
    ['web', `${CALLBACK}?next=1`, 'query'],
    ['web', 'https://notes.example.com.evil.example/callback', 'host'],
    ['web', 'http://notes.example.com/callback', 'scheme'],
    ['web', 'https://NOTES.example.com/callback', 'spelling'],
    ['web', 'https://notes.example.com/x/../callback', 'spelling'],
    ['web', 'javascript:alert(1)', 'scheme'],
    ['web', '//evil.example', 'not an absolute URI'],
    ['web-loopback', 'http://localhost:3001/callback', 'port'],
    ['public-native', 'http://localhost:8080/other', 'path'],
    ['public-native', 'http://localhost:80@evil.example/callback', 'host'],
    ['public-native', 'http://localhost.evil.example/callback', 'host'],
    ['public-native', 'http://localhost:99999/callback', 'not an absolute URI'],
  ])('%s is never sent to %s', async (clientId, uri, difference) => {
    const page = await server.browser().open(server.authorizeUrl({ client_id: clientId, redirect_uri: uri }));
    expect(page.status).toBe(400);
    expect(page.text).toContain(page.headers.get('x-request-id'));
    expect(await server.eventFor(page)).toMatchObject({
      reason: 'redirect_uri_mismatch',
      detail: expect.stringContaining(difference),
    });
  });

  test.each([
    { response_type: 'nonsense' },
    { prompt: 'nonsense' },
    { request: 'nonsense' },
    { request_uri: 'urn:x' },
    { response_mode: 'form_post', scope: '"' },
  ])('an earlier error (%o) does not go to an unregistered one either', async (params) => {
    const page = await server
      .browser()
      .open(server.authorizeUrl({ ...params, redirect_uri: 'https://evil.example/' }));
    expect(page.status).toBe(400);
    expect(page.html).not.toContain('evil.example');
  });

  test('an unknown client gets a page', async () => {
    const page = await server.browser().open(server.authorizeUrl({ client_id: 'nobody' }));
    expect(page.status).toBe(400);
    expect(await server.eventFor(page)).toMatchObject({
      reason: 'unknown_client',
      detail: 'No client has the id nobody',
    });
  });
});

describe('what OAuth 2.1 removed', () => {
  test.each(['token', 'id_token token', 'code token', 'none'])('the response type %s', async (type) => {
    const answer = await server.authorize({ response_type: type, nonce: 'n' });
    expect(answer.error).toBe('unsupported_response_type');
  });

  test('the password grant', async () => {
    const { body } = await server.as('web', '/token', {
      grant_type: 'password',
      username: 'ada',
      password: SECRET,
    });
    expect(body.error).toBe('unsupported_grant_type');
  });

  test('an access token in a query', async () => {
    const tokens = await server.tokens();
    expect((await server.json(`/userinfo?access_token=${tokens.access_token}`)).status).toBe(401);
  });
});
