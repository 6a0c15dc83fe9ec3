import { calculatePKCECodeChallenge } from 'openid-client';
import { decodeJwt, exportJWK, generateKeyPair, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { encode } from '../support/browser.js';
import { MINUTE, travel } from '../support/clock.js';
import { basic, VERIFIER } from '../support/endpoint.js';
import { CALLBACK, NOTES, SECRET } from '../support/fixtures.js';
import { startListener } from '../support/network.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({
  settings: { dynamic_registration: 'open' },
  apis: [{ identifier: NOTES, self_registered_clients: true }],
});
const GRANT = { grant_type: 'client_credentials' };
const postToken = (body, headers) => server.json('/token', { method: 'POST', body, headers });
const register = async (fields) =>
  (
    await server.json('/register', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ redirect_uris: [CALLBACK], ...fields }),
    })
  ).body;

describe('a slip that changes no meaning is let through:', () => {
  test('extra white space in a scope, at every endpoint', async () => {
    const scope = ' openid  notes:read\t\n';
    const tokens = await server.tokens({ scope, response_type: 'code ', prompt: ' login' });
    expect(tokens.scope).toBe('openid notes:read');
    const replies = [
      await server.refresh(tokens.refresh_token, { scope }),
      await server.serviceToken('service', { scope }),
      await server.serviceToken('service', { scope: ' ' }),
      await server.as('cli', '/device/authorize', { scope }),
      await server.as('web', '/par', server.authorizeParams({ scope })),
      await server.json('/userinfo?scope=openid+', {
        headers: { authorization: `Bearer ${tokens.access_token}` },
      }),
    ];
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 200, 201, 200]);
  });

  test.each([
    [
      'a parameter repeated with the same value',
      () => server.serviceToken('service', { scope: ['notes:read', 'notes:read'] }),
    ],
    [
      'the same secret in the header and the body',
      () => server.serviceToken('service', { client_id: 'service', client_secret: SECRET }),
    ],
    [
      'a line break after Basic credentials',
      () => server.post('/token', GRANT, basic('service', `${SECRET}\n`)),
    ],
    [
      'a space after a secret',
      () => server.post('/token', { ...GRANT, client_id: 'service', client_secret: `${SECRET} ` }),
    ],
    [
      'an access token beside the client’s secret',
      () =>
        server.post(
          '/token',
          { ...GRANT, client_id: 'service', client_secret: SECRET },
          { authorization: 'Bearer old' },
        ),
    ],
    [
      'identity scopes in a request of a service',
      () => server.serviceToken('service', { scope: 'openid offline_access notes:read' }),
    ],
    [
      'a JSON body',
      () =>
        postToken(JSON.stringify({ ...GRANT, audience: null }), {
          ...basic('service'),
          'content-type': 'application/json',
        }),
    ],
    ['a form that is called text', () => postToken('grant_type=client_credentials', basic('service'))],
    [
      'a multipart body',
      () => {
        const form = new FormData();
        form.set('grant_type', GRANT.grant_type);
        return postToken(form, basic('service'));
      },
    ],
  ])('%s', async (_name, request) => {
    expect((await request()).body.scope).toBe('notes:read');
  });

  test('a code_challenge in padded base64, which still needs its verifier', async () => {
    const code_challenge = Buffer.from(await calculatePKCECodeChallenge(VERIFIER), 'base64url').toString(
      'base64',
    );
    const redeem = async (code_verifier) =>
      (
        await server.redeem(
          (await server.authorize({ code_challenge, code_challenge_method: 's256' })).code,
          { code_verifier },
        )
      ).status;
    expect([await redeem(VERIFIER), await redeem(`${VERIFIER}x`)]).toEqual([200, 400]);
  });

  test('nonce, max_age and acr_values without openid, which are honoured and give no ID token', async () => {
    const browser = server.browser();
    const plain = { browser, scope: 'notes:read' };
    expect(await server.tokens({ ...plain, nonce: 'n', max_age: 60 })).toEqual(
      expect.not.objectContaining({ id_token: expect.anything() }),
    );
    travel(2 * MINUTE);
    for (const demand of [{ max_age: 60 }, { acr_values: 'urn:postern:acr:mfa' }])
      expect((await server.authorize({ ...plain, prompt: 'none', ...demand })).error).toBe('login_required');
    expect((await server.tokens({ ...plain, nonce: 'n' })).scope).toBe('notes:read');
  });

  test('a refresh that repeats a scope which was dropped', async () => {
    const scope = 'openid User.Read notes:read notes:write';
    const tokens = await server.tokens({ user: 'bob', scope });
    expect((await server.refresh(tokens.refresh_token, { scope })).body.scope).toBe('openid notes:read');
  });

  test('a refresh that names fewer scopes, whose ID token still says who the user is', async () => {
    const { refresh_token: token } = await server.tokens({ scope: 'openid email offline_access notes:read' });
    const { body } = await server.refresh(token, { scope: 'openid notes:read' });
    expect([body.scope, decodeJwt(body.id_token).email]).toEqual(['openid notes:read', 'ada@example.com']);
  });

  test('a line break after a token', async () => {
    const { refresh_token: token } = await server.tokens();
    await server.as('web', '/revoke', { token: `${token}\n` });
    expect(await server.isActive(token)).toBe(false);
  });

  test('a scope at userinfo that leaves out openid, or names one that was dropped', async () => {
    const { access_token: token } = await server.tokens({ scope: 'openid profile email' });
    const { body } = await server.json('/userinfo?scope=email+nope', {
      headers: { authorization: `Bearer ${token}` },
    });
    expect(Object.keys(body).toSorted()).toEqual(['email', 'email_verified', 'sub']);
  });

  test('a self-registered client that asks for more than it registered, with consent', async () => {
    const { client_id } = await register({
      token_endpoint_auth_method: 'none',
      grant_types: ['authorization_code', 'refresh_token'],
      scope: 'notes:read',
    });
    const browser = server.browser();
    const granted = async ({ code }) =>
      (
        await server.post('/token', {
          grant_type: 'authorization_code',
          client_id,
          code,
          code_verifier: VERIFIER,
        })
      ).body.scope;
    expect(await granted(await server.authorize({ browser, client_id, scope: undefined }))).toBe(
      'notes:read',
    );
    const page = await browser.open(
      server.authorizeUrl({
        client_id,
        scope: 'notes:read notes:write billing:read admin:write offline_access',
      }),
    );
    expect(page.text).toContain('Change your notes Notes API New');
    expect((await granted((await page.submit({ decision: 'allow' })).params)).split(' ').toSorted()).toEqual([
      'notes:read',
      'notes:write',
      'offline_access',
    ]);
  });
});

