import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { accountServer, EVE, NEW_PASSWORD } from '../support/accounts.js';
import { adminApi, consoleAs, withAdmins } from '../support/admin.js';
import { claimsAt, makers, placesWith } from '../support/claims.js';
import { NOTES, PASSWORD } from '../support/fixtures.js';
import { importInto } from '../support/imports.js';
import { ownServer, sharedServer } from '../support/server.js';
import { bearer, EVERY_METHOD, verify } from '../support/verify.js';

const SCOPE = 'openid profile email';
const server = sharedServer(
  withAdmins({ apis: [{ identifier: NOTES, origins: [NOTES], accept: EVERY_METHOD }] }),
);
const { api, user } = makers(server);

const usernameOf = async (login, at = server, params) =>
  (await claimsAt(at, { user: login, scope: SCOPE, ...params })).userinfo.preferred_username;

describe('preferred_username', () => {
  test('is the username, or else the verified email, in every place', async () => {
    const { email } = await user();
    for (const [login, expected] of [
      ['ada', 'ada'],
      [email, email],
    ]) {
      const found = await claimsAt(server, { user: login, scope: `${SCOPE} notes:read` });
      const { identity } = await verify(server, bearer(found.tokens.access_token));
      expect([
        found.id_token.preferred_username,
        found.userinfo.preferred_username,
        found.introspection.username,
        identity.username,
      ]).toEqual(Array(4).fill(expected));
    }
  });

  test('is never an unverified email, nor an email that the token does not disclose', async () => {
    expect(await usernameOf((await user({ email_verified: false })).email)).toBeUndefined();
    const found = await claimsAt(server, { user: (await user()).email, scope: 'openid profile notes:read' });
    const { identity } = await verify(server, bearer(found.tokens.access_token));
    expect([
      ...placesWith(found, 'preferred_username'),
      ...placesWith(found, 'username'),
      identity.username,
    ]).toEqual(['']);
  });

  test('falls back to the email for a client from an earlier version only once it opts in', async () => {
    const own = await ownServer(withAdmins());
    const { email } = await makers(own).user();
    const { metadata } = await own.db.client.findUnique({ where: { id: 'web' } });
    const earlier = JSON.stringify({ ...JSON.parse(metadata), username_fallback: undefined });
    await own.db.client.update({ where: { id: 'web' }, data: { metadata: earlier } });
    await own.restart();
    expect(
      (await own.apply(withAdmins({ clients: [{ client_id: 'web', client_name: 'Renamed' }] })))
        .differences[0].changes,
    ).toHaveLength(1);
    expect(await usernameOf(email, own)).toBeUndefined();
    await own.apply(withAdmins({ clients: [{ client_id: 'web', username_fallback: true }] }));
    expect(await usernameOf(email, own)).toBe(email);
  });

  test('stays when the user changes their email, until an admin gives them a username', async () => {
    const { server: own, id, mails, signedIn } = await accountServer();
    expect(await usernameOf(EVE, own)).toBe(EVE);
    const page = await (await signedIn('/account/email')).submit({ email: 'new@example.com' });
    await (await page.browser.open((await mails())[0].link)).submit();
    expect((await claimsAt(own, { user: 'new@example.com', scope: SCOPE })).userinfo).toMatchObject({
      email: 'new@example.com',
      preferred_username: EVE,
    });
    expect((await (await consoleAs(own)).open(`/admin/users/${id}`)).text).toContain(
      `Apps know this user as ${EVE}`,
    );
    await adminApi(own).patch(`/users/${id}`, { username: 'eve' });
    expect(await usernameOf('eve', own)).toBe('eve');
  });

  test('follows an email that changes before any app was given it, a preview included', async () => {
    const { id } = await user();
    await api.get(`/clients/web/preview?user=${id}`);
    await api.patch(`/users/${id}`, { email: 'corrected@example.com', email_verified: true });
    expect(await usernameOf('corrected@example.com')).toBe('corrected@example.com');
  });

  test('is withheld from the next owner of an email, with an explanation, until an admin hands it over', async () => {
    const first = await user();
    await usernameOf(first.email);
    await api.patch(`/users/${first.id}`, { email: 'moved@example.com' });
    const second = await user({ email: first.email.toUpperCase() });
    expect(await usernameOf(first.email)).toBeUndefined();
    expect(await api.items(`/events?user_id=${second.id}&reason=username_withheld`)).toMatchObject([
      { outcome: 'warning', fix: expect.stringContaining('username') },
    ]);

    expect((await api.patch(`/users/${second.id}`, { reuse_username: true })).body.detail).toContain(
      'apps still know another user by it',
    );
    await api.delete(`/users/${first.id}`);
    expect(await usernameOf(first.email)).toBeUndefined();
    await api.patch(`/users/${second.id}`, { reuse_username: true });
    expect(await usernameOf(first.email)).toBe(second.email);
  });

  test.each([
    ['renamed', 'rene', (id) => api.patch(`/users/${id}`, { username: 'rene2' })],
    ['deleted', 'dora', (id) => api.delete(`/users/${id}`)],
  ])(
    'of a %s user goes to no one else, by the API or an import, unless the admin insists',
    async (_how, username, giveUp) => {
      const { id } = await user({ username });
      await usernameOf(username);
      await giveUp(id);
      const heir = { username: username.toUpperCase(), password: PASSWORD };
      expect((await api.post('/users', heir)).body.errors).toMatchObject([
        { field: 'username', detail: expect.stringContaining('reuse_username') },
      ]);
      expect((await api.patch(`/users/${(await user()).id}`, { username })).status).toBe(400);
      expect(
        (await importInto(server, { 'users.csv': `username,password\n${username},${PASSWORD}` })).notes
          .user_clashes,
      ).toEqual([username]);
      expect(await api.create('/users', { ...heir, reuse_username: true })).not.toHaveProperty(
        'reuse_username',
      );
      expect(await usernameOf(username)).toBe(heir.username);
    },
  );

  test('can go back to its own user, and is free if it was never issued', async () => {
    const { id } = await user({ username: 'olga' });
    await usernameOf('olga');
    for (const username of ['unused', 'olga'])
      expect((await api.patch(`/users/${id}`, { username })).status).toBe(200);
    expect((await api.post('/users', { username: 'unused' })).status).toBe(201);
  });

  test("is not left as an intruder's address by the undo link", async () => {
    const { server: own, mails, signedIn } = await accountServer();
    const page = await signedIn('/account/email');
    await page.submit({ email: 'intruder@example.com' });
    await (await page.browser.open((await mails()).at(-1).link)).submit();
    expect(await usernameOf('intruder@example.com', own)).toBe('intruder@example.com');
    const { link } = (await mails()).find(({ to }) => to === EVE);
    await (await page.browser.open('/account/email')).submit({ email: 'second@example.com' });
    await (await page.browser.open((await mails()).at(-1).link)).submit();
    const browser = own.browser();
    await (await (await browser.open(link)).submit()).submit({ password: NEW_PASSWORD });
    const { id_token: idToken } = await own.tokens({
      browser,
      scope: 'openid profile email',
    });
    expect(decodeJwt(idToken).preferred_username).toBe(EVE);
  });

  test('is the same for ten sign-ins at once', async () => {
    const { email } = await user();
    const browser = server.browser();
    await server.tokens({ browser, user: email, scope: 'openid' });
    await server.authorize({ browser, scope: SCOPE });
    expect(
      await Promise.all(Array.from({ length: 10 }, () => usernameOf(email, server, { browser }))),
    ).toEqual(Array(10).fill(email));
  });
});

