import { createHmac } from 'node:crypto';
import { hash as argon2 } from 'argon2';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { adminApi, withAdmins } from '../support/admin.js';
import { totp } from '../support/authenticators.js';
import { travel } from '../support/clock.js';
import { basic } from '../support/endpoint.js';
import { CALLBACK, DEVICE_CODE, PASSWORD, SECRET } from '../support/fixtures.js';
import {
  importInto,
  keycloakPassword,
  keycloakUser,
  realm,
  signsIn,
  writeFiles,
} from '../support/imports.js';
import { postern } from '../support/process.js';
import { ownServer } from '../support/server.js';
import { CONTOSO, FABRIKAM, PERSONAL, upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

async function imported(fields, changes) {
  const server = await ownServer(withAdmins(changes));
  const result = await importInto(server, { 'realm.json': realm(fields) });
  expect(result.errors).toEqual([]);
  return { server, ...result, api: adminApi(server) };
}

const otp = (data, value = '12345678901234567890') => ({
  type: 'otp',
  secretData: JSON.stringify({ value }),
  credentialData: JSON.stringify({ subType: 'totp', digits: 6, period: 30, algorithm: 'HmacSHA1', ...data }),
});
const withOtp = (name, ...more) => keycloakUser(name, { credentials: [keycloakPassword(), ...more] });
const firstStep = async (server, name) => (await server.browser().open('/account')).signIn(name);

test('each shape of password signs in, keeps its sub, and becomes argon2id', async () => {
  const flat = keycloakPassword('pbkdf2-sha256', 32);
  const { value, salt } = JSON.parse(flat.secretData);
  const raw = await argon2(PASSWORD, {
    salt: Buffer.from(salt, 'base64'),
    memoryCost: 7168,
    timeCost: 5,
    parallelism: 1,
    raw: true,
  });
  const credentials = {
    sha1: keycloakPassword('pbkdf2'),
    sha256: keycloakPassword(),
    sha512: keycloakPassword('pbkdf2-sha512'),
    flat: {
      type: 'password',
      hashedSaltedValue: value,
      salt,
      hashIterations: 1000,
      algorithm: 'pbkdf2-sha256',
    },
    plain: { type: 'password', value: PASSWORD },
    argon: {
      type: 'password',
      secretData: JSON.stringify({ value: raw.toString('base64'), salt }),
      credentialData: JSON.stringify({
        hashIterations: 5,
        algorithm: 'argon2',
        additionalParameters: { memory: ['7168'], type: ['id'], version: ['1.3'], parallelism: ['1'] },
      }),
    },
  };
  const { server } = await imported({
    users: Object.entries(credentials).map(([name, one]) => keycloakUser(name, { credentials: [one] })),
  });
  for (const user of Object.keys(credentials)) {
    expect(await signsIn(server, user, 'not the password'), user).toBe(false);
    expect(decodeJwt((await server.tokens({ user })).id_token).sub).toBe(`id-${user}`);
    expect((await server.features.users.findByLogin(user)).passwordHash).toMatch(
      /^\$argon2id\$v=19\$m=19456,t=2/,
    );
    expect(await signsIn(server, user), user).toBe(true);
  }
});

test('an authenticator app goes on working, with its own parameters', async () => {
  const { server, notes } = await imported({
    users: [
      withOtp('usual', otp(), otp({}, 'a second device')),
      withOtp('encoded', otp({ secretEncoding: 'BASE32' }, 'JBSWY3DPEHPK3PXP')),
      withOtp('long', otp({ digits: 8, period: 60, algorithm: 'HmacSHA256' })),
    ],
  });
  travel(0);
  const counter = Buffer.alloc(8);
  counter.writeUInt32BE(Math.floor(Date.now() / 60_000), 4);
  const mac = createHmac('sha256', '12345678901234567890').update(counter).digest();
  const codes = {
    usual: totp('GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ'),
    encoded: totp('JBSWY3DPEHPK3PXP'),
    long: String((mac.readUInt32BE(mac[31] & 15) & 0x7fffffff) % 1e8).padStart(8, '0'),
  };
  for (const [name, code] of Object.entries(codes)) {
    expect((await (await firstStep(server, name)).submit({ code })).title, name).toBe('Your account');
    expect((await (await firstStep(server, name)).submit({ code })).title, name).toBe(
      'Confirm that it is you',
    );
  }
  expect(notes.credential_dropped).toEqual(['usual: otp']);
});

test('no one gets in more easily than they did', async () => {
  const users = [
    keycloakUser('off', { enabled: false }),
    keycloakUser('unsaid', { enabled: undefined }),
    keycloakUser('temporary', { requiredActions: ['UPDATE_PASSWORD'] }),
    keycloakUser('unproved', { email: 'someone@example.com' }),
    keycloakUser('masked', { totp: true }),
    withOtp('counter', otp({ subType: 'hotp' })),
    withOtp('key', { type: 'webauthn' }),
    keycloakUser('custom', { credentials: [keycloakPassword('other-sha256')] }),
    keycloakUser('ldap', { credentials: [], federationLink: 'x' }),
    keycloakUser('enrolling', { requiredActions: ['CONFIGURE_TOTP', 'TERMS_AND_CONDITIONS'] }),
  ];
  const { server, notes } = await imported({ verifyEmail: true, users });
  for (const { username } of users) expect(await signsIn(server, username), username).toBe(false);
  expect((await firstStep(server, 'enrolling')).title).toBe('Add a second factor');
  expect(notes).toEqual({
    password_temporary: ['temporary'],
    email_unproved: ['unproved'],
    factor_lost: ['masked', 'counter: otp', 'key: webauthn'],
    hash_unknown: ['custom'],
    password_federated: ['ldap'],
    second_factor_required: ['enrolling'],
    action_dropped: ['enrolling: TERMS_AND_CONDITIONS'],
  });
});

test.each([
  [[{ authenticator: 'conditional-user-configured' }], 'Your account'],
  [[], 'Add a second factor'],
  [[{ authenticator: 'conditional-user-role' }], 'Add a second factor'],
])('a flow with the conditions %j before its code leads to "%s"', async (conditions, title) => {
  const { server } = await imported({
    authenticationFlows: [
      {
        alias: 'browser',
        authenticationExecutions: [
          { authenticator: 'auth-username-password-form' },
          { flowAlias: 'code', requirement: 'CONDITIONAL' },
        ],
      },
      {
        alias: 'code',
        authenticationExecutions: [
          ...conditions,
          { authenticator: 'auth-otp-form', requirement: 'REQUIRED' },
        ],
      },
    ],
    users: [keycloakUser('kim')],
  });
  expect((await firstStep(server, 'kim')).title).toBe(title);
});

test("composites and groups become plain roles, and none becomes one of Postern's", async () => {
  const { server, notes } = await imported(
    {
      roles: {
        realm: [
          { name: 'admin', composites: { realm: ['night shift', 'admin'], client: { shop: ['clerk'] } } },
          { name: 'default-roles-acme', composites: { realm: ['offline_access', 'member'] } },
        ],
      },
      groups: [
        {
          name: 'staff',
          realmRoles: ['editor'],
          subGroups: [{ name: 'ops', realmRoles: ['helpdesk', 'Auditor'] }],
        },
      ],
      users: [
        keycloakUser('kim', {
          realmRoles: ['admin', 'default-roles-acme'],
          clientRoles: { 'realm-management': ['realm-admin'] },
          groups: ['/staff/ops'],
        }),
      ],
    },
    { roles: [{ name: 'helpdesk', scopes: ['admin:write'] }] },
  );
  const browser = server.browser();
  const { groups } = decodeJwt(
    (await server.tokens({ browser, user: 'kim', scope: 'openid groups' })).id_token,
  );
  expect(new Set(groups)).toEqual(
    new Set(
      '/staff/ops,editor,imported-Auditor,imported-admin,imported-helpdesk,member,night shift,reader,shop:clerk'.split(
        ',',
      ),
    ),
  );
  expect((await browser.open('/admin')).status).toBe(403);
  expect(notes).toMatchObject({
    was_admin: ['kim'],
    role_joined: ['editor: notes:read notes:write billing:read'],
  });
  expect(notes.role_renamed).toContain('admin is now imported-admin');
});

test('two roles that would get one name are an error', async () => {
  const { errors } = await importInto(await ownServer(), {
    'realm.json': realm({ roles: { realm: [{ name: 'admin' }, { name: 'imported-admin' }] } }),
  });
  expect(errors).toEqual([expect.stringContaining('would become the role imported-admin')]);
});

test('clients keep their id and secret, and what they lose is listed', async () => {
  const service = (clientId, fields) => ({
    clientId,
    secret: SECRET,
    standardFlowEnabled: false,
    serviceAccountsEnabled: true,
    ...fields,
  });
  const { server, notes, api, created } = await imported({
    clients: [
      { clientId: 'admin-cli', publicClient: true },
      { clientId: 'https://sp.example', protocol: 'saml' },
      service('weak', { secret: 'secret', optionalClientScopes: ['notes:read', 'admin:write', 'orders'] }),
      service('masked', { secret: '**********' }),
      service('variable', { secret: '${vault.secret}' }),
      service('expired', { attributes: { 'client.secret.expiration.time': '1600000000' } }),
      service('bound', { attributes: { 'tls.client.certificate.bound.access.tokens': 'true' } }),
      service('certificate', { clientAuthenticatorType: 'client-x509' }),
      service('service', { secret: 'not the secret that it has here' }),
      {
        clientId: 'shop',
        secret: SECRET,
        rootUrl: 'https://notes.example.com/',
        redirectUris: ['/callback', '/*', 'http://shop.example/cb'],
      },
      {
        clientId: 'tv',
        publicClient: true,
        redirectUris: ['*'],
        attributes: { 'oauth2.device.authorization.grant.enabled': 'true' },
      },
    ],
    users: [keycloakUser('kim'), { username: 'service-account-weak', serviceAccountClientId: 'weak' }],
  });
  expect(created).toMatchObject({ clients: 7, users: 1 });
  const status = async (id, secret) => (await server.serviceToken(id, {}, basic(id, secret))).status;
  expect(
    decodeJwt((await server.serviceToken('weak', {}, basic('weak', 'secret'))).body.access_token).scope,
  ).toBe('notes:read');
  expect([
    await status('masked', '**********'),
    await status('variable', '${vault.secret}'),
    await status('expired'),
    await status('bound'),
    await status('service'),
  ]).toEqual([401, 401, 401, 401, 200]);

  // With no PKCE and no consent, as it was.
  const request = {
    client_id: 'shop',
    scope: 'openid email',
    code_challenge: undefined,
    code_challenge_method: undefined,
  };
  const { params } = await (await server.browser().open(server.authorizeUrl(request))).signIn('kim');
  expect(
    (await server.redeem(params.code, { client_id: 'shop', code_verifier: undefined })).body.id_token,
  ).toBeTypeOf('string');
  expect((await api.get('/clients/shop')).body.redirect_uris).toEqual([CALLBACK]);
  expect((await api.get('/clients/tv')).body.grant_types).toEqual([DEVICE_CODE, 'refresh_token']);
  expect(notes).toMatchObject({
    client_unsupported: ['https://sp.example: it uses saml', 'certificate: it authenticates by client-x509'],
    secret_weak: ['weak'],
    secret_masked: ['masked', 'variable'],
    client_exists: ['service'],
    scope_dropped: ['weak: admin:write', 'weak: orders'],
    redirect_uri_dropped: ['shop: https://notes.example.com/*', 'shop: http://shop.example/cb', 'tv: *'],
  });

  // An edit keeps the weak secret, and a whole export completes the masked client.
  expect((await api.patch('/clients/weak', { client_name: 'Weak' })).status).toBe(200);
  const again = await importInto(server, {
    'realm.json': realm({ clients: [service('masked'), service('weak')] }),
  });
  expect(again.notes).toMatchObject({ client_secret_added: ['masked'], client_exists: ['weak'] });
  expect([await status('masked'), await status('weak', 'secret'), await status('weak')]).toEqual([
    200, 200, 401,
  ]);
});

test('Google and Microsoft come along, and open the same accounts', async () => {
  const provider = (id) => ({
    alias: id,
    providerId: id,
    config: { clientId: upstream(id).client_id, clientSecret: upstream(id).client_secret },
  });
  const linked = (name, identityProvider, userId) =>
    keycloakUser(name, { credentials: [], federatedIdentities: [{ identityProvider, userId }] });
  const oid = crypto.randomUUID();
  const { server, notes } = await imported({
    identityProviders: [provider('google'), provider('microsoft'), { alias: 'github', providerId: 'github' }],
    users: [
      linked('g', 'google', '1234'),
      linked('work', 'microsoft', oid),
      linked('home', 'microsoft', '0123456789ABCDEF'),
      linked('hub', 'github', '1'),
    ],
  });
  const via = withStandIns(server);
  expect((await via.signIn('google', { sub: '1234' })).sub).toBe('id-g');
  expect((await via.signIn('microsoft', { tid: CONTOSO, oid })).sub).toBe('id-work');
  expect(
    (await via.signIn('microsoft', { tid: PERSONAL, oid: '00000000-0000-0000-0123-456789abcdef' })).sub,
  ).toBe('id-home');
  // The first sign-in has fixed the tenant.
  expect((await via.through('microsoft', { tid: FABRIKAM, oid })).title).toBe('Sign in');
  expect(notes).toMatchObject({
    link_dropped: ['hub: github'],
    upstream_dropped: ['github: it is of the kind github'],
  });
});

test('an email as username, and an email that two users share', async () => {
  const { server, notes } = await imported({
    duplicateEmailsAllowed: true,
    users: [
      keycloakUser('kim@example.com', { email: 'Kim@example.com' }),
      keycloakUser('lee@example.com'),
      keycloakUser('other', { email: 'kim@example.com', emailVerified: true }),
    ],
  });
  const subOf = async (user) => decodeJwt((await server.tokens({ user })).id_token).sub;
  expect([await subOf('kim@example.com'), await subOf('lee@example.com'), await subOf('other')]).toEqual([
    'id-kim@example.com',
    'id-lee@example.com',
    'id-other',
  ]);
  expect(notes).toEqual({ email_shared: ['other'], username_is_email: ['lee@example.com'] });
});

test('a folder is read whole but for the master realm, and its parts are not read alone', async () => {
  const server = await ownServer();
  const users = {
    'export/a-users-0.json': { realm: 'acme', users: [keycloakUser('kim', { groups: ['/staff'] })] },
  };
  expect((await importInto(server, users)).errors).toEqual([
    expect.stringContaining("together with its realm's file"),
  ]);
  expect((await importInto(server, { 'two.json': [realm(), realm({ realm: 'other' })] })).errors).toEqual([
    expect.stringContaining('two.json:6 This is a second realm'),
  ]);

  writeFiles(server.deployment, {
    'export/acme-realm.json': realm({ groups: [{ name: 'staff', realmRoles: ['clerk'] }] }),
    'export/master-realm.json': realm({ realm: 'master', users: [keycloakUser('boss')] }),
  });
  const { code, stdout } = await postern(server.deployment, ['import', 'export']).exited;
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/master-realm\.json[^]*Imported 1 user, 2 roles/),
  ]);
  expect((await server.features.users.find('id-kim')).roles.toSorted()).toEqual(['/staff', 'clerk']);
});

test('each bad entry is named by its line, and nothing is written', async () => {
  const server = await ownServer();
  const file = [
    '{"realm": "acme", "clients": [{"clientId": "same"}], "users": [',
    '{"username": "good"},',
    '{"username": 5},',
    '{"username": "a", "email": "no"},',
    '{"username": "b", "id": "same"}]}',
  ];
  const { errors } = await importInto(server, { 'realm.json': file.join('\n') });
  expect(errors.map((error) => error.split(' ')[0])).toEqual([
    'realm.json:3',
    'realm.json:4',
    'realm.json:1',
  ]);
  expect([await server.db.user.count(), await server.db.client.count()]).toEqual([2, 4]);
});
