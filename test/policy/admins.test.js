import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { accountServer, EVE, isSignedIn, NEW_PASSWORD } from '../support/accounts.js';
import { adminApi, callApi, consoleAs, withAdmins } from '../support/admin.js';
import { Passkey, totp } from '../support/authenticators.js';
import { encode } from '../support/browser.js';
import { DAY, HOUR, MINUTE, travel } from '../support/clock.js';
import { configWith, PASSWORD, serviceClient, webClient } from '../support/fixtures.js';
import { signsIn } from '../support/imports.js';
import { startListener } from '../support/network.js';
import { postern } from '../support/process.js';
import { ownServer } from '../support/server.js';
import { bearer } from '../support/verify.js';

const WRITER = { clients: [serviceClient('writer', { scope: 'admin:read admin:write' })] };

test('whoever holds admin:write is an admin, for the setup link and for the last-admin rule', async () => {
  const server = await ownServer(WRITER);
  const api = adminApi(server);
  await api.create('/roles', { name: 'owner', scopes: ['admin:write'] });
  const link = `/setup?token=${await server.features.firstAdmin.issueToken()}`;
  const { id } = await api.create('/users', { username: 'olga', roles: ['owner'] });
  expect([await server.features.firstAdmin.issueToken(), (await server.browser().open(link)).status]).toEqual(
    [undefined, 403],
  );

  const refused = [
    await api.patch(`/users/${id}`, { disabled: true }),
    await api.patch(`/users/${id}`, { roles: [] }),
    await api.patch('/roles/owner', { scopes: ['admin:read'] }),
    await api.patch('/roles/owner', { disabled: true }),
    await api.delete('/roles/owner'),
  ];
  expect(refused.map(({ body }) => body.code)).toEqual(Array(5).fill('last_admin'));
});

describe('setup', () => {
  const setUp = async (server) =>
    (await server.browser().open(`/setup?token=${await server.features.firstAdmin.issueToken()}`)).submit({
      email: 'root@example.com',
      password: PASSWORD,
    });

  test('leads to a second factor before the console, and requires one of admins from then on', async () => {
    const server = await ownServer(WRITER);
    const api = adminApi(server);
    expect((await api.get('/settings')).body.admins_require_second_factor).toBe(false);
    const step = await setUp(server);
    expect([step.title, await isSignedIn(step.browser)]).toEqual(['Add a second factor', false]);
    const codes = await step.click('Turn on', { code: totp(step.dom.querySelector('#totp-key').text) });
    const overview = await codes.follow('I have saved them');
    expect([overview.title, overview.text.includes('password alone')]).toEqual(['Overview', false]);

    await server.restart();
    await api.create('/users', { username: 'second', password: PASSWORD, roles: ['admin'] });
    expect((await (await server.browser().open('/admin')).signIn('second')).title).toBe(
      'Add a second factor',
    );
  });

  test('leaves the setting to a config file that has it, and the console then urges it', async () => {
    const overview = await setUp(await ownServer({ settings: { admins_require_second_factor: false } }));
    expect(overview.text).toContain('An admin can sign in with a password alone');
  });
});

describe('a write by someone who loses their rights', () => {
  /** Sends the headers, waits until they have been let in, runs `meanwhile`, and sends the body. */
  async function inTwoParts(server, { method, path, headers, body }, meanwhile) {
    const { access } = server.features;
    const catalog = access.catalog.bind(access);
    const seen = new Promise((resolve) => (access.catalog = (tx) => (resolve(), catalog(tx))));
    const sent = request({
      port: server.port,
      host: '127.0.0.1',
      method,
      path,
      agent: false,
      headers: { ...headers, 'content-length': body.length },
    });
    const answered = once(sent, 'response');
    sent.flushHeaders();
    await seen;
    await meanwhile();
    sent.end(body);
    return (await answered)[0].resume().statusCode;
  }
  const start = async () => {
    const server = await ownServer(withAdmins());
    const { id } = await adminApi(server).create('/users', {
      username: 'eve',
      password: PASSWORD,
      roles: ['admin'],
    });
    return { server, change: (fields) => adminApi(server).patch(`/users/${id}`, fields) };
  };
  const LOSSES = [{ disabled: true }, { roles: ['auditor'] }];

  test.each(LOSSES)('by %o between the headers and the body is not made in the console', async (loss) => {
    const { server, change } = await start();
    const browser = await consoleAs(server, 'eve');
    const { action, fields } = (await browser.open('/admin/new/roles')).form('Create');
    const headers = {
      cookie: await browser.jar.getCookieString(action.href),
      'content-type': 'application/x-www-form-urlencoded',
    };
    const body = encode({ ...fields, name: 'late' }).toString();
    await inTwoParts(server, { method: 'POST', path: action.pathname, headers, body }, () => change(loss));
    expect(await server.db.role.count({ where: { name: 'late' } })).toBe(0);
  });

  test.each(LOSSES)('by %o between the headers and the body is not made by the API', async (loss) => {
    const { server, change } = await start();
    const { access_token: token } = await server.tokens({
      user: 'eve',
      client_id: 'admin-app',
      scope: 'admin:write',
    });
    const write = {
      method: 'POST',
      path: '/api/v1/roles',
      headers: { ...bearer(token), 'content-type': 'application/json' },
      body: '{"name":"late"}',
    };
    expect(await inTwoParts(server, write, () => change(loss))).toBe(loss.disabled ? 401 : 403);
    expect(await server.db.role.count({ where: { name: 'late' } })).toBe(0);
  });

  test('on another node, which the caches here have not heard of, is not made either', async () => {
    const { server } = await start();
    const [browser, id] = [await consoleAs(server, 'eve'), await server.userId('bob')];
    const { access_token: token } = await server.tokens({
      browser,
      client_id: 'admin-app',
      scope: 'admin:write',
    });
    const form = await browser.open('/admin/new/roles');
    await server.db.user.updateMany({ where: { username: 'eve' }, data: { disabled: true } });
    const answers = [
      await form.click('Create', { name: 'late' }),
      await callApi(server, token, 'POST', '/roles', { name: 'late' }),
      await callApi(server, token, 'POST', `/users/${id}/links`),
      await callApi(server, token, 'POST', '/keys/rotate'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 401, 401, 401]);
  });
});

