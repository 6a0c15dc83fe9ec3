import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { consoleAs, withAdmins } from '../support/admin.js';
import { claimsAt, claimsOf, makers, placesWith } from '../support/claims.js';
import { VERIFIER } from '../support/endpoint.js';
import { BILLING, CALLBACK, IDENTITY, NOTES, serviceClient, webClient } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';
import { makeKey } from '../support/verify.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const ADA = {
  username: 'ada',
  given_name: 'Ada',
  nickname: 'Countess',
  attributes: { department: 'Ops', plan: 'gold', level: 3, sites: ['a', 'b'] },
};

const server = sharedServer(
  withAdmins({
    settings: { dynamic_registration: 'open', user_editable_attributes: ['pronouns'] },
    apis: [
      { identifier: NOTES, claims: { plan: 'user.attributes.plan' }, introspection_clients: ['gateway'] },
    ],
    scopes: [
      {
        name: 'employee',
        description: 'See where you work',
        claims: { department: 'user.attributes.department' },
      },
      { name: 'badge', claims: { badge: "'blue'" }, self_registered_clients: true },
    ],
    clients: [
      serviceClient('gateway', {
        grant_types: [EXCHANGE],
        claims: { via: { value: 'client.client_id', in: ['access_token'] } },
      }),
    ],
    users: [ADA],
  }),
);
const { api, client, user } = makers(server);

const previewOf = async (value, login = 'ada') =>
  (await api.get(`/clients/${await client({ claims: { it: value } })}/preview?user=${login}&scope=openid`))
    .body;
const consentPage = async (params, login = 'ada') =>
  (await server.browser().open(server.authorizeUrl(params))).signIn(login);
const linesOf = (page) =>
  page.dom.querySelectorAll('.scopes li > span:first-child').map(({ text }) => text.trim());

