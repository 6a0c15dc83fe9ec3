import { hash } from 'node:crypto';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { adminApi, withAdmins } from '../support/admin.js';
import { MINUTE, travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { BILLING, NOTES, PASSWORD, webClient } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';
import { upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';
import { bearer, EVERY_METHOD, makeKey, signed, verify } from '../support/verify.js';

const SHARED = 'https://shared.example.com';
const config = (changes) =>
  withAdmins({
    apis: [
      { identifier: NOTES, origins: [NOTES, SHARED], accept: EVERY_METHOD },
      { identifier: BILLING, origins: ['https://billing.example.com/', SHARED] },
    ],
    ...changes,
  });
const server = sharedServer(config({ clients: [webClient('nameless', { scope: 'notes:read' })] }));
const tokenOf = async (params, on = server) =>
  bearer((await on.tokens({ scope: 'openid notes:read notes:write', ...params })).access_token);
const verdict = async (...args) => (await verify(server, ...args)).verdict();

test('one person is one identity, whichever way they prove it', async () => {
  const scope = 'notes:read notes:write';
  const ways = {
    token: await tokenOf({ scope: `profile email ${scope}` }),
    api_key: bearer((await makeKey(server, { scope })).secret),
    signature: await signed(await makeKey(server, { scope, kind: 'hmac' })),
    password: basic('ada', PASSWORD),
  };
  for (const [method, headers] of Object.entries(ways)) {
    expect((await verify(server, headers)).identity).toEqual({
      subject: await server.userId('ada'),
      client: method === 'token' ? 'web' : '',
      email: 'ada@example.com',
      name: 'Ada',
      username: 'ada',
      roles: 'editor,reader',
      scope,
      method,
      body: 'unchecked',
    });
  }
});

test('a service is its client, and an API may ask with nothing but its name', async () => {
  const { headers } = await server.fetch(`/verify?api=${NOTES}`, {
    headers: bearer((await server.serviceToken()).body.access_token),
  });
  expect(['subject', 'client', 'roles', 'email'].map((name) => headers.get(`x-auth-${name}`))).toEqual([
    'service',
    'service',
    '',
    '',
  ]);
});

test('text outside ASCII, and what would split a list, is percent-encoded', async () => {
  const api = adminApi(server);
  await api.create('/roles', { name: '编辑' });
  const user = await api.create('/users', {
    name: 'Zoë, 100% {李} 🙂',
    email: 'zoë+x@bücher.example',
    roles: ['编辑'],
    password: 'pässword: 密码',
  });
  const { identity } = await verify(server, {
    authorization: `Basic ${Buffer.from(`${user.email}:pässword: 密码`).toString('base64')}`,
  });
  expect(identity.name).toMatch(/^[\w%]+$/);
  expect([identity.name, identity.email, ...identity.roles.split(',')].map(decodeURIComponent)).toEqual([
    user.name,
    user.email,
    'reader',
    '编辑',
  ]);
});

test('an email is not given that is only a claim, or to an app that could not have asked for it', async () => {
  expect(
    (await verify(server, await tokenOf({ client_id: 'nameless', scope: 'notes:read' }))).identity,
  ).toMatchObject({ email: '', name: '' });
  const own = await ownServer(config({ upstreams: [upstream('corp')] }));
  const browser = own.browser();
  await withStandIns(own).signIn('corp', { sub: 'x', name: 'X', email: 'ceo@example.com' }, { browser });
  expect((await verify(own, await tokenOf({ browser }, own))).identity).toMatchObject({
    email: '',
    name: 'X',
  });
});

describe('the rule', () => {
  test.each([
    ['ada', '?scope=notes:read+notes:write&role=editor', '200'],
    ['bob', '?scope=notes:read', '200'],
    ['bob', '?scope=notes:read&scope=notes:write', '403 insufficient_scope'],
    ['bob', '?role=editor', '403 insufficient_role'],
    ['ada', '?role=editor&role=admin', '403 insufficient_role'],
    ['ada', '?scope=billing:read', '403 rule_unclear'],
    ['ada', '?scopes=notes:write', '403 rule_unclear'],
    ['ada', '?scope=', '403 rule_unclear'],
    ['ada', '?api=urn:none', '403 rule_unclear'],
    ['ada', `?api=${NOTES}&api=${BILLING}`, '403 rule_unclear'],
  ])('for %s with %s gives %s', async (user, rule, expected) => {
    expect(await verdict(await tokenOf({ user }), { rule })).toBe(expected);
  });

  test("is never the caller's own query, and a query of theirs changes nothing", async () => {
    const [headers, query] = [await tokenOf({ user: 'bob' }), `?api=${NOTES}`];
    expect(await verdict(headers, { url: `${NOTES}/x${query}`, rule: query })).toBe('403 rule_unclear');
    expect(await verdict(headers, { url: `${NOTES}/x?scope=notes:read`, rule: '?scope=notes:write' })).toBe(
      '403 insufficient_scope',
    );
  });

  test.each([
    [{ 'x-forwarded-host': 'NOTES.example.com:443' }, '', '200'],
    [{ 'x-forwarded-host': 'shared.example.com' }, `?api=${NOTES}`, '200'],
    [{ 'x-forwarded-host': 'shared.example.com' }, '', '403 rule_unclear'],
    [{ 'x-forwarded-host': 'other.example.com' }, '', '403 unknown_host'],
    [{ 'x-forwarded-host': 'other.example.com' }, `?api=${NOTES}`, '403 unknown_host'],
    [{ 'x-forwarded-host': 'notes.example.com:99999' }, '', '403 unknown_host'],
    [{ 'x-forwarded-host': undefined }, '', '403 unknown_host'],
    [{ 'x-forwarded-proto': 'http' }, '', '403 unknown_host'],
    [{ 'x-forwarded-host': 'billing.example.com' }, '', '401 wrong_audience'],
    [{ 'x-forwarded-host': 'notes.example.com, other.example.com' }, '', '403 request_unclear'],
    [{ 'x-forwarded-host': 'x@notes.example.com' }, '', '403 request_unclear'],
    [{ 'x-forwarded-uri': '@other.example.com/' }, '', '403 request_unclear'],
    [{ 'x-forwarded-uri': ['/a', '/b'] }, '', '401 request_unclear'],
  ])('with %o and "%s" gives %s', async (headers, rule, expected) => {
    expect(await verdict({ ...(await tokenOf()), ...headers }, { rule })).toBe(expected);
  });
});

describe('a refusal', () => {
  test('challenges in the ways that the API accepts, and says no more', async () => {
    const schemes = async (headers, url) =>
      (await verify(server, headers, { url })).challenges.map((text) => text.split(' ')[0]).join();
    expect(await schemes({})).toBe('Basic,Bearer,DPoP,Digest');
    expect(await schemes({}, `${BILLING}/x`)).toBe('Bearer,DPoP,Basic');
    expect(await schemes({ 'sec-fetch-site': 'same-origin' }, `${BILLING}/x`)).toBe('Bearer,DPoP');
    expect((await verify(server)).challenges[1]).toBe(`Bearer realm="${NOTES}"`);

    const bad = await verify(server, { ...bearer('a.b.c'), 'x-auth-subject': 'forged' });
    expect([bad.challenges[1], bad.identity, JSON.parse(bad.text).error]).toEqual([
      `Bearer realm="${NOTES}", error="invalid_token"`,
      {},
      'unauthorized',
    ]);
    expect(
      (await verify(server, await tokenOf({ user: 'bob' }), { rule: '?scope=notes:write' })).challenges,
    ).toEqual([`Bearer realm="${NOTES}", error="insufficient_scope", scope="notes:write"`]);
  });

  test('meets two credentials, even two good ones', async () => {
    const [token, { secret }, hmac] = [
      await tokenOf(),
      await makeKey(server),
      await makeKey(server, { kind: 'hmac' }),
    ];
    expect(await verdict({ ...token, 'x-api-key': secret })).toBe('401 two_credentials');
    expect(await verdict({ ...token, ...(await signed(hmac)) })).toBe('401 two_credentials');
    expect(await verdict(token, { url: `${NOTES}/x?postern_signature=x` })).toBe('401 two_credentials');
    expect(await verdict({ authorization: [token.authorization, `Bearer ${secret}`] })).toBe(
      '401 request_unclear',
    );
  });

  test('meets a way that the API has not opted in to', async () => {
    for (const headers of [basic('ada', PASSWORD), { authorization: 'Digest username="x"' }])
      expect(await verdict(headers, { url: `${BILLING}/x` })).toBe('401 method_not_accepted');
    expect(await verdict({ authorization: 'Negotiate x' })).toBe('401 scheme_unknown');
  });

  test('spares a CORS preflight only where the rule says so, with no identity, and no other OPTIONS', async () => {
    const preflight = { origin: 'https://app.example', 'access-control-request-method': 'PUT' };
    const rule = '?preflight=pass';
    expect(await verdict(preflight, { method: 'OPTIONS' })).toBe('401 preflight_refused');
    expect(await verdict(preflight, { method: 'OPTIONS', rule: '?preflight=no' })).toBe('403 rule_unclear');
    expect((await verify(server, preflight, { method: 'OPTIONS', rule })).identity).toMatchObject({
      method: 'preflight',
      subject: '',
      scope: '',
    });
    expect([
      await verdict({}, { method: 'OPTIONS', rule }),
      await verdict(preflight, { method: 'PUT', rule }),
    ]).toEqual(Array(2).fill('401 no_credential'));
  });

  test('meets a request without a host, and a rule of nginx without an api', async () => {
    const key = bearer((await makeKey(server)).secret);
    expect(await verdict({ ...key, 'x-forwarded-host': undefined }, { rule: `?api=${NOTES}` })).toBe(
      '403 unknown_host',
    );
    expect(await verdict(key, { rule: '?proxy=nginx' })).toBe('403 rule_unclear');
  });

  test('spares raw UTF-8 in a query', async () => {
    const uri = Buffer.from('/?q=voilà').toString('latin1');
    expect(await verdict({ ...bearer((await makeKey(server)).secret), 'x-forwarded-uri': uri })).toBe('200');
  });

  test("meets another site's write with a password that the browser remembered", async () => {
    const foreign = {
      ...basic('ada', PASSWORD),
      origin: 'https://other.example',
      'sec-fetch-site': 'cross-site',
    };
    expect([await verdict(foreign), await verdict(foreign, { method: 'POST' })]).toEqual([
      '200',
      '403 cross_origin',
    ]);
  });
});

describe('an access token', () => {
  test('is no ID token or opaque token, and ends when it is revoked or expires', async () => {
    const identity = await server.tokens({ scope: 'openid' });
    expect([await verdict(bearer(identity.id_token)), await verdict(bearer(identity.access_token))]).toEqual([
      '401 inactive_token',
      '401 wrong_audience',
    ]);
    const [revoked, expiring] = [await tokenOf(), await tokenOf()];
    await server.as('web', '/revoke', { token: revoked.authorization.slice(7) });
    expect([await verdict(revoked), await verdict(expiring)]).toEqual(['401 inactive_token', '200']);
    travel(16 * MINUTE);
    expect(await verdict(expiring)).toBe('401 inactive_token');
  });

  test("has only what its user's roles hold today", async () => {
    const own = await ownServer(config());
    const headers = await tokenOf({}, own);
    await own.apply(config({ users: [{ username: 'ada', roles: [] }] }));
    expect((await verify(own, headers)).identity).toMatchObject({ scope: 'notes:read', roles: 'reader' });
    await own.apply(
      config({
        users: [{ username: 'ada', roles: [] }],
        clients: [{ client_id: 'web', allowed_roles: ['editor'] }],
      }),
    );
    expect(await (await verify(own, headers)).verdict()).toBe('403 role_lost');
  });

  test('that is bound needs a fresh proof by its key, for this token and this request', async () => {
    const [own, other] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
    const prove = async (claims, { publicKey, privateKey } = own, typ = 'dpop+jwt') =>
      new SignJWT({ jti: crypto.randomUUID(), iat: Math.floor(Date.now() / 1000), ...claims })
        .setProtectedHeader({ alg: 'ES256', typ, jwk: await exportJWK(publicKey) })
        .sign(privateKey);
    const token = (
      await server.serviceToken(
        'service',
        {},
        { dpop: await prove({ htm: 'POST', htu: `${server.issuer}/token` }) },
      )
    ).body.access_token;
    const good = { htm: 'GET', htu: `${NOTES}/notes`, ath: hash('sha256', token, 'base64url') };
    const withProof = (dpop, sent = token) => verdict({ authorization: `DPoP ${sent}`, dpop });

    const proof = await prove(good);
    expect([await withProof(proof), await verdict({ ...bearer(token), dpop: await prove(good) })]).toEqual([
      '200',
      '401 proof_missing',
    ]);
    const spoilt = [
      { htm: 'POST' },
      { htu: `${NOTES}/other` },
      { htu: undefined },
      { ath: 'x' },
      { jti: undefined },
      { iat: 1 },
      { iat: 2 ** 32 },
    ];
    const bad = [
      proof,
      undefined,
      'x',
      await prove(good, other),
      await prove(good, own, 'JWT'),
      ...(await Promise.all(spoilt.map((claims) => prove({ ...good, ...claims })))),
    ];
    for (const [i, dpop] of bad.entries()) expect(await withProof(dpop), String(i)).toBe('401 proof_invalid');
    const unbound = (await server.serviceToken()).body.access_token;
    expect(
      await withProof(await prove({ ...good, ath: hash('sha256', unbound, 'base64url') }), unbound),
    ).toBe('401 proof_invalid');
  });
});

test('a password is throttled together with the sign-in page, and needs a scope of the API', async () => {
  const own = await ownServer(config({ roles: [{ name: 'reader', everyone: false }] }));
  const attempt = async (user, password) =>
    (await verify(own, basic(user, password), { from: '198.51.100.3' })).verdict();
  expect([await attempt('bob', PASSWORD), await attempt('nobody', PASSWORD)]).toEqual([
    '403 insufficient_scope',
    '401 unknown_user',
  ]);
  for (let i = 0; i < 10; i++) expect(await attempt('ada', 'wrong')).toBe('401 wrong_password');
  expect(await attempt('ada', PASSWORD)).toBe('429 throttled');
  expect((await (await own.browser('198.51.100.3').open('/sign-in')).signIn()).status).toBe(429);
});
