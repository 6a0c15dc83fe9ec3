import { expect, test } from 'vitest';
import { ownServer } from '../support/server.js';

test('a backlog of events that is too much for one transaction is still stored, once', async () => {
  const server = await ownServer();
  const { events } = server.features;
  let calls = 0;
  events.forward(async (_tx, rows) => {
    if (rows.length > 1000 || ++calls === 2) throw new Error('The transaction took too long');
  });
  for (let i = 0; i < 2500; i++) events.record({ type: 'test', outcome: 'success' });
  await expect(events.flush()).rejects.toThrow('too long');
  expect(await server.events({ type: 'test' })).toHaveLength(2500);
});

test('text that JSON or SQL might misread is stored as it is', async () => {
  const server = await ownServer();
  const subjects = ['007', 'null', '{"a": 1}', `'"\\$1?`, '日本 😀'];
  for (const subject of [...subjects, 'half \ud83d', 'a\0b'])
    server.features.events.record({ type: 'test', outcome: 'success', subject });
  const stored = await server.events({ type: 'test' });
  expect(new Set(stored.map(({ subject }) => subject))).toEqual(
    new Set([...subjects, 'half \ufffd', 'a\ufffdb']),
  );
  expect(Math.abs(stored[0].at - Date.now())).toBeLessThan(60_000);
});