describe('sign-up', () => {
  async function signUpForm(settings) {
    const { server: own, askFor, mails } = await accountServer({ settings: { signup: 'open', ...settings } });
    await askFor('/sign-up', 'new@example.com');
    const form = await own.browser().open((await mails())[0].link);
    return { own, choose: (username) => form.submit({ username, password: NEW_PASSWORD }) };
  }

  test('gives no name that is trusted, taken or misleading, and keeps the link for another try', async () => {
    const { own, choose } = await signUpForm({ reserved_usernames: ['The.Boss'] });
    const former = await makers(own).user({ username: 'former' });
    await usernameOf('former', own);
    await importInto(own, { 'users.csv': 'username\nmoved.in' });
    for (const id of [former.id, await own.userId('moved.in')]) await adminApi(own).delete(`/users/${id}`);
    await makers(own).user({ username: 'jo.ann-lee' });
    for (const name of [
      'admin',
      'Administrator',
      'ad.min',
      'cluster-admin',
      'theboss',
      'ADA',
      'a.da',
      'joannlee',
      'joann.lee',
      'former',
      former.id,
      'moved_in',
      'web',
      await own.userId('bob'),
    ])
      expect((await choose(name)).text, name).toContain('not available');
    for (const name of ['аdmin', 'system:admin', 'a@example.com', '1', '-x', 'x'.repeat(41)])
      expect((await choose(name)).text, name).toContain('A username has up to 40');
    expect((await choose(' Nina ')).title).toBe('Your account');
    expect((await own.features.users.findByLogin('new@example.com')).username).toBe('nina');
  });

  test('does not let a chosen username claim what the config file later declares for that name', async () => {
    const { own, choose } = await signUpForm();
    const { browser } = await choose('carol');
    for (const entry of [{}, { password: PASSWORD }, { email: 'carol@example.com' }]) {
      const { takeovers } = await own.apply(
        withAdmins({ users: [{ username: 'carol', roles: ['admin'], ...entry }] }),
      );
      expect([takeovers[0].outcome, (await browser.open('/admin')).status]).toEqual(['username_taken', 403]);
    }
    const { takeovers } = await own.apply(
      withAdmins({ users: [{ username: 'carol', email: 'new@example.com' }] }),
    );
    expect(takeovers[0].outcome).toBe('taken_over');
  });

  test('cannot make a config file fail, by taking its username or by giving that up', async () => {
    const { own, choose } = await signUpForm();
    const { browser } = await choose('carol');
    await own.tokens({ browser, scope: 'openid profile' });
    const outcomeOf = async (email) =>
      (await own.apply(withAdmins({ users: [{ username: 'carol', email }] }))).takeovers[0].outcome;
    expect(await outcomeOf(EVE)).toBe('username_taken');
    await adminApi(own).delete(`/users/${await own.userId('carol')}`);
    expect([await outcomeOf('carol@example.com'), await own.features.users.findByLogin('carol')]).toEqual([
      'username_former',
      undefined,
    ]);
  });

  test('gives a name that outlasts a config entry which has none', async () => {
    const { own, choose } = await signUpForm();
    await choose('nina');
    const config = withAdmins({ users: [{ email: 'new@example.com', email_verified: true }] });
    await own.apply(config);
    expect((await own.apply(config)).differences).toEqual([]);
    expect(await own.features.users.findByLogin('nina')).toMatchObject({ declared: true });
  });
});