test.each([
  [
    'a second, different secret',
    () => server.serviceToken('service', { client_secret: 'another-secret-entirely' }),
  ],
  [
    'a wrong secret twice',
    () => server.post('/token', { ...GRANT, client_secret: 'wrong' }, basic('service', 'wrong')),
  ],
  [
    'an access token in place of a secret',
    async () =>
      server.post(
        '/token',
        { ...GRANT, client_id: 'service' },
        { authorization: `Bearer ${(await server.serviceToken()).body.access_token}` },
      ),
  ],
  ...[
    '{"grant_type":{"a":1}}',
    '{"grant_type":"client_credentials","scope":"\\u0000"}',
    'null',
    '[',
    '"x"',
  ].map((body) => [
    `the JSON ${body}`,
    () => postToken(body, { ...basic('service'), 'content-type': 'application/json' }),
  ]),
])('%s is still refused, and the event names the client', async (_name, request) => {
  const reply = await request();
  expect([400, 401]).toContain(reply.status);
  expect(await server.eventFor(reply)).toMatchObject({ outcome: 'failure', clientId: 'service' });
});

test.each([
  [{ scope: 'openid notes:read' }, 'openid billing:read'],
  [{ scope: 'openid', resource: NOTES }, 'openid billing:read'],
  [{ scope: 'openid notes:read' }, 'openid https://graph.example/.default'],
])('a refresh of %j that asks for another API gets no token', async (params, scope) => {
  const { refresh_token: token } = await server.tokens(params);
  expect((await server.refresh(token, { scope })).body.error).toBe('invalid_scope');
});

test('a revocation is answered with an empty JSON object', async () => {
  const { status, headers, body } = await server.as('web', '/revoke', { token: 'unknown' });
  expect([status, headers.get('content-type'), body]).toEqual([200, 'application/json; charset=utf-8', {}]);
});

