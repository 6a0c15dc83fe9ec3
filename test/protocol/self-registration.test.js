import { decodeJwt, generateKeyPair, SignJWT } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DAY, HOUR, MINUTE, travel } from '../support/clock.js';
import { VERIFIER } from '../support/endpoint.js';
import { BILLING, CALLBACK, NOTES } from '../support/fixtures.js';
import { startListener } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';

const OPEN = {
  settings: { dynamic_registration: 'open' },
  apis: [{ identifier: NOTES, self_registered_clients: true }],
};
const server = sharedServer(OPEN);

const METADATA = {
  client_name: 'Agent',
  redirect_uris: [CALLBACK],
  token_endpoint_auth_method: 'none',
  grant_types: ['authorization_code', 'refresh_token'],
};
let lastAddress = 0;

function send(on, method, path, body, headers) {
  const all = {
    'content-type': 'application/json',
    'x-forwarded-for': `203.0.113.${++lastAddress % 250}`,
    ...headers,
  };
  if (!body) delete all['content-type'];
  return on.json(path, { method, headers: all, body: body && JSON.stringify(body) });
}
const register = (fields, on = server, headers) =>
  send(on, 'POST', '/register', { ...METADATA, ...fields }, headers);
const manage = (client, method, body, token = client.registration_access_token) =>
  send(server, method, client.registration_client_uri, body, { authorization: `Bearer ${token}` });

async function tokensFor(on, clientId, params) {
  const { code } = await on.authorize({ client_id: clientId, ...params });
  return (
    await on.post('/token', {
      grant_type: 'authorization_code',
      client_id: clientId,
      code,
      code_verifier: VERIFIER,
    })
  ).body;
}

