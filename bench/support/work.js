// Each piece of work, as `load` takes it. The same one drives Postern and its baselines.
import { createLocalJWKSet, jwtVerify } from 'jose';
import { basic, Endpoint, VERIFIER } from '../../test/support/endpoint.js';
import { BILLING, NOTES, PASSWORD } from '../../test/support/fixtures.js';

/** Checking every signature would take the cores from the server. */
const VERIFY_EVERY = 200;
export const APIS = {
  RS256: { resource: NOTES, scope: 'notes:read' },
  ES256: { resource: BILLING, scope: 'billing:read' },
};
export const SIGN_IN_SCOPE = 'openid offline_access notes:read';

function expect(reply, status, pattern) {
  const found = reply.status === status && pattern.exec(reply.body || reply.head);
  if (!found)
    throw new Error(`Expected ${status} and ${pattern}, got:\n${reply.head}\n\n${reply.body.slice(0, 500)}`);
  return found;
}

function tokenCheck({ jwks }, alg) {
  const keys = createLocalJWKSet(jwks);
  let [count, previous] = [0, ''];
  return async (reply) => {
    const [, token] = expect(reply, 200, /"access_token":"([^"]+)"/);
    if (token === previous) throw new Error('The same token came twice');
    previous = token;
    if (count++ % VERIFY_EVERY === 0)
      await jwtVerify(token, keys, { algorithms: [alg], audience: APIS[alg].resource });
  };
}

export function clientCredentials(server, alg) {
  return (connection) => {
    const request = connection.encode(server.tokenPath ?? '/token', server.credentials ?? basic('service'), {
      grant_type: 'client_credentials',
      ...APIS[alg],
    });
    const check = tokenCheck(server, alg);
    return async () => check(await connection.send(request));
  };
}

/** Each connection carries one family of tokens on, from round to round. */
export function refresh(server) {
  const tokens = [];
  return async (connection, i) => {
    tokens[i] ??= await server.refreshToken(i);
    const check = tokenCheck(server, 'RS256');
    return async () => {
      const reply = await connection.request('/token', basic('web'), {
        grant_type: 'refresh_token',
        refresh_token: tokens[i],
      });
      const [, next] = expect(reply, 200, /^(?=.*"id_token":").*"refresh_token":"([^"]+)"/);
      if (next === tokens[i]) throw new Error('The refresh token was not rotated');
      tokens[i] = next;
      await check(reply);
    };
  };
}

export function introspection(tokenOf) {
  return async (connection) => {
    const request = connection.encode('/introspect', basic('plain'), { token: await tokenOf() });
    return async () => expect(await connection.send(request), 200, /"active":true/);
  };
}

export function verification(credentialOf) {
  const forwarded = {
    'x-forwarded-method': 'GET',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': new URL(NOTES).host,
    'x-forwarded-uri': '/notes',
    'x-forwarded-for': '203.0.113.7',
  };
  return async (connection) => {
    const request = connection.encode('/verify?scope=notes:read', {
      ...forwarded,
      authorization: `Bearer ${await credentialOf()}`,
    });
    return async () => expect(await connection.send(request), 200, /x-auth-subject: service/);
  };
}

export function emptyRoute(connection) {
  const request = connection.encode('/');
  return async () => expect(await connection.send(request), 200, /content-length: 0/);
}

/** A new browser, as far as the answer to its password. */
async function openSignIn(connection) {
  const cookies = new Map();
  const visit = async (url, form, more) => {
    const reply = await connection.request(
      url.replace(/^http:\/\/[^/]+/, ''),
      { cookie: [...cookies.values()].join('; '), ...more },
      form,
    );
    for (const [, pair, name] of reply.head.matchAll(/\nset-cookie: (([^=]+)=[^;\r]*)/gi))
      cookies.set(name, pair);
    return { ...reply, location: /\nlocation: (.*)/i.exec(reply.head)?.[1] };
  };
  const { location } = await visit(new Endpoint().authorizeUrl({ scope: SIGN_IN_SCOPE }));
  const [, xsrf] = expect(await visit(location), 200, /name="xsrf" value="([^"]+)"/);
  return {
    visit,
    submit: (username, password, headers) => visit(location, { xsrf, username, password }, headers),
  };
}

export function signIn(server) {
  return (connection, i) => {
    const check = tokenCheck(server, 'RS256');
    return async () => {
      const { visit, submit } = await openSignIn(connection);
      const answer = await submit(`user${i}`, PASSWORD);
      if (answer.status !== 303) throw new Error(`The sign-in gave ${answer.status}`);
      const code = new URL((await visit(answer.location)).location).searchParams.get('code');
      const reply = await connection.request('/token', basic('web'), {
        grant_type: 'authorization_code',
        code,
        code_verifier: VERIFIER,
      });
      await check(reply);
      return JSON.parse(reply.body);
    };
  };
}

let guesses = 0;

/** Each guess has a name and an address of its own, so that no throttle spares the server a hash. */
export async function wrongPasswords(connection) {
  const { submit } = await openSignIn(connection);
  return async () => {
    const n = guesses++;
    expect(
      await submit(`guess${n}`, 'not the password', {
        'x-forwarded-for': `10.${n >> 16}.${(n >> 8) & 255}.${n & 255}`,
      }),
      400,
      /id="problem"/,
    );
  };
}

export function consoleSearch(cookie, users) {
  return (connection) => async () => {
    const email = `seeded${Math.floor(Math.random() * users)}@example.com`;
    const { body } = await connection.request(`/admin/users?q=${email}`, { cookie });
    if (!body.includes(`>${email}<`)) throw new Error(`The search did not find ${email}`);
  };
}
