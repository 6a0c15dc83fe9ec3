// Every kind of credential, every place that accepts it, and everything that can end it. docs/security.md has the
// table of results, which test/policy/ reads. A new credential or a new ending is added here and there.
import { readFileSync } from 'node:fs';
import { CookieJar } from 'tough-cookie';
import { expect } from 'vitest';
import { NEW_PASSWORD, post } from './accounts.js';
import { adminApi, withAdmins } from './admin.js';
import { Passkey } from './authenticators.js';
import { DEVICE_CODE, IDENTITY, NOTES, PASSWORD, serviceClient, webClient } from './fixtures.js';
import { startListener } from './network.js';
import { OpenId, UPSTREAM_SECRET } from './stand-ins.js';
import { bearer, EVERY_METHOD, signed, verify } from './verify.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const API_SCOPES = 'notes:read notes:write';
const ONLINE = `openid email ${API_SCOPES}`;
export const OFFLINE = `${ONLINE} offline_access`;

export const CONFIG = withAdmins({
  apis: [{ identifier: NOTES, origins: [NOTES], accept: EVERY_METHOD, introspection_clients: ['gateway'] }],
  clients: [
    serviceClient('gateway', { grant_types: [EXCHANGE], scope: API_SCOPES }),
    webClient('other', { skip_consent: true }),
  ],
});

/** The documented result for each ending and each kind of credential. */
export function documentedTable() {
  const [, section] = readFileSync('docs/security.md', 'utf8').split('## What ends access');
  const [header, , ...rows] = /(^\|.*\n)+/m
    .exec(section)[0]
    .trim()
    .split('\n')
    .map((line) =>
      line
        .split('|')
        .map((cell) => cell.trim())
        .slice(1, -1),
    );
  const cellsOf = (cells) => Object.fromEntries(cells.map((cell, i) => [header[i + 1], cell]));
  return Object.fromEntries(rows.map(([ending, ...cells]) => [ending, cellsOf(cells)]));
}

/** A user with a password, a passkey and an identity, and a client, a role and an upstream that are theirs alone. */
export class Person {
  static async create(server, name, clientFields) {
    const provider = new OpenId(name);
    const listener = await startListener(async ({ method, url, headers, body }) => {
      const answer = await provider.handle(
        new Request(provider.issuer + url, { method, headers, body: body || undefined }),
      );
      return [answer.status, await answer.text(), Object.fromEntries(answer.headers)];
    });
    Object.assign(provider, { issuer: listener.url, person: { sub: name } });

    const api = adminApi(server);
    await api.create('/roles', { name, scopes: ['notes:write'] });
    await api.create(
      '/clients',
      webClient(name, { grant_types: ['authorization_code', 'refresh_token', DEVICE_CODE], ...clientFields }),
    );
    const upstream = {
      id: name,
      type: 'oidc',
      issuer: listener.url,
      client_id: 'postern',
      client_secret: UPSTREAM_SECRET,
    };
    await api.create('/upstreams', upstream);
    const { id } = await api.create('/users', {
      email: `${name}@example.com`,
      password: PASSWORD,
      roles: [name],
    });
    return Object.assign(new Person(), { server, api, name, id, provider, stop: listener.stop });
  }

  /** Adds the identity and two passkeys. `owner` is left signed in with the one that no test removes. */
  async enrol() {
    const account = await this.withPassword('/account');
    await this.comeBack(account.browser, await post(account, 'identities', { id: this.name }));
    [this.ownPasskey, this.passkey] = [new Passkey(), new Passkey()];
    for (const passkey of [this.ownPasskey, this.passkey])
      await passkey.use(await account.browser.open('/account/passkey'));
    this.owner = await this.ownPasskey.use(await this.server.browser().open('/account'));
    return this;
  }

  async withPassword(path) {
    return (await this.server.browser().open(path)).signIn(`${this.name}@example.com`);
  }

  /** Returns the page that follows the sign-in. */
  async signIn(way, path = '/account') {
    const page = await this.server.browser().open(path);
    return way === 'passkey'
      ? this.passkey.use(page)
      : this.comeBack(page.browser, await page.press(this.name));
  }

  async comeBack(browser, departure) {
    if (!departure.left) return departure;
    return browser.open((await this.provider.handle(new Request(departure.url))).headers.get('location'));
  }

  async tokens(browser, scope) {
    const tokens = await this.server.tokens({ browser, client_id: this.name, scope });
    this.idToken = tokens.id_token;
    return tokens;
  }

  async patch(path, fields) {
    expect((await this.api.patch(path, fields)).status).toBe(200);
  }

  async remove(path) {
    expect((await this.api.delete(path)).status).toBe(204);
  }

  async removePasskey() {
    const [, second] = (await this.api.items(`/users/${this.id}/factors`)).filter(
      ({ kind }) => kind === 'passkey',
    );
    expect((await post(this.owner, 'factors/remove', { id: second.id })).text).toContain(
      'A passkey was removed',
    );
  }
}

