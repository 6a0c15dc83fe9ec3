import { decodeJwt, decodeProtectedHeader, generateKeyPair } from 'jose';
import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { MINUTE, travel } from '../support/clock.js';
import { VERIFIER } from '../support/endpoint.js';
import { BILLING, NOTES, serviceClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const exchanger = (id, fields) =>
  serviceClient(id, { grant_types: [EXCHANGE, 'client_credentials'], ...fields });
const server = sharedServer({
  clients: [
    exchanger('gateway', { scope: 'notes:read notes:write billing:read' }),
    exchanger('worker'),
    exchanger('for-editors', { allowed_roles: ['editor'] }),
  ],
});

const BOTH = { scope: 'openid notes:read notes:write' };
const exchange = (token, params, clientId = 'gateway') =>
  server.as(clientId, '/token', {
    grant_type: EXCHANGE,
    subject_token: token,
    subject_token_type: ACCESS_TOKEN,
    ...params,
  });

test('openid-client gets a narrower token that names the actor and ends no later', async () => {
  const { access_token: subject } = await server.tokens(BOTH);
  travel(10 * MINUTE);
  const params = {
    subject_token: subject,
    subject_token_type: ACCESS_TOKEN,
    scope: 'notes:read',
    audience: NOTES,
  };
  const tokens = await oidc.genericGrantRequest(await server.client('gateway'), EXCHANGE, params);
  expect(tokens).toMatchObject({ issued_token_type: ACCESS_TOKEN, scope: 'notes:read' });
  expect(tokens.refresh_token).toBeUndefined();
  expect(tokens.expires_in).toBeLessThanOrEqual(5 * MINUTE);

  const { sub, exp } = decodeJwt(subject);
  expect(decodeJwt(tokens.access_token)).toMatchObject({
    sub,
    exp,
    aud: NOTES,
    client_id: 'gateway',
    act: { sub: 'gateway' },
  });
  expect((await server.userinfo(tokens.access_token)).status).toBe(403);
});

test('a chain nests act, keeps narrowing, and has a limit', async () => {
  const { body: first } = await exchange((await server.tokens(BOTH)).access_token);
  const actor = {
    actor_token: (await server.serviceToken('worker')).body.access_token,
    actor_token_type: ACCESS_TOKEN,
  };
  let reply = await exchange(first.access_token, actor, 'worker');
  expect([first.scope, reply.body.scope]).toEqual(['notes:read notes:write', 'notes:read']);
  expect(decodeJwt(reply.body.access_token).act).toEqual({ sub: 'worker', act: { sub: 'gateway' } });
  expect((await exchange(reply.body.access_token, { scope: 'notes:write' })).body.error).toBe(
    'invalid_scope',
  );

  for (let depth = 3; depth <= 5; depth++) reply = await exchange(reply.body.access_token);
  expect(reply.status).toBe(200);
  expect((await exchange(reply.body.access_token)).body.error).toBe('invalid_request');
});

test.each([
  ['revoking the subject token', (tokens) => server.as('web', '/revoke', { token: tokens.access_token })],
  ['revoking its refresh token', (tokens) => server.as('web', '/revoke', { token: tokens.refresh_token })],
  ['signing out', (_tokens, browser) => browser.signOut()],
])('%s ends all that was exchanged from it', async (_name, end) => {
  const browser = server.browser();
  const tokens = await server.tokens({ browser });
  const { body } = await exchange((await exchange(tokens.access_token)).body.access_token, {}, 'worker');
  expect(await server.isActive(body.access_token, 'worker')).toBe(true);
  await end(tokens, browser);
  expect(await server.isActive(body.access_token, 'worker')).toBe(false);
  expect((await exchange(tokens.access_token)).body.error).toBe('invalid_request');
});

test.each([
  ['more scope', () => ({ scope: 'notes:read notes:write' }), 'invalid_scope'],
  ['a scope of another API', () => ({ scope: 'billing:read' }), 'invalid_scope'],
  ['an identity scope', () => ({ scope: 'openid' }), 'invalid_scope'],
  ['another API', () => ({ resource: BILLING }), 'invalid_target'],
  [
    'another audience beside the right resource',
    () => ({ resource: NOTES, audience: BILLING }),
    'invalid_target',
  ],
  [
    'an ID token passed off as an access token',
    (tokens) => ({ subject_token: tokens.id_token }),
    'invalid_request',
  ],
  [
    'a refresh token passed off as one',
    (tokens) => ({ subject_token: tokens.refresh_token }),
    'invalid_request',
  ],
  ['no token type', () => ({ subject_token_type: undefined }), 'invalid_request'],
  [
    'a refresh token in return',
    () => ({ requested_token_type: 'urn:ietf:params:oauth:token-type:refresh_token' }),
    'invalid_request',
  ],
  [
    "another client's token as the actor",
    (tokens) => ({ actor_token: tokens.access_token, actor_token_type: ACCESS_TOKEN }),
    'invalid_request',
  ],
])('an exchange with %s is refused', async (_name, params, error) => {
  const tokens = await server.tokens();
  expect((await exchange(tokens.access_token, params(tokens))).body.error).toBe(error);
});

test('a client needs the grant type, and its allowed_roles hold', async () => {
  const { access_token: token } = await server.tokens({ user: 'bob' });
  expect((await exchange(token, {}, 'service')).body.error).toBe('unauthorized_client');
  expect((await exchange(token, {}, 'for-editors')).body.error).toBe('invalid_request');
});

test('a DPoP-bound token cannot shed its binding', async () => {
  const config = await server.client('gateway');
  const options = { DPoP: oidc.getDPoPHandle(config, await generateKeyPair('ES256')) };
  const code = (await server.authorize()).code;
  const web = await server.client('web');
  const { access_token: bound } = await oidc.genericGrantRequest(
    web,
    'authorization_code',
    { code, code_verifier: VERIFIER },
    options,
  );

  expect((await exchange(bound)).body.error).toBe('invalid_request');
  const tokens = await oidc.genericGrantRequest(
    config,
    EXCHANGE,
    { subject_token: bound, subject_token_type: ACCESS_TOKEN },
    options,
  );
  expect(decodeJwt(tokens.access_token).cnf).toEqual(decodeJwt(bound).cnf);
});

test("revoking the subject token's signing key ends what was exchanged from it", async () => {
  const { access_token: subject } = await server.tokens();
  await server.features.keys.rotate();
  const { body } = await exchange(subject);
  await server.features.keys.revoke(decodeProtectedHeader(subject).kid);
  expect(await server.isActive(body.access_token, 'gateway')).toBe(false);
});
