import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { adminApi, withAdmins } from '../support/admin.js';
import { encode } from '../support/browser.js';
import { DAY, travel } from '../support/clock.js';
import { VERIFIER } from '../support/endpoint.js';
import { NOTES, PASSWORD, publicClient, SECRET, webClient } from '../support/fixtures.js';
import { startListener } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';

const server = sharedServer({
  clients: [
    webClient('elsewhere', { post_logout_redirect_uris: ['https://elsewhere.example/'] }),
    publicClient('public-quick', { confirm_logout: false }),
  ],
});
const BYE = `${NOTES}/bye`;
const isSignedIn = async (browser) => (await browser.open('/')).title === 'You are signed in';

describe('RP-initiated logout', () => {
  test("asks, ends the session, and returns openid-client's state", async () => {
    const browser = server.browser();
    const tokens = await server.tokens({ browser });
    const stolen = await browser.jar.clone();
    const url = oidc.buildEndSessionUrl(await server.client('web'), {
      id_token_hint: tokens.id_token,
      post_logout_redirect_uri: BYE,
      state: 'a&b',
    });
    const page = await browser.open(url);
    expect(page.text).toContain('Notes asked to sign you out');
    expect(await isSignedIn(browser)).toBe(true);

    expect((await page.submit()).url.href).toBe(`${BYE}?state=a%26b`);
    browser.jar = stolen;
    expect(await isSignedIn(browser)).toBe(false);
  });

  test('goes straight back when no one is signed in, also when posted', async () => {
    const body = new URLSearchParams({ client_id: 'web', post_logout_redirect_uri: BYE });
    expect((await server.browser().open('/logout', { body })).url.href).toBe(BYE);
  });

  test.each([
    [{ client_id: 'web', post_logout_redirect_uri: 'https://evil.example/' }, 200],
    [{ post_logout_redirect_uri: BYE }, 200],
    [{ id_token_hint: 'a.b.c', post_logout_redirect_uri: BYE }, 400],
    [{ client_id: 'nobody', post_logout_redirect_uri: BYE }, 200],
  ])('does not redirect for %o', async (params, status) => {
    expect((await server.browser().open(`/logout?${new URLSearchParams(params)}`)).status).toBe(status);
  });

  test('needs its form token, and cannot be steered by a changed form', async () => {
    const browser = server.browser();
    await server.tokens({ browser });
    const page = await browser.open('/logout');
    expect((await page.submit({ xsrf: '' })).status).toBe(403);
    expect(await isSignedIn(browser)).toBe(true);
    expect((await page.submit({ request: 'https://evil.example/' })).title).toBe('You are signed out');
  });
});