/** An ending that sets a field, and is taken back by setting it again. */
const setting = (path, field, value, back) => ({
  end: (person) => person.patch(path(person), { [field]: value(person) }),
  restore: (person) => person.patch(path(person), { [field]: back(person) }),
});
const [USER, CLIENT, ROLE, UPSTREAM] = [
  ({ id }) => `/users/${id}`,
  ...['clients', 'roles', 'upstreams'].map(
    (kind) =>
      ({ name }) =>
        `/${kind}/${name}`,
  ),
];
const turningOn = (path, field) =>
  setting(
    path,
    field,
    () => true,
    () => false,
  );

/** `way` is how the credentials under test were signed in for. `shutsWay` says that no one can sign in so afterwards. */
export const ENDINGS = {
  'A password reset': {
    async end({ api, id, server, ownPasskey }) {
      const { url } = (await api.post(`/users/${id}/links`)).body;
      const step = await (await server.browser().open(url)).submit({ password: NEW_PASSWORD });
      expect((await ownPasskey.use(step)).title).toBe('Are these all yours?');
    },
  },
  'The user changes their password': {
    async end({ owner }) {
      const page = await post(owner, 'password', { current_password: PASSWORD, password: NEW_PASSWORD });
      expect(page.text).toContain('Your password was changed');
    },
  },
  'An admin sets a password': { end: (person) => person.patch(USER(person), { password: NEW_PASSWORD }) },
  'The user signs out elsewhere': {
    end: async ({ owner }) =>
      expect((await post(owner, 'sessions/end-others')).text).toContain('You were signed out'),
  },
  'An admin signs the user out': { end: (person) => person.remove(`${USER(person)}/sessions`) },
  'An admin resets their factors': { end: (person) => person.remove(`${USER(person)}/factors`) },
  'An admin signs everyone out': { end: (person) => person.remove('/sessions') },
  'Its session is signed out': {
    async end(person) {
      const sessions = await person.api.items(`${USER(person)}/sessions`);
      for (const { id } of sessions.filter(({ amr }) => amr.includes('fed')))
        await person.remove(`${USER(person)}/sessions/${id}`);
    },
  },
  'Its app signs the session out by an ID token': {
    async end({ server, idToken }) {
      expect((await server.fetch(`/logout?id_token_hint=${idToken}`)).status).toBe(200);
    },
  },
  'The passkey that it came by is removed': {
    way: 'passkey',
    shutsWay: true,
    end: (person) => person.removePasskey(),
  },
  'The identity that it came by is removed': {
    shutsWay: true,
    async end(person) {
      const [{ id }] = await person.api.items(`${USER(person)}/identities`);
      expect((await post(person.owner, 'identities/remove', { id })).text).toContain('was disconnected');
    },
  },
  'Another passkey is removed': { end: (person) => person.removePasskey() },
  'The consent is revoked': { end: (person) => person.remove(`${USER(person)}/consents/${person.name}`) },
  'The user loses a role': setting(
    USER,
    'roles',
    () => [],
    ({ name }) => [name],
  ),
  'The client loses a scope': setting(
    CLIENT,
    'scope',
    () => 'openid offline_access notes:read',
    () => `${IDENTITY} ${API_SCOPES}`,
  ),
  'The client no longer allows the user’s roles': setting(
    CLIENT,
    'allowed_roles',
    () => ['auditor'],
    () => [],
  ),
  'A role comes to require a second factor': turningOn(ROLE, 'require_second_factor'),
  'The client comes to require one': turningOn(CLIENT, 'require_second_factor'),
  'The user is disabled': { ...turningOn(USER, 'disabled'), shutsWay: true },
  'The client is disabled': turningOn(CLIENT, 'disabled'),
  'The upstream that it came by is disabled': { ...turningOn(UPSTREAM, 'disabled'), shutsWay: true },
};

// A place answers `refused`, `full` or `narrowed`, or `accepted` if it does not show for what.
const byScope = (scope) => (/notes:write|^openid email$/.test(scope) ? 'full' : 'narrowed');
const byTokenReply = ({ status, body }) => (status === 200 ? byScope(body.scope) : 'refused');
const acceptedIf = (condition) => (condition ? 'accepted' : 'refused');

const exchange = (server, token) =>
  server.as('gateway', '/token', {
    grant_type: EXCHANGE,
    subject_token: token,
    subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
  });

async function atVerify(server, headers) {
  const { status, identity } = await verify(server, headers);
  return status === 200 ? byScope(identity.scope) : 'refused';
}

