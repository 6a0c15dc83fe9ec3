import { randomBytes } from 'node:crypto';
import { dirname } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { catalogueApp, installed, PATIENTLY } from '../support/catalogue-apps.js';
import { HOUR, travel } from '../support/clock.js';
import { freePort } from '../support/network.js';

// No notebook server is started: it would sign in at the hub, and never at Postern.
describe('JupyterHub', () => {
  const hub = catalogueApp('jupyterhub');

  beforeAll(async () => {
    await hub.register();
    hub.write(
      'jupyterhub_config.py',
      hub.settings['jupyterhub_config.py'],
      `c.JupyterHub.bind_url = "${hub.url}"`,
      `c.JupyterHub.hub_bind_url = "http://127.0.0.1:${await freePort()}"`,
      `c.ConfigurableHTTPProxy.api_url = "http://127.0.0.1:${await freePort()}"`,
      'c.GenericOAuthenticator.auth_refresh_age = 1',
    );
    const program = installed('jupyterhub/bin/jupyterhub');
    // The hub finds its proxy on PATH, starts it, and stops it again.
    await hub.start(program, [], {
      env: { PATH: dirname(program), JUPYTERHUB_CRYPT_KEY: randomBytes(32).toString('hex') },
      isReady: async () => (await hub.fetch('/hub/health')).ok,
    });
  });

  const LOGIN = '/hub/oauth_login?next=/hub/home';

  async function signedIn(role = 'jupyterhub-users') {
    const user = await hub.newUser({ roles: [role] });
    expect((await user.signIn(LOGIN)).url.pathname).toBe('/hub/home');
    return user;
  }

  /** Whom the hub takes the browser for, if anyone. */
  async function whoIs({ atApp }) {
    const xsrf = (await atApp.jar.getCookies(`${hub.url}/hub/`)).find(({ key }) => key === '_xsrf');
    const { status, html } = await atApp.open('/hub/api/user', { headers: { 'x-xsrftoken': xsrf?.value } });
    expect([200, 403]).toContain(status);
    return status === 200 ? JSON.parse(html) : undefined;
  }

  test('is the version that the catalogue names', async () => {
    expect((await hub.json('/hub/api/')).body.version).toBe(hub.tested);
  });

  test('names a user by their email, and takes access and admin rights from their roles', async () => {
    const [user, admin] = [await signedIn(), await signedIn('jupyterhub-admins')];
    expect(await whoIs(user)).toMatchObject({ name: user.email, admin: false });
    expect(await whoIs(admin)).toMatchObject({ name: admin.email, admin: true });

    const outsider = await hub.newUser({ roles: ['editor'] });
    expect((await outsider.signIn(LOGIN)).status).toBe(403);
    expect(await whoIs(outsider)).toBeUndefined();
  });

  test('refreshes each time the access token has expired, and learns of a new role', async () => {
    const user = await signedIn();
    for (const role of ['jupyterhub-admins', 'jupyterhub-users']) {
      const before = await hub.refreshes();
      travel(HOUR);
      expect((await hub.api.patch(`/users/${user.id}`, { roles: [role] })).status).toBe(200);
      await expect
        .poll(() => whoIs(user), PATIENTLY)
        .toMatchObject({ name: user.email, admin: role === 'jupyterhub-admins' });
      expect(await hub.refreshes()).toBe(before + 1);
    }
  });

  test('signs out of both', async () => {
    const user = await signedIn();
    const question = await user.open('/hub/logout');
    expect(await whoIs(user)).toBeUndefined();
    expect((await question.submit()).url.href).toBe(`${hub.url}/hub/login`);
    expect(await user.isSignedInAtPostern()).toBe(false);
  });

  // It has no back-channel logout, and finds out when it next asks.
  test('ends its session after a sign-out at Postern', async () => {
    const user = await signedIn();
    expect(await whoIs(user)).toMatchObject({ name: user.email });
    await user.atPostern.signOut();
    await expect.poll(() => whoIs(user), PATIENTLY).toBeUndefined();
  });
});
