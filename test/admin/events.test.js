import { parse } from 'csv-parse/sync';
import { Webhook } from 'standardwebhooks';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { adminApi, consoleAs, withAdmins } from '../support/admin.js';
import { DAY, HOUR, MINUTE, travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { PASSWORD } from '../support/fixtures.js';
import { freePort, startListener } from '../support/network.js';
import { ownServer } from '../support/server.js';

async function start(changes, env) {
  const server = await ownServer(withAdmins(changes), env);
  return { server, api: adminApi(server) };
}

const failToSignIn = async (server, address) =>
  (await server.browser(address).open('/sign-in')).signIn('ada', 'wrong');
const alerts = async (server) => (await server.app.jobs.bursts.run(), server.events({ outcome: 'alert' }));

test('a change is stored with who, from where, before and after, in its own transaction', async () => {
  const { server, api } = await start();
  const { id } = await api.create('/users', { username: 'lin', name: 'Lin', password: PASSWORD });
  const page = await (await consoleAs(server, 'root', '198.51.100.4')).open(`/admin/users/${id}`);
  await page.click('Save', { name: 'Lin Wei', password: 'another password' });
  // Read from the table, with no flush in between.
  const event = await server.db.event.findFirst({ where: { reason: 'user_updated' } });
  expect(event).toMatchObject({
    actor: 'root',
    actorId: await server.userId('root'),
    address: '198.51.100.4',
    userId: id,
  });
  expect(JSON.parse(event.changes)).toEqual([
    { field: 'name', before: 'Lin', after: 'Lin Wei' },
    { field: 'password', secret: true },
  ]);

  server.features.events.forward(() => Promise.reject(new Error('The disk is full')));
  const token = await server.serviceToken('writer');
  expect([
    token.status,
    (await api.delete(`/users/${id}`)).status,
    await server.db.user.count({ where: { id } }),
  ]).toEqual([200, 500, 1]);
});

test('events are filtered, and exported whole as JSON Lines and as CSV whose cells stay text', async () => {
  const { server, api } = await start();
  const since = new Date().toISOString();
  travel(1);
  for (let i = 0; i < 1200; i++)
    server.features.events.record({
      type: 'test',
      outcome: 'success',
      detail: `=HYPERLINK("x";"é"),${i}`,
      clientId: '@sum',
    });
  await failToSignIn(server, '198.51.100.4');
  for (const filter of [
    'outcome=failure',
    'reason=wrong_password',
    'address=198.51.100.4',
    `type=sign_in&since=${since}`,
  ])
    expect(await api.items(`/events?${filter}`), filter).toMatchObject([
      { user_id: await server.userId('ada'), fix: expect.any(String) },
    ]);
  expect(await api.items(`/events?type=sign_in&until=${since}`)).toEqual([]);

  const browser = await consoleAs(server, 'audra');
  const page = await browser.open('/admin/events?type=test');
  const lines = (await page.follow('Export JSON Lines')).html.trimEnd().split('\n');
  expect(new Set(lines.map((line) => JSON.parse(line).id)).size).toBe(1200);
  const rows = parse((await page.follow('Export CSV')).html, { columns: true });
  expect([rows.length, rows[0].client_id, rows[0].detail]).toEqual([
    1200,
    "'@sum",
    expect.stringMatching(/^'=HYPERLINK\("x";"é"\),\d+$/),
  ]);
  expect((await browser.open('/admin/events?user_id=ada@example.com&outcome=failure')).text).toContain(
    'The password is wrong',
  );
});

test('refreshes are counted, and the charts add up what was stored and what was counted', async () => {
  const { server, api } = await start();
  travel(HOUR - ((Date.now() / 1000) % HOUR) + 1);
  let { refresh_token: token } = await server.tokens();
  for (let i = 0; i < 4; i++) token = (await server.refresh(token)).body.refresh_token;
  await failToSignIn(server);
  expect(await server.events({ reason: 'refresh_token' })).toMatchObject([{ count: 4, clientId: 'web' }]);
  travel(2 * HOUR);
  const hours = await api.items('/events/totals');
  expect([hours.length, hours.at(-3)]).toMatchObject([24, { sign_ins: 1, tokens: 5, failures: 1 }]);
  expect((await api.items('/events/totals?range=30d')).reduce((sum, { sign_ins }) => sum + sign_ins, 0)).toBe(
    1,
  );
});

test('events go after event_retention, and failures beyond their limit push out only older failures', async () => {
  const { server } = await start({ settings: { event_retention: '2d', max_failure_events: 100 } });
  const changes = await server.db.event.count({ where: { type: 'config' } });
  for (let i = 0; i < 300; i++) {
    travel(1);
    server.features.events.record({ type: 'test', outcome: 'failure', detail: String(i) });
  }
  await server.app.jobs.events.run();
  await server.app.jobs.sweep.run();
  const kept = await server.events({ outcome: 'failure' });
  expect([kept.length, kept[0].detail, await server.db.event.count({ where: { type: 'config' } })]).toEqual([
    100,
    '200',
    changes,
  ]);
  travel(2 * DAY + MINUTE);
  await server.app.jobs.sweep.run();
  expect(await server.db.event.count()).toBe(0);
});

describe('an alert is raised', () => {
  test('once, for a burst of failures on an account or a client', async () => {
    const { server } = await start();
    for (let i = 0; i < 9; i++) await failToSignIn(server, `198.51.100.${i}`);
    expect(await alerts(server)).toEqual([]);
    for (let round = 0; round < 2; round++) {
      await failToSignIn(server);
      for (let i = 0; i < 50; i++)
        await server.post('/token', { grant_type: 'client_credentials' }, basic('service', 'wrong'));
      expect(
        (await alerts(server))
          .map(({ reason, userId, clientId }) => `${reason} ${clientId ?? userId}`)
          .toSorted(),
      ).toEqual([`failure_burst ${await server.userId('ada')}`, 'failure_burst service'].toSorted());
    }
  });

  test("for a client's secret or an admin's sign-in from a new address, but not for the first or for other users", async () => {
    const { server } = await start();
    const useAll = async (address) => {
      await server.serviceToken('service', {}, { 'x-forwarded-for': address });
      for (const user of ['root', 'ada']) await consoleAs(server, user, address);
    };
    await useAll('198.51.100.1');
    travel(2 * MINUTE);
    await useAll('198.51.100.1');
    expect(await alerts(server)).toEqual([]);
    await useAll('203.0.113.9');
    await useAll('203.0.113.10');
    const raised = await alerts(server);
    expect(new Set(raised.map(({ clientId, userId }) => clientId ?? userId))).toEqual(
      new Set(['service', await server.userId('root')]),
    );
    expect(raised.map(({ address }) => address)).toEqual(['203.0.113.9', '203.0.113.9']);
    expect((await (await consoleAs(server, 'root', '198.51.100.1')).open('/admin')).text).toContain(
      'was used from 203.0.113.9',
    );
  });
});

describe('a webhook', () => {
  async function receiver(api, id, fields, answer) {
    const listener = await startListener(answer);
    onTestFinished(listener.stop);
    const { secret } = await api.create('/webhooks', { id, url: listener.url, ...fields });
    const open = ({ body, headers }) => new Webhook(secret).verify(body, headers);
    return { ...listener, open, received: () => listener.requests.map(open) };
  }
  const deliver = async (server) => (await server.app.jobs.events.run(), server.app.jobs.deliveries.run());

  test('gets alerts by default and other events by choice, signed as the reference library expects', async () => {
    const { server, api } = await start();
    const [pager, audit] = [
      await receiver(api, 'pager'),
      await receiver(api, 'audit', { events: ['sign_in.failure', 'user_created'] }),
    ];
    const { code } = await server.authorize();
    for (let i = 0; i < 2; i++) await server.redeem(code);
    await failToSignIn(server);
    await api.create('/users', { username: 'lin' });
    await deliver(server);
    expect(pager.received()).toMatchObject([
      { type: 'replay.alert', data: { reason: 'code_replayed', client_id: 'web' } },
    ]);
    expect(
      audit
        .received()
        .map(({ data }) => data.reason)
        .toSorted((a, b) => a.localeCompare(b)),
    ).toEqual(['user_created', 'wrong_password']);
    expect(() => pager.open(audit.requests[0])).toThrow('No matching signature');
    expect((await api.post('/webhooks/pager/test')).body).toEqual({ ok: true });
  });

  test('that is down is tried again after a restart under the same id, and its failures are not sent to it', async () => {
    const { server, api } = await start();
    let status = 503;
    const hook = await receiver(api, 'hook', { events: ['failure'] }, () => [status]);
    await failToSignIn(server);
    await deliver(server);
    expect((await (await consoleAs(server)).open('/admin/webhooks/hook')).text).toContain('answered 503');
    await server.restart();
    status = 204;
    travel(HOUR);
    for (let i = 0; i < 2; i++) await deliver(server);
    expect(hook.requests.map(({ headers }) => headers['webhook-id'])).toEqual(
      Array(2).fill(hook.open(hook.requests[1]).data.id),
    );
    expect(await server.db.delivery.count()).toBe(0);
  });

  test('that hangs holds up no other, is reported once a minute, and has a bounded queue', async () => {
    const { server, api } = await start();
    const { promise: released, resolve: release } = Promise.withResolvers();
    const stuck = await receiver(api, 'stuck', { events: ['test'] }, () => released.then(() => [500]));
    const quick = await receiver(api, 'quick', { events: ['news'] });
    const record = (type, outcome, times = 1) => {
      for (let i = 0; i < times; i++) server.features.events.record({ type, outcome });
      return server.app.jobs.events.run();
    };
    travel(0);
    await record('test', 'success', 30);
    const hanging = server.app.jobs.deliveries.run();
    await vi.waitFor(() => expect(stuck.requests).not.toHaveLength(0), 10_000);
    await record('news', 'success');
    await deliver(server);
    expect(quick.requests).toHaveLength(1);
    release();
    await hanging;
    expect(await server.events({ reason: 'webhook_undelivered' })).toHaveLength(1);

    await record('test', 'success', 9970);
    await record('test', 'failure');
    await record('test', 'alert');
    expect(await server.db.delivery.count()).toBe(10_001);
    await api.delete('/webhooks/stuck');
    expect(await server.db.delivery.count()).toBe(0);
  });

  test('that is disabled is told so, gets nothing new, and later gets what was waiting', async () => {
    const { server, api } = await start();
    const audit = await receiver(api, 'audit', { events: ['user_created', 'webhook_updated'] });
    await api.create('/users', { username: 'before' });
    await api.patch('/webhooks/audit', { disabled: true });
    await api.create('/users', { username: 'during' });
    await deliver(server);
    expect(audit.received().map(({ data }) => data.reason)).toEqual(['webhook_updated']);
    await api.patch('/webhooks/audit', { disabled: false });
    travel(MINUTE);
    await deliver(server);
    expect(audit.received().flatMap(({ data }) => /user (\w+)/.exec(data.detail)?.[1] ?? [])).toEqual([
      'before',
    ]);
  });
});

test('metrics are served on their own port only, with no label that a caller chose', async () => {
  const port = await freePort();
  const { server } = await start({}, { POSTERN_METRICS_PORT: String(port) });
  await server.serviceToken();
  await server.post('/token', { grant_type: 'chosen-by-caller' }, basic('service'));
  await server.fetch('/chosen-by-caller');
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  expect(text).toContain(
    'postern_events_total{type="token",outcome="success",reason="client_credentials"} 1',
  );
  expect(text).toContain(
    'postern_http_request_duration_seconds_count{method="POST",route="/token",status="200"} 1',
  );
  expect(text).toContain('postern_outbox_messages 0');
  expect([text.includes('chosen-by-caller'), (await server.fetch('/metrics')).status]).toEqual([false, 404]);
});
