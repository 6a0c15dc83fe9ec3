import { randomInt } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { adminApi, consoleAs, withAdmins } from '../support/admin.js';
import { claimsAt, claimsOf, makers, placesWith } from '../support/claims.js';
import { travel } from '../support/clock.js';
import { IDENTITY, webClient } from '../support/fixtures.js';
import { importInto, keycloakUser, realm } from '../support/imports.js';
import { jpeg, png, upload } from '../support/pictures.js';
import { ownServer, sharedServer } from '../support/server.js';

const PROFILE = {
  given_name: 'Mary',
  middle_name: 'Ann',
  family_name: 'Lee',
  nickname: 'May',
  picture: 'https://example.com/mary.png',
  profile: 'https://example.com/mary#about',
  website: 'https://mary.example',
  gender: 'female',
  birthdate: '1990-01-31',
  zoneinfo: 'Europe/Paris',
  locale: 'en-GB',
};
const PHONE = { phone_number: '+1 555 0100', phone_number_verified: true };
const ADDRESS = {
  address: { formatted: '1 Main St\nSpringfield', street_address: '1 Main St', locality: 'Springfield' },
};
const WHOLE = { ...PROFILE, ...PHONE, ...ADDRESS, attributes: { department: 'Ops', pronouns: 'she' } };
const ALL_SCOPES = 'openid profile email phone address';

const server = sharedServer(
  withAdmins({
    settings: { user_editable_attributes: ['pronouns'] },
    clients: [{ client_id: 'web', scope: `${IDENTITY} phone address notes:read` }],
    users: [{ username: 'bob', ...WHOLE }],
  }),
);
const { api, client, user } = makers(server);
const stored = async (id) => (await api.get(`/users/${id}`)).body;

describe('the standard claims', () => {
  test.each([
    ['profile', { ...PROFILE, name: 'Mary Lee', preferred_username: 'bob', updated_at: expect.any(Number) }],
    ['phone', PHONE],
    ['address', ADDRESS],
    ['groups', { groups: ['reader'] }],
  ])('of the scope %s come from the config file, and no attribute comes with them', async (scope, claims) => {
    const { id_token: idToken, userinfo } = await claimsAt(server, { user: 'bob', scope: `openid ${scope}` });
    expect(userinfo).toEqual({ sub: await server.userId('bob'), ...claims });
    expect(idToken).toMatchObject(claims);
  });

  test('of phone and address go to a client with no listed scopes only if it asks for them', async () => {
    const client_id = await client({ scope: undefined });
    expect((await server.tokens({ client_id, scope: undefined })).scope).toBe('openid profile email groups');
    expect(
      (await claimsAt(server, { client_id, user: 'bob', scope: 'openid phone' })).userinfo,
    ).toMatchObject(PHONE);
  });

  test('can be kept out of the ID token', async () => {
    const found = await claimsAt(server, {
      client_id: await client({ id_token_profile_claims: false }),
      scope: IDENTITY,
    });
    expect(['name', 'email', 'groups'].map((name) => placesWith(found, name))).toEqual([
      ['userinfo'],
      ['userinfo', 'introspection'],
      ['id_token', 'userinfo'],
    ]);
  });

  test.each([
    { birthdate: '1990-02-30' },
    { zoneinfo: 'Mars/Olympus' },
    { website: 'javascript:alert(1)' },
    { picture: 'data:image/png;base64,AAAA' },
    { phone_number: 'call me' },
    { locale: 'English (UK)' },
    { address: { town: 'x' } },
    { attributes: { nested: { deep: 1 } } },
    { attributes: { constructor: 'x' } },
    { attributes: { nul: '\0' } },
    { attributes: { large: Array(10).fill('x'.repeat(2000)) } },
  ])('cannot be %j', async (fields) => {
    const { status, body } = await api.post('/users', { username: 'refused', ...fields });
    expect([status, body.errors[0].field]).toEqual([400, expect.stringContaining(Object.keys(fields)[0])]);
  });

  test('are edited in the console, found by a search, and date updated_at', async () => {
    const { id, created_at: created } = await user(PHONE);
    travel(60);
    const page = await (await consoleAs(server)).open(`/admin/users/${id}`);
    await page.click('Save', {
      given_name: 'Zed',
      family_name: 'Quill',
      phone_number: '+1 555 0199',
      address: 'country: NZ',
      attributes: 'level: 3',
    });
    const after = await stored(id);
    expect(after).toMatchObject({
      given_name: 'Zed',
      phone_number_verified: false,
      address: { country: 'NZ' },
      attributes: { level: 3 },
    });
    expect(Date.parse(after.updated_at) - Date.parse(created)).toBeGreaterThanOrEqual(60_000);
    expect((await page.browser.open('/admin/users?q=quill')).text).toContain('Zed Quill');
  });
});