describe('a logout request', () => {
  async function signedIn(params) {
    const browser = server.browser();
    const tokens = await server.tokens({ browser, ...params });
    return { browser, tokens, hint: { id_token_hint: tokens.id_token, post_logout_redirect_uri: BYE } };
  }
  const url = (params) => `/logout?${encode(params)}`;

  test.each([
    [{ client_id: 'web', post_logout_redirect_uri: `${BYE}/` }, 'post_logout_redirect_uri_mismatch'],
    [{ post_logout_redirect_uri: 'https://elsewhere.example/' }, 'post_logout_redirect_uri_mismatch'],
    [{ client_id: 'nobody', post_logout_redirect_uri: BYE }, 'unknown_client'],
    [{ client_id: 'web', id_token_hint: 'a.b.c', post_logout_redirect_uri: BYE }, 'hint_invalid'],
  ])('with %j still offers to sign out, goes nowhere, and is an event', async (params, reason) => {
    const { browser } = await signedIn();
    const page = await browser.open(url(params));
    expect([page.status, page.text, (await server.eventFor(page)).reason]).toEqual([
      200,
      expect.stringContaining('You can still sign out'),
      reason,
    ]);
    expect([(await page.submit()).title, await isSignedIn(browser)]).toEqual(['You are signed out', false]);
  });

  test('with only a URI returns to a client of the session, also one that has offline access', async () => {
    const { browser } = await signedIn({ scope: 'openid offline_access' });
    const arrival = await browser.signOut(`?${encode({ post_logout_redirect_uri: BYE, state: 's' })}`);
    expect([arrival.url.href, await server.eventFor(arrival)]).toMatchObject([
      `${BYE}?state=s`,
      { outcome: 'success', clientId: 'web' },
    ]);
  });

  test('skips the confirmation only for a client that opts out, with a hint for this very session', async () => {
    const [mine, other] = [
      await signedIn({ client_id: 'public-quick' }),
      await signedIn({ client_id: 'public-quick' }),
    ];
    const ofWeb = (await server.tokens({ browser: mine.browser })).id_token;
    for (const params of [
      other.hint,
      { client_id: 'public-quick' },
      { id_token_hint: ofWeb },
      { client_id: 'public-quick', id_token_hint: ofWeb },
    ])
      expect((await mine.browser.open(url(params))).title).toBe('Sign out?');
    travel(DAY);
    expect((await mine.browser.open(url(mine.hint))).url.href).toBe(BYE);
    expect([await isSignedIn(mine.browser), await isSignedIn(other.browser)]).toEqual([false, true]);
  });

  test.each([
    ['GET', (hint) => server.fetch(url(hint))],
    ['POST', (hint) => server.fetch('/logout', { method: 'POST', body: encode(hint) })],
    [
      'POST with a query',
      (hint) => server.fetch(url(hint), { method: 'POST', body: encode({ other: '1' }) }),
    ],
    [
      'POST of JSON',
      (hint) =>
        server.fetch('/logout', {
          method: 'POST',
          headers: { 'content-type': 'application/json' },
          body: JSON.stringify(hint),
        }),
    ],
  ])(
    "by %s from a confidential client's server ends the session that its hint names, and no other",
    async (_method, send) => {
      const [{ browser, tokens, hint }, other] = [await signedIn(), await signedIn()];
      const reply = await send(hint);
      expect([reply.headers.get('location'), await server.eventFor(reply)]).toMatchObject([
        BYE,
        { type: 'sign_out', outcome: 'success', clientId: 'web' },
      ]);
      expect([
        await isSignedIn(browser),
        await server.isActive(tokens.refresh_token),
        await isSignedIn(other.browser),
      ]).toEqual([false, false, true]);
      expect((await send(hint)).headers.get('location')).toBe(BYE);
    },
  );

  test('with no cookie from any other caller ends nothing, and does not say that it has', async () => {
    const { browser, hint } = await signedIn({ client_id: 'spa' });
    const framed = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'iframe' };
    const replies = [
      await server.browser().open(url(hint)),
      await server.browser().open(url({ ...hint, client_id: 'web' })),
      await server
        .browser()
        .open(url({ client_id: 'web', post_logout_redirect_uri: BYE }), { headers: framed }),
    ];
    for (const page of replies)
      expect([page.status, page.title, (await server.eventFor(page)).outcome]).toEqual([
        400,
        'Nothing was signed out',
        'failure',
      ]);
    expect(await isSignedIn(browser)).toBe(true);
    await browser.signOut();
    expect((await browser.open(url(hint))).url.href).toBe(BYE);
  });

  test('that names its session in a way that cannot count does not say that it has ended', async () => {
    const { browser, tokens } = await signedIn();
    const form = encode({ client_id: 'web', client_secret: SECRET, refresh_token: tokens.refresh_token });
    const replies = [
      await server.fetch('/logout', { method: 'POST', body: form }),
      await server.fetch('/logout?id_token_hint='),
    ];
    expect(replies.map(({ status }) => status)).toEqual([400, 400]);
    expect((await browser.open('/logout', { body: form })).url.search).toBe('?client_id=web');
  });

  test('from a frame, for a session that is gone, does not speak for the one that the browser has now', async () => {
    const { browser, hint } = await signedIn({ client_id: 'spa' });
    await browser.signOut();
    const headers = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'iframe' };
    expect((await server.fetch(url(hint), { headers })).status).toBe(400);
  });

  test('from an app that the user has revoked ends nothing by its hint', async () => {
    const { browser, hint } = await signedIn();
    await (await browser.open('/account')).click('Revoke', { id: 'web' });
    expect([(await server.fetch(url(hint))).status, await isSignedIn(browser)]).toEqual([400, true]);
  });

  test('with no confirmation and no way back says that it has worked, also in a frame', async () => {
    const { browser, tokens } = await signedIn({ client_id: 'public-quick' });
    const headers = { 'sec-fetch-site': 'same-site', 'sec-fetch-dest': 'iframe' };
    expect((await browser.open(url({ id_token_hint: tokens.id_token }), { headers })).title).toBe(
      'You are signed out',
    );
  });

  test('from a self-registered client with a secret ends nothing by its hint', async () => {
    const own = await ownServer({ settings: { dynamic_registration: 'open' } });
    const body = JSON.stringify({ redirect_uris: [`${NOTES}/callback`] });
    const { client_id, client_secret } = (
      await own.json('/register', { method: 'POST', headers: { 'content-type': 'application/json' }, body })
    ).body;
    const browser = own.browser();
    const { code } = await own.authorize({ browser, client_id, scope: 'openid' });
    const tokens = (
      await own.post('/token', {
        grant_type: 'authorization_code',
        client_id,
        client_secret,
        code,
        code_verifier: VERIFIER,
      })
    ).body;
    expect([
      (await own.fetch(url({ id_token_hint: tokens.id_token }))).status,
      await isSignedIn(browser),
    ]).toEqual([400, true]);
  });
});

