import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { createSigner, httpbis } from 'http-message-signatures';
import { adminApi } from './admin.js';
import { NOTES } from './fixtures.js';

export const EVERY_METHOD = ['token', 'api_key', 'signature', 'cookie', 'digest', 'password'];
export const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** Asks /verify about a request, as a proxy would. Not through fetch, which adds headers and joins repeated ones. */
export async function verify(
  server,
  headers = {},
  { url = `${NOTES}/notes?page=2`, method = 'GET', rule = '', from, body } = {},
) {
  const { protocol, host, origin } = new URL(url);
  const forwarded = { method, proto: protocol.slice(0, -1), host, uri: url.slice(origin.length), for: from };
  const all = {
    ...Object.fromEntries(Object.entries(forwarded).map(([name, value]) => [`x-forwarded-${name}`, value])),
    ...headers,
  };
  const request = httpRequest(`http://127.0.0.1:${server.port}/verify${rule}`, {
    agent: false,
    method: body === undefined ? 'GET' : 'POST',
    headers: Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)),
  });
  const [response] = await once(request.end(body), 'response');
  const said = Object.entries(response.headers).filter(([name]) => name.startsWith('x-auth-'));
  const answer = {
    status: response.statusCode,
    headers: new Headers(Object.entries(response.headers)),
    identity: Object.fromEntries(said.map(([name, value]) => [name.slice('x-auth-'.length), value])),
    challenges: response.headersDistinct['www-authenticate'] ?? [],
    text: await text(response),
  };
  /** Such as "401 key_expired". */
  answer.verdict = async () =>
    answer.status === 200 ? '200' : `${answer.status} ${(await server.eventFor(answer))?.reason}`;
  return answer;
}

export async function makeKey(server, fields) {
  const owner = fields?.client_id ? {} : { user_id: 'ada' };
  return adminApi(server).create('/api-keys', { name: 'Script', scope: 'notes:read', ...owner, ...fields });
}

/** The headers of a request that an independent RFC 9421 library has signed. */
export async function signed(
  key,
  { url = `${NOTES}/notes?page=2`, method = 'GET', headers = {}, ...options } = {},
) {
  const config = {
    key: createSigner(Buffer.from(key.secret), 'hmac-sha256', key.id),
    fields: ['@method', '@authority', '@path', '@query', ...Object.keys(headers)],
    params: ['created', 'keyid', 'alg', 'nonce'],
    ...options,
    paramValues: { nonce: crypto.randomUUID(), ...options.paramValues },
  };
  return (await httpbis.signMessage(config, { method, url, headers })).headers;
}
