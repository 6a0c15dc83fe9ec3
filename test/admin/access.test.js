// Walks every route that Fastify has under /api/v1 and /admin, so that a new one is covered without being listed.
import { subscribe } from 'node:diagnostics_channel';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { callApi, consoleAs, withAdmins } from '../support/admin.js';
import { travel } from '../support/clock.js';
import { PASSWORD, serviceClient } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';
import { upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const routes = new Set();
subscribe('fastify.initialization', ({ fastify }) =>
  fastify.addHook('onRoute', ({ method, url }) =>
    [method].flat().forEach((one) => routes.add(`${one} ${url}`)),
  ),
);
const server = sharedServer(withAdmins());

function routesUnder(prefix) {
  const found = [...routes]
    .map((route) => route.split(' '))
    .filter(([, url]) => url.startsWith(prefix) && !url.endsWith('openapi.json'));
  expect(found.length).toBeGreaterThan(60);
  return found.map(([method, url]) => ({
    method,
    path: url.slice(prefix.length).replaceAll(/:\w+/g, 'web'),
    reads: ['GET', 'HEAD'].includes(method),
  }));
}

const tokenOf = async (clientId, on = server) => (await on.serviceToken(clientId)).body.access_token;
const changes = () => server.db.event.count({ where: { type: { in: ['admin', 'signing_key'] } } });

describe('the admin API', () => {
  test('refuses, on every route, no token, a token for another API, and a read-only token on writes', async () => {
    const before = await changes();
    const { id_token: idToken, access_token: opaque } = await server.tokens({
      user: 'root',
      scope: 'openid',
    });
    const auditors = (
      await server.tokens({ client_id: 'admin-app', user: 'audra', scope: 'admin:read admin:write' })
    ).access_token;
    const strangers = [undefined, 'nonsense', await tokenOf('service'), idToken, opaque];
    const readers = [await tokenOf('reader'), auditors];
    for (const { method, path, reads } of routesUnder('/api/v1')) {
      const call = (token) => callApi(server, token, method, path, reads ? undefined : { disabled: true });
      for (const token of strangers) {
        const { status, headers } = await call(token);
        expect([status, headers.get('www-authenticate')?.split(' ')[0]], `${method} ${path}`).toEqual([
          401,
          'Bearer',
        ]);
      }
      for (const token of readers) {
        const { status } = await server.fetch(`/api/v1${path}`, {
          method,
          headers: { authorization: `Bearer ${token}` },
        });
        expect(reads ? [200, 404] : [403], `${method} ${path}`).toContain(status);
      }
    }
    expect(await changes()).toBe(before);
  });

  test('has every one of those routes in its OpenAPI document', async () => {
    const { paths } = (await server.json('/api/v1/openapi.json')).body;
    const described = Object.entries(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => `${method.toUpperCase()} ${path.replaceAll(/\{\w+\}/g, 'web')}`),
    );
    const real = routesUnder('/api/v1').filter(({ method }) => method !== 'HEAD');
    expect(new Set(described)).toEqual(new Set(real.map(({ method, path }) => `${method} ${path}`)));
  });

  test("takes neither the console's cookie nor a token in the query", async () => {
    const browser = await consoleAs(server);
    expect((await browser.open(`/api/v1/users?access_token=${await tokenOf('writer')}`)).status).toBe(401);
  });

  test('goes by present rights: a role or a scope that is lost, a revocation and an expiry all count at once', async () => {
    const eve = { username: 'eve', password: PASSWORD, roles: ['admin'] };
    const own = await ownServer(withAdmins({ users: [eve] }));
    const users = (await own.tokens({ client_id: 'admin-app', user: 'eve', scope: 'admin:write' }))
      .access_token;
    const tokens = [
      users,
      await tokenOf('writer', own),
      await tokenOf('reader', own),
      await tokenOf('reader', own),
    ];
    const statuses = () =>
      Promise.all(tokens.map(async (token) => (await callApi(own, token, 'GET', '/roles')).status));
    expect(await statuses()).toEqual([200, 200, 200, 200]);
    await own.apply(withAdmins({ users: [{ ...eve, roles: [] }], clients: [serviceClient('writer')] }));
    await own.as('reader', '/revoke', { token: tokens[2] });
    expect(await statuses()).toEqual([403, 403, 401, 200]);
    travel(901);
    expect((await statuses())[3]).toBe(401);
  });

  test('does not take a DPoP-bound token as a bearer token', async () => {
    // The shared server has seen so many failures that it only counts further ones.
    const own = await ownServer(withAdmins());
    const { publicKey, privateKey } = await generateKeyPair('ES256');
    const dpop = await new SignJWT({ htm: 'POST', htu: `${own.issuer}/token`, jti: crypto.randomUUID() })
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
      .setIssuedAt()
      .sign(privateKey);
    const { body } = await own.serviceToken('writer', {}, { dpop });
    const reply = await callApi(own, body.access_token, 'GET', '/users');
    expect([body.token_type, reply.status, (await own.eventFor(reply)).reason]).toEqual([
      'DPoP',
      401,
      'proof_missing',
    ]);
  });
});

