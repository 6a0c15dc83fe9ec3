import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { ownServer } from '../support/server.js';

const consentPage = async (server, params, browser = server.browser()) =>
  (await browser.open(server.authorizeUrl(params))).signIn();

test('names the app, the account, the destination and each scope, all as text', async () => {
  const server = await ownServer({
    clients: [{ client_id: 'web', client_name: '<i>Notes</i>' }],
    users: [{ username: 'ada', name: '<i>Ada</i>' }],
  });
  const page = await consentPage(server, { scope: 'openid email notes:write' });
  for (const words of [
    'Allow <i>Notes</i>',
    '<i>Ada</i>',
    'ada@example.com',
    'sent to notes.example.com',
    'See your email address',
    'Change your notes',
  ]) {
    expect(page.text).toContain(words);
  }
  expect(page.html).not.toContain('<i>');
});

test('is remembered for the user and the client in any browser, and asked again for new scopes only', async () => {
  const server = await ownServer();
  await server.authorize({ scope: 'openid email notes:read' });
  expect((await consentPage(server, { scope: 'email notes:read' })).params.code).toBeDefined();
  expect((await consentPage(server, { client_id: 'spa' })).title).toMatch(/^Allow/);
  expect((await (await server.browser().open(server.authorizeUrl())).signIn('bob')).title).toMatch(/^Allow/);

  const more = await consentPage(server, { scope: 'openid notes:write' });
  expect(more.dom.querySelectorAll('.badge').map((badge) => badge.parentNode.text)).toEqual([
    expect.stringContaining('Change your notes'),
  ]);
  expect(
    (await more.browser.open(server.authorizeUrl({ scope: 'notes:write', prompt: 'none' }))).params.error,
  ).toBe('consent_required');
  await more.submit({ decision: 'allow' });
  expect((await consentPage(server, { scope: 'email notes:read notes:write' })).params.code).toBeDefined();
  expect((await consentPage(server, { prompt: 'consent' })).title).toMatch(/^Allow/);
});

test('a denial reaches the app, is recorded, and is not remembered', async () => {
  const server = await ownServer();
  const arrival = await (await consentPage(server)).submit({ decision: 'deny' });
  expect(arrival.params).toMatchObject({ error: 'access_denied', state: 'the-state', iss: server.issuer });
  expect(await server.eventFor(arrival)).toMatchObject({
    outcome: 'failure',
    reason: 'access_denied',
    userId: await server.userId('ada'),
  });
  expect((await consentPage(server)).title).toMatch(/^Allow/);
});

test('a role gained later brings the question back for the scope that it adds', async () => {
  const server = await ownServer();
  const request = { browser: server.browser(), user: 'bob', scope: 'notes:read notes:write' };
  await server.authorize(request);
  await server.apply({ users: [{ username: 'bob', roles: ['editor'] }] });
  expect((await request.browser.open(server.authorizeUrl({ scope: request.scope }))).text).toContain(
    'Change your notes',
  );
});

test('skip_consent skips it, even with prompt=consent', async () => {
  const server = await ownServer({ clients: [{ client_id: 'web', skip_consent: true }] });
  expect((await consentPage(server, { prompt: 'consent' })).params.code).toBeDefined();
});

test('"use another account" signs the first one out and goes on with the second', async () => {
  const server = await ownServer();
  const browser = server.browser();
  const first = await server.tokens({ browser, client_id: 'spa' });
  const form = await (await browser.open(server.authorizeUrl())).follow('Use another account');
  const { params } = await browser.complete(form, 'bob');
  expect(decodeJwt((await server.redeem(params.code)).body.id_token).sub).toBe(await server.userId('bob'));
  expect(await server.isActive(first.access_token, 'spa')).toBe(false);
});

test('an Allow meant for one account counts for no other, and for no one after signing out', async () => {
  const server = await ownServer();
  const browser = server.browser();
  const forAda = await consentPage(server, {}, browser);
  await server.authorize({ browser, client_id: 'spa', prompt: 'login', user: 'bob' });
  const forBob = await forAda.submit({ decision: 'allow' });
  expect(forBob.text).toContain('bob');

  await browser.signOut();
  expect((await forBob.submit({ decision: 'allow' })).title).toBe('Sign in');
  expect(await server.db.consent.count({ where: { clientId: 'web' } })).toBe(0);
});