describe('back-channel logout', () => {
  async function signedIn(answer) {
    const app = await startListener(answer);
    onTestFinished(app.stop);
    const clients = ['web', 'spa'].map((id) => ({
      client_id: id,
      backchannel_logout_uri: `${app.url}/${id}`,
    }));
    const own = await ownServer(withAdmins({ clients }));
    const browser = own.browser();
    return {
      app,
      own,
      browser,
      clients,
      tokens: await own.tokens({ browser }),
      deliver: () => own.app.jobs.deliveries.run(),
    };
  }

  test('tells the apps that took part, at a private address, after the user has moved on', async () => {
    const { app, own, browser, tokens, deliver } = await signedIn();
    expect((await browser.signOut()).title).toBe('You are signed out');
    expect(app.requests).toEqual([]);
    await deliver();
    await deliver();

    expect(app.requests).toMatchObject([{ method: 'POST', url: '/web' }]);
    const jwt = new URLSearchParams(app.requests[0].body).get('logout_token');
    const keys = createLocalJWKSet((await own.json('/jwks')).body);
    const { payload } = await jwtVerify(jwt, keys, {
      issuer: own.issuer,
      audience: 'web',
      typ: 'logout+jwt',
      requiredClaims: ['sid', 'jti', 'exp'],
    });
    const { sub, sid } = decodeJwt(tokens.id_token);
    expect(payload).toMatchObject({
      sub,
      sid,
      events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
    });
    expect(payload).not.toHaveProperty('nonce');
    expect(await own.isActive(jwt)).toBe(false);
  });

  test('is retried with a fresh token, through a restart, until the app is back', async () => {
    let status = 503;
    const { app, own, browser, deliver } = await signedIn(() => [status]);
    await browser.signOut();
    travel(0);
    await deliver();
    await deliver();
    expect(app.requests).toHaveLength(1);

    await own.restart();
    status = 200;
    for (let i = 0; i < 2; i++) {
      travel(600);
      await deliver();
    }
    expect(app.requests).toHaveLength(2);
    expect(
      decodeJwt(new URLSearchParams(app.requests[1].body).get('logout_token')).exp * 1000,
    ).toBeGreaterThan(Date.now() - 600_000);
    expect((await own.events({ type: 'backchannel_logout' })).map(({ outcome }) => outcome)).toEqual([
      'failure',
      'success',
    ]);
  });

  test('gives up after a day', async () => {
    const { app, own, browser, deliver } = await signedIn();
    await browser.signOut();
    app.stop();
    await deliver();
    travel(DAY + 1);
    await deliver();
    expect(await own.events({ type: 'backchannel_logout' })).toMatchObject([
      { reason: 'client_unreachable' },
    ]);
  });

  test('also follows from disabling the user', async () => {
    const { app, own, clients, deliver } = await signedIn();
    await own.apply(withAdmins({ clients, users: [{ username: 'ada', disabled: true }] }));
    await deliver();
    expect(app.requests).toHaveLength(1);
  });

  const told = (app) =>
    app.requests
      .splice(0)
      .map(({ url, body }) => ({ url, ...decodeJwt(new URLSearchParams(body).get('logout_token')) }));

  test('tells that app alone when the user revokes it, for each of their sessions, and only once', async () => {
    const { app, own, browser, tokens, deliver } = await signedIn();
    await own.tokens({ browser, client_id: 'spa' });
    const sids = [tokens, await own.tokens()].map(({ id_token: token }) => decodeJwt(token).sid);
    await (await browser.open('/account')).click('Revoke', { id: 'web' });
    await deliver();
    expect(
      told(app)
        .map(({ url, sid }) => `${url} ${sid}`)
        .toSorted(),
    ).toEqual(sids.map((sid) => `/web ${sid}`).toSorted());
    await browser.signOut();
    await deliver();
    expect(told(app)).toMatchObject([{ url: '/spa' }]);
  });

  test('names only the user when they revoke an app whose session here is gone', async () => {
    const { app, own, deliver } = await signedIn();
    await own.db.session.deleteMany();
    const sub = await own.userId('ada');
    for (const id of ['web', 'spa']) await adminApi(own).delete(`/users/${sub}/consents/${id}`);
    await deliver();
    expect(told(app).map((token) => [token.url, token.sub, token.sid])).toEqual([['/web', sub, undefined]]);
  });

  test('names the user too if an earlier session is gone, or else warns that the app cannot be told', async () => {
    const { app, own, clients, deliver } = await signedIn();
    await own.apply(
      withAdmins({ clients: [clients[0], { ...clients[1], backchannel_logout_session_required: true }] }),
    );
    await own.tokens({ client_id: 'spa' });
    travel(15 * DAY);
    await own.db.session.deleteMany();
    const { sid, sub } = decodeJwt((await own.tokens()).id_token);
    for (const id of ['web', 'spa']) await adminApi(own).delete(`/users/${sub}/consents/${id}`);
    await deliver();
    expect(new Set(told(app).map((token) => `${token.url} ${token.sid}`))).toEqual(
      new Set([`/web ${sid}`, '/web undefined']),
    );
    expect(await own.events({ reason: 'logout_needs_sid' })).toMatchObject([
      { clientId: 'spa', userId: sub },
    ]);
  });

  test.each([
    ['loses the role', (api, id) => api.patch(`/users/${id}`, { roles: [] })],
    ['has a role that stops including it', (api) => api.patch('/roles/team', { includes: [] })],
    ['has a role that is deleted', (api) => api.delete('/roles/team')],
  ])('tells an app with allowed_roles when a user %s', async (_name, change) => {
    const { app, own, clients, deliver } = await signedIn();
    await own.apply(withAdmins({ clients: [{ ...clients[0], allowed_roles: ['editor'] }, clients[1]] }));
    const api = adminApi(own);
    await api.create('/roles', { name: 'team', includes: ['editor'] });
    const { id } = await api.create('/users', { username: 'tim', password: PASSWORD, roles: ['team'] });
    for (const client_id of ['web', 'spa']) await own.tokens({ client_id, user: 'tim' });
    await change(api, id);
    await deliver();
    expect(told(app)).toMatchObject([{ url: '/web', sub: id }]);
  });
});
