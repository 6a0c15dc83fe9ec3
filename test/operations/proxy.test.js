import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { generateKeyPair } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { VERIFIER } from '../support/endpoint.js';
import { makeCertificate } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';

describe.each(['https://id.example.com', 'https://example.com/auth'])(
  'behind a proxy that says nothing, as %s',
  (issuer) => {
    const server = sharedServer({ settings: { dynamic_registration: 'open' } }, { POSTERN_ISSUER: issuer });
    const { origin, pathname } = new URL(issuer);
    const base = pathname.replace(/\/$/, '');

    test('every URL in the metadata follows the issuer, whatever the request claims', async () => {
      const headers = { 'x-forwarded-host': 'evil.example', 'x-forwarded-proto': 'http' };
      for (const url of [
        `${issuer}/.well-known/openid-configuration`,
        `${issuer}/.well-known/oauth-authorization-server`,
        `${origin}/.well-known/oauth-authorization-server${base}`,
      ]) {
        const { body } = await server.json(url, { headers });
        const urls = Object.entries(body).filter(([name]) => /_endpoint$|_uri$/.test(name));
        expect(
          urls.map(([, value]) => value.replace(issuer, '')).toSorted((a, b) => a.localeCompare(b)),
        ).toEqual(
          '/authorize /device/authorize /introspect /jwks /logout /par /register /revoke /token /userinfo'.split(
            ' ',
          ),
        );
        expect(body).toMatchObject({
          issuer,
          code_challenge_methods_supported: ['S256'],
          scopes_supported: expect.arrayContaining(['notes:read']),
        });
        expect(body.grant_types_supported).not.toContain('implicit');
      }
    });

    test('a sign-in works, DPoP included, with cookies and assets that carry the path', async () => {
      const browser = server.browser();
      const form = await browser.open(server.authorizeUrl());
      const stylesheet = await server.fetch(
        new URL(form.dom.querySelector('link[rel=stylesheet]').getAttribute('href'), form.url),
      );
      expect(stylesheet.headers.get('content-type')).toContain('text/css');

      const config = await server.client('web');
      const { url } = await browser.complete(form);
      const options = { DPoP: oidc.getDPoPHandle(config, await generateKeyPair('ES256')) };
      const tokens = await oidc.authorizationCodeGrant(
        config,
        url,
        { pkceCodeVerifier: VERIFIER, expectedState: 'the-state' },
        {},
        options,
      );
      expect(tokens.claims().iss).toBe(issuer);

      const { cookies } = await browser.jar.serialize();
      expect(cookies.map(({ key }) => key)).toContain(`__${base ? 'Secure' : 'Host'}-postern_session`);
      for (const cookie of cookies) {
        expect(cookie).toMatchObject({
          secure: true,
          httpOnly: true,
          sameSite: 'lax',
          path: expect.stringMatching(`^${pathname}`),
        });
      }
      expect((await server.as('cli', '/device/authorize', {})).body.verification_uri).toBe(
        `${issuer}/device`,
      );
    });

    test('pages, errors and tokens have their security headers', async () => {
      const common = {
        'strict-transport-security': 'max-age=31536000',
        'x-content-type-options': 'nosniff',
        'cross-origin-resource-policy': 'same-origin',
        'cache-control': 'no-store',
      };
      for (const url of [server.authorizeUrl(), '/nothing']) {
        expect(Object.fromEntries((await server.browser().open(url)).headers)).toMatchObject({
          ...common,
          'x-frame-options': 'DENY',
          'referrer-policy': 'same-origin',
          'content-security-policy':
            "default-src 'none';style-src 'self';script-src 'self';img-src 'self';base-uri 'none';frame-ancestors 'none'",
        });
      }
      expect(Object.fromEntries((await server.serviceToken()).headers)).toMatchObject({
        ...common,
        'content-security-policy': "default-src 'none';frame-ancestors 'none'",
      });
    });

    test('health is reported with and without the path', async () => {
      for (const url of [`${issuer}/healthz`, `${issuer}/readyz`, `${origin}/readyz`])
        expect((await server.fetch(url)).status).toBe(200);
    });
  },
);

test.each([
  ['', '198.51.100.1', '127.0.0.1'],
  ['192.0.2.0/24', '198.51.100.1', '127.0.0.1'],
  ['127.0.0.0/8', '203.0.113.66, 198.51.100.1', '198.51.100.1'],
  ['127.0.0.1, 192.0.2.0/24', '203.0.113.66, 198.51.100.1:4711, 192.0.2.5', '198.51.100.1'],
  ['127.0.0.1', 'nonsense', '127.0.0.1'],
])('trusting %j, a request forwarded for %j comes from %s', async (trusted, forwarded, address) => {
  const server = await ownServer({}, { POSTERN_TRUST_PROXY: trusted });
  expect(
    (await server.eventFor(await server.serviceToken('nobody', {}, { 'x-forwarded-for': forwarded })))
      .address,
  ).toBe(address);
});

test("CORS admits a client's own origin and no other", async () => {
  const server = await ownServer();
  const { refresh_token: token } = await server.tokens({ client_id: 'spa' });
  const allowed = async (origin) => {
    const { status, headers } = await server.refresh(token, { client_id: 'spa' }, { origin });
    return [
      status,
      headers.get('access-control-allow-origin'),
      headers.get('access-control-allow-credentials'),
    ];
  };
  for (const origin of ['https://evil.example', 'https://notes.example.com:8443', 'null'])
    expect(await allowed(origin)).toEqual([400, null, null]);
  expect(await allowed('https://notes.example.com')).toEqual([200, 'https://notes.example.com', null]);
});

test('serves HTTPS itself', async () => {
  const server = await ownServer();
  const { cert, key } = makeCertificate(server.deployment.folder);
  await server.restart({ POSTERN_ISSUER: '', POSTERN_TLS_CERT: cert, POSTERN_TLS_KEY: key });
  expect(server.issuer).toBe(`https://localhost:${server.port}`);

  const [response] = await once(
    get(`https://127.0.0.1:${server.port}/jwks`, { ca: readFileSync(cert) }),
    'response',
  );
  expect([response.resume().statusCode, 'strict-transport-security' in response.headers]).toEqual([
    200,
    true,
  ]);
});