describe('a sensitive change in the console', () => {
  const start = async () => {
    const account = await accountServer();
    const passkey = await account.addPasskey('root');
    return { ...account, passkey, root: `/admin/users/${await account.server.userId('root')}` };
  };
  const resetFactors = async (browser, path) =>
    (await (await browser.open(path)).follow('Reset')).click('Reset');

  test('needs the passkey of an admin who has one', async () => {
    const { server, passkey, root } = await start();
    const page = await resetFactors(await consoleAs(server), root);
    expect([page.title, await server.db.factor.count({ where: { kind: 'passkey' } })]).toEqual([
      'Sign in',
      1,
    ]);
    const step = await page.signIn('root');
    expect(step.title).toBe('Confirm that it is you');
    await resetFactors((await passkey.use(step)).browser, root);
    expect(await server.db.factor.count()).toBe(0);
  });

  test('needs a recent sign-in, whichever form makes it, and the form keeps what was typed', async () => {
    const { server, id } = await accountServer();
    const browser = await consoleAs(server);
    travel(11 * MINUTE);
    const before = await server.events({ type: { in: ['admin', 'signing_key'] } });
    const user = await browser.open(`/admin/users/${id}`);
    const refused = await user.click('Save', { email: 'other@example.com' });
    expect([refused.status, refused.form('Save').fields.email]).toEqual([403, 'other@example.com']);
    await user.click('Save', { roles: ['admin'] });
    await user.click('Save', { password: NEW_PASSWORD });
    await user.click('Create a reset link');
    await (await browser.open('/admin/new/clients?kind=service')).click('Create', { scope: ['admin:write'] });
    await (await browser.open('/admin/settings')).click('Save', { signup: 'open' });
    for (const path of ['keys/rotate', 'sign-out-everyone', 'clients/web/disable', `users/${id}/delete`])
      await browser.open(`/admin/${path}`, { body: encode({ xsrf: user.fields.xsrf }) });
    expect(await server.events({ type: { in: ['admin', 'signing_key'] } })).toEqual(before);

    expect((await user.click('Save', { name: 'Eve' })).text).toContain('Saved.');
    const back = await (await refused.follow('Sign in again')).signIn('root');
    expect(
      (await (await back.browser.open(user.url)).click('Save', { email: 'other@example.com' })).text,
    ).toContain('Saved.');
  });

  test('cannot be had through a token either, without the passkey', async () => {
    const { server, passkey } = await start();
    const browser = await consoleAs(server);
    const open = (scope) => browser.open(server.authorizeUrl({ client_id: 'admin-app', scope }));
    expect((await open('admin:read')).title).toMatch(/^Allow/);
    const step = await open('admin:write');
    expect([step.title, (await passkey.use(step)).title]).toEqual([
      'Confirm that it is you',
      expect.stringMatching(/^Allow/),
    ]);
  });
});

test('an admin signs everyone out from the console, and services go on', async () => {
  const server = await ownServer(withAdmins());
  const [browser, service] = [await consoleAs(server), (await server.serviceToken()).body.access_token];
  const { refresh_token: token } = await server.tokens({ scope: 'openid offline_access' });
  const page = await (
    await (await browser.open('/admin/users')).follow('Sign everyone out')
  ).click('Sign everyone out');
  expect([page.title, await server.isActive(token), await server.isActive(service, 'service')]).toEqual([
    'Sign in',
    false,
    true,
  ]);
});

