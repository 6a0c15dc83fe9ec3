import { decodeJwt, decodeProtectedHeader } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { travel } from '../support/clock.js';
import { BILLING, CALLBACK, NOTES, serviceClient, webClient } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';

const server = sharedServer({
  apis: [{ identifier: BILLING, access_token_alg: 'ES256' }],
  clients: [
    webClient('both', { scope: 'openid notes:read billing:read' }),
    webClient('identity', { scope: undefined, grant_types: ['authorization_code'] }),
    webClient('editors', { allowed_roles: ['editor'] }),
    webClient('console', { scope: 'openid admin:read admin:write' }),
    serviceClient('both-service', { scope: 'notes:read notes:write billing:read' }),
    serviceClient('bare', { scope: undefined }),
  ],
  users: [{ username: 'bob', roles: ['auditor'] }],
});

describe("a user's token", () => {
  test('drops unknown scopes and those that the client lacks, and says why', async () => {
    const tokens = await server.tokens({ scope: 'openid nonsense notes:read billing:read constructor' });
    expect(tokens.scope).toBe('openid notes:read');
    const { detail } = (await server.events({ reason: 'scope_dropped' })).at(-1);
    expect(detail).toContain('No API has the scope nonsense,');
    expect(detail).toContain("The client's scope does not include billing:read.");
  });

  test('drops an identity scope that the client lacks', async () => {
    const tokens = await server.tokens({ client_id: 'both', scope: 'openid email' });
    expect(tokens.scope).toBe('openid');
    expect(decodeJwt(tokens.id_token)).not.toHaveProperty('email');
  });

  test("drops scopes that none of the user's roles holds", async () => {
    const tokens = await server.tokens({ user: 'bob', scope: 'notes:read notes:write' });
    expect(tokens.scope).toBe('notes:read');
    expect(decodeJwt(tokens.access_token)).toMatchObject({
      scope: 'notes:read',
      roles: ['auditor', 'reader'],
    });
    expect((await server.events({ type: 'authorization' })).at(-1).detail).toContain(
      "None of the user's roles holds notes:write",
    );
  });

  test('is refused when nothing is left', async () => {
    expect((await server.authorize({ scope: 'nonsense' })).error).toBe('invalid_scope');
    expect((await server.authorize({ user: 'bob', scope: 'notes:write' })).error).toBe('access_denied');
  });

  test.each([
    [{}, 'notes:read notes:write'],
    [{ client_id: 'both', resource: BILLING }, 'billing:read'],
    [{ client_id: 'identity' }, 'openid profile email groups'],
  ])("has the client's own scopes when none is asked for (%o)", async (params, scope) => {
    expect((await server.tokens({ ...params, scope: undefined })).scope).toBe(scope);
  });

  test.each([{ resource: NOTES }, { audience: NOTES }, { resource: `${NOTES}/` }])(
    'is a JWT for the API named by %o on the authorization request alone',
    async (params) => {
      expect(decodeJwt((await server.tokens({ scope: 'openid', ...params })).access_token).aud).toBe(NOTES);
    },
  );

  test.each([
    { resource: BILLING },
    { audience: BILLING },
    { resource: 'https://unknown.example' },
    { audience: 'not a uri' },
  ])('cannot be for %o, of which the client has no scope', async (params) =>
    expect((await server.authorize(params)).error).toBe('invalid_target'),
  );

  test('is for one API at a time, and a refresh reaches the other', async () => {
    const first = await server.tokens({ client_id: 'both', scope: 'openid notes:read billing:read' });
    expect(decodeJwt(first.access_token)).toMatchObject({ aud: NOTES, scope: 'openid notes:read' });

    const { body: second } = await server.refresh(first.refresh_token, {
      client_id: 'both',
      resource: BILLING,
    });
    expect(decodeJwt(second.access_token)).toMatchObject({ aud: BILLING, scope: 'openid billing:read' });
    const { body: third } = await server.refresh(second.refresh_token, {
      client_id: 'both',
      scope: 'billing:read',
    });
    expect(decodeJwt(third.access_token)).toMatchObject({ aud: BILLING, scope: 'billing:read' });
  });

  test('cannot reach an API at the token endpoint that was not authorized', async () => {
    const { code } = await server.authorize({ client_id: 'both' });
    expect((await server.redeem(code, { client_id: 'both', resource: BILLING })).body.error).toBe(
      'invalid_target',
    );
  });

  test('for the built-in API follows the built-in roles', async () => {
    const request = { client_id: 'console', scope: 'openid admin:read admin:write' };
    const { access_token: token } = await server.tokens({ ...request, user: 'bob' });
    expect(decodeJwt(token)).toMatchObject({ aud: `${server.issuer}/api/v1`, scope: 'openid admin:read' });
    expect((await server.tokens(request)).scope).toBe('openid');
  });

  test('needs one of the allowed_roles', async () => {
    expect((await server.authorize({ client_id: 'editors', user: 'bob' })).error).toBe('access_denied');
    expect((await server.events({ reason: 'role_missing' })).at(-1).detail).toContain('editor');
    expect((await server.authorize({ client_id: 'editors' })).code).toBeDefined();
  });

  test('loses at the next refresh what the user or the client has lost', async () => {
    const own = await ownServer({ clients: [webClient('editors', { allowed_roles: ['editor'] })] });
    const web = await own.tokens({ scope: 'openid email notes:read notes:write' });
    const editors = await own.tokens({ client_id: 'editors' });
    await own.apply({
      users: [{ username: 'ada', roles: [] }],
      clients: [{ client_id: 'web', scope: 'openid notes:read notes:write', redirect_uris: [CALLBACK] }],
    });

    const { body } = await own.refresh(web.refresh_token);
    expect(decodeJwt(body.access_token)).toMatchObject({ scope: 'openid notes:read', roles: ['reader'] });
    expect(decodeJwt(body.id_token)).not.toHaveProperty('email');
    expect((await own.refresh(editors.refresh_token, { client_id: 'editors' })).body.error).toBe(
      'invalid_grant',
    );
  });
});

