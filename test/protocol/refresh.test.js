import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { DAY, HOUR, travel } from '../support/clock.js';
import { ownServer, sharedServer } from '../support/server.js';

const server = sharedServer();
const OFFLINE = { scope: 'openid offline_access notes:read' };

test('openid-client refreshes, and gets a new token each time', async () => {
  const config = await server.client('spa');
  const first = await server.tokens({ client_id: 'spa' });
  const second = await oidc.refreshTokenGrant(config, first.refresh_token);
  const third = await oidc.refreshTokenGrant(config, second.refresh_token);
  expect(new Set([first, second, third].map((tokens) => tokens.refresh_token)).size).toBe(3);
  expect(third.claims().sub).toBe(await server.userId('ada'));
  expect(await server.isActive(first.refresh_token, 'spa')).toBe(false);
  expect(await server.isActive(third.refresh_token, 'spa')).toBe(true);
});

describe('within the grace period', () => {
  test('simultaneous refreshes all succeed with one successor', async () => {
    const { refresh_token: token } = await server.tokens();
    travel(0);
    const replies = await Promise.all(Array.from({ length: 20 }, () => server.refresh(token)));
    expect(replies.map(({ status }) => status)).toEqual(Array(20).fill(200));
    const successors = new Set(replies.map(({ body }) => body.refresh_token));
    expect(successors.size).toBe(1);
    expect((await server.refresh([...successors][0])).status).toBe(200);
  });

  test('a lost reply can be retried, and retrying does not lengthen the period', async () => {
    const { refresh_token: token } = await server.tokens();
    travel(0);
    const lost = await server.refresh(token);
    travel(9);
    expect((await server.refresh(token)).body.refresh_token).toBe(lost.body.refresh_token);
    travel(2);
    expect((await server.refresh(token)).status).toBe(400);
  });
});

describe('a replay', () => {
  async function expectFamilyRevoked(replay, latest) {
    expect(replay.body.error).toBe('invalid_grant');
    expect((await server.refresh(latest.refresh_token)).body.error).toBe('invalid_grant');
    expect(await server.isActive(latest.access_token)).toBe(false);
    const alerts = await server.events({ outcome: 'alert', requestId: replay.headers.get('x-request-id') });
    expect(alerts).toMatchObject([
      { reason: 'refresh_token_replayed', clientId: 'web', userId: await server.userId('ada') },
    ]);
  }

  test('after the window revokes the family, and only that family', async () => {
    const browser = server.browser();
    const [first, other] = [await server.tokens({ browser }), await server.tokens({ browser })];
    const { body: second } = await server.refresh(first.refresh_token);
    travel(11);
    await expectFamilyRevoked(await server.refresh(first.refresh_token), second);
    expect((await server.refresh(other.refresh_token)).status).toBe(200);
  });

  test('after the successor was used revokes the family at once', async () => {
    const first = await server.tokens();
    const { body: second } = await server.refresh(first.refresh_token);
    const { body: third } = await server.refresh(second.refresh_token);
    await expectFamilyRevoked(await server.refresh(first.refresh_token), third);
  });

  test('is any second use when refresh_grace is 0', async () => {
    const own = await ownServer({ settings: { refresh_grace: '0s' } });
    const { refresh_token: token } = await own.tokens();
    expect((await own.refresh(token)).status).toBe(200);
    expect((await own.refresh(token)).status).toBe(400);
  });
});

test.each([
  ['another client', { client_id: 'spa' }, 'invalid_grant'],
  ['more scope', { scope: 'notes:write' }, 'invalid_scope'],
])('a refresh by %s is refused, and does not use the token up', async (_name, params, error) => {
  const { refresh_token: token } = await server.tokens();
  expect((await server.refresh(token, params)).body.error).toBe(error);
  travel(60);
  expect((await server.refresh(token)).status).toBe(200);
});

test('offline_access needs no prompt=consent, outlives the session, and is not asked about twice', async () => {
  const browser = server.browser();
  const [offline, online] = [await server.tokens({ browser, ...OFFLINE }), await server.tokens({ browser })];
  expect(offline.scope).toBe(OFFLINE.scope);
  await browser.signOut();
  expect((await server.refresh(offline.refresh_token)).status).toBe(200);
  expect((await server.refresh(online.refresh_token)).status).toBe(400);

  const arrival = await (await browser.open(server.authorizeUrl(OFFLINE))).signIn();
  expect(arrival.params.code).toBeDefined();
});

test('a token in steady use works for months, and one left alone expires', async () => {
  const own = await ownServer();
  let { refresh_token: token } = await own.tokens(OFFLINE);
  for (let days = 0; days < 120; days += 6) {
    travel(6 * DAY);
    await own.app.jobs.sweep.run();
    const reply = await own.refresh(token);
    expect(reply.status).toBe(200);
    token = reply.body.refresh_token;
  }
  travel(7 * DAY + HOUR);
  expect((await own.refresh(token)).body.error).toBe('invalid_grant');
});

test('a token without offline_access ends when the session expires', async () => {
  const own = await ownServer({ settings: { session_ttl: '1h' } });
  const { refresh_token: token } = await own.tokens();
  travel(HOUR + 1);
  const reply = await own.refresh(token);
  expect(reply.body.error).toBe('invalid_grant');
  expect((await own.eventFor(reply)).detail).toContain('offline_access');
});

test('a used token that comes back after its own expiry still revokes the family', async () => {
  const { refresh_token: token } = await server.tokens(OFFLINE);
  travel(6 * DAY);
  const { body: stolen } = await server.refresh(token);
  travel(2 * DAY);
  expect((await server.refresh(token)).status).toBe(400);
  expect((await server.refresh(stolen.refresh_token)).status).toBe(400);
});