describe('dynamic registration', () => {
  test('is closed by default', async () => {
    const own = await ownServer();
    expect((await register({}, own)).status).toBe(403);
    const { body } = await own.json('/.well-known/openid-configuration');
    expect([body.registration_endpoint, body.client_id_metadata_document_supported]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test('can need an initial access token', async () => {
    const own = await ownServer({
      settings: { dynamic_registration: 'token', initial_access_tokens: ['an-initial-access-token'] },
    });
    const statusWith = async (token) =>
      (await register({}, own, token && { authorization: `Bearer ${token}` })).status;
    expect([
      await statusWith(),
      await statusWith('another-token-entirely'),
      await statusWith('an-initial-access-token'),
    ]).toEqual([401, 401, 201]);
  });

  test('gives openid-client a secret that works, and the open APIs when it names no scope', async () => {
    const options = { execute: [oidc.allowInsecureRequests] };
    const config = await oidc.dynamicClientRegistration(
      new URL(server.issuer),
      { redirect_uris: [CALLBACK], client_name: 'Agent' },
      undefined,
      options,
    );
    const { client_id: id, client_secret: secret } = config.clientMetadata();
    expect(secret).toMatch(/^[\w-]{43}$/);

    const consent = await (
      await server.browser().open(server.authorizeUrl({ client_id: id, scope: 'notes:write billing:read' }))
    ).signIn();
    expect(consent.text).toContain('Unverified app');
    const { url } = await consent.submit({ decision: 'allow' });
    expect(
      (
        await oidc.authorizationCodeGrant(config, url, {
          pkceCodeVerifier: VERIFIER,
          expectedState: 'the-state',
        })
      ).scope,
    ).toBe('notes:write');
  });

  test('gives a client none of what only an admin may, at first or by an update', async () => {
    const greedy = {
      token_endpoint_auth_method: 'client_secret_basic',
      grant_types: [
        'authorization_code',
        'client_credentials',
        'urn:ietf:params:oauth:grant-type:token-exchange',
      ],
      response_types: ['code', 'id_token'],
      scope: 'openid admin:write billing:read notes:read',
      skip_consent: true,
      require_pkce: false,
      workload_identities: [{ issuer: 'https://evil.example', claims: { sub: 'x' } }],
    };
    const { body: client } = await register({
      ...greedy,
      client_id: 'web',
      client_secret: 'one-that-it-chose-itself',
    });
    const { body: updated } = await manage(client, 'PUT', {
      ...METADATA,
      ...greedy,
      client_id: client.client_id,
    });
    for (const shown of [client, updated]) {
      expect(shown).toMatchObject({
        grant_types: ['authorization_code'],
        response_types: ['code'],
        scope: 'openid notes:read',
      });
    }
    expect([client.client_id, client.client_secret]).not.toContain('web');

    const { client_id, client_secret } = client;
    expect(
      (await server.post('/token', { grant_type: 'client_credentials', client_id, client_secret })).body
        .error,
    ).toBe('unauthorized_client');
    const browser = server.browser();
    expect((await (await browser.open(server.authorizeUrl({ client_id }))).signIn()).title).toMatch(/^Allow/);
    const errorFor = async (params) =>
      (await server.eventFor(await browser.open(server.authorizeUrl({ client_id, ...params })))).reason;
    expect(await errorFor({ code_challenge: undefined, code_challenge_method: undefined })).toBe(
      'pkce_missing',
    );
    expect(await errorFor({ scope: 'admin:write' })).toBe('scope_not_allowed');
    expect(await errorFor({ resource: BILLING })).toBe('api_not_allowed');
    expect(await errorFor({ resource: `${server.issuer}/api/v1` })).toBe('api_not_allowed');
  });

  test.each([
    [{ redirect_uris: ['javascript:alert(1)'] }, 'invalid_redirect_uri'],
    [{ redirect_uris: ['data:text/html,x'] }, 'invalid_redirect_uri'],
    [{ redirect_uris: ['FILE:///etc/passwd'] }, 'invalid_redirect_uri'],
    [{ redirect_uris: ['http://example.com/'] }, 'invalid_redirect_uri'],
    [{ redirect_uris: [] }, 'invalid_redirect_uri'],
    [{ grant_types: ['client_credentials'] }, 'invalid_client_metadata'],
    [{ client_name: 'a\0b' }, 'invalid_client_metadata'],
    [{ client_name: 7 }, 'invalid_client_metadata'],
    [{ client_uri: 'javascript:alert(1)' }, 'invalid_client_metadata'],
    [{ token_endpoint_auth_method: 'client_secret_jwt' }, 'invalid_client_metadata'],
    [
      { token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [{ kty: 'oct', k: 'AAAA' }] } },
      'invalid_client_metadata',
    ],
  ])('refuses %j', async (fields, error) => {
    const { status, body } = await register(fields);
    expect([status, body.error]).toEqual([400, error]);
  });

  test('lets a client read, change and delete itself, and no one else', async () => {
    const [{ body: client }, { body: other }] = [await register(), await register()];
    const tokens = await tokensFor(server, client.client_id);
    for (const method of ['GET', 'DELETE'])
      expect((await manage(client, method, undefined, other.registration_access_token)).status).toBe(401);
    expect((await manage({ ...client, registration_client_uri: '/register/web' }, 'GET')).status).toBe(401);

    const update = { ...METADATA, client_id: client.client_id };
    expect((await manage(client, 'PUT', { ...update, client_id: other.client_id })).status).toBe(400);
    expect(
      (await manage(client, 'PUT', { ...update, token_endpoint_auth_method: 'client_secret_post' })).status,
    ).toBe(400);
    await manage(client, 'PUT', { ...update, client_name: 'Renamed' });
    expect((await manage(client, 'GET')).body.client_name).toBe('Renamed');

    expect((await manage(client, 'DELETE')).status).toBe(204);
    expect([
      (await manage(client, 'GET')).status,
      (await server.userinfo(tokens.access_token)).status,
    ]).toEqual([401, 401]);
  });

  test('is limited by address', async () => {
    const from = { 'x-forwarded-for': '198.51.100.1' };
    const replies = await Promise.all(Array.from({ length: 33 }, () => register({}, server, from)));
    expect(replies.filter(({ status }) => status === 429)).toHaveLength(3);
    travel(HOUR);
    expect((await register({}, server, from)).status).toBe(201);
  });

  test('forgets a client that is never used after a day, and an idle one after three months', async () => {
    const own = await ownServer(OPEN);
    const [{ body: used }] = [await register({}, own), await register({}, own)];
    await tokensFor(own, used.client_id);
    const remainingAfter = async (seconds) => {
      travel(seconds);
      await own.app.jobs.sweep.run();
      return (await own.db.client.findMany({ where: { source: 'registration' } })).map(({ id }) => id);
    };
    expect(await remainingAfter(DAY + HOUR)).toEqual([used.client_id]);
    expect(await remainingAfter(91 * DAY)).toEqual([]);
  });

  test("is no way to bounce people to a stranger's site, though a refusal by the user does go back", async () => {
    const { client_id } = (await register({ post_logout_redirect_uris: [CALLBACK] })).body;
    const browser = server.browser();
    for (const params of [
      { prompt: 'none' },
      { scope: 'nonsense' },
      { prompt: 'none', response_mode: 'form_post' },
    ]) {
      expect((await browser.open(server.authorizeUrl({ client_id, ...params }))).status).toBe(400);
    }
    expect(
      (
        await browser.open(
          `/logout?${new URLSearchParams({ client_id, post_logout_redirect_uri: CALLBACK })}`,
        )
      ).status,
    ).toBe(200);
    const consent = await (await browser.open(server.authorizeUrl({ client_id }))).signIn();
    expect((await consent.submit({ decision: 'deny' })).params.error).toBe('access_denied');
  });

  test("calls none of a stranger's URLs on a private address", async () => {
    const inside = await startListener();
    onTestFinished(inside.stop);
    const browser = server.browser();
    await tokensFor(server, (await register({ backchannel_logout_uri: inside.url })).body.client_id, {
      browser,
    });
    await browser.signOut();
    await server.app.jobs.deliveries.run();
    expect((await server.events({ type: 'backchannel_logout' }))[0].detail).toContain('not a public address');

    const { client_id: id } = (
      await register({
        token_endpoint_auth_method: 'private_key_jwt',
        jwks_uri: `http://localhost:${inside.port}/`,
      })
    ).body;
    const assertion = await new SignJWT({ iss: id, sub: id, aud: server.issuer, jti: 'x' })
      .setExpirationTime('1m')
      .setProtectedHeader({ alg: 'ES256' })
      .sign((await generateKeyPair('ES256')).privateKey);
    const type = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
    expect(
      (
        await server.post('/introspect', {
          token: 'x',
          client_assertion: assertion,
          client_assertion_type: type,
        })
      ).status,
    ).toBe(401);
    expect(inside.requests).toEqual([]);
  });
});

describe('client ID metadata documents', () => {
  /** Answers for the document's host in-process, and notes each fetch. */
  function publish(on, fields, init) {
    const id = `https://agent.example/${crypto.randomUUID()}.json`;
    const document = { id, fetches: [], body: { ...METADATA, client_id: id, ...fields }, init };
    on.remote = async (url, reach) => {
      document.fetches.push([url, reach]);
      return Response.json(document.body, document.init);
    };
    return document;
  }

  test('stand in for registration, are cached, and are marked with their host', async () => {
    const { id, fetches } = publish(server, {
      token_endpoint_auth_method: undefined,
      skip_consent: true,
      scope: 'notes:read admin:write',
    });
    const consent = await (await server.browser().open(server.authorizeUrl({ client_id: id }))).signIn();
    expect(consent.text).toMatch(/Unverified app.*agent\.example/);
    const tokens = await tokensFor(server, id, { scope: 'notes:read admin:write' });
    expect(decodeJwt(tokens.access_token)).toMatchObject({ client_id: id, scope: 'notes:read' });
    expect(fetches).toEqual([[id, 'public']]);
  });

  test('follow changes, and outlast an outage for refreshes only', async () => {
    const document = publish(server);
    let { refresh_token: token } = await tokensFor(server, document.id);
    const later = async (change) => {
      Object.assign(document, change);
      travel(6 * MINUTE);
      const page = await server.browser().open(server.authorizeUrl({ client_id: document.id }));
      const reply = await server.post('/token', {
        grant_type: 'refresh_token',
        client_id: document.id,
        refresh_token: token,
      });
      token = reply.body.refresh_token;
      return [page.status, reply.status];
    };
    expect(await later({ init: { status: 503 } })).toEqual([400, 200]);
    expect(await later({ init: {}, body: { ...document.body, redirect_uris: [`${NOTES}/moved`] } })).toEqual([
      400, 200,
    ]);
    expect(await later({ init: { status: 404 } })).toEqual([400, 401]);
  });

  test.each([
    [{ client_id: 'https://other.example/client.json' }, {}, 'its own URL'],
    [{ token_endpoint_auth_method: 'client_secret_basic' }, {}, 'secret'],
    [{ client_secret: 'published-for-all-to-see' }, {}, 'secret'],
    [{ grant_types: ['client_credentials'] }, {}, 'grant_types'],
    [{ padding: 'x'.repeat(20_000) }, {}, 'larger'],
    [{}, { status: 302 }, 'answered 302'],
  ])('are refused for case %#', async (fields, init, detail) => {
    const page = await server
      .browser()
      .open(server.authorizeUrl({ client_id: publish(server, fields, init).id }));
    expect(page.status).toBe(400);
    expect((await server.eventFor(page)).detail).toContain(detail);
  });

  test('that were withdrawn stay so through an outage', async () => {
    const own = await ownServer(OPEN);
    const document = publish(own);
    const { refresh_token } = await tokensFor(own, document.id);
    travel(6 * MINUTE);
    const statuses = new Set();
    for (let i = 0; i < 125; i++) {
      document.init = { status: i === 0 ? 404 : 503 };
      statuses.add(
        (await own.post('/token', { grant_type: 'refresh_token', client_id: document.id, refresh_token }))
          .status,
      );
    }
    expect(statuses).toEqual(new Set([401, 429]));
  });

  test('that come back within a week still have their consents and tokens', async () => {
    const own = await ownServer(OPEN);
    const document = publish(own);
    const { refresh_token } = await tokensFor(own, document.id);
    const refresh = () =>
      own.post('/token', { grant_type: 'refresh_token', client_id: document.id, refresh_token });
    travel(6 * MINUTE);
    document.init = { status: 404 };
    expect((await refresh()).status).toBe(401);
    travel(DAY);
    await own.app.jobs.sweep.run();
    document.init = {};
    expect((await refresh()).status).toBe(200);
  });

  test('outlast an outage however often the client refreshes', async () => {
    const own = await ownServer(OPEN);
    const document = publish(own);
    let { refresh_token } = await tokensFor(own, document.id);
    travel(6 * MINUTE);
    document.init = { status: 503 };
    for (let i = 0; i < 125; i++) {
      const reply = await own.post('/token', {
        grant_type: 'refresh_token',
        client_id: document.id,
        refresh_token,
      });
      expect(reply.status).toBe(200);
      ({ refresh_token } = reply.body);
    }
    expect(document.fetches).toHaveLength(2);
  });

  test('work again after their stored client has expired unused', async () => {
    const { id } = publish(server, {}, { headers: { 'cache-control': 'max-age=72000' } });
    for (const hours of [0, 21, 4]) {
      travel(hours * HOUR);
      expect((await server.browser().open(server.authorizeUrl({ client_id: id }))).title).toBe('Sign in');
    }
  });

  test('are not fetched from a private address', async () => {
    const inside = await startListener();
    onTestFinished(inside.stop);
    const page = await server
      .browser()
      .open(server.authorizeUrl({ client_id: `https://127.0.0.1:${inside.port}/client.json` }));
    expect((await server.eventFor(page)).detail).toContain('not a public address');
  });

  test('are not fetched unless registration is open', async () => {
    const own = await ownServer();
    const { id, fetches } = publish(own);
    expect((await own.eventFor(await own.browser().open(own.authorizeUrl({ client_id: id })))).reason).toBe(
      'registration_closed',
    );
    expect(fetches).toEqual([]);
  });
});

test("a stranger's own scheme is not redirected to without a click", async () => {
  const uri = 'x-browser-https://evil.example/';
  const { client_id } = (await register({ redirect_uris: [uri] })).body;
  expect(
    (await server.browser().open(server.authorizeUrl({ client_id, redirect_uri: uri, prompt: 'none' })))
      .status,
  ).toBe(400);
});

test("bad assertions do not make Postern call a stranger's jwks_uri over and over", async () => {
  const { client_id: id } = (
    await register({ token_endpoint_auth_method: 'private_key_jwt', jwks_uri: 'https://keys.example/' })
  ).body;
  let fetches = 0;
  server.remote = async () => new Response(String(++fetches), { status: 404 });
  const client_assertion = await new SignJWT({ iss: id, sub: id, aud: server.issuer, jti: 'x' })
    .setExpirationTime('1m')
    .setProtectedHeader({ alg: 'ES256' })
    .sign((await generateKeyPair('ES256')).privateKey);
  const client_assertion_type = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
  for (let i = 0; i < 5; i++)
    await server.post('/introspect', { token: 'x', client_assertion, client_assertion_type });
  expect(fetches).toBe(1);
});