describe('an API that has a scope named phone', () => {
  const config = (fields) =>
    withAdmins({
      apis: [{ identifier: 'urn:calls', scopes: { phone: 'Make calls' }, ...fields }],
      roles: [{ name: 'editor', scopes: ['phone'] }],
      clients: [{ client_id: 'web', scope: 'openid phone' }],
      users: [
        { username: 'ada', ...PHONE },
        { username: 'bob', ...PHONE },
      ],
    });

  test('keeps it, with its own words and its roles, and releases no phone number even while it is disabled', async () => {
    const own = await ownServer(config());
    const params = { scope: 'openid phone', claims: '{"userinfo":{"phone_number":null}}' };
    expect((await (await own.browser().open(own.authorizeUrl(params))).signIn()).text).toMatch(
      /Make calls(?!.*phone number)/i,
    );
    const found = await claimsAt(own, params);
    expect([found.access_token.aud, placesWith(found, 'phone_number')]).toEqual(['urn:calls', []]);
    expect((await own.tokens({ ...params, user: 'bob' })).scope).toBe('openid');
    await own.apply(config({ disabled: true }));
    expect(placesWith(await claimsAt(own, params), 'phone_number')).toEqual([]);
  });

  test('leaves no consent and no token that would come to mean the other kind', async () => {
    const own = await ownServer(config());
    const browser = own.browser();
    const silently = async () =>
      (await browser.open(own.authorizeUrl({ scope: 'openid phone', prompt: 'none' }))).params.error;
    const calls = await own.tokens({ browser, scope: 'openid phone' });
    const unrelated = await own.tokens({ browser, scope: 'openid' });
    await own.apply({ ...config({ scopes: { calls: 'Make calls' } }), roles: [{ name: 'editor' }] });
    expect([
      await own.isActive(calls.refresh_token),
      await own.isActive(unrelated.refresh_token),
      await silently(),
    ]).toEqual([false, true, 'consent_required']);

    const number = await own.tokens({ browser, scope: 'openid phone' });
    await own.apply(config());
    expect([await own.isActive(number.refresh_token), await silently()]).toEqual([false, 'consent_required']);
  });

  test("does not turn a client's scope into the other kind, by coming or by going", async () => {
    const calls = { identifier: 'urn:calls', scopes: { phone: 'Make calls' } };
    expect((await api.post('/apis', calls)).body.detail).toContain('the client web has it');
    const own = adminApi(await ownServer(withAdmins()));
    await own.create('/apis', calls);
    await own.create('/clients', webClient('dialer', { scope: 'phone' }));
    expect((await own.delete('/apis/urn:calls')).body.detail).toContain('still used by the client dialer');
  });
});

