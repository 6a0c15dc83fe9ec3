import { randomUUID } from 'node:crypto';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import * as oidc from 'openid-client';
import { afterAll, describe, expect, test } from 'vitest';
import { DAY, MINUTE, travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { SECRET, serviceClient } from '../support/fixtures.js';
import { startListener } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';

const AWKWARD = 'plus+ percent%zz %41 colon:&=';
const GRANT = { grant_type: 'client_credentials' };
const JWT_BEARER = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

const [key, otherKey] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
const jwks = { keys: [await exportJWK(key.publicKey)] };
const platform = await startListener(({ url }) => {
  if (url === '/jwks') return [200, jwks];
  return url.startsWith('/.well-known')
    ? [200, { issuer: platform.url, jwks_uri: `${platform.url}/jwks` }]
    : [500];
});
afterAll(() => platform.stop());

const secretless = (id, fields) => serviceClient(id, { client_secret: undefined, ...fields });
const server = sharedServer({
  clients: [
    serviceClient('awkward', { client_secret: AWKWARD }),
    serviceClient('a+b%20c', { client_secret: 'decodes+cleanly%41but-is-raw' }),
    serviceClient('posting', { token_endpoint_auth_method: 'client_secret_post' }),
    secretless('keyed', { token_endpoint_auth_method: 'private_key_jwt', jwks }),
    secretless('keyed-remotely', {
      token_endpoint_auth_method: 'private_key_jwt',
      jwks_uri: `${platform.url}/jwks`,
    }),
    secretless('pipeline', {
      workload_identities: [
        {
          issuer: platform.url,
          claims: { repository: 'acme/notes', ref: ['refs/heads/main', 'refs/tags/v*'] },
        },
        { issuer: `${platform.url}/down`, claims: { sub: 'any' } },
        {
          issuer: 'https://kubernetes.default.svc',
          audience: 'postern',
          jwks,
          claims: { sub: 'system:serviceaccount:notes:indexer' },
        },
      ],
    }),
  ],
});

// Each refusal comes from an address of its own, so that the tests do not throttle one another.
let lastAddress = 0;
const from = (address = `203.0.113.${++lastAddress}`) => ({ 'x-forwarded-for': address });

async function expectRefused(reply, detail) {
  expect([reply.status, reply.body]).toEqual([
    401,
    { error: 'invalid_client', error_description: 'client authentication failed' },
  ]);
  expect((await server.eventFor(reply)).detail).toContain(detail);
}

describe('secrets', () => {
  test.each([
    ['awkward', AWKWARD],
    ['a+b%20c', 'decodes+cleanly%41but-is-raw'],
  ])('%s works in Basic whether form-encoded or not, and in the body', async (id, secret) => {
    expect((await server.post('/token', GRANT, basic(id, secret))).status).toBe(200);
    for (const auth of [oidc.ClientSecretBasic(secret), oidc.ClientSecretPost(secret)]) {
      expect((await oidc.clientCredentialsGrant(await server.client(id, auth))).scope).toBe('notes:read');
    }
  });

  test('a client registered for the body may use Basic', async () => {
    expect((await server.serviceToken('posting')).status).toBe(200);
  });

  test('a public client may send Basic with an empty password, and no other may', async () => {
    expect((await server.post('/device/authorize', { scope: 'openid' }, basic('cli', ''))).status).toBe(200);
    await expectRefused(
      await server.post('/token', GRANT, { ...basic('service', ''), ...from() }),
      'is registered for',
    );
  });

  test.each([
    ['service', `${SECRET}x`, "none of the client's secrets"],
    ['service', AWKWARD, "none of the client's secrets"],
    ['service', 'hashed', "none of the client's secrets"],
    ['pipeline', 'workload token', "none of the client's secrets"],
    ['keyed', SECRET, 'is registered for'],
    ['nobody', SECRET, 'No client has the id nobody'],
  ])('%s with the secret %s is refused, and only the operator learns why', async (id, secret, detail) => {
    const reply = await server.post('/token', GRANT, { ...basic(id, secret), ...from() });
    expect(reply.headers.get('www-authenticate')).toMatch(/^Basic /);
    await expectRefused(reply, detail);
  });

  test('several overlap, each with its own expiry and time of last use', async () => {
    const old = {
      secret: 'the-secret-that-is-leaving',
      expires_at: new Date(Date.now() + DAY * 1000).toISOString(),
    };
    const own = await ownServer({ clients: [{ client_id: 'service', client_secrets: [old] }] });
    const lastUsed = async (expiresAt) =>
      (await own.db.clientSecret.findFirst({ where: { clientId: 'service', expiresAt } })).lastUsedAt;

    travel(0);
    expect((await own.post('/token', GRANT, basic('service', old.secret))).status).toBe(200);
    expect([await lastUsed({ not: null }), await lastUsed(null)]).toEqual([new Date(), null]);

    travel(DAY);
    const late = await own.post('/token', GRANT, basic('service', old.secret));
    expect(await own.eventFor(late)).toMatchObject({ reason: 'secret_expired' });
    expect((await own.serviceToken()).status).toBe(200);

    await own.apply({ clients: [{ client_id: 'service', client_secret: 'the-secret-that-replaces-it' }] });
    expect((await own.serviceToken()).status).toBe(401);
  });

  test('guessing is stopped, across a restart, without locking the client out', async () => {
    const own = await ownServer();
    const [home, stranger, elsewhere] = [from(), from(), from()];
    expect((await own.serviceToken('service', {}, home)).status).toBe(200);
    for (const address of [stranger, home]) {
      const statuses = [];
      for (let i = 0; i < 22; i++)
        statuses.push(
          (await own.post('/token', GRANT, { ...basic('service', `guess-${i}`), ...address })).status,
        );
      expect(statuses).toEqual([...Array(20).fill(401), 429, 429]);
    }
    await own.restart();

    const lucky = await own.serviceToken('service', {}, stranger);
    expect([lucky.status, lucky.headers.has('retry-after')]).toEqual([429, true]);
    expect((await own.serviceToken('service', {}, home)).status).toBe(200);
    expect((await own.serviceToken('service', {}, elsewhere)).status).toBe(200);
    travel(5 * MINUTE);
    expect((await own.serviceToken('service', {}, stranger)).status).toBe(200);
  });
});

function sign(claims, { privateKey } = key) {
  const defaults = { aud: server.issuer, jti: randomUUID(), exp: Math.floor(Date.now() / 1000) + MINUTE };
  return new SignJWT({ ...defaults, ...claims }).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
}

function present(clientId, jwt) {
  return server.post(
    '/token',
    { ...GRANT, client_id: clientId, client_assertion_type: JWT_BEARER, client_assertion: jwt },
    from(),
  );
}

describe('private_key_jwt', () => {
  const own = { iss: 'keyed', sub: 'keyed' };

  test.each(['keyed', 'keyed-remotely'])('openid-client authenticates as %s', async (id) => {
    const config = await server.client(id, oidc.PrivateKeyJwt(key.privateKey));
    expect((await oidc.clientCredentialsGrant(config)).scope).toBe('notes:read');
  });

  test('an assertion works once, also when it is sent many times at once', async () => {
    const jwt = await sign(own);
    const replies = await Promise.all(Array.from({ length: 10 }, () => present('keyed', jwt)));
    expect(replies.filter(({ status }) => status === 200)).toHaveLength(1);
  });

  test.each([
    ['another key', {}, otherKey, 'signature'],
    ['another audience', { aud: 'https://other.example' }, key, 'audience'],
    ['an expiry in the past', { exp: 1 }, key, 'expired'],
    ['an expiry years away', { exp: 1e15 }, key, 'within a day'],
  ])('an assertion with %s is refused', async (_name, claims, signer, detail) => {
    await expectRefused(await present('keyed', await sign({ ...own, ...claims }, signer)), detail);
  });

  test('an assertion signed with the placeholder for a secret is refused', async () => {
    const jwt = await new SignJWT({ iss: 'service', sub: 'service', aud: server.issuer, jti: 'x' })
      .setExpirationTime('1m')
      .setProtectedHeader({ alg: 'HS256' })
      .sign(Buffer.from('hashed'));
    await expectRefused(await present('service', jwt), 'is registered for');
  });
});

describe('workload identity', () => {
  const run = () => ({
    iss: platform.url,
    sub: 'repo:acme/notes:ref:refs/heads/main',
    repository: 'acme/notes',
    ref: 'refs/heads/main',
  });

  test("openid-client presents a pipeline's token, more than once", async () => {
    const jwt = await sign({ ...run(), ref: 'refs/tags/v1.2' });
    const config = await server.client('pipeline', (_server, client, body) => {
      body.set('client_id', client.client_id);
      body.set('client_assertion_type', JWT_BEARER);
      body.set('client_assertion', jwt);
    });
    for (let i = 0; i < 2; i++) expect((await oidc.clientCredentialsGrant(config)).scope).toBe('notes:read');
  });

  test("a cluster's token is checked against keys given in the config", async () => {
    const jwt = await sign({
      iss: 'https://kubernetes.default.svc',
      aud: ['postern'],
      sub: 'system:serviceaccount:notes:indexer',
    });
    expect((await present('pipeline', jwt)).status).toBe(200);
  });

  test.each([
    [
      'another repository',
      { repository: 'acme/notes-fork' },
      key,
      'repository is "acme/notes-fork", not acme/notes',
    ],
    ['another branch', { ref: 'refs/heads/v1' }, key, 'ref is'],
    ['a missing claim', { ref: undefined }, key, 'ref is missing'],
    ['a list for a claim', { repository: ['acme/notes'] }, key, 'repository is'],
    ['another audience', { aud: 'sts.example.com' }, key, '"aud"'],
    ['an expiry in the past', { exp: 1 }, key, '"exp"'],
    ['no expiry', { exp: undefined }, key, '"exp"'],
    ['another key', {}, otherKey, 'signature'],
    ['an issuer that is not named', { iss: 'https://other.example' }, key, 'do not name the issuer'],
    ['an issuer that is down', { iss: `${platform.url}/down`, sub: 'any' }, key, 'answered 500'],
  ])('a token with %s is refused', async (_name, claims, signer, detail) => {
    await expectRefused(await present('pipeline', await sign({ ...run(), ...claims }, signer)), detail);
  });

  test('an unsigned token is refused, and so is a good one for another client', async () => {
    const unsigned = new UnsecuredJWT({ ...run(), aud: server.issuer }).setExpirationTime('1m').encode();
    await expectRefused(await present('pipeline', unsigned), 'did not verify');
    await expectRefused(await present('service', await sign(run())), 'do not name the issuer');
  });
});
