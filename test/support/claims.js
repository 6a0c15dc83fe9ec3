import { decodeJwt } from 'jose';
import { adminApi } from './admin.js';
import { PASSWORD, webClient } from './fixtures.js';

let count = 0;

/** Makes clients and users of a test's own on a shared server. */
export function makers(server) {
  const api = adminApi(server);
  return {
    api,
    client: async (fields) => (await api.create('/clients', webClient(`app-${++count}`, fields))).id,
    /** Returns the user, who signs in as `user.email`. */
    user: (fields) =>
      api.create('/users', {
        email: `user-${++count}@example.com`,
        email_verified: true,
        password: PASSWORD,
        ...fields,
      }),
  };
}

/** Signs in, and returns the claims that the client finds in each place. */
export async function claimsAt(server, params) {
  return claimsOf(server, await server.tokens(params), params.client_id);
}

export async function claimsOf(server, tokens, clientId = 'web') {
  const { access_token: token, id_token: idToken } = tokens;
  return {
    tokens,
    id_token: idToken && decodeJwt(idToken),
    userinfo: (await server.userinfo(token)).body,
    access_token: token.includes('.') ? decodeJwt(token) : undefined,
    introspection: (await server.as(clientId, '/introspect', { token })).body,
  };
}

/** The places that have a claim. */
export function placesWith(found, name) {
  return ['id_token', 'userinfo', 'access_token', 'introspection'].filter(
    (place) => found[place]?.[name] !== undefined,
  );
}
