import { calculatePKCECodeChallenge } from 'openid-client';
import { AuthorizationCode } from 'simple-oauth2';
import { describe, expect, test } from 'vitest';
import { VERIFIER } from '../support/endpoint.js';
import { CALLBACK, NOTES, SECRET, webClient } from '../support/fixtures.js';
import { EMAIL, EMAIL_ONLY_USER } from '../support/libraries.js';
import { sharedServer } from '../support/server.js';

const GRANTED = 'openid email notes:read';
const ASKED = `${GRANTED} notes:write`;

const server = sharedServer({
  users: [EMAIL_ONLY_USER],
  clients: [webClient('as-in-readme', { require_pkce: false }), webClient('with-pkce')],
});

// The library knows nothing of PKCE, but passes on any parameter that it is given.
describe.each([
  { id: 'as-in-readme' },
  {
    id: 'with-pkce',
    challenge: { code_challenge: await calculatePKCECodeChallenge(VERIFIER), code_challenge_method: 'S256' },
    verifier: { code_verifier: VERIFIER },
  },
])('simple-oauth2, $id', ({ id, challenge, verifier }) => {
  async function signIn(browser = server.browser()) {
    const client = new AuthorizationCode({
      client: { id, secret: SECRET },
      auth: { tokenHost: server.issuer },
    });
    const params = { redirect_uri: CALLBACK, scope: ASKED };
    const url = client.authorizeURL({ ...params, state: 'the-state', ...challenge });
    const arrival = await browser.complete(url, EMAIL);
    expect(arrival.params).toMatchObject({ code: expect.any(String), state: 'the-state' });
    return client.getToken({ ...params, code: arrival.params.code, ...verifier });
  }

  const liveness = ({ token }) =>
    Promise.all([token.access_token, token.refresh_token].map((one) => server.isActive(one, id)));
  const emailOf = async ({ token }) => (await server.userinfo(token.access_token)).body.email;
  const refusalOf = (promise) => promise.catch((error) => error.data.payload);

  test('signs a user in, and refreshes with no scope and with one that was dropped', async () => {
    let current = await signIn();
    expect([await emailOf(current), current.token.scope, current.expired()]).toEqual([EMAIL, GRANTED, false]);

    for (const params of [undefined, { scope: ASKED }]) {
      const { token: before } = current;
      current = await current.refresh(params);
      expect(current.token.access_token).not.toBe(before.access_token);
      expect(current.token.refresh_token).not.toBe(before.refresh_token);
      expect([await emailOf(current), current.token.scope]).toEqual([EMAIL, GRANTED]);
    }
  });

  test('revokeAll() ends both tokens', async () => {
    const tokens = await signIn();
    expect(await liveness(tokens)).toEqual([true, true]);
    await tokens.revokeAll();
    expect(await liveness(tokens)).toEqual([false, false]);
    expect(await refusalOf(tokens.refresh())).toMatchObject({ error: 'invalid_grant' });
  });

  test('a sign-out returns to the app, and ends the session and its tokens', async () => {
    const browser = server.browser();
    const tokens = await signIn(browser);
    const query = new URLSearchParams({ client_id: id, post_logout_redirect_uri: `${NOTES}/bye` });
    expect((await browser.signOut(`?${query}`)).url.href).toBe(`${NOTES}/bye`);
    expect((await browser.open(server.authorizeUrl({ client_id: id }))).title).toBe('Sign in');
    expect(await refusalOf(tokens.refresh())).toMatchObject({ error: 'invalid_grant' });
  });
});
