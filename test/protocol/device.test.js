import { decodeJwt } from 'jose';
import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { MINUTE, travel } from '../support/clock.js';
import { DEVICE_CODE, NOTES, publicClient } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({
  clients: [publicClient('cli-editors', { grant_types: [DEVICE_CODE], allowed_roles: ['editor'] })],
});

const begin = async (clientId = 'cli') =>
  (await server.as(clientId, '/device/authorize', { scope: 'openid notes:read' })).body;
const poll = ({ device_code }, clientId = 'cli') =>
  server.as(clientId, '/token', { grant_type: DEVICE_CODE, device_code });
const confirm = async (browser, device, decision = 'allow') =>
  (await browser.open(device.verification_uri_complete)).submit({ decision });

test('openid-client gets tokens once the user has typed the code, signed in and allowed', async () => {
  const config = await server.client('cli');
  const device = await oidc.initiateDeviceAuthorization(config, {
    scope: 'openid offline_access notes:read',
  });
  expect(device).toMatchObject({ verification_uri: `${server.issuer}/device`, interval: 5, expires_in: 600 });

  const browser = server.browser();
  const question = await (
    await browser.open(device.verification_uri)
  ).submit({ user_code: ` ${device.user_code.toLowerCase().replace('-', ' ')}` });
  expect(question.title).toBe('Connect Notes CLI?');
  expect(question.text).toContain(device.user_code);
  expect((await browser.complete(await question.submit({ decision: 'allow' }))).title).toBe(
    'Notes CLI is connected',
  );

  const tokens = await oidc.pollDeviceAuthorizationGrant(config, { ...device, interval: 0.01 });
  expect(decodeJwt(tokens.access_token)).toMatchObject({ aud: NOTES, sub: await server.userId('ada') });
  expect((await oidc.refreshTokenGrant(config, tokens.refresh_token)).scope).toBe(
    'openid offline_access notes:read',
  );
  expect((await poll(device)).body.error).toBe('invalid_grant');
});

test('the link with the code in it approves nothing by itself, even with a session and a consent', async () => {
  const browser = server.browser();
  await browser.complete(await confirm(browser, await begin()));
  const device = await begin();
  const page = await browser.open(`${device.verification_uri_complete}&decision=allow&confirm=yes`);
  expect(page.text).toContain('ada@example.com');
  expect((await page.submit({ decision: 'allow', xsrf: 'forged' })).status).toBe(403);
  expect((await poll(device)).body.error).toBe('authorization_pending');
});

test('a device that polls too fast is told to slow down', async () => {
  const device = await begin();
  travel(0);
  expect((await poll(device)).body.error).toBe('authorization_pending');
  travel(1);
  expect((await poll(device)).body.error).toBe('slow_down');
  travel(5);
  expect((await poll(device)).body.error).toBe('authorization_pending');
});

test('cancelling, denying and lacking a role each reach the device as access_denied', async () => {
  const [cancelled, denied, barred] = [await begin(), await begin(), await begin('cli-editors')];
  const browser = server.browser();
  expect((await confirm(browser, cancelled, 'deny')).title).toBe('The device was not connected');
  const consent = await (await confirm(browser, denied)).signIn('bob');
  expect((await consent.submit({ decision: 'deny' })).title).toBe('The device was not connected');
  expect((await confirm(browser, barred)).title).toBe('Your account can’t be used here');

  const replies = [await poll(cancelled), await poll(denied), await poll(barred, 'cli-editors')];
  expect(replies.map(({ body }) => body.error)).toEqual(Array(3).fill('access_denied'));
});

test('a code expires, for the person and for the device', async () => {
  const device = await begin();
  travel(10 * MINUTE + 1);
  expect((await server.browser().open(device.verification_uri_complete)).text).toContain('has expired');
  expect((await poll(device)).body.error).toBe('expired_token');
});

test('a code that was abandoned can be entered again, but the first to finish decides', async () => {
  const device = await begin();
  const [first, second] = [server.browser(), server.browser()];
  const abandoned = await confirm(first, device);
  await second.complete(await confirm(second, device));

  expect((await first.complete(abandoned, 'bob')).text).toContain('already been used');
  expect(decodeJwt((await poll(device)).body.access_token).sub).toBe(await server.userId('ada'));
});

test('only its own client redeems a device code, and only once of many tries', async () => {
  const [device, browser] = [await begin(), server.browser()];
  await browser.complete(await confirm(browser, device));
  expect((await poll(device, 'cli-editors')).body.error).toBe('invalid_grant');
  const alerts = async () => (await server.events({ type: 'replay' })).length;
  const before = await alerts();
  const replies = await Promise.all(Array.from({ length: 10 }, () => poll(device)));
  // The provider reads the grant after it has spent the code, so a loser may have ended it before the winner looks.
  expect(replies.filter(({ body }) => body.error === 'invalid_grant').length).toBeGreaterThanOrEqual(9);
  expect(await alerts()).toBe(before + 1);
});

test('an address gets ten wrong codes, however many it sends at once', async () => {
  const device = await begin();
  const guesser = server.browser('198.51.100.7');
  const form = await guesser.open('/device');
  const pages = await Promise.all(Array.from({ length: 25 }, () => form.submit({ user_code: 'BBBB-BBBB' })));
  expect(pages.filter(({ status }) => status === 400)).toHaveLength(10);

  const blocked = await guesser.open(device.verification_uri_complete);
  expect([blocked.status, blocked.headers.has('retry-after')]).toEqual([429, true]);
  expect((await server.browser('198.51.100.8').open(device.verification_uri_complete)).status).toBe(200);
  travel(15 * MINUTE);
  expect((await guesser.open((await begin()).verification_uri_complete)).status).toBe(200);
});

test('an image tag on another site uses up no guess', async () => {
  const page = await server
    .browser()
    .open('/device?user_code=BBBBBBBB', { headers: { 'sec-fetch-dest': 'image' } });
  expect(page.status).toBe(200);
  expect(await server.eventFor(page)).toBeUndefined();
});

test('a client without the grant is refused', async () => {
  expect((await server.as('web', '/device/authorize', {})).status).toBe(400);
});
