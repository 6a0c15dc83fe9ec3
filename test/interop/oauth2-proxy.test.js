import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { catalogueApp, installed, outputOf, PATIENTLY } from '../support/catalogue-apps.js';
import { MINUTE, travel } from '../support/clock.js';
import { startListener } from '../support/network.js';

describe('oauth2-proxy', () => {
  const proxy = catalogueApp('oauth2-proxy');
  let upstream;

  beforeAll(async () => {
    upstream = await startListener(({ headers }) => [200, headers]);
    await proxy.register();
    const args = [
      `--config=${proxy.write('oauth2-proxy.cfg', proxy.settings['oauth2-proxy.cfg'])}`,
      `--upstream=${upstream.url}`,
      `--http-address=127.0.0.1:${proxy.port}`,
      '--cookie-secure=false',
      '--cookie-refresh=1s',
    ];
    await proxy.start(installed('oauth2-proxy/oauth2-proxy'), args, {
      env: { OAUTH2_PROXY_COOKIE_SECRET: randomBytes(16).toString('hex') },
      isReady: async () => (await proxy.fetch('/ping')).ok,
    });
  });
  afterAll(() => upstream?.stop());

  async function signedIn() {
    const user = await proxy.newUser({ roles: ['editor'] });
    const page = await user.signIn('/page');
    expect([page.url.href, page.status]).toEqual([`${proxy.url}/page`, 200]);
    return user;
  }

  const cookieOf = (user) => user.atApp.jar.getCookieString(proxy.url);

  /** Whose email the app behind the proxy gets with a cookie, and the cookie that the proxy sets in its place. */
  async function visit(cookie) {
    const response = await proxy.fetch('/page', { headers: { cookie } });
    const renewed = response.headers.getSetCookie().map((line) => line.split(';')[0]);
    if (response.ok)
      return { email: (await response.json())['x-forwarded-email'], cookie: renewed.join('; ') };
    expect(response.headers.get('location')).toContain(`${proxy.server.issuer}/authorize?`);
    return {};
  }

  /** Visits until the proxy finds the cookie old enough to refresh it. */
  async function renew(cookie) {
    let answer;
    await expect.poll(async () => (answer = await visit(cookie)).cookie, PATIENTLY).toBeTruthy();
    return answer.cookie;
  }

  test('is the version that the catalogue names', async () => {
    const version = await outputOf(installed('oauth2-proxy/oauth2-proxy'), ['--version']);
    expect(version).toContain(`oauth2-proxy v${proxy.tested} `);
  });

  test('tells the app who has signed in', async () => {
    const user = await signedIn();
    const headers = JSON.parse((await user.open('/page')).html);
    expect(headers).toMatchObject({
      'x-forwarded-user': user.id,
      'x-forwarded-email': user.email,
      'x-forwarded-preferred-username': user.email,
    });
    expect(headers['x-forwarded-groups'].split(',')).toContain('editor');
  });

  test('refreshes, and learns of a lost role', async () => {
    const user = await signedIn();
    const before = await proxy.refreshes();
    await proxy.api.patch(`/users/${user.id}`, { roles: [] });
    const cookie = await renew(await cookieOf(user));
    expect(await proxy.refreshes()).toBe(before + 1);
    const { body } = await proxy.json('/page', { headers: { cookie } });
    expect(body).toMatchObject({ 'x-forwarded-email': user.email, 'x-forwarded-groups': 'reader' });
  });

  test('survives many refreshes at once, and a late request with an old cookie', async () => {
    const user = await signedIn();
    const old = await cookieOf(user);
    await renew(old);
    const before = await proxy.refreshes();
    const burst = await Promise.all(Array.from({ length: 20 }, () => visit(old)));
    expect(burst.map(({ email }) => email)).toEqual(Array(20).fill(user.email));
    expect(await proxy.refreshes()).toBe(before + 20);

    // If refresh tokens rotated, this would be a replay: the successor is used, and the grace period is over.
    const latest = await renew(burst[0].cookie);
    travel(2 * MINUTE);
    expect(await visit(old)).toMatchObject({ email: user.email });
    expect(await visit(await renew(latest))).toMatchObject({ email: user.email });
    expect(await proxy.server.events({ outcome: 'alert', clientId: proxy.clientId })).toEqual([]);
  });

  test('signs out of both, by calling Postern with the ID token and no cookie', async () => {
    const user = await signedIn();
    const elsewhere = user.inAnotherBrowser();
    await elsewhere.signIn('/page');
    const copy = await cookieOf(user);

    // The browser is not sent to Postern, so only the proxy's own call can end the session there.
    const answer = await user.atApp.open('/oauth2/sign_out', { follow: false });
    expect(answer.headers.get('location')).toBe('/');
    expect(proxy.log).not.toContain('backend logout');
    expect(await user.isSignedInAtPostern()).toBe(false);
    expect((await user.open('/page')).title).toBe('Sign in');
    await expect.poll(() => visit(copy), PATIENTLY).toEqual({});
    expect(await elsewhere.isSignedInAtPostern()).toBe(true);
  });

  // It has no back-channel logout, and finds out at its next refresh.
  test('ends its session after a sign-out at Postern', async () => {
    const user = await signedIn();
    await user.atPostern.signOut();
    await expect.poll(async () => (await user.open('/page')).title, PATIENTLY).toBe('Sign in');
  });
});