describe("a service's token", () => {
  test('comes to openid-client as a JWT for the API that its scopes belong to', async () => {
    const tokens = await oidc.clientCredentialsGrant(await server.client('service'), { scope: 'notes:read' });
    expect(tokens.refresh_token).toBeUndefined();
    expect(decodeProtectedHeader(tokens.access_token)).toMatchObject({ typ: 'at+jwt', alg: 'RS256' });
    expect(decodeJwt(tokens.access_token)).toMatchObject({
      sub: 'service',
      client_id: 'service',
      aud: NOTES,
      scope: 'notes:read',
      roles: [],
    });
  });

  test.each([
    ['service', {}, 'notes:read', 'RS256'],
    ['both-service', { resource: NOTES }, 'notes:read notes:write', 'RS256'],
    ['both-service', { audience: BILLING }, 'billing:read', 'ES256'],
  ])('for %s with %o has %s', async (clientId, params, scope, alg) => {
    const { body } = await server.serviceToken(clientId, params);
    expect([body.scope, decodeProtectedHeader(body.access_token).alg]).toEqual([scope, alg]);
  });

  test('with no API is opaque', async () => {
    const { body } = await server.serviceToken('bare');
    expect(body.access_token).not.toContain('.');
    expect(await server.isActive(body.access_token, 'bare')).toBe(true);
    expect((await server.userinfo(body.access_token)).status).toBe(401);
  });

  test.each([
    ['service', { scope: 'notes:read notes:write' }, 'invalid_scope'],
    ['service', { scope: 'nonsense' }, 'invalid_scope'],
    ['service', { scope: 'admin:write' }, 'invalid_scope'],
    ['service', { resource: BILLING }, 'invalid_target'],
    ['both-service', { resource: BILLING, scope: 'notes:read' }, 'invalid_scope'],
    ['both-service', {}, 'invalid_target'],
    ['both-service', { resource: [NOTES, BILLING] }, 'invalid_target'],
    ['web', {}, 'unauthorized_client'],
    ['spa', {}, 'unauthorized_client'],
  ])('is refused to %s with %o as %s', async (clientId, params, error) => {
    const reply = await server.serviceToken(clientId, params);
    expect([reply.status, reply.body.error]).toEqual([400, error]);
    expect(await server.eventFor(reply)).toMatchObject({ type: 'token', outcome: 'failure', clientId });
  });
});

test.each(['ES256', 'PS256', 'EdDSA'])('tokens can be signed with %s', async (alg) => {
  const own = await ownServer({
    settings: { access_token_alg: alg },
    clients: [{ client_id: 'web', id_token_signed_response_alg: alg }],
  });
  const tokens = await own.tokens();
  expect([tokens.access_token, tokens.id_token].map((jwt) => decodeProtectedHeader(jwt).alg)).toEqual([
    alg,
    alg,
  ]);
  expect(await own.isActive(tokens.access_token)).toBe(true);
  expect((await own.json('/jwks')).body.keys[0].alg).toBe('RS256');
});

test('an API named without any of its scopes needs consent, and a user who has some right to it', async () => {
  const own = await ownServer({ clients: [webClient('both', { scope: 'openid billing:read' })] });
  const request = { client_id: 'both', scope: 'openid', resource: BILLING };
  const browser = own.browser();
  await own.authorize({ ...request, browser, resource: undefined });
  expect((await browser.open(own.authorizeUrl(request))).text).toContain('Billing API who you are');
  const tokens = await own.tokens({ ...request, browser });
  expect(decodeJwt(tokens.access_token)).toMatchObject({ aud: BILLING, scope: 'openid' });

  expect((await own.tokens({ ...request, user: 'bob' })).access_token).not.toContain('.');
  await own.apply({ users: [{ username: 'ada', roles: [] }] });
  expect((await own.refresh(tokens.refresh_token, { client_id: 'both' })).body.error).toBe('invalid_grant');
});

test('default_max_age holds, also for a request with no scope', async () => {
  const own = await ownServer({ clients: [{ client_id: 'web', default_max_age: 60 }] });
  const browser = own.browser();
  await own.tokens({ browser, scope: undefined });
  travel(61);
  expect((await browser.open(own.authorizeUrl())).title).toBe('Sign in');
});

test('losing the role for one API leaves a refresh that names none to the other', async () => {
  const own = await ownServer({ clients: [webClient('both', { scope: 'billing:read notes:read' })] });
  const tokens = await own.tokens({ client_id: 'both', scope: 'billing:read notes:read' });
  expect(decodeJwt(tokens.access_token).aud).toBe(BILLING);
  await own.apply({ users: [{ username: 'ada', roles: [] }] });
  const { body } = await own.refresh(tokens.refresh_token, { client_id: 'both' });
  expect(body.scope).toBe('notes:read');
});
