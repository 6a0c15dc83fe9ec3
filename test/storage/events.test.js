import { expect, test } from 'vitest';
import { travel } from '../support/clock.js';
import { ownServer } from '../support/server.js';

test('a sign-in leaves an event and a log line for each step, under its request id', async () => {
  const server = await ownServer();
  await server.tokens({ browser: server.browser('198.51.100.9') });
  const events = await server.events({ clientId: 'web', userId: await server.userId('ada') });
  expect(events.map(({ type, outcome }) => `${type} ${outcome}`)).toEqual([
    'sign_in success',
    'consent success',
    'authorization success',
    'token success',
  ]);
  expect(events[0].address).toBe('198.51.100.9');
  const lines = server.logLines.map((line) => JSON.parse(line));
  for (const { requestId, type } of events)
    expect(lines).toContainEqual(expect.objectContaining({ requestId, type }));
});

test("services' tokens are counted, and what is waiting is stored at shutdown", async () => {
  const server = await ownServer();
  travel(0);
  for (let i = 0; i < 5; i++) await server.serviceToken();
  await server.app.jobs.events.run();
  await server.serviceToken();
  await server.restart();
  expect(await server.events({ type: 'token' })).toMatchObject([
    { clientId: 'service', reason: 'client_credentials', count: 6 },
  ]);
});

test('a flood of failures is counted once it passes the limit', async () => {
  const server = await ownServer();
  travel(0);
  for (let i = 0; i < 5000; i++)
    server.features.events.record({
      type: 'test',
      outcome: 'failure',
      reason: 'flood',
      detail: 'a\0b\uD800',
    });
  const events = await server.events({ type: 'test' });
  expect([events.length, events.reduce((sum, { count }) => sum + count, 0)]).toEqual([601, 5000]);
});

test('a flood of one kind, warnings included, hides no other', async () => {
  const server = await ownServer();
  travel(0);
  for (let i = 0; i < 700; i++)
    server.features.events.record({ type: 'authorization', outcome: 'warning', reason: 'scope_dropped' });
  for (let i = 0; i < 700; i++) server.features.events.record({ type: 'setup', outcome: 'failure' });
  const page = await (await server.browser().open(server.authorizeUrl())).signIn('ada', 'wrong');
  expect((await server.eventFor(page))?.reason).toBe('wrong_password');
  expect(await server.events({ reason: 'scope_dropped' })).toHaveLength(601);
});
