import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { adminApi, callApi, consoleAs, withAdmins } from '../support/admin.js';
import { claimsAt, makers } from '../support/claims.js';
import { NOTES, PASSWORD, serviceClient } from '../support/fixtures.js';
import { importInto } from '../support/imports.js';
import { ownServer, sharedServer } from '../support/server.js';
import { upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';
import { bearer, EVERY_METHOD, makeKey, verify } from '../support/verify.js';

const API = { identifier: NOTES, origins: [NOTES], accept: EVERY_METHOD };
const server = sharedServer(withAdmins({ apis: [API] }));
const { api, client, user } = makers(server);
const pathOf = (role) => `/roles/${encodeURIComponent(role)}`;

describe("a role's name", () => {
  test.each([
    'Domain Admins',
    'admins@example.com',
    'cn=writers,ou=groups,dc=example',
    'R&D <"100%"> #1/?+',
    '管理员 🚀',
  ])('can be %s, in tokens, headers, rules and the console', async (name) => {
    await api.create('/roles', { name });
    const { id, email } = await user();
    const page = await (await consoleAs(server)).open(`/admin/users/${id}`);
    await page.click('Save', { roles: [name] });
    expect((await (await page.browser.open(`/admin${pathOf(name)}`)).follow('See its users')).text).toContain(
      email,
    );

    const { tokens, userinfo } = await claimsAt(server, {
      client_id: await client({ allowed_roles: [name] }),
      user: email,
      scope: 'openid groups notes:read',
    });
    expect(userinfo.groups).toContain(name);
    const ask = (token) =>
      verify(server, bearer(token), { rule: `?role_name=${encodeURIComponent(name)}&role=reader` });
    expect((await ask(tokens.access_token)).identity.roles.split(',').map(decodeURIComponent)).toEqual(
      userinfo.groups,
    );
    expect(await (await ask((await server.tokens()).access_token)).verdict()).toBe('403 insufficient_role');
  });

  test('is still split on spaces by role=', async () => {
    await api.create('/roles', { name: 'editor reader' });
    const [holder, both] = [
      await server.tokens({ user: (await user({ roles: ['editor reader'] })).email }),
      await server.tokens(),
    ];
    const status = async (rule, { access_token: token }) =>
      (await verify(server, bearer(token), { rule })).status;
    expect([await status('?role=editor+reader', holder), await status('?role=editor+reader', both)]).toEqual([
      403, 200,
    ]);
    expect([
      await status('?role_name=editor+reader', holder),
      await status('?role_name=editor+reader', both),
    ]).toEqual([200, 403]);
  });

  test.each(['', ' ', 'two\nlines', 'ad\u200Bmin', '\u202Enimda', '..', 'x'.repeat(256), ' admin '])(
    'cannot be %j',
    async (name) => {
      expect([400, 409]).toContain((await api.post('/roles', { name })).status);
    },
  );
});

describe('a role that could be mistaken for another', () => {
  test.each(['ad\u00ADmin', 'admin\u200D', '\uFF41dmin', '\u200E'])('is not created: %j', async (name) => {
    expect((await api.post('/roles', { name })).body.errors[0].field).toBe('name');
  });

  test('is refused in whichever order they come, and by its line in an import', async () => {
    await api.create('/roles', { name: 'Night  Watch' });
    expect((await api.post('/roles', { name: 'Night Watch' })).status).toBe(400);
    await expect(
      importInto(server, { 'users.csv': 'username,groups\nwatcher,Night Watch' }),
    ).resolves.toMatchObject({
      errors: [expect.stringContaining('would look the same')],
    });
  });

  test('for the comma in its name is told apart by the console, an upstream and an import', async () => {
    const mappings = ['a', 'b', 'a, b'].map((role) => ({ value: role, role }));
    const own = await ownServer(
      withAdmins({
        roles: ['a', 'b', 'a, b', 'a,b'].map((name) => ({ name })),
        upstreams: [upstream('corp', { role_mappings: mappings })],
      }),
    );
    const via = withStandIns(own);
    await via.signIn('corp', { sub: 'x', groups: ['a', 'b'] });
    expect((await via.signIn('corp', { sub: 'x', groups: ['a, b'] })).groups).toEqual(['a, b', 'reader']);

    const { id } = await makers(own).user({ roles: ['a', 'b'] });
    await (await (await consoleAs(own)).open(`/admin/users/${id}`)).click('Save', { roles: 'a,b' });
    expect((await own.features.users.find(id)).roles).toEqual(['a,b']);

    const csv = 'username,groups\nkim,"[""a, b""]"\nlee,"a,cn=x,ou=groups,c=US"';
    const { notes } = await importInto(own, { 'users.csv': csv });
    const rolesOf = async (login) =>
      (await own.features.users.find(await own.userId(login))).roles.toSorted();
    expect([await rolesOf('kim'), await rolesOf('lee'), notes.role_joined]).toEqual([
      ['a, b'],
      ['a', 'cn=x,ou=groups,c=US'],
      ['a, b', 'a'],
    ]);
  });
});

describe('an included role', () => {
  test('that everyone has through another is shown so', async () => {
    const own = await ownServer(
      withAdmins({ roles: [{ name: 'staff', everyone: true, includes: ['wiki'] }, { name: 'wiki' }] }),
    );
    expect((await (await consoleAs(own)).open('/admin/roles')).text).toContain('Everyone, through staff');
    expect(await makers(own).api.items('/users?role=wiki')).toHaveLength(await own.db.user.count());
  });

  test('gives its name, its scopes and its apps, through any depth, until a link is disabled', async () => {
    await api.create('/roles', { name: 'lead', includes: ['editor'] });
    await api.create('/roles', { name: 'head', includes: ['lead', 'editor'] });
    await api.create('/roles', { name: 'chief', includes: ['head'] });
    const { id, email } = await user({ roles: ['chief'] });
    const client_id = await client({ allowed_roles: ['editor'] });
    const { tokens, access_token: claims } = await claimsAt(server, {
      client_id,
      user: email,
      scope: 'notes:write',
    });
    expect(claims).toMatchObject({
      scope: 'notes:write',
      roles: ['chief', 'editor', 'head', 'lead', 'reader'],
    });
    expect((await api.items('/users?role=editor')).map((one) => one.id)).toContain(id);
    expect((await api.delete('/roles/lead')).body.detail).toContain('still used by the role head');
    await api.patch('/roles/head', { disabled: true });
    expect(await server.isActive(tokens.access_token, client_id)).toBe(false);
  });

  test('forms no cycle, by the API or a config file, which may still turn a nesting round', async () => {
    await api.create('/roles', { name: 'inner', disabled: true });
    await api.create('/roles', { name: 'outer', includes: ['inner'] });
    for (const includes of [['outer'], ['inner'], ['unknown']])
      expect((await api.patch('/roles/inner', { includes })).body.errors).toMatchObject([
        { field: 'includes' },
      ]);

    const own = await ownServer({ roles: [{ name: 'a' }, { name: 'b', includes: ['a'] }] });
    expect(() =>
      own.apply({
        roles: [
          { name: 'a', includes: ['b'] },
          { name: 'b', includes: ['a'] },
        ],
      }),
    ).toThrow(/:\d+: roles\[2\].includes: would make a include itself/);
    expect(
      (await own.apply({ roles: [{ name: 'a', includes: ['b'] }, { name: 'b' }] })).differences,
    ).toHaveLength(2);
  });

  test('cannot give everyone an admin scope, from either end', async () => {
    await api.create('/roles', { name: 'base' });
    await api.create('/roles', { name: 'all', everyone: true, includes: ['base'] });
    for (const [name, change] of [
      ['all', { includes: ['auditor'] }],
      ['base', { includes: ['admin'] }],
      ['base', { scopes: ['admin:read'] }],
    ])
      expect((await api.patch(pathOf(name), change)).body.detail).toContain(
        'would give every user an admin scope',
      );
    await api.delete('/roles/all');
  });

  test('makes an admin, for the console, the setup link and the last-admin rule', async () => {
    const own = await ownServer({ clients: withAdmins().clients });
    const ownApi = adminApi(own);
    await ownApi.create('/roles', { name: 'Owners', includes: ['admin'] });
    const { id } = await ownApi.create('/users', { username: 'olga', password: PASSWORD, roles: ['Owners'] });
    expect([
      (await (await consoleAs(own, 'olga')).open('/admin')).status,
      await own.features.firstAdmin.issueToken(),
    ]).toEqual([200, undefined]);
    for (const attempt of [
      () => ownApi.patch('/roles/Owners', { includes: [] }),
      () => ownApi.patch('/roles/Owners', { disabled: true }),
      () => ownApi.delete(`/users/${id}`),
    ])
      expect((await attempt()).body.code).toBe('last_admin');
    await ownApi.patch('/settings', { admins_require_second_factor: true });
    expect((await (await own.browser().open('/account')).signIn('olga')).title).toBe('Add a second factor');
  });

  test('that requires a second factor does so of sign-ins and keys, and the including role with it', async () => {
    await api.create('/roles', { name: 'vault' });
    await api.create('/roles', { name: 'keeper', includes: ['vault'], scopes: ['notes:write'] });
    const { email } = await user({ roles: ['keeper'] });
    const keys = await (await server.browser().open('/account/api-keys')).signIn(email);
    const key = (
      await keys.click('Make key', { name: 'Script', scope: ['notes:read', 'notes:write'] })
    ).dom.querySelector('#secret-value').text;
    await api.patch('/roles/vault', { require_second_factor: true });
    expect((await verify(server, bearer(key))).identity).toMatchObject({
      roles: 'reader',
      scope: 'notes:read',
    });
    expect((await (await server.browser().open('/account')).signIn(email)).title).toBe('Add a second factor');
  });

  test('with admin rights is not joined by an import, which keeps other names as they are', async () => {
    const own = await ownServer(
      withAdmins({
        roles: [
          { name: 'IT Staff', includes: ['auditor'] },
          { name: 'Team', includes: ['editor'] },
          { name: 'Night-Shift' },
        ],
      }),
    );
    const { notes } = await importInto(own, {
      'users.csv': `username,password,roles\nkim,${PASSWORD},IT Staff;Team;Day Shift;Night Shift`,
    });
    expect((await adminApi(own).items('/users?q=kim'))[0].roles.toSorted()).toEqual([
      'Day Shift',
      'Night-Shift',
      'Team',
      'imported-IT Staff',
    ]);
    expect(notes.role_joined).toEqual([
      expect.stringMatching(/^Team: .*notes:write.* editor/),
      'Night-Shift',
    ]);
  });
});

describe("a service's roles", () => {
  test('are in its tokens and keys, count at /verify while it has them, and give it no scope', async () => {
    await api.create('/roles', { name: 'indexer', includes: ['admin'] });
    await api.create('/clients', serviceClient('crawler', { roles: ['indexer'] }));
    const token = (await server.serviceToken('crawler')).body.access_token;
    const { secret } = await makeKey(server, { client_id: 'crawler' });
    const verdicts = () =>
      Promise.all(
        [token, secret].map(
          async (one) => (await verify(server, bearer(one), { rule: '?role=indexer' })).status,
        ),
      );
    expect([decodeJwt(token).roles, await verdicts()]).toEqual([
      ['admin', 'indexer'],
      [200, 200],
    ]);
    expect([
      (await server.serviceToken('crawler', { scope: 'admin:read' })).status,
      (await callApi(server, token, 'GET', '/users')).status,
    ]).toEqual([400, 401]);

    expect((await api.delete('/roles/indexer')).status).toBe(409);
    await api.patch('/clients/crawler', { roles: [] });
    expect([await verdicts(), (await server.as('crawler', '/introspect', { token })).body.roles]).toEqual([
      [403, 403],
      [],
    ]);
  });

  test('pass neither to its users, nor to a token that it gets by exchange', async () => {
    const grant_type = 'urn:ietf:params:oauth:grant-type:token-exchange';
    const client_id = await client({ roles: ['editor'], grant_types: ['authorization_code', grant_type] });
    expect((await claimsAt(server, { client_id, user: 'bob' })).access_token.roles).toEqual(['reader']);
    const subject_token = (await server.serviceToken()).body.access_token;
    const { body } = await server.as(client_id, '/token', {
      grant_type,
      subject_token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    });
    expect([
      decodeJwt(body.access_token).roles,
      (await verify(server, bearer(body.access_token))).identity.roles,
    ]).toEqual([[], '']);
  });
});
