import { expect, onTestFinished, test } from 'vitest';
import {
  CONFIG,
  CREDENTIALS,
  documentedTable,
  ENDINGS,
  makeKeys,
  Person,
  present,
} from '../support/credentials.js';
import { ownServer } from '../support/server.js';

const TABLE = documentedTable();

test('the documented table has every ending and every kind of credential', () => {
  expect(Object.keys(TABLE)).toEqual(Object.keys(ENDINGS));
  for (const row of Object.values(TABLE)) expect(Object.keys(row)).toEqual(Object.keys(CREDENTIALS));
});

// With these, the column "Opaque token" is tried with a JWT for no API, and the refresh tokens are never replaced.
const OPTIONS = { access_token_format: 'jwt', access_token_typ: 'JWT', rotate_refresh_tokens: false };

test.each(
  Object.keys(ENDINGS).flatMap((name) => [
    [name, {}],
    [name, OPTIONS],
  ]),
)(
  '%s: each credential does as documented, wherever it is presented, for a client with %j',
  async (name, options) => {
    const { end, restore, way } = ENDINGS[name];
    const server = await ownServer(CONFIG, undefined, 'localhost');
    const person = await Person.create(server, 'pat', options);
    onTestFinished(person.stop);
    await makeKeys(person);
    await person.enrol();
    const { browser } = await person.signIn(way);
    const held = {};
    for (const [kind, issue] of Object.entries(CREDENTIALS)) held[kind] = await issue(person, browser);
    // Which also fills the caches. The other two work only once.
    for (const [kind, places] of Object.entries(held))
      if (!['Code', 'Unfinished sign-in'].includes(kind)) expect(await present(places), kind).toBe('full');

    await end(person);
    const row = {};
    for (const [kind, places] of Object.entries(held)) {
      const answer = await present(places);
      row[kind] = { full: '', narrowed: 'narrows', refused: 'ends' }[answer] ?? answer;
    }
    await restore?.(person);
    for (const [kind, places] of Object.entries(held))
      if (restore && row[kind] === 'ends' && (await present(places)) !== 'refused') row[kind] = 'pauses';
    expect(row).toEqual(TABLE[name]);
  },
);