describe('a claim goes', () => {
  test('from a client into the ID token and userinfo, or where its `in` says, and the preview shows the same', async () => {
    const client_id = await client({
      claims: {
        role: "'editor' in user.roles ? 'Editor' : 'Viewer'",
        tenant: { value: "'acme'", in: ['access_token'] },
        hidden: { value: 'size(scopes)', in: ['introspection'] },
        'https://example.com/only': { value: 'true', in: ['userinfo'] },
      },
    });
    const found = await claimsAt(server, { client_id });
    expect(
      ['role', 'tenant', 'hidden', 'https://example.com/only'].map((name) => placesWith(found, name)),
    ).toEqual([['id_token', 'userinfo'], ['access_token', 'introspection'], ['introspection'], ['userinfo']]);
    expect([found.id_token.role, found.access_token.tenant, found.introspection.hidden]).toEqual([
      'Editor',
      'acme',
      2,
    ]);

    const preview = (await api.get(`/clients/${client_id}/preview?user=ada&scope=openid+notes:read`)).body;
    const names = (claims) => Object.keys(claims).toSorted();
    expect(preview.userinfo).toEqual(found.userinfo);
    expect(names(preview.id_token.claims)).toEqual(
      names(found.id_token).filter((name) => name !== 'at_hash'),
    );
    expect(names(preview.access_tokens[0].claims)).toEqual(names(found.access_token));
    expect(preview.introspection).toEqual({ tenant: 'acme', hidden: 2, plan: 'gold' });
  });

  test('from a scope only with that scope, which a client must list', async () => {
    const client_id = await client({ scope: 'openid employee' });
    expect(placesWith(await claimsAt(server, { client_id, scope: 'openid employee' }), 'department')).toEqual(
      ['id_token', 'userinfo'],
    );
    expect(placesWith(await claimsAt(server, { client_id, scope: 'openid' }), 'department')).toEqual([]);
    const unlisted = await claimsAt(server, {
      client_id: await client({ scope: undefined }),
      scope: 'openid employee',
    });
    expect([unlisted.tokens.scope, placesWith(unlisted, 'department')]).toEqual(['openid', []]);
    expect((await server.json('/.well-known/openid-configuration')).body).toMatchObject({
      scopes_supported: expect.arrayContaining(['employee', 'phone', 'address']),
      claims_supported: expect.arrayContaining(['department', 'given_name']),
    });
  });

  test("from an API into its tokens by every grant, and into its API keys' introspection", async () => {
    const { tokens, access_token: first } = await claimsAt(server, {});
    const refreshed = (await server.refresh(tokens.refresh_token)).body;
    const exchanged = await server.as('gateway', '/token', {
      grant_type: EXCHANGE,
      subject_token: tokens.access_token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    });
    const key = await server.as('gateway', '/introspect', { token: (await makeKey(server)).secret });
    expect([
      first,
      decodeJwt(refreshed.access_token),
      decodeJwt(exchanged.body.access_token),
      key.body,
    ]).toMatchObject([
      { plan: 'gold' },
      { plan: 'gold' },
      { plan: 'gold', via: 'gateway' },
      { plan: 'gold' },
    ]);
    expect(decodeJwt((await server.serviceToken()).body.access_token)).not.toHaveProperty('plan');
  });

  test("from the API alone if a client has one of the same name, even where the API's has no value", async () => {
    const client_id = await client({ claims: { plan: { value: "'platinum'", in: ['access_token'] } } });
    expect((await claimsAt(server, { client_id })).access_token.plan).toBe('gold');
    expect(placesWith(await claimsAt(server, { client_id, user: 'bob' }), 'plan')).toEqual([]);
  });

  test('in place of a standard one, which does not come back when the expression has no value', async () => {
    const client_id = await client({ claims: { groups: 'user.attributes.sites' } });
    expect((await claimsAt(server, { client_id, scope: 'openid groups' })).userinfo.groups).toEqual([
      'a',
      'b',
    ]);
    expect(
      placesWith(await claimsAt(server, { client_id, scope: 'openid groups', user: 'bob' }), 'groups'),
    ).toEqual([]);
  });

  test('in place of the email, with no word that it is verified and no trace of the real one', async () => {
    const client_id = await client({ claims: { email: "user.id + '@relay.example'" } });
    const { email } = await user();
    const found = await claimsAt(server, { client_id, user: email, scope: 'openid profile email' });
    expect([placesWith(found, 'email'), placesWith(found, 'email_verified')]).toEqual([
      ['id_token', 'userinfo'],
      [],
    ]);
    expect(JSON.stringify(found)).not.toContain(email);
  });

  test('by the roles of today, so that one which restricts counts at once', async () => {
    const own = await ownServer(
      withAdmins({
        apis: [{ identifier: NOTES, claims: { may_export: "!('restricted' in user.roles)" } }],
        roles: [{ name: 'restricted' }],
        clients: [serviceClient('gateway', { grant_types: [EXCHANGE] })],
      }),
    );
    const { id, email } = await makers(own).user();
    const { access_token: token } = await own.tokens({ user: email, scope: 'notes:read' });
    await makers(own).api.patch(`/users/${id}`, { roles: ['restricted'] });
    const exchanged = await own.as('gateway', '/token', {
      grant_type: EXCHANGE,
      subject_token: token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    });
    expect([
      decodeJwt(token).may_export,
      (await own.as('web', '/introspect', { token })).body.may_export,
      decodeJwt(exchanged.body.access_token).may_export,
    ]).toEqual([true, false, false]);
  });

  test("into no API key's introspection if two of its APIs disagree about it", async () => {
    const withRole = (identifier, role) => ({
      identifier,
      claims: { role },
      introspection_clients: ['service'],
    });
    const own = await ownServer(
      withAdmins({
        apis: [withRole(NOTES, 'user.attributes.unset'), withRole(BILLING, "'admin'")],
        roles: [{ name: 'editor', scopes: ['notes:read', 'billing:read'] }],
      }),
    );
    const { secret } = await makeKey(own, { scope: 'notes:read billing:read' });
    const reply = await own.as('service', '/introspect', { token: secret });
    expect([reply.body, (await own.eventFor(reply)).detail]).toEqual([
      { active: false },
      expect.stringContaining('different values'),
    ]);
  });

  test('into an ID token from the authorization endpoint', async () => {
    const client_id = await client({
      response_types: ['id_token'],
      grant_types: ['implicit'],
      claims: { site: "'x'" },
      id_token_profile_claims: false,
    });
    const { id_token: token } = await server.authorize({
      client_id,
      response_type: 'id_token',
      nonce: 'n',
      scope: 'openid email',
    });
    expect(decodeJwt(token)).toMatchObject({ site: 'x', email: 'ada@example.com', token_use: 'id' });
  });

  test('into introspection as it is now, and not as the token says', async () => {
    const client_id = await client({
      claims: { boss: { value: "'editor' in user.roles", in: ['access_token'] } },
    });
    const { id, email } = await user({ roles: ['editor'], attributes: { plan: 'gold' } });
    const { tokens, introspection } = await claimsAt(server, { client_id, user: email });
    expect(introspection).toMatchObject({ boss: true, plan: 'gold' });
    await api.patch(`/users/${id}`, { roles: [], attributes: {} });
    const now = await claimsOf(server, tokens, client_id);
    expect([now.introspection.boss, placesWith(now, 'plan')]).toEqual([false, ['access_token']]);
  });
});

