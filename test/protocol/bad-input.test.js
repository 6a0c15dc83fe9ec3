import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { expect, test } from 'vitest';
import { MINUTE, travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { DEVICE_CODE } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({ settings: { dynamic_registration: 'open' } });

const NASTY = [
  '\0',
  '__proto__',
  'constructor',
  '%',
  '\r\nx-injected: 1',
  '\u{1F600}\u202E',
  "' OR 1=1--",
  'e30.e30.e30',
  'x'.repeat(6000),
  ['a', 'b'],
];
const ASSERTION_TYPE = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

const POSTS = [
  [
    '/token',
    'web',
    {
      grant_type: 'authorization_code',
      code: 'x',
      code_verifier: 'x',
      redirect_uri: 'x',
      resource: undefined,
      audience: undefined,
    },
  ],
  ['/token', 'web', { grant_type: 'refresh_token', refresh_token: 'x', scope: undefined }],
  [
    '/token',
    'service',
    { grant_type: 'client_credentials', scope: undefined, resource: undefined, audience: undefined },
  ],
  [
    '/token',
    'cli',
    { grant_type: DEVICE_CODE, device_code: 'x', client_id: 'cli', client_secret: undefined },
  ],
  [
    '/token',
    'spa',
    { grant_type: 'refresh_token', client_assertion: 'x', client_assertion_type: ASSERTION_TYPE },
  ],
  ['/introspect', 'web', { token: 'x', token_type_hint: undefined }],
  ['/revoke', 'web', { token: 'x', token_type_hint: undefined }],
  [
    '/device/authorize',
    'cli',
    { scope: 'openid', resource: undefined, request: undefined, max_age: undefined },
  ],
  [
    '/par',
    'web',
    {
      client_id: 'web',
      response_type: 'code',
      redirect_uri: undefined,
      request: undefined,
      claims: undefined,
    },
  ],
];

test.each(POSTS)('no value in any field of %s as %s (%#) causes a fault', async (path, clientId, params) => {
  for (const name of Object.keys(params)) {
    for (const value of NASTY) {
      const { status, body } = await server.as(clientId, path, { ...params, [name]: value });
      expect(status, `${name}=${value.slice(0, 20)}`).toBeLessThan(500);
      expect(status < 400 || typeof body.error === 'string').toBe(true);
    }
  }
});

test('no value in any field of an authorization or logout request causes a fault or a stray redirect', async () => {
  const browser = server.browser();
  await server.authorize({ browser });
  const optional =
    'nonce prompt max_age login_hint id_token_hint resource audience response_mode request request_uri acr_values dpop_jkt'.split(
      ' ',
    );
  for (const value of NASTY) {
    const urls = [
      ...[...Object.keys(server.authorizeParams()), ...optional].map((name) =>
        server.authorizeUrl({ [name]: value }),
      ),
      ...['id_token_hint', 'client_id', 'state', 'post_logout_redirect_uri'].map(
        (name) => `/logout?${new URLSearchParams({ client_id: 'web', [name]: value })}`,
      ),
      ...[
        '/authorize/',
        '/device/',
        '/interaction/',
        '/device?user_code=',
        '/setup?token=',
        '/interaction/x?restart=',
        '/register/',
      ].map((path) => path + encodeURIComponent(value)),
    ];
    for (const url of urls) {
      const page = await browser.open(url);
      expect(
        page.left ? page.url.origin === 'https://notes.example.com' : page.status < 500,
        url.slice(0, 300),
      ).toBe(true);
    }
  }
});

test.each(['authorization', 'dpop', 'origin', 'cookie', 'content-type', 'x-forwarded-for'])(
  'no %s header causes a fault',
  async (name) => {
    const values = [
      '',
      'Basic',
      'Basic !!!',
      `Basic ${btoa('\0:\0')}`,
      `Basic ${btoa('\xff%:\xfe')}`,
      'Bearer a.b.c',
      'DPoP x',
      'null',
      '=;=%',
      'a/b; charset=x',
      'application/x-www-form-urlencoded; charset=x',
      'application/x-www-form-urlencoded; charset=utf-16',
    ];
    for (const value of values) {
      for (const path of ['/token', '/userinfo']) {
        const { status } = await server.as(
          'service',
          path,
          { grant_type: 'client_credentials' },
          { [name]: value },
        );
        expect(status, value).toBeLessThan(500);
      }
    }
  },
);

test('a NUL byte gets a 400 and its event', async () => {
  // Past the minute in which the tests above used up the allowance of stored failures.
  travel(MINUTE);
  const form = await server.browser().open(server.authorizeUrl());
  for (const reply of [await form.signIn('a\0da'), await server.post('/token', { client_id: 'w\0eb' })]) {
    expect(reply.status).toBe(400);
    expect((await server.eventFor(reply)).reason).toBe('nul_byte');
  }
});

test('a body past the limit is refused by its size', async () => {
  const reply = await server.as('service', '/token', {
    grant_type: 'client_credentials',
    scope: 'x'.repeat(50_000),
  });
  expect([reply.status, reply.body.error_description]).toEqual([413, 'The body is larger than 49152 bytes.']);
  expect((await server.fetch('/jwks', { headers: { padding: 'x'.repeat(20_000) } })).status).toBe(431);
});

test('programs get JSON, whatever they accept or send', async () => {
  const headers = { ...basic('service'), accept: 'text/html', 'content-type': 'application/json' };
  expect((await server.json('/token', { method: 'POST', headers, body: '{}' })).body.error).toBe(
    'invalid_request',
  );
  expect((await server.json('/token', { headers })).status).toBe(405);
  for (const body of ['{', 'null', '[]', '"text"', '{"__proto__":{"skip_consent":true}}']) {
    expect((await server.json('/register', { method: 'POST', headers, body })).status).toBe(400);
  }
});

test('awkward JSON in a request object or a key causes no fault', async () => {
  const deep = '['.repeat(3000) + ']'.repeat(3000);
  for (const payload of ['{"state":{"toString":1}}', '{"resource":[{"toString":1}]}', `{"x":${deep}}`]) {
    const request = `${btoa('{"alg":"ES256"}')}.${Buffer.from(payload).toString('base64url')}.AA`;
    expect((await server.as('web', '/par', { client_id: 'web', request })).body.error).toBe(
      'invalid_request_object',
    );
    expect((await server.browser().open(server.authorizeUrl({ request }))).params.error).toBe(
      'invalid_request_object',
    );
  }
  const key = JSON.stringify(generateKeyPairSync('ed25519').publicKey.export({ format: 'jwk' }));
  const body = `{"redirect_uris":["app:/"],"jwks":{"keys":[${key}],"x":${'['.repeat(20_000) + ']'.repeat(20_000)}}}`;
  const reply = await server.fetch('/register', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  expect(reply.status).toBe(201);
});

test('a posted authorization request that would not fit a URL is refused by its size', async () => {
  const body = new URLSearchParams(server.authorizeParams({ state: 'x'.repeat(17_000) }));
  expect((await server.browser().open('/authorize', { body })).status).toBe(413);
});

test('a caller that hangs up is not taken for a database outage', async () => {
  const headers = { 'content-type': 'text/plain', 'content-length': 10, expect: '100-continue' };
  const pending = httpRequest({
    host: '127.0.0.1',
    port: server.port,
    path: '/token',
    method: 'POST',
    headers,
  });
  await once(pending, 'continue');
  pending.on('error', () => {}).destroy();
  await expect.poll(() => server.logLines.at(-1), { timeout: 10_000 }).toContain('"reason":"incomplete"');
});