describe('event_retention', () => {
  const typesAfter = async (server, seconds) => {
    await server.events();
    travel(seconds);
    await server.app.jobs.sweep.run();
    return [...new Set((await server.events()).map(({ type }) => type))].toSorted((a, b) =>
      a.localeCompare(b),
    );
  };

  test("that an admin shortens raises an alert, and leaves admins' changes for 90 days", async () => {
    const server = await ownServer(withAdmins());
    await server.tokens();
    await adminApi(server).patch('/settings', { event_retention: '1d' });
    await adminApi(server).patch('/settings', { event_retention: '2d' });
    expect(await server.events({ outcome: 'alert' })).toMatchObject([
      { reason: 'retention_shortened', actorId: 'writer', detail: expect.stringContaining('from 90d to 1d') },
    ]);
    expect(await typesAfter(server, 89 * DAY)).toEqual(['admin', 'config', 'signing_key']);
    expect(await typesAfter(server, DAY + HOUR)).toEqual([]);
  });

  test('in the config file applies to all events', async () => {
    const server = await ownServer({ settings: { event_retention: '2d' } });
    expect(await server.events({ outcome: 'alert' })).toEqual([]);
    await server.apply({ settings: { event_retention: '1d' } });
    expect(await server.events({ outcome: 'alert' })).toHaveLength(1);
    expect(await typesAfter(server, DAY + HOUR)).toEqual([]);
  });

  test('cannot be got round by pushing the alert out with others', async () => {
    const server = await ownServer(withAdmins());
    await adminApi(server).patch('/settings', { max_failure_events: 100 });
    travel(1);
    for (let i = 0; i < 110; i++) server.features.events.record({ type: 'anomaly', outcome: 'alert' });
    await typesAfter(server, 1);
    expect(await server.events({ reason: 'retention_shortened' })).toHaveLength(1);
  });
});

describe('a config entry for the email of an existing account', () => {
  const ENTRY = { username: 'eve', email: EVE, roles: ['admin'] };
  const start = async (fields) => {
    const account = await accountServer();
    await adminApi(account.server).patch(`/users/${account.id}`, { email_verified: false, ...fields });
    const { browser } = await account.signedIn();
    const apply = (entry, options) =>
      account.server.apply(withAdmins({ users: [{ ...ENTRY, ...entry }] }), options);
    return {
      ...account,
      browser,
      apply,
      opensConsole: async () => (await browser.open('/admin')).title === 'Overview',
    };
  };

  test("that never verified it gives the account to the file's password alone", async () => {
    const { server, browser, apply, opensConsole } = await start();
    const passkey = new Passkey();
    await passkey.use(await browser.open('/account/passkey'));
    await apply({ password: NEW_PASSWORD });
    expect([
      await opensConsole(),
      await signsIn(server, EVE),
      (await passkey.use(await server.browser().open('/account'))).status,
    ]).toEqual([false, false, 400]);
    expect((await (await server.browser().open('/admin')).signIn(EVE, NEW_PASSWORD)).title).toBe('Overview');
  });

  test.each([{}, { roles: [], email_verified: true }])(
    'that never verified it waits, with %o and no password, until it has',
    async (entry) => {
      const { server, id, apply, opensConsole } = await start();
      for (let i = 0; i < 2; i++)
        expect((await apply(entry)).takeovers).toMatchObject([{ id, outcome: 'skipped' }]);
      expect([
        await opensConsole(),
        (await adminApi(server).get(`/users/${id}`)).body.email_verified,
      ]).toEqual([false, false]);
      await adminApi(server).patch(`/users/${id}`, { email_verified: true });
      expect((await apply(entry)).takeovers).toMatchObject([{ id, outcome: 'taken_over' }]);
    },
  );

  test('that never verified it gains nothing from a later apply either, even after a change of email', async () => {
    const { server, id, apply, opensConsole } = await start();
    for (const trusted of [{ username: 'eve' }, { attributes: { plan: 'gold' } }])
      expect((await apply({ roles: [], username: undefined, ...trusted })).takeovers).toMatchObject([
        { id, outcome: 'skipped' },
      ]);
    await adminApi(server).patch(`/users/${id}`, { username: 'eve' });
    expect((await apply({ roles: [] })).takeovers).toMatchObject([{ id, outcome: 'updated' }]);
    expect((await apply()).takeovers).toMatchObject([{ id, outcome: 'skipped' }]);
    await adminApi(server).patch(`/users/${id}`, { email: 'stranger@example.org', email_verified: true });
    expect((await apply()).takeovers).toMatchObject([{ id, outcome: 'skipped' }]);
    expect(await opensConsole()).toBe(false);
  });

  test.each([
    ['has verified it', { email_verified: true }],
    ['is an admin already', { roles: ['admin'] }],
  ])('that %s takes it over as it is', async (_name, fields) => {
    const { apply, opensConsole } = await start(fields);
    await apply({ roles: ['admin', 'auditor'], password: NEW_PASSWORD });
    expect(await opensConsole()).toBe(true);
  });

  test('shows in the plan, like every other takeover', async () => {
    const { server, browser } = await start();
    await adminApi(server).create('/roles', { name: 'by-hand' });
    server.deployment.writeConfig(
      configWith(withAdmins({ roles: [{ name: 'by-hand' }], users: [{ ...ENTRY, password: NEW_PASSWORD }] })),
    );
    const { stdout } = await postern(server.deployment, ['plan', 'postern.yaml'], {
      POSTERN_ISSUER: server.issuer,
    }).exited;
    expect(stdout).toContain('The role by-hand was not made by a config file.');
    expect(stdout).toContain(`The user ${EVE} never verified that email.`);
    expect(await isSignedIn(browser)).toBe(true);
  });
});