describe('at /account', () => {
  async function profilePage(fields) {
    const { id, email } = await user(fields);
    return { id, email, page: await (await server.browser().open('/account/profile')).signIn(email) };
  }

  test('a user edits their profile and the marked attributes, and nothing that apps trust', async () => {
    const { id, email, page } = await profilePage({ ...WHOLE, email_verified: false });
    const before = await stored(id);
    const saved = await page.click('Save', {
      nickname: '<b>M</b>',
      gender: '',
      locality: 'Shelbyville',
      'attributes.pronouns': 'they',
      'attributes.department': 'Board',
      attributes: 'x',
      email: 'boss@example.com',
      email_verified: 'true',
      username: 'boss',
      roles: 'admin',
      picture: 'http://10.0.0.1/',
    });
    expect([saved.text, saved.form('Save').fields.nickname]).toEqual([
      expect.stringContaining('Your account was changed'),
      '<b>M</b>',
    ]);
    expect(await stored(id)).toEqual({
      ...before,
      nickname: '<b>M</b>',
      gender: undefined,
      address: { street_address: '1 Main St', locality: 'Shelbyville' },
      attributes: { department: 'Ops', pronouns: 'they' },
      updated_at: expect.any(String),
      version: expect.any(String),
    });
    expect((await claimsAt(server, { user: email, scope: ALL_SCOPES })).userinfo).toMatchObject({
      nickname: '<b>M</b>',
      ...PHONE,
    });
  });

  test('a new phone number is not verified, whatever the form says', async () => {
    const { id, page } = await profilePage(PHONE);
    await page.click('Save', { phone_number: '+1 555 0199', phone_number_verified: 'true' });
    expect(await stored(id)).toMatchObject({ phone_number: '+1 555 0199', phone_number_verified: false });
  });

  test('a wrong value is named, and what was typed is kept', async () => {
    const { id, page } = await profilePage();
    const refused = await page.click('Save', { nickname: 'Kept', birthdate: 'yesterday' });
    expect([
      refused.status,
      refused.dom.querySelector('#problem').text,
      refused.form('Save').fields.nickname,
    ]).toEqual([400, expect.stringContaining('Date of birth'), 'Kept']);
    expect(await stored(id)).not.toHaveProperty('nickname');
  });

  test('a user from the config file changes nothing', async () => {
    const { page } = await profilePage();
    await page.browser.signOut();
    await (await page.browser.open('/account')).signIn('bob');
    for (const attempt of [() => page.click('Save', { nickname: 'x' }), () => upload(page, png())])
      expect((await attempt()).dom.querySelector('#problem').text).toContain('managed for you');
  });

  test.each([
    ['image/png', png({ comment: 'GPS 48.85' }), png()],
    ['image/jpeg', Buffer.concat([jpeg('GPS 48.85'), Buffer.from('a second image')]), jpeg()],
  ])(
    'an uploaded %s loses its metadata, and any site can show it until it is replaced',
    async (type, sent, kept) => {
      const { email, page } = await profilePage();
      await upload(page, sent, 'text/html');
      const { tokens, userinfo } = await claimsAt(server, { user: email, scope: ALL_SCOPES });
      const reply = await server.fetch(userinfo.picture);
      expect(Buffer.from(await reply.arrayBuffer())).toEqual(kept);
      expect(Object.fromEntries(reply.headers)).toMatchObject({
        'content-type': type,
        'x-content-type-options': 'nosniff',
        'cross-origin-resource-policy': 'cross-origin',
      });

      const again = await upload(page, png());
      const { picture } = (await claimsOf(server, tokens)).userinfo;
      expect([(await server.fetch(userinfo.picture)).status, (await server.fetch(picture)).status]).toEqual([
        404, 200,
      ]);
      await again.click('Remove');
      expect([
        (await server.fetch(picture)).status,
        (await claimsOf(server, tokens)).userinfo.picture,
      ]).toEqual([404, undefined]);
    },
  );

  test('a picture is in the download of their data, and goes with the account', async () => {
    const { id, page } = await profilePage();
    await upload(page, png());
    const { picture } = await stored(id);
    expect((await (await page.browser.open('/account/data')).submit()).html).toContain(
      png().toString('base64'),
    );
    await api.delete(`/users/${id}`);
    expect((await server.fetch(picture)).status).toBe(404);
  });

  test.each([
    ['an SVG', Buffer.from('<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>')],
    ['a PNG that is cut short', png().subarray(0, 40)],
    ['a JPEG that is cut short', jpeg().subarray(0, -2)],
    ['a PNG that claims a huge size', png({ claimedSide: 100_000 })],
    ['a file above the limit', png({ side: 600, pixelAt: () => randomInt(256) })],
    ['an empty file', Buffer.alloc(0)],
  ])('%s is refused as a picture', async (_name, bytes) => {
    const { id, page } = await profilePage();
    expect((await upload(page, bytes)).text).toContain('Choose a PNG or JPEG picture of up to 256 KB');
    expect(await stored(id)).not.toHaveProperty('picture');
  });

  test('an upload of very many parts is refused before it is parsed', async () => {
    const { page } = await profilePage();
    const body = new FormData();
    for (let i = 0; i < 100; i++) body.append('x', '');
    expect((await page.browser.open('/account/picture', { body })).status).toBe(413);
  });

  test('what a user has entered outlasts a config entry that does not take their account over', async () => {
    const own = await ownServer(withAdmins());
    const kept = { nickname: 'May', attributes: { level: 3 } };
    const { id, email } = await makers(own).user({ email_verified: false, ...kept });
    const { takeovers } = await own.apply(withAdmins({ users: [{ email }] }));
    expect([takeovers[0].outcome, (await adminApi(own).get(`/users/${id}`)).body]).toMatchObject([
      'updated',
      kept,
    ]);
  });

  test('an upload needs a session and the form token', async () => {
    const { id, page } = await profilePage();
    page.dom.querySelector('[enctype] [name=xsrf]').setAttribute('value', 'forged');
    expect((await upload(page, png())).status).toBe(403);
    await page.browser.signOut();
    expect((await upload(page, png())).title).toBe('Sign in');
    expect(await stored(id)).not.toHaveProperty('picture');
  });
});