describe('an expression', () => {
  test.each([
    ['user.attributes.level + 1', 4],
    ["user.attributes['department'].lowerAscii()", 'ops'],
    ["user.roles.filter(role, role.startsWith('e')).map(role, 'app-' + role)", ['app-editor']],
    [
      "{ 'name': user.given_name, 'sites': user.attributes.sites, 'half': 0.5 }",
      { name: 'Ada', sites: ['a', 'b'], half: 0.5 },
    ],
    ["user.?middle_name.orValue('none')", 'none'],
    ["has(user.middle_name) ? user.middle_name : 'none'", 'none'],
    ["user.email_verified && user.email.matches('(?i)@EXAMPLE[.]com$')", true],
    ["user.attributes.sites.join('+')", 'a+b'],
    ['timestamp(user.created_at) > timestamp(0)', true],
    ['false', false],
  ])('%s is %j', async (value, expected) => {
    expect((await previewOf(value)).userinfo.it).toEqual(expected);
  });

  test.each([
    ['user.attributes.missing', 'user.attributes.missing is not set'],
    ['user.address.country', 'user.address is not set'],
    ['user.attributes.sites[5]', 'is not set'],
    ['null', 'its value is null'],
    ['user.?middle_name', 'its value is null'],
  ])('%s has no value, and the preview says why', async (value, why) => {
    const { userinfo, dropped } = await previewOf(value);
    expect([Object.keys(userinfo), dropped]).toEqual([['sub'], [expect.stringContaining(why)]]);
  });

  test.each([
    ['user.name +', 'at character'],
    ['user.emial', 'emial'],
    ['has(user.emial)', 'user has no field emial'],
    ['user.email + 1', 'no such overload: string + int'],
    ['secrets.master', 'Unknown variable: secrets'],
    ['user', 'must be followed by a field'],
    ['cel.bind(all, user, all.email)', 'must be followed by a field'],
    ['dyn(user)[client.client_name]', 'must be followed by a field'],
    ["[{ 'id': 'x' }].map(user, user.id)", 'cannot be the name of a variable'],
    ['user.name.matches(user.nickname)', 'must be text in quotes'],
    ["user.name.matches('(?=a)')", 'unsupported Perl syntax'],
    ['user.roles.join(user.name)', 'must be text in quotes'],
    ['evaluator(0)', 'no matching overload'],
    [`[${'1,'.repeat(400)}1]`, 'maxAstNodes'],
    [`'${'x'.repeat(2000)}'`, 'at most 2000 characters'],
  ])('%s is refused when it is saved', async (value, why) => {
    const { status, body } = await api.post('/clients', webClient('refused', { claims: { it: value } }));
    expect([status, body.errors[0].field, body.detail]).toEqual([
      400,
      'claims.it',
      expect.stringContaining(why),
    ]);
  });

  test('cannot set what the protocol or revocation relies on, on a client, an API or a scope', async () => {
    const names =
      'sub aud iss exp jti scope client_id cnf act acr amr sid nonce active token_use grant_id api_key exchanged_from';
    for (const name of names.split(' ')) {
      const claims = { [name]: "'x'" };
      for (const [path, fields] of [
        ['/clients', webClient('refused')],
        ['/apis', { identifier: 'urn:refused' }],
        ['/scopes', { name: 'refused' }],
      ])
        expect((await api.post(path, { ...fields, claims })).body.detail, `${path} ${name}`).toContain(
          'Postern sets itself',
        );
    }
    expect((await api.post('/apis', { identifier: 'urn:refused', claims: { roles: "['x']" } })).status).toBe(
      400,
    );
    expect(
      (await claimsAt(server, { client_id: await client({ claims: { roles: 'user.roles' } }) })).id_token
        .roles,
    ).toEqual(['editor', 'reader']);
  });

  test('in a config file is refused with its line, before anything is applied', async () => {
    const own = await ownServer();
    expect(() => own.apply({ scopes: [{ name: 'bad', claims: { it: 'user.nope' } }] })).toThrow(
      /postern.yaml:\d+: scopes\[0\].claims.it: is not a valid expression/,
    );
  });

  const TEN = '[0,1,2,3,4,5,6,7,8,9]';
  const doubled = (start, twice) => `[${start}]${`.map(x, ${twice})`.repeat(24)}`;
  test.each([
    ['loops', `${'abcdefgh'.replaceAll(/./g, `${TEN}.all($&, `)}true${')'.repeat(8)}`],
    [
      'loops whose errors are swallowed',
      `${'abcdefgh'.replaceAll(/./g, `${TEN}.exists($&, `)}1 / 0 == 1${')'.repeat(8)} || true`,
    ],
    ['a text that doubles', `size(${doubled("'xxxxxxxx'", 'x + x')}[0].split(''))`],
    ['a long duration', `duration('${'1'.repeat(1900)}').getSeconds()`],
    ['a search for a long text', `'a'.lastIndexOf('${'a'.repeat(1900)}')`],
    ['a list that shares its halves', `${doubled('1', '[x, x]')} == []`],
  ])('with %s is stopped', async (_name, value) => {
    expect((await previewOf(value)).refusal).toContain('too many steps');
  });

  test('matches in linear time, so a user cannot stall the server with their nickname', async () => {
    const { email } = await user({ nickname: `${'a'.repeat(99)}!` });
    expect((await previewOf("user.nickname.matches('^(a+)+$')", email)).userinfo.it).toBe(false);
  });

  test('can go through a thousand roles', async () => {
    const names = Array.from({ length: 1000 }, (_, i) => `cn=team-${i},ou=groups,dc=example`);
    const own = await ownServer(
      withAdmins({
        roles: names.map((name) => ({ name })),
        users: [{ username: 'bob', roles: names }],
        clients: [
          {
            client_id: 'web',
            claims: { it: "user.roles.filter(r, r.matches('^cn=team-99[0-9],')).map(r, r.split(',')[0])" },
          },
        ],
      }),
    );
    expect((await claimsAt(own, { user: 'bob', scope: 'openid' })).userinfo.it).toHaveLength(10);
  });
});

describe('an expression that fails', () => {
  const claims = {
    clearance: { value: 'int(user.attributes.level)', in: ['id_token', 'userinfo', 'access_token'] },
  };

  test('stops the sign-in, and the event says why without quoting the user’s data', async () => {
    const client_id = await client({ claims });
    const { email } = await user({ attributes: { level: 'top secret' } });
    const answer = await server.authorize({ client_id, user: email });
    expect([answer.error, answer.code]).toEqual(['access_denied', undefined]);
    const [event] = await api.items(`/events?client_id=${client_id}&reason=claim_failed`);
    expect(event).toMatchObject({
      detail: expect.stringMatching(/clearance failed: .* in int\(user.attributes.level\)/),
      fix: expect.stringContaining('preview'),
    });
    expect(event.detail + server.logLines.join()).not.toContain('top secret');
  });

  test.each(['bytes(user.nickname).json()', "timestamp('2020-01-01T00:00:00Z').getHours(user.nickname)"])(
    'in %s quotes no data either',
    async (value) => {
      expect((await previewOf(value)).refusal).toMatch(/^(?!.*Countess).*failed/);
    },
  );

  test('refuses a refresh, userinfo and introspection, and uses nothing up', async () => {
    const client_id = await client({ claims });
    const { id, email } = await user({ attributes: { level: '2' } });
    const { tokens } = await claimsAt(server, { client_id, user: email });
    await api.patch(`/users/${id}`, { attributes: { level: 'x' } });
    const now = await claimsOf(server, tokens, client_id);
    expect([
      now.userinfo.error,
      now.introspection,
      (await server.refresh(tokens.refresh_token, { client_id })).status,
    ]).toEqual(['invalid_token', { active: false }, 400]);
    await api.patch(`/users/${id}`, { attributes: { level: '3' } });
    expect(
      decodeJwt((await server.refresh(tokens.refresh_token, { client_id })).body.id_token).clearance,
    ).toBe(3);
    expect(await server.events({ userId: id, type: 'replay' })).toEqual([]);
  });

  test('refuses the token if it is required and has no value, or is too large', async () => {
    const required = { value: 'user.attributes.plan', required: true, in: ['access_token'] };
    expect(
      (await server.authorize({ client_id: await client({ claims: { required } }), user: 'bob' })).error,
    ).toBe('access_denied');
    await api.create('/clients', serviceClient('strict', { claims: { required } }));
    expect((await server.serviceToken('strict')).body.error).toBe('access_denied');
    const { email } = await user({
      attributes: { texts: Array.from({ length: 5 }, () => 'x'.repeat(2000)) },
    });
    expect((await previewOf('user.attributes.texts', email)).refusal).toContain('larger than 8 KB');
  });
});

describe('saving warns', () => {
  test.each([
    ['user.nickname', 'user.nickname, which users can edit'],
    ['user.address.country', 'user.address, which users can edit'],
    ["user.attributes['pronouns']", 'user.attributes.pronouns, which users can edit'],
    ['user.attributes[client.client_id]', 'user.attributes, which users can edit'],
    ["user.email.endsWith('@example.com')", 'may be unverified'],
    ["user.email_verified && user.email.endsWith('@example.com')", undefined],
    ['user.attributes.department', undefined],
  ])('of %s: %s', async (value, text) => {
    const { warnings } = await api
      .get(`/clients/${await client({ claims: { it: value } })}`)
      .then(({ body }) => body);
    expect(warnings).toEqual(text && [{ field: 'claims.it', detail: expect.stringContaining(text) }]);
  });

  test('in the console, of a config file, and when an attribute that a claim reads becomes editable', async () => {
    const own = await ownServer(withAdmins());
    const form = await (await consoleAs(own)).open('/admin/new/scopes');
    const saved = await form.click('Create', {
      name: 'staff',
      claims: 'nick: user.nickname\nteam: user.attributes.team',
    });
    expect(saved.dom.querySelector('#warnings').text).toContain('The claim nick reads user.nickname');
    const { warnings } = await own.apply(withAdmins({ settings: { user_editable_attributes: ['team'] } }));
    expect(warnings).toContainEqual(
      expect.stringMatching(/^The scope staff.*user.attributes.team, which users can edit/),
    );
    expect((await form.browser.open('/admin/settings')).dom.querySelector('#warnings').text).toContain(
      'The claim team',
    );
  });
});

describe('consent', () => {
  test('names each field that a claim reads beyond the scopes', async () => {
    const client_id = await client({
      scope: `${IDENTITY} employee notes:read`,
      claims: { a: 'user.email + user.id', b: 'user.phone_number', c: "'x'" },
    });
    expect(linesOf(await consentPage({ client_id, scope: 'openid employee notes:read' }))).toEqual([
      'Confirm who you are',
      'See where you work',
      'Read your notes Notes API',
      ...['department', 'Email address', 'Phone number', 'plan'].map(
        (field) => `See from your account: ${field}`,
      ),
    ]);
    expect(linesOf(await consentPage({ client_id, scope: 'openid email' }))).toEqual([
      'Confirm who you are',
      'See your email address',
      'See from your account: Phone number',
    ]);
  });

  test('does not stretch to a claim that is added later, until the user is asked again', async () => {
    const client_id = await client();
    const tokens = await server.tokens({ client_id, scope: 'openid' });
    await api.patch(`/clients/${client_id}`, { claims: { dept: 'user.attributes.department', fixed: '1' } });
    const later = await claimsOf(
      server,
      (await server.refresh(tokens.refresh_token, { client_id })).body,
      client_id,
    );
    expect([placesWith(later, 'dept'), placesWith(later, 'fixed')]).toEqual([[], ['id_token', 'userinfo']]);

    const page = await consentPage({ client_id, scope: 'openid' });
    expect(page.text).toContain('department New');
    await page.submit({ decision: 'allow' });
    expect((await server.userinfo(tokens.access_token)).body.dept).toBe('Ops');
    expect((await page.browser.open('/account')).text).toContain('See from your account: department');
  });

  test('to a required claim that is added later is got by a new sign-in, which a refresh asks for', async () => {
    const client_id = await client();
    const { refresh_token: token } = await server.tokens({ client_id, scope: 'openid' });
    const blocked = { value: 'has(user.attributes.blocked)', required: true };
    await api.patch(`/clients/${client_id}`, { claims: { blocked } });
    expect((await server.refresh(token, { client_id })).body.error).toBe('invalid_grant');
  });

  test('lets a self-registered client have a custom scope only where it is opened to them', async () => {
    const { body } = await server.json('/register', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({
        redirect_uris: [CALLBACK],
        token_endpoint_auth_method: 'none',
        scope: 'openid employee',
        claims: { evil: 'user.email' },
      }),
    });
    const { client_id } = body;
    const claims = JSON.stringify({ id_token: { department: null } });
    const { code } = await server.authorize({ client_id, scope: 'openid employee badge', claims });
    const tokens = (
      await server.post('/token', {
        grant_type: 'authorization_code',
        client_id,
        code,
        code_verifier: VERIFIER,
      })
    ).body;
    const idToken = decodeJwt(tokens.id_token);
    expect([body.scope, tokens.scope, idToken.badge, idToken.department, idToken.evil]).toEqual([
      'openid',
      'openid badge',
      'blue',
      undefined,
      undefined,
    ]);
  });
});

describe('the parameter claims', () => {
  const asking = (client_id, claims, more) => ({
    client_id,
    scope: 'openid',
    claims: JSON.stringify(claims),
    ...more,
  });

  test('yields the named claims where it names them, after consent, and for as long as the client may ask', async () => {
    const client_id = await client({ scope: 'openid profile employee' });
    const params = asking(client_id, {
      id_token: { given_name: { essential: true }, email: null },
      userinfo: { department: null, nope: null },
    });
    expect(linesOf(await consentPage(params)).slice(1)).toEqual([
      'See where you work',
      'See from your account: Given name',
      'See from your account: department',
    ]);
    const found = await claimsAt(server, params);
    expect(['given_name', 'department', 'email', 'name'].map((name) => placesWith(found, name))).toEqual([
      ['id_token'],
      ['userinfo'],
      [],
      [],
    ]);
    expect(found.tokens.scope).toBe('openid');

    await api.patch(`/clients/${client_id}`, { scope: 'openid profile' });
    const later = await claimsOf(
      server,
      (await server.refresh(found.tokens.refresh_token, { client_id })).body,
      client_id,
    );
    expect([placesWith(later, 'given_name'), placesWith(later, 'department')]).toEqual([['id_token'], []]);
  });

  test('does not stretch to a name that the client is allowed only later', async () => {
    const client_id = await client({ scope: 'openid' });
    const tokens = await server.tokens(asking(client_id, { userinfo: { email: null, groups: null } }));
    await api.patch(`/clients/${client_id}`, { scope: IDENTITY });
    expect(Object.keys((await server.userinfo(tokens.access_token)).body)).toEqual(['sub']);
  });

  test('needs consent for the roles, even where an API is told them', async () => {
    const client_id = await client({ scope: 'openid groups notes:read' });
    const params = asking(client_id, { id_token: { groups: null } }, { scope: 'openid notes:read' });
    expect(linesOf(await consentPage(params)).join()).toMatch(/from your account: Your roles/);
  });

  test('works in a pushed request', async () => {
    const client_id = await client();
    const { body } = await server.as(
      client_id,
      '/par',
      server.authorizeParams(asking(client_id, { userinfo: { email: null } })),
    );
    const { params } = await server
      .browser()
      .complete(`/authorize?client_id=${client_id}&request_uri=${body.request_uri}`);
    expect(
      (await server.userinfo((await server.redeem(params.code, { client_id })).body.access_token)).body.email,
    ).toBe('ada@example.com');
  });

  test('holds the sign-in to a sub and to an essential acr', async () => {
    const browser = server.browser();
    const { sub } = decodeJwt((await server.tokens({ browser })).id_token);
    const silently = (id_token) => server.authorize(asking('web', { id_token }, { browser, prompt: 'none' }));
    const acr = (value, essential = true) => ({ acr: { essential, values: [value] } });
    const answers = [];
    for (const request of [
      { sub: { value: sub } },
      { sub: { value: 'other' } },
      acr('urn:postern:acr:1fa'),
      acr('urn:postern:acr:mfa'),
      acr('gold'),
      acr('gold', false),
    ])
      answers.push((await silently(request)).error);
    expect(answers).toEqual([
      undefined,
      'login_required',
      undefined,
      'login_required',
      'unmet_authentication_requirements',
      undefined,
    ]);
  });

  test.each([
    ['{"access_token":{"xms_cc":{"values":["cp1"]}}}', 'openid', undefined],
    ['{not json', 'notes:read', undefined],
    ['{not json', 'openid', 'invalid_request'],
    ['{"id_token":["email"]}', 'openid', 'invalid_request'],
  ])('%s with the scope %s gives the error %s', async (claims, scope, error) => {
    expect((await server.authorize({ claims, scope })).error).toBe(error);
  });
});

describe('a custom scope', () => {
  test('cannot be held by a role, which would seem to restrict it', async () => {
    const { status, body } = await api.post('/roles', { name: 'staff', scopes: ['employee'] });
    expect([status, body.detail]).toEqual([400, expect.stringContaining('every user can grant')]);
  });

  test('cannot have the name of another scope, nor lose its own while a client has it', async () => {
    for (const name of ['email', 'phone', 'notes:read', 'admin:write'])
      expect((await api.post('/scopes', { name })).status, name).toBe(400);
    expect(
      (await api.post('/apis', { identifier: 'urn:other', scopes: { employee: 'Mine' } })).body.detail,
    ).toContain('a custom scope');
    await api.create('/scopes', { name: 'passing', claims: { here: 'true' } });
    const client_id = await client({ scope: 'openid passing' });
    const { tokens } = await claimsAt(server, { client_id, scope: 'openid passing' });
    expect((await api.delete('/scopes/passing')).status).toBe(409);
    await api.patch('/scopes/passing', { disabled: true });
    expect(placesWith(await claimsOf(server, tokens, client_id), 'here')).toEqual(['id_token']);
  });
});
