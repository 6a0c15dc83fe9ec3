// DPoP, pushed authorization requests and signed request objects.
import { calculateJwkThumbprint, decodeJwt, exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { HOUR, travel } from '../support/clock.js';
import { VERIFIER } from '../support/endpoint.js';
import { publicClient, serviceClient, webClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const [key, otherKey] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
const jwk = await exportJWK(key.publicKey);
const server = sharedServer({
  clients: [
    publicClient('spa-dpop', { dpop_bound_access_tokens: true }),
    serviceClient('service-dpop', { dpop_bound_access_tokens: true }),
    webClient('pushing', { require_pushed_authorization_requests: true }),
    webClient('signing', { require_signed_request_object: true, jwks: { keys: [jwk] } }),
  ],
});

const CHECKS = { pkceCodeVerifier: VERIFIER, expectedState: 'the-state' };
const OFFLINE = 'openid offline_access notes:read';

describe('DPoP', () => {
  test.each(['openid notes:read', 'openid'])(
    "binds openid-client's tokens for %s to its key",
    async (scope) => {
      const config = await server.client('spa-dpop');
      const [mine, thief] = [key, otherKey].map((pair) => ({ DPoP: oidc.getDPoPHandle(config, pair) }));
      const { url } = await server.browser().complete(server.authorizeUrl({ client_id: 'spa-dpop', scope }));
      await expect(oidc.authorizationCodeGrant(config, url, CHECKS)).rejects.toMatchObject({
        error: 'invalid_grant',
      });
      const tokens = await oidc.authorizationCodeGrant(config, url, CHECKS, undefined, mine);
      expect(await oidc.tokenIntrospection(config, tokens.access_token)).toMatchObject({
        token_type: 'DPoP',
        cnf: { jkt: await calculateJwkThumbprint(jwk) },
      });

      const userinfo = (options) =>
        oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub, options);
      expect(await userinfo(mine)).toHaveProperty('sub');
      await expect(userinfo(thief)).rejects.toMatchObject({ status: 401 });
      await expect(userinfo()).rejects.toMatchObject({ status: 401 });

      await expect(oidc.refreshTokenGrant(config, tokens.refresh_token, {}, thief)).rejects.toMatchObject({
        error: 'invalid_grant',
      });
      expect((await oidc.refreshTokenGrant(config, tokens.refresh_token, {}, mine)).token_type).toBe('dpop');
    },
  );

  const proof = (claims) =>
    new SignJWT({
      htm: 'POST',
      htu: `${server.issuer}/token`,
      jti: crypto.randomUUID(),
      iat: Math.floor(Date.now() / 1000),
      ...claims,
    })
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk })
      .sign(key.privateKey);

  test('a proof works once, also when it is sent many times at once', async () => {
    const dpop = await proof();
    const replies = await Promise.all(
      Array.from({ length: 10 }, () => server.serviceToken('service-dpop', {}, { dpop })),
    );
    expect(
      replies.filter(({ status }) => status === 200).map(({ body }) => decodeJwt(body.access_token).cnf),
    ).toEqual([{ jkt: expect.any(String) }]);
  });

  test.each([{ htu: 'https://other.example/token' }, { htm: 'GET' }, { iat: 1 }])(
    'a proof with %o is refused',
    async (claims) => {
      expect((await server.serviceToken('service-dpop', {}, { dpop: await proof(claims) })).body.error).toBe(
        'invalid_dpop_proof',
      );
    },
  );

  test('a service can be made to need it', async () => {
    expect((await server.serviceToken('service-dpop')).status).toBe(400);
  });
});

describe('pushed authorization requests', () => {
  const push = async (params) =>
    oidc.buildAuthorizationUrlWithPAR(
      await server.client('pushing'),
      server.authorizeParams({ client_id: 'pushing', ...params }),
    );

  test('work with openid-client, once, and cannot be added to in the browser', async () => {
    const url = await push({ scope: OFFLINE });
    const browser = server.browser();
    const arrival = await browser.complete(`${url}&scope=notes:write&state=forged`);
    expect(
      (await oidc.authorizationCodeGrant(await server.client('pushing'), arrival.url, CHECKS)).scope,
    ).toBe(OFFLINE);
    expect((await browser.open(url)).params.error).toBe('invalid_request_uri');
  });

  test('can be required', async () => {
    expect((await server.authorize({ client_id: 'pushing' })).error).toBe('invalid_request');
  });

  test('belong to their client, and are checked when pushed', async () => {
    const url = await push();
    url.searchParams.set('client_id', 'web');
    expect((await server.browser().open(url)).params.error).toBe('invalid_request_object');
    await expect(push({ redirect_uri: 'https://evil.example/' })).rejects.toMatchObject({
      error: 'invalid_request',
    });
  });

  test('that expire lead back to the app, which alone can begin again', async () => {
    const page = await server.browser().open(await push());
    travel(2 * HOUR);
    expect((await (await page.signIn()).follow('Go back to Notes')).url.href).toBe(
      'https://notes.example.com/',
    );
  });
});

describe('signed request objects', () => {
  const signed = async ({ privateKey }) =>
    oidc.buildAuthorizationUrlWithJAR(
      await server.client('signing'),
      server.authorizeParams({ client_id: 'signing', scope: OFFLINE }),
      privateKey,
    );

  test('work with openid-client, directly and pushed', async () => {
    const config = await server.client('signing');
    const urls = [
      `${await signed(key)}&scope=notes:write`,
      await oidc.buildAuthorizationUrlWithPAR(config, (await signed(key)).searchParams),
    ];
    for (const url of urls) {
      const arrival = await server.browser().complete(url);
      expect((await oidc.authorizationCodeGrant(config, arrival.url, CHECKS)).scope).toBe(OFFLINE);
    }
  });

  test('can be required, and need the right signature', async () => {
    expect((await server.authorize({ client_id: 'signing' })).error).toBe('invalid_request');
    expect(
      (await server.as('signing', '/par', server.authorizeParams({ client_id: 'signing' }))).status,
    ).toBe(400);
    const unsigned = new UnsecuredJWT({
      ...server.authorizeParams({ client_id: 'signing' }),
      iss: 'signing',
      aud: server.issuer,
    }).encode();
    for (const request of [unsigned, (await signed(otherKey)).searchParams.get('request')]) {
      expect((await server.authorize({ client_id: 'signing', request })).error).toBe(
        'invalid_request_object',
      );
    }
  });
});

test('a request that was pushed or signed by choice is not restarted as an editable URL', async () => {
  const params = server.authorizeParams({ prompt: 'login' });
  const browser = server.browser();
  const form = await browser.open(
    await oidc.buildAuthorizationUrlWithPAR(await server.client('web'), params),
  );
  const page = await browser.open(`/interaction/other${form.url.search}`, { follow: false });
  expect([page.status, page.html.includes('code_challenge')]).toEqual([400, false]);
});