function placesOfToken({ server, name }, token, ...names) {
  const introspect = async (clientId) => {
    const { body } = await server.as(clientId, '/introspect', { token });
    return body.active ? byScope(body.scope) : 'refused';
  };
  const places = {
    'its introspection': () => introspect(name),
    "an API's introspection": () => introspect('gateway'),
    userinfo: async () => {
      const { status, body } = await server.userinfo(token);
      return status === 200 && !body.email ? 'narrowed' : acceptedIf(status === 200);
    },
    verify: () => atVerify(server, bearer(token)),
    exchange: async () => byTokenReply(await exchange(server, token)),
    refresh: async () => {
      const reply = await server.refresh(token, { client_id: name });
      token = reply.body.refresh_token ?? token;
      return byTokenReply(reply);
    },
  };
  return Object.fromEntries(names.map((place) => [place, places[place]]));
}

const AT_APIS = ["an API's introspection", 'verify', 'exchange'];

export function placesOfSession({ server }, browser) {
  const url = server.authorizeUrl({ client_id: 'other', prompt: 'none' });
  return {
    account: async () => acceptedIf((await browser.open('/account')).title === 'Your account'),
    authorize: async () => acceptedIf((await browser.open(url)).params.code),
  };
}

export function placesOfOfflineToken(person, token) {
  return placesOfToken(person, token, 'its introspection', 'refresh');
}

async function makeKey(browser, kind) {
  const fields = { name: kind, kind, scope: API_SCOPES.split(' ') };
  const page = await (await browser.open('/account/api-keys')).click('Make key', fields);
  const secret = page.dom.querySelector('#secret-value').text;
  return { id: secret.split('_')[1], secret };
}

/** Each makes one from a signed-in browser, and returns the places that accept it. */
export const CREDENTIALS = {
  Session: placesOfSession,
  async 'App cookie'({ server }, browser) {
    const jar = new CookieJar();
    const ask = async (url) => {
      const { headers } = await verify(
        server,
        { accept: 'text/html', cookie: await jar.getCookieString(url) },
        { url },
      );
      await jar.setCookie(headers.get('set-cookie'), url);
      return headers.get('location');
    };
    await ask((await browser.open(await ask(`${NOTES}/`))).url.href);
    const cookie = await jar.getCookieString(NOTES);
    return { verify: () => atVerify(server, { cookie }) };
  },
  async 'Unfinished sign-in'(person) {
    const step = await person.signIn('upstream', '/account/passkey');
    expect(step.title).toBe('Confirm that it is you');
    return {
      'second factor': async () => acceptedIf((await person.ownPasskey.use(step)).title === 'Add a passkey'),
    };
  },
  async Link({ api, id, server }) {
    const { url } = (await api.post(`/users/${id}/links`)).body;
    return { form: async () => acceptedIf((await server.browser().open(url)).status === 200) };
  },
  async Code({ server, name }, browser) {
    const { code } = await server.authorize({ browser, client_id: name, scope: ONLINE });
    const device = (await server.as(name, '/device/authorize', { scope: ONLINE })).body;
    await browser.complete(
      await (await browser.open(device.verification_uri_complete)).submit({ decision: 'allow' }),
    );
    return {
      code: async () => byTokenReply(await server.redeem(code, { client_id: name })),
      device: async () =>
        byTokenReply(
          await server.as(name, '/token', { grant_type: DEVICE_CODE, device_code: device.device_code }),
        ),
    };
  },
  'Refresh token': async (person, browser) =>
    placesOfOfflineToken(person, (await person.tokens(browser, ONLINE)).refresh_token),
  'Offline token': async (person, browser) =>
    placesOfOfflineToken(person, (await person.tokens(browser, OFFLINE)).refresh_token),
  'Opaque token': async (person, browser) =>
    placesOfToken(
      person,
      (await person.tokens(browser, 'openid email')).access_token,
      'its introspection',
      'userinfo',
    ),
  JWT: async (person, browser) =>
    placesOfToken(
      person,
      (await person.tokens(browser, ONLINE)).access_token,
      'its introspection',
      'userinfo',
      ...AT_APIS,
    ),
  async 'Exchanged token'(person, browser) {
    const { body } = await exchange(person.server, (await person.tokens(browser, ONLINE)).access_token);
    return placesOfToken(person, body.access_token, ...AT_APIS);
  },
  // Made before the passkeys are, since afterwards that would take a second factor.
  'API key': (person) => person.keyPlaces,
};

export async function makeKeys(person) {
  const { browser } = await person.withPassword('/account');
  const [key, hmac] = [await makeKey(browser, 'bearer'), await makeKey(browser, 'hmac')];
  const { body } = await exchange(person.server, key.secret);
  person.keyPlaces = {
    ...placesOfToken(person, key.secret, ...AT_APIS),
    signature: async () => atVerify(person.server, await signed(hmac)),
    'its token': placesOfToken(person, body.access_token, 'verify').verify,
  };
}

/** What all the places say, or their differing answers if they do not agree. */
export async function present(places) {
  const answers = {};
  for (const [place, ask] of Object.entries(places)) answers[place] = await ask();
  const said = new Set(Object.values(answers));
  if (said.has('full') || said.has('narrowed')) said.delete('accepted');
  return said.size === 1 ? [...said][0].replace('accepted', 'full') : JSON.stringify(answers);
}
