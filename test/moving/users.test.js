import { gzipSync } from 'node:zlib';
import { argon2i, hash as argon2 } from 'argon2';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { accountServer, NEW_PASSWORD } from '../support/accounts.js';
import { adminApi, consoleAs, withAdmins } from '../support/admin.js';
import { PASSWORD } from '../support/fixtures.js';
import { HASHES, importInto, OLD_PASSWORD, signsIn } from '../support/imports.js';
import { ownServer } from '../support/server.js';
import { upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const BCRYPT = HASHES['bcrypt-2y'];
const lines = (...records) => records.map((record) => JSON.stringify(record)).join('\n');
const htpasswd = (hashes) => ({
  'users.htpasswd': `# staff\n${Object.entries(hashes)
    .map((pair) => pair.join(':'))
    .join('\n')}`,
});

describe('hashes', () => {
  test('of each kind let in the password and nothing else, and are sealed until they are replaced', async () => {
    const server = await ownServer();
    const hashes = { ...HASHES, argon2i: await argon2(OLD_PASSWORD, { type: argon2i, memoryCost: 4096 }) };
    expect((await importInto(server, htpasswd(hashes))).notes).toEqual({});
    for (const [name, hash] of Object.entries(hashes)) {
      const stored = async () => (await server.features.users.findByLogin(name)).passwordHash;
      expect(await stored()).not.toContain(hash.slice(-10));
      expect([await signsIn(server, name, 'password 1'), await signsIn(server, name, hash)], name).toEqual([
        false,
        false,
      ]);
      expect(await signsIn(server, name, OLD_PASSWORD), name).toBe(true);
      expect(await stored()).toMatch(/^\$argon2id\$/);
      expect(await signsIn(server, name, OLD_PASSWORD), name).toBe(true);
    }
  });

  test('are replaced once when the first sign-in comes twice at once', async () => {
    const server = await ownServer();
    await importInto(server, htpasswd({ kim: BCRYPT }));
    expect(await Promise.all([1, 2, 3].map(() => signsIn(server, 'kim', OLD_PASSWORD)))).toEqual([
      true,
      true,
      true,
    ]);
  });

  test('that are too costly or unknown are left out, and their owners can reset', async () => {
    const { server, askFor, mails } = await accountServer({ upstreams: [upstream('corp')] });
    const costly = {
      bcrypt: BCRYPT.replace('$05$', '$31$'),
      memory: `$argon2id$v=19$m=4194304,t=1,p=1$${'A'.repeat(22)}$${'A'.repeat(43)}`,
      rounds: HASHES['sha512-crypt'].replace('6000', '999999999'),
      pbkdf2: HASHES.django.replace('1000', '100000000'),
    };
    const { notes } = await importInto(server, {
      ...htpasswd({ ...costly, empty: '$pbkdf2-sha256$i=1$c2FsdA$', plain: 'hunter2' }),
      'more.csv': 'email,verified,password\nkim@example.com,yes,5f4dcc3b5aa765d61d8327deb882cf99',
    });
    expect(notes).toEqual({
      hash_too_costly: Object.keys(costly),
      hash_unknown: ['empty', 'plain', 'kim@example.com'],
    });
    expect([
      await signsIn(server, 'empty'),
      await signsIn(server, 'kim@example.com', '5f4dcc3b5aa765d61d8327deb882cf99'),
    ]).toEqual([false, false]);
    await askFor('/forgot', 'kim@example.com');
    expect(
      (await (await server.browser().open((await mails())[0].link)).submit({ password: NEW_PASSWORD })).title,
    ).toBe('Your account');
  });
});

describe('Auth0', () => {
  const profiles = lines(
    {
      user_id: 'auth0|a1',
      email: 'kim@example.com',
      email_verified: true,
      given_name: 'Kim',
      family_name: 'Lee',
      locale: 'de',
    },
    { user_id: 'auth0|Custom-7', Email: 'lou@example.com' },
    { user_id: 'auth0|a3', email: 'blocked@example.com', blocked: true },
    { user_id: 'auth0|a4', email: 'guarded@example.com', multifactor: ['guardian'] },
    { user_id: 'google-oauth2|99', email: 'kim@example.com' },
    { user_id: 'sms|1' },
  );
  const passwords = lines(
    {
      _ID: { $oid: 'a1' },
      email: 'kim@example.com',
      email_verified: false,
      passwordHash: BCRYPT,
      tenant: 't',
    },
    {
      _id: { $oid: 'a2' },
      alt_id: 'Custom-7',
      identifiers: [{ type: 'email', value: 'lou@example.com' }],
      passwordHash: BCRYPT,
    },
    { _id: { $oid: 'a3' }, email: 'blocked@example.com', passwordHash: BCRYPT },
    { _id: { $oid: 'a4' }, email: 'guarded@example.com', passwordHash: BCRYPT },
  );
  const files = { 'passwords.json': passwords, 'users.json.gz': gzipSync(profiles) };

  test.each([
    ['together', [files]],
    ['with the passwords days later', [{ 'users.json': profiles }, { 'passwords.json': passwords }]],
  ])('profiles and passwords join, %s', async (_name, runs) => {
    const server = await ownServer(withAdmins({ upstreams: [upstream('google')] }));
    for (const run of runs) expect((await importInto(server, run)).errors).toEqual([]);
    const browser = server.browser();
    await (await browser.open('/account')).signIn('kim@example.com', OLD_PASSWORD);
    expect(
      decodeJwt((await server.tokens({ browser, scope: 'openid profile email' })).id_token),
    ).toMatchObject({
      sub: 'auth0|a1',
      name: 'Kim Lee',
      email_verified: true,
    });
    const results = [];
    for (const name of ['lou', 'blocked', 'guarded'])
      results.push(await signsIn(server, `${name}@example.com`, OLD_PASSWORD));
    expect(results).toEqual([true, false, false]);
    expect((await withStandIns(server).signIn('google', { sub: '99' })).sub).toBe('google-oauth2|99');

    const found = await (
      await consoleAs(server)
    ).open(`/admin/users?q=${encodeURIComponent('auth0|Custom-7')}`);
    expect((await found.follow('lou@example.com')).title).toBe('lou@example.com');
  });

  test('what is not carried over is listed', async () => {
    expect((await importInto(await ownServer(), files)).notes).toEqual({
      factor_lost: ['guarded@example.com'],
      email_shared: ['kim@example.com'],
      link_dropped: ['sms|1: sms'],
      user_unreachable: ['sms|1'],
    });
  });

  test('a CSV of profiles with guarded cells joins by id, and one without ids by email', async () => {
    const server = await ownServer();
    await importInto(server, {
      'a.csv': `Id,Email,Name\n"'auth0|a1","'kim@example.com","'Kim"`,
      'b.csv': 'Email,Name\nlou@example.com,Lou',
      'passwords.json': passwords,
    });
    for (const [id, name] of [
      ['auth0|a1', 'Kim'],
      ['auth0|Custom-7', 'Lou'],
    ])
      expect(await server.features.users.find(id)).toMatchObject({ name, hasPassword: true });
  });
});

describe('a user who is here already', () => {
  test('is never changed, and is named', async () => {
    const server = await ownServer(withAdmins());
    const { id } = await adminApi(server).create('/users', { email: 'invited@example.com' });
    const before = await server.db.user.findMany({ include: { roles: true }, orderBy: { id: 'asc' } });
    const { notes, created } = await importInto(server, {
      'users.csv': [
        'id,email,username,name,roles,password',
        `,ADA@example.com,,,auditor,${BCRYPT}`,
        `,,bob,Robert,,${BCRYPT}`,
        `other,,root,,,${BCRYPT}`,
        `service,client@example.com,,,,${BCRYPT}`,
        `${id},stranger@example.com,,,,${BCRYPT}`,
        `,invited@example.com,,,,${BCRYPT}`,
      ].join('\n'),
    });
    expect(created.users).toBe(0);
    expect(notes).toMatchObject({
      user_clashes: ['root', 'client@example.com'],
    });
    expect(notes.user_differs.toSorted()).toEqual([
      'ADA@example.com',
      'bob',
      'invited@example.com',
      'stranger@example.com',
    ]);
    expect(await server.db.user.findMany({ include: { roles: true }, orderBy: { id: 'asc' } })).toEqual(
      before,
    );
  });

  test('keeps the password that they have since chosen', async () => {
    const server = await ownServer(withAdmins());
    const file = { 'users.csv': `id,username,password_hash\n7,kim,${BCRYPT}` };
    await importInto(server, file);
    await adminApi(server).patch('/users/7', { password: PASSWORD });
    await importInto(server, file);
    expect([await signsIn(server, 'kim', OLD_PASSWORD), await signsIn(server, 'kim')]).toEqual([false, true]);
  });
});