test("a token in a webhook's or a client's URL is shown to admins alone", async () => {
  const listener = await startListener(() => [500]);
  onTestFinished(listener.stop);
  const server = await ownServer(withAdmins());
  const api = adminApi(server);
  const url = `${listener.url}/hooks/T0KEN-1?key=T0KEN-2`;
  await api.create('/webhooks', { id: 'chat', url: `${url}0`, events: ['*'] });
  await api.patch('/webhooks/chat', { url });
  await api.create(
    '/clients',
    serviceClient('fn', { backchannel_logout_uri: 'https://fn.example/logout?code=T0KEN-3' }),
  );
  await server.app.jobs.deliveries.run();
  const stored = await server.events();
  // As version 0.1.0 stored it.
  await server.db.event.updateMany({
    where: { reason: 'webhook_created' },
    data: { changes: JSON.stringify([{ field: 'url', after: url }]) },
  });

  const [reader, auditor] = [
    (await server.serviceToken('reader')).body.access_token,
    await consoleAs(server, 'audra'),
  ];
  const seen = [stored, server.logLines, listener.requests.map(({ body }) => body)];
  for (const path of ['/webhooks', '/webhooks/chat', '/clients', '/clients/fn', '/events'])
    seen.push((await callApi(server, reader, 'GET', path)).body, (await auditor.open(`/admin${path}`)).html);
  seen.push((await auditor.open('/admin/events/export?format=csv')).html);
  expect(JSON.stringify(seen)).not.toContain('T0KEN');
  expect((await callApi(server, reader, 'GET', '/webhooks/chat')).body.url).toBe(`${listener.url}/…`);
  expect([(await api.get('/webhooks/chat')).body.url, listener.url + listener.requests[0].url]).toEqual([
    url,
    url,
  ]);
});

test('a refresh token with admin:write from a password alone ends once the admin has a second factor', async () => {
  const params = { client_id: 'tool', scope: 'offline_access admin:write' };
  const { server, addPasskey } = await accountServer({
    clients: [webClient('tool', { scope: params.scope })],
  });
  const { refresh_token: token } = await server.tokens({ user: 'root', ...params });
  await addPasskey('root');
  const answer = await server.refresh(token, { client_id: 'tool' });
  expect([answer.status, (await server.eventFor(answer)).reason]).toEqual([400, 'second_factor_missing']);
});

test('signing everyone out queues a logout for each of many sessions', async () => {
  const server = await ownServer(
    withAdmins({ clients: [webClient('told', { backchannel_logout_uri: 'http://127.0.0.1:9/logout' })] }),
  );
  await server.tokens({ client_id: 'told' });
  const row = await server.db.session.findFirst();
  const data = Array.from({ length: 2500 }, (_, i) => ({ ...row, id: `s${i}`, cookieHash: `c${i}` }));
  await server.db.session.createMany({ data });
  await server.db.sessionClient.createMany({
    data: data.map(({ id }) => ({ sessionId: id, clientId: 'told' })),
  });
  expect((await adminApi(server).delete('/sessions')).status).toBe(204);
  expect([await server.db.session.count(), await server.db.delivery.count()]).toEqual([0, 2501]);
});

test('a backslash does not carry a token in a webhook URL past the masking', async () => {
  const server = await ownServer(withAdmins());
  await adminApi(server).create('/webhooks', {
    id: 'chat',
    url: 'https://hooks.example\\T0KEN',
    events: ['sign_out'],
  });
  const reader = (await server.serviceToken('reader')).body.access_token;
  expect((await callApi(server, reader, 'GET', '/webhooks/chat')).body.url).toBe('https://hooks.example…');
});
