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