describe('an import', () => {
  const imported = async (own, login) => (await adminApi(own).items(`/users?q=${login}`))[0];

  test('takes the profile and attributes from a CSV, and reports what it leaves out', async () => {
    const own = await ownServer(withAdmins());
    const { notes, errors } = await importInto(own, {
      'people.csv': [
        'Email,First Name,Last Name,Phone,Mobile,Phone Verified,City,Date of birth,attributes.cost center,Shoe size',
        'kim@example.com,Kim,Park,+1 555 0100,+1 555 0111,yes,Seoul,1990-01-31,42,38',
        'lou@example.com,Lou,,,+1 555 0122,,NULL,31/01/1990,,',
      ].join('\n'),
    });
    expect([errors, notes]).toMatchObject([
      [],
      {
        field_ignored: ['Mobile', 'Shoe size'],
        attribute_added: ['cost center'],
        detail_dropped: ['lou@example.com: birthdate'],
      },
    ]);
    expect(await imported(own, 'kim')).toMatchObject({
      name: 'Kim Park',
      given_name: 'Kim',
      family_name: 'Park',
      ...PHONE,
      address: { locality: 'Seoul' },
      birthdate: '1990-01-31',
      attributes: { 'cost center': '42' },
    });
    expect(await imported(own, 'lou')).toMatchObject({
      phone_number: '+1 555 0122',
      phone_number_verified: false,
      attributes: {},
    });
  });

  test("takes Auth0's app_metadata as attributes, but not user_metadata, which users write", async () => {
    const own = await ownServer(withAdmins());
    const record = {
      email: 'kim@example.com',
      ...PROFILE,
      app_metadata: { plan: 'gold', deep: { a: 1 } },
      user_metadata: { plan: 'platinum' },
    };
    const { notes } = await importInto(own, { 'users.json': [record] });
    expect(notes).toMatchObject({
      field_ignored: ['user_metadata'],
      detail_dropped: ['kim@example.com: the attribute deep'],
    });
    expect(await imported(own, 'kim')).toEqual(
      expect.objectContaining({ ...PROFILE, attributes: { plan: 'gold' } }),
    );
  });

  test("sorts Keycloak's attributes into the profile and attributes", async () => {
    const own = await ownServer(withAdmins());
    const attributes = {
      phoneNumber: ['+1 555 0100'],
      phoneNumberVerified: ['true'],
      country: ['KR'],
      team: ['a', 'b'],
      floor: ['3'],
    };
    await importInto(own, {
      'realm.json': realm({ users: [keycloakUser('kim', { firstName: 'Kim', attributes })] }),
    });
    expect(await imported(own, 'kim')).toMatchObject({
      given_name: 'Kim',
      phone_number: '+1 555 0100',
      phone_number_verified: false,
      address: { country: 'KR' },
      attributes: { team: ['a', 'b'], floor: '3' },
    });
  });
});