describe('a path that libraries assume', () => {
  test('works, from sign-in to logout', async () => {
    const browser = server.browser();
    const { params } = await browser.complete(`/oauth/authorize?${encode(server.authorizeParams())}`);
    const { body } = await server.as('web', '/oauth/token', {
      grant_type: 'authorization_code',
      code: params.code,
      code_verifier: VERIFIER,
    });
    expect((await server.json('/.well-known/jwks.json')).body).toEqual((await server.json('/jwks')).body);
    await server.as('web', '/oauth/revoke', { token: body.access_token });
    expect([await server.isActive(body.access_token), await server.isActive(body.refresh_token)]).toEqual([
      false,
      true,
    ]);
    expect(
      (await (await browser.open(`/v2/logout?client_id=web&returnTo=${NOTES}/bye`)).submit()).url.href,
    ).toBe(`${NOTES}/bye`);
    expect(await server.isActive(body.refresh_token)).toBe(false);
  });

  test('takes a DPoP proof for the URL that was called, and no other', async () => {
    const { publicKey, privateKey } = await generateKeyPair('ES256');
    const statusFor = async (called, signed) => {
      const dpop = await new SignJWT({ htm: 'POST', htu: server.issuer + signed, jti: crypto.randomUUID() })
        .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
        .setIssuedAt()
        .sign(privateKey);
      return (await server.as('service', called, GRANT, { dpop })).status;
    };
    expect([
      await statusFor('/oauth/token', '/oauth/token'),
      await statusFor('/token', '/oauth/token'),
    ]).toEqual([200, 400]);
  });

  test.each([
    ['/oauth2/token', '/token'],
    ['/token/', '/token'],
    ['//token', '/token'],
    ['/login/oauth/access_token', '/token'],
    ['/realms/acme/protocol/openid-connect/auth', '/authorize'],
    ['/protocol/openid-connect/token/introspect', '/introspect'],
    ['/protocol/openid-connect/auth/device', '/device/authorize'],
    ['/protocol/openid-connect/certs', '/jwks'],
    ['/oauth/userinfo', '/userinfo'],
    ['/connect/endsession', '/logout'],
    ['/v2.0/.well-known/openid-configuration', '/.well-known/openid-configuration'],
    [
      '/.well-known/openid-configuration/.well-known/openid-configuration',
      '/.well-known/openid-configuration',
    ],
  ])('such as %s, which does not work, is an event that names %s', async (path, right) => {
    const reply = await server.json(`${path}?client_secret=${SECRET}`);
    const event = await server.eventFor(reply);
    expect([reply.status, event.reason]).toEqual([404, 'wrong_endpoint']);
    for (const text of [event.detail, reply.body.error_description])
      expect(text.split(' ').at(-1)).toBe(server.issuer + right);
    expect(event.detail).not.toContain(SECRET);
  });

  test('is an event when it is called with the wrong method, while any other unknown path is none', async () => {
    expect((await server.eventFor(await server.json('/token'))).detail).toContain('takes POST');
    expect(await server.eventFor(await server.json('/wp-login.php'))).toBeUndefined();
  });
});

describe('an explanation is true, and names the client,', () => {
  test.each(['openid', 'openid notes:read'])(
    'of an expired token with the scope %s at userinfo',
    async (scope) => {
      const { access_token: token, id_token: id } = await server.tokens({ scope });
      travel(16 * MINUTE);
      expect(await server.eventFor(await server.userinfo(token))).toMatchObject({
        detail: 'The token has expired.',
        clientId: 'web',
        userId: decodeJwt(id).sub,
      });
    },
  );

  test("of a self-registered client's jwks_uri at a private address", async () => {
    const listener = await startListener();
    const { client_id } = await register({
      token_endpoint_auth_method: 'private_key_jwt',
      jwks_uri: listener.url,
    });
    const client_assertion = await new SignJWT({
      iss: client_id,
      sub: client_id,
      aud: server.issuer,
      jti: '1',
    })
      .setProtectedHeader({ alg: 'ES256' })
      .setExpirationTime('1m')
      .sign((await generateKeyPair('ES256')).privateKey);
    const reply = await server.post('/introspect', {
      token: 'x',
      client_assertion,
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    });
    listener.stop();
    expect(await server.eventFor(reply)).toMatchObject({
      clientId: client_id,
      reason: 'jwks_unreachable',
      detail: expect.stringContaining('127.0.0.1 is not a public address'),
    });
    expect(listener.requests).toEqual([]);
  });

  test('or else says that the credential was in the URL', async () => {
    for (const reply of [
      await server.post('/token?client_id=spa&grant_type=refresh_token', {}),
      await server.json('/userinfo?access_token=x'),
    ])
      expect((await server.eventFor(reply)).detail).toContain('in the URL, where');
  });
});
