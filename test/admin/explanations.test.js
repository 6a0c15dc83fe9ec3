import { expect, test } from 'vitest';
import { consoleAs, withAdmins } from '../support/admin.js';
import { DAY, MINUTE, travel } from '../support/clock.js';
import { basic, VERIFIER } from '../support/endpoint.js';
import { CALLBACK, serviceClient, webClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const OLD_SECRET = 'the-secret-of-last-year';
const server = sharedServer(
  withAdmins({
    clients: [
      serviceClient('rotated', { client_secrets: [{ secret: OLD_SECRET, expires_at: '2020-01-01' }] }),
      webClient('editors', { allowed_roles: ['editor'] }),
    ],
  }),
);

const authorize = (params, user) => server.browser().complete(server.authorizeUrl(params), user);
const code = async () => (await server.authorize()).code;
const later = async (seconds, value) => [await value, travel(seconds)][0];

test.each([
  ['web', 'in its trailing slash', 'add it to the client', () => authorize({ redirect_uri: `${CALLBACK}/` })],
  [
    'web',
    'no code_challenge',
    'require_pkce: false admits it',
    () => authorize({ code_challenge: undefined, code_challenge_method: undefined }),
  ],
  [
    'web',
    "The client's scope does not include billing:read",
    "Add it to the client's scopes",
    () => authorize({ scope: 'openid billing:read' }),
  ],
  [
    'web',
    "None of the user's roles holds notes:write",
    'Give the user a role that holds the scope',
    () => authorize({ scope: 'openid notes:write' }, 'bob'),
  ],
  [
    'web',
    'does not have the response type code id_token',
    'response_type=code',
    () => authorize({ response_type: 'code id_token', nonce: 'n' }),
  ],
  [
    'editors',
    'allowed_roles: editor',
    'Give the user one of those',
    () => authorize({ client_id: 'editors' }, 'bob'),
  ],
  [
    'rotated',
    'The secret sent expired at 2020',
    'a current secret',
    () => server.post('/token', { grant_type: 'client_credentials' }, basic('rotated', OLD_SECRET)),
  ],
  [
    'web',
    'sent no credential, but the client is registered for client_secret_basic',
    'as registered',
    () => server.post('/token', { grant_type: 'refresh_token', client_id: 'web' }),
  ],
  [
    'spa',
    'sent a secret, but the client is registered for none',
    'as registered',
    () => server.post('/token', { grant_type: 'refresh_token' }, basic('spa')),
  ],
  [
    'web',
    'used client_credentials, and the client has only',
    'grant types',
    () => server.serviceToken('web'),
  ],
  ['web', 'used the device flow', 'grant types', () => server.as('web', '/device/authorize', {})],
  [
    'web',
    'is not the one for the code_challenge',
    'same sign-in',
    async () => server.redeem(await code(), { code_verifier: `${VERIFIER}x` }),
  ],
  [
    'web',
    'needs a code_verifier',
    'same sign-in',
    async () => server.redeem(await code(), { code_verifier: undefined }),
  ],
  [
    'web',
    'more than a minute after',
    'as soon as it arrives',
    async () => server.redeem(await later(2 * MINUTE, code())),
  ],
  [
    'web',
    'The code_verifier has "+", "/", "="',
    'Upgrade the app',
    async () => server.redeem(await code(), { code_verifier: `${VERIFIER}+/=` }),
  ],
  [
    'web',
    'The code_verifier has 5 characters',
    'base64url',
    async () => server.redeem(await code(), { code_verifier: 'short' }),
  ],
  ['web', 'The code_challenge_method is plain', 'S256', () => authorize({ code_challenge_method: 'plain' })],
  [
    'web',
    'method is missing, which means plain',
    'S256',
    () => authorize({ code_challenge_method: undefined }),
  ],
  [
    'web',
    'scopes are separated by spaces',
    'Correct the scope in the app',
    () => authorize({ scope: 'openid profile,email' }),
  ],
  [
    'spa',
    'A page at https://docs.example.com made the request',
    'allowed_origins',
    () => server.refresh('made-up', { client_id: 'spa' }, { origin: 'https://docs.example.com' }),
  ],
  [
    'web',
    'needs a token with the scope openid',
    'ask for openid',
    async () => server.userinfo((await server.tokens({ scope: 'email' })).access_token),
  ],
  ['web', 'The code is not one of this', 'each code once', () => server.redeem('made-up')],
  [
    'web',
    'not the one that the code was sent to',
    'same redirect_uri',
    async () => server.redeem(await code(), { redirect_uri: `${CALLBACK}2` }),
  ],
  [
    'editors',
    'issued to another client',
    'one client_id',
    async () => server.redeem(await code(), { client_id: 'editors' }),
  ],
  ['web', 'The refresh token is not one of this', 'sign in again', () => server.refresh('made-up')],
  [
    'web',
    'went unused for too long',
    'refresh_token_ttl',
    async () => server.refresh((await later(7 * DAY + MINUTE, server.tokens())).refresh_token),
  ],
])('the page of %s says “%s”, and the fix; the caller is not told', async (clientId, cause, fix, provoke) => {
  const answer = await provoke();
  const { dom } = await (await consoleAs(server)).open(`/admin/clients/${clientId}`);
  expect(dom.querySelectorAll('.events > li').find(({ text }) => text.includes(cause))?.text).toContain(fix);
  expect(JSON.stringify([answer.body, answer.text, answer.params])).not.toContain(cause);
});

test("an error page's reference finds its event, and a repeated failure is listed once", async () => {
  let page;
  for (let i = 0; i < 3; i++)
    page = await authorize({ client_id: 'spa', redirect_uri: 'https://elsewhere.example/callback' });
  const admin = await consoleAs(server);
  const found = await admin.open(
    `/admin/events?reference=+${page.dom.querySelectorAll('dd code').at(-1).text}&type=`,
  );
  expect(found.dom.querySelectorAll('.events > li').map(({ text }) => text)).toEqual([
    expect.stringContaining('in its host'),
  ]);
  expect((await admin.open('/admin/clients/spa')).text).toMatch(/redirect_uri_mismatch 3 times/);
});
