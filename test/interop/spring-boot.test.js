import { readdirSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { catalogueApp, installed, outputOf } from '../support/catalogue-apps.js';
import { webClient } from '../support/fixtures.js';
import { findProgram } from '../support/programs.js';

describe('Spring Boot', () => {
  const spring = catalogueApp('spring-boot', {
    clients: [webClient('another-app', { access_token_format: 'jwt', access_token_typ: 'JWT' })],
  });

  beforeAll(async () => {
    await spring.register();
    // Spring refreshes a token that has less than a minute left, so it does so at each use.
    const shortened = await spring.api.patch(`/clients/${spring.clientId}`, { access_token_ttl: '50s' });
    expect(shortened.status).toBe(200);

    spring.write('application.yaml', spring.settings['application.yaml']);
    const security = spring.write('SecurityConfig.java', spring.settings['SecurityConfig.java']);
    const classes = `${spring.folder}/classes`;
    const classPath = ['-cp', `${classes}:${installed('spring-boot/lib')}/*`];
    const sources = ['test/interop/programs/App.java', security];
    await outputOf(findProgram('javac'), [...classPath, '-d', classes, ...sources]);
    const local = ['--server.address=127.0.0.1', `--server.port=${spring.port}`];
    const java = ['-XX:TieredStopAtLevel=1', `-Djava.io.tmpdir=${spring.folder}`, ...classPath];
    await spring.start(findProgram('java'), [...java, 'com.example.app.App', ...local], {
      isReady: () => spring.fetch('/'),
    });
  });

  async function signedIn() {
    const user = await spring.newUser();
    expect((await user.signIn('/')).title).toBe(`${user.id} ${user.email}`);
    return user;
  }

  async function tokensOf(user) {
    return JSON.parse((await user.atApp.open('/tokens', { headers: { accept: 'application/json' } })).html);
  }

  const callApi = (token) => spring.json('/api/me', { headers: { authorization: `Bearer ${token}` } });

  /** Whether the app shows its page for a cookie, without a visit to Postern. */
  const opens = async (cookie) => (await spring.fetch('/', { headers: { cookie } })).ok;

  test('is the version that the catalogue names', () => {
    expect(readdirSync(installed('spring-boot/lib'))).toContain(`spring-boot-${spring.tested}.jar`);
  });

  test('signs in and refreshes, and each access token opens the resource server', async () => {
    const user = await signedIn();
    const before = await spring.refreshes();
    const [first, second] = [await tokensOf(user), await tokensOf(user)];
    expect(await spring.refreshes()).toBe(before + 2);
    expect(second.access).not.toBe(first.access);
    for (const { access } of [first, second])
      expect(await callApi(access)).toMatchObject({ status: 200, body: { sub: user.id } });
    expect((await user.open('/')).title).toBe(`${user.id} ${user.email}`);
  });

  test('keeps an ID token, another app’s token and a cookie out of the resource server', async () => {
    const user = await signedIn();
    const { status, headers } = await callApi((await tokensOf(user)).id);
    expect([status, headers.get('www-authenticate')]).toEqual([
      403,
      expect.stringContaining('insufficient_scope'),
    ]);

    const foreign = await spring.server.tokens({ client_id: 'another-app', scope: 'openid' });
    const refusal = await callApi(foreign.access_token);
    expect([refusal.status, refusal.headers.get('www-authenticate')]).toEqual([
      401,
      expect.stringContaining('aud claim'),
    ]);
    expect((await user.atApp.open('/api/me')).status).toBe(401);
  });

  test('signs out of both after a refresh', async () => {
    const user = await signedIn();
    const { access } = await tokensOf(user);
    const cookie = await user.atApp.jar.getCookieString(spring.url);
    expect(await opens(cookie)).toBe(true);

    const question = await user.follow(await (await user.open('/logout')).submit());
    expect(await opens(cookie)).toBe(false);
    expect((await question.submit()).url.href).toBe(`${spring.url}/`);
    expect(await user.isSignedInAtPostern()).toBe(false);
    expect(await spring.deliverLogouts(user)).toMatchObject([{ outcome: 'success' }]);
    // A resource server has no logout. As the catalogue says, it takes a token until that expires.
    expect((await callApi(access)).status).toBe(200);
  });

  test('follows a back-channel logout after a refresh', async () => {
    const user = await signedIn();
    await tokensOf(user);
    const cookie = await user.atApp.jar.getCookieString(spring.url);
    await user.atPostern.signOut();
    expect(await opens(cookie)).toBe(true);
    expect(await spring.deliverLogouts(user)).toMatchObject([{ outcome: 'success' }]);
    expect(await opens(cookie)).toBe(false);
    expect(await user.isSignedInAtPostern()).toBe(false);
  });
});
