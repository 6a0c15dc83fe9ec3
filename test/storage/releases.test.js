// The database and the backup that each release really wrote (npm run record-release), under today's server.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import { Webhook } from 'standardwebhooks';
import { CookieJar } from 'tough-cookie';
import { describe, expect, onTestFinished, test } from 'vitest';
import { adminApi } from '../support/admin.js';
import { totp } from '../support/authenticators.js';
import { travel } from '../support/clock.js';
import { createDeployment, DATABASE } from '../support/deployment.js';
import { PASSWORD } from '../support/fixtures.js';
import { postern } from '../support/process.js';
import { Server } from '../support/server.js';
import { withStandIns } from '../support/upstreams.js';
import { bearer, signed, verify } from '../support/verify.js';

async function expectTokensToWork(server, { tokens, serviceToken, opaqueToken, revokedToken }) {
  const { sub } = decodeJwt(tokens.id_token);
  const keys = createLocalJWKSet((await server.json('/jwks')).body);
  expect((await jwtVerify(tokens.access_token, keys)).payload.sub).toBe(sub);
  expect({
    user: await server.isActive(tokens.access_token),
    service: await server.isActive(serviceToken, 'service'),
    revoked: await server.isActive(revokedToken),
  }).toEqual({ user: true, service: true, revoked: false });
  expect((await server.userinfo(opaqueToken)).body).toMatchObject({ sub, email: 'ada@example.com' });
  // Five minutes is the stored setting, not the default.
  expect((await server.refresh(tokens.refresh_token)).body).toMatchObject({
    scope: tokens.scope,
    expires_in: 300,
  });
}

async function expectApiKeysToWork(server, { tokens, apiKey, hmacKey }) {
  const { sub } = decodeJwt(tokens.id_token);
  for (const headers of [bearer(apiKey), await signed(hmacKey)])
    expect((await verify(server, headers)).identity.subject).toBe(sub);
}

async function expectSignInsToWork(server, { cookies, userId, totpKey, recoveryCode }) {
  // A code with no page in between shows that both the session and the consent are there.
  const browser = Object.assign(server.browser(), { jar: await CookieJar.deserialize(cookies) });
  expect((await browser.open(server.authorizeUrl())).params.code).toBeTypeOf('string');
  const { id_token: idToken } = await server.tokens({ user: 'lin', scope: 'openid profile' });
  expect(decodeJwt(idToken)).toMatchObject({ sub: userId, name: '林 Müller' });

  // The code of the period in which the app was added has been used.
  travel(30);
  for (const code of [totp(totpKey), recoveryCode]) {
    const challenge = await (await server.browser().open('/account')).signIn('bob');
    expect((await challenge.submit({ code })).title).toBe('Your account');
  }
  const person = { sub: 'grace', name: 'Grace', email: 'grace@example.com', email_verified: true };
  expect(await withStandIns(server).signIn('corp', person)).toMatchObject({ name: 'Grace' });
}

/** Apps may know a user by any username that the release had, and by no email in its place. */
async function expectUsernamesToHold(server, { userId }) {
  const api = adminApi(server);
  const email = 'new@example.com';
  await api.create('/users', { email, email_verified: true, password: PASSWORD });
  const { id_token: idToken } = await server.tokens({ user: email, scope: 'openid profile email' });
  expect(decodeJwt(idToken)).not.toHaveProperty('preferred_username');

  const rename = async (username) => (await api.patch(`/users/${userId}`, { username })).status;
  expect(await rename('lin2')).toBe(200);
  expect((await api.post('/users', { username: 'lin' })).body.errors[0].detail).toContain('reuse_username');
  expect(await rename('lin')).toBe(200);
}

async function expectWebhookToWork(server, { userId, webhookSecret }) {
  const received = [];
  server.remote = async (url, _reach, { body, headers }) => {
    received.push({ url: String(url), message: new Webhook(webhookSecret).verify(body, headers) });
    return new Response();
  };
  expect((await adminApi(server).delete(`/users/${userId}`)).status).toBe(204);
  await server.app.jobs.events.run();
  await server.app.jobs.deliveries.run();
  expect(received).toMatchObject([
    { url: 'https://hooks.example.com/postern', message: { data: { reason: 'user_deleted' } } },
  ]);
}

describe.each(readdirSync('test/releases'))('from release %s', (release) => {
  const folder = resolve('test/releases', release);
  const { madeAt, env, held } = JSON.parse(readFileSync(join(folder, 'held.json'), 'utf8'));

  /** It has no config file, which would put back whatever the upgrade had lost. */
  async function emptyServer() {
    const server = Object.assign(new Server(), { configFile: () => undefined });
    server.deployment = await createDeployment('', { ...env, POSTERN_CONFIG: '' });
    onTestFinished(() => server.stop().then(server.deployment.remove));
    return server;
  }

  async function expectAllToWork(server) {
    travel((madeAt - Date.now()) / 1000 + 1);
    await server.start();
    await expectTokensToWork(server, held);
    await expectApiKeysToWork(server, held);
    await expectUsernamesToHold(server, held);
    await expectSignInsToWork(server, held);
    await expectWebhookToWork(server, held);
  }

  test('the backup restores, and what it held goes on working', async () => {
    const server = await emptyServer();
    const restored = await postern(server.deployment, ['restore', join(folder, 'postern.backup')]).exited;
    expect(restored).toMatchObject({ code: 0 });
    await expectAllToWork(server);
  });

  if (DATABASE === 'sqlite')
    test('the SQLite file opens, and what it held goes on working', async () => {
      const server = await emptyServer();
      const dataDir = server.deployment.env.POSTERN_DATA_DIR;
      mkdirSync(dataDir, { mode: 0o700 });
      for (const name of readdirSync(folder).filter((file) => file.endsWith('.gz'))) {
        const contents = gunzipSync(readFileSync(join(folder, name)));
        writeFileSync(join(dataDir, basename(name, '.gz')), contents, { mode: 0o600 });
      }
      await expectAllToWork(server);
    });
});