describe('the console', () => {
  test('on every route, sends a stranger to sign in, refuses a user, lets an auditor only read, and needs the form token', async () => {
    const before = await changes();
    const [stranger, user, auditor, admin] = [
      server.browser(),
      await consoleAs(server, 'ada'),
      await consoleAs(server, 'audra'),
      await consoleAs(server),
    ];
    const tokens = new Map();
    for (const browser of [stranger, user, auditor])
      tokens.set(browser, (await browser.open('/device')).fields.xsrf);
    for (const { method, path, reads } of routesUnder('/admin')) {
      if (method === 'HEAD') continue;
      const open = (browser) =>
        browser.open(`/admin${path}`, {
          body: reads ? undefined : new URLSearchParams({ xsrf: tokens.get(browser) ?? '' }),
        });
      expect((await open(stranger)).title, path).toBe('Sign in');
      expect((await open(user)).status, path).toBe(403);
      expect(reads ? [200, 404] : [403], path).toContain((await open(auditor)).status);
      if (!reads) expect((await open(admin)).status, path).toBe(403);
    }
    expect(await changes()).toBe(before);
  });

  test('shows an auditor nothing that writes', async () => {
    const browser = await consoleAs(server, 'audra');
    for (const path of ['clients/web', `users/${await server.userId('root')}`, 'keys', 'settings']) {
      const { dom } = await browser.open(`/admin/${path}`);
      expect(dom.querySelectorAll('form[method=post] button').map(({ text }) => text)).toEqual([]);
    }
  });

  test('comes back to the page that was asked for, by password or through an upstream', async () => {
    const own = await ownServer(
      withAdmins({ upstreams: [upstream('corp', { role_mappings: [{ value: 'ops', role: 'auditor' }] })] }),
    );
    const open = () => own.browser().open('/admin/clients?q=spa');
    const first = await open();
    expect(first.text).toContain('to continue to the admin console');
    const pages = [
      await first.signIn('root'),
      await withStandIns(own).through('corp', { sub: 'x', groups: ['ops'] }, { page: await open() }),
    ];
    expect(pages.map(({ title, url }) => title + url.search)).toEqual(['Clients?q=spa', 'Clients?q=spa']);
  });

  test('offers someone without the role another account, and shuts out an admin who loses it', async () => {
    const eve = { username: 'eve', password: PASSWORD, roles: ['admin'] };
    const own = await ownServer(withAdmins({ users: [eve] }));
    const browser = await consoleAs(own, 'eve');
    await own.apply(withAdmins({ users: [{ ...eve, roles: [] }] }));
    const refused = await browser.open('/admin');
    expect(refused.status).toBe(403);
    expect((await (await refused.follow('another account')).signIn('root')).title).toBe('Overview');
  });
});
