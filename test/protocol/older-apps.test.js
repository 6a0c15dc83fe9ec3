import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { VERIFIER } from '../support/endpoint.js';
import { CALLBACK, webClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({
  clients: [
    webClient('hybrid', { response_types: ['code id_token'] }),
    webClient('identity-only', { response_types: ['id_token'], grant_types: ['implicit'] }),
  ],
});

const posted = (page) => new Request(page.action, { method: 'POST', body: new URLSearchParams(page.fields) });

test('form_post carries a code, an awkward state, and errors', async () => {
  const state = '"><script>alert(1)</script>&amp;';
  const page = await server.browser().complete(server.authorizeUrl({ response_mode: 'form_post', state }));
  expect([page.status, page.action.href, page.headers.get('cache-control')]).toEqual([
    200,
    CALLBACK,
    'no-store',
  ]);
  expect(page.html).not.toContain('<script>alert');
  const checks = { pkceCodeVerifier: VERIFIER, expectedState: state };
  expect(
    (await oidc.authorizationCodeGrant(await server.client('web'), posted(page), checks)).claims().aud,
  ).toBe('web');

  const refusal = await server
    .browser()
    .open(server.authorizeUrl({ response_mode: 'form_post', prompt: 'none' }));
  expect(refusal.fields).toMatchObject({ error: 'login_required', iss: server.issuer });
});

test('openid-client completes code id_token', async () => {
  const config = await server.client('hybrid');
  oidc.useCodeIdTokenResponseType(config);
  const { url, params } = await server
    .browser()
    .complete(server.authorizeUrl({ client_id: 'hybrid', response_type: 'code id_token', nonce: 'n' }));
  expect(params).not.toHaveProperty('access_token');
  const checks = { pkceCodeVerifier: VERIFIER, expectedState: 'the-state', expectedNonce: 'n' };
  expect((await oidc.authorizationCodeGrant(config, url, checks)).scope).toBe('openid notes:read');
});

test('openid-client completes id_token by form_post', async () => {
  const config = await server.client('identity-only');
  oidc.useIdTokenResponseType(config);
  const url = oidc.buildAuthorizationUrl(config, {
    redirect_uri: CALLBACK,
    scope: 'openid email',
    nonce: 'n',
    response_mode: 'form_post',
  });
  const page = await server.browser().complete(url);
  expect(Object.keys(page.fields)).toEqual(['id_token']);
  expect(await oidc.implicitAuthentication(config, posted(page), 'n')).toMatchObject({
    email: 'ada@example.com',
  });
});

test.each([
  ['a client that does not list it', { client_id: 'web' }],
  ['no nonce', { nonce: undefined }],
  ['the query as its carrier', { response_mode: 'query' }],
  ['no PKCE', { code_challenge: undefined, code_challenge_method: undefined }],
])('code id_token is refused with %s', async (_name, params) => {
  const answer = await server.authorize({
    client_id: 'hybrid',
    response_type: 'code id_token',
    nonce: 'n',
    ...params,
  });
  expect(answer.error).toBe('invalid_request');
});