describe('an unverified email', () => {
  test('can be vouched for at setup, where the first admin may also be called admin', async () => {
    const own = await ownServer();
    const form = await own.browser().open(`/setup?token=${await own.features.firstAdmin.issueToken()}`);
    const details = { email: 'first@example.com', password: NEW_PASSWORD, email_verified: 'true' };
    expect(form.fields.email_verified).toBeUndefined();
    expect((await form.submit({ ...details, username: 'ada' })).text).toContain(
      'Username is or was another account’s',
    );
    await form.submit({ ...details, username: 'admin' });
    expect(await own.features.users.findByLogin('admin')).toMatchObject({
      email: details.email,
      emailVerified: true,
    });
  });

  test("shows on the client's page once an app is told of it, and the user's page offers to vouch for it", async () => {
    const { id, email } = await user({ email_verified: false });
    await server.tokens({ user: email, client_id: 'spa', scope: SCOPE });
    const admin = await consoleAs(server);
    expect((await admin.open('/admin/clients/spa')).text).toMatch(
      /email_unverified.*Mark as verified.*refuse a user whose email is not verified/,
    );

    const page = await admin.open(`/admin/users/${id}`);
    expect((await page.click('Mark as verified', { part: 'shown-earlier@example.com' })).status).toBe(409);
    expect((await page.click('Mark as verified')).dom.querySelector('#unverified')).toBeNull();
    expect((await claimsAt(server, { user: email, scope: SCOPE })).id_token.email_verified).toBe(true);
  });
});

test('introspection gives username and email only for an access token that has their scopes', async () => {
  const { tokens, introspection } = await claimsAt(server, { scope: SCOPE });
  expect(introspection).toMatchObject({ username: 'ada', email: 'ada@example.com', email_verified: true });
  for (const without of [
    (await claimsAt(server, { scope: 'openid' })).introspection,
    (await server.as('web', '/introspect', { token: tokens.refresh_token })).body,
  ])
    expect([without.active, without.username, without.email]).toEqual([true, undefined, undefined]);
});
