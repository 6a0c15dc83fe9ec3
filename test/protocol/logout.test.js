import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DAY, travel } from '../support/clock.js';
import { NOTES } from '../support/fixtures.js';
import { startListener } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';

const server = sharedServer();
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
    [{ client_id: 'web', post_logout_redirect_uri: 'https://evil.example/' }, 400],
    [{ post_logout_redirect_uri: BYE }, 200],
    [{ id_token_hint: 'a.b.c', post_logout_redirect_uri: BYE }, 400],
    [{ client_id: 'nobody', post_logout_redirect_uri: BYE }, 400],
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

describe('back-channel logout', () => {
  async function signedIn(answer) {
    const app = await startListener(answer);
    onTestFinished(app.stop);
    const clients = ['web', 'spa'].map((id) => ({
      client_id: id,
      backchannel_logout_uri: `${app.url}/${id}`,
    }));
    const own = await ownServer({ clients });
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
    await own.apply({ clients, users: [{ username: 'ada', disabled: true }] });
    await deliver();
    expect(app.requests).toHaveLength(1);
  });
});
