import * as oidc from 'openid-client';
import { Browser, encode } from './browser.js';
import { CALLBACK, SECRET } from './fixtures.js';

export const VERIFIER = 'a-code-verifier-that-is-at-least-43-characters-long';
const CHALLENGE = await oidc.calculatePKCECodeChallenge(VERIFIER);
const PUBLIC_CLIENTS = /^(spa|cli|public)/;

export function basic(id, secret = SECRET) {
  return { authorization: `Basic ${btoa(`${id}:${secret}`)}` };
}

/** A running Postern, as its clients reach it. Subclasses set `issuer` and `port`. */
export class Endpoint {
  /** Goes to this node's port whatever the issuer is, as a proxy in front of it would. */
  fetch(target, init) {
    const { pathname, search } = new URL(String(target).startsWith('/') ? this.issuer + target : target);
    const headers = { connection: 'close', ...init?.headers };
    return fetch(`http://127.0.0.1:${this.port}${pathname}${search}`, {
      redirect: 'manual',
      ...init,
      headers,
    });
  }

  async json(path, init) {
    const response = await this.fetch(path, init);
    const text = await response.text();
    return { status: response.status, headers: response.headers, body: text ? JSON.parse(text) : undefined };
  }

  post(path, params, headers) {
    return this.json(path, { method: 'POST', body: encode(params), headers });
  }

  /** Posts as a client: by its id if it is public, and otherwise with the usual secret. */
  as(clientId, path, params, headers) {
    return PUBLIC_CLIENTS.test(clientId)
      ? this.post(path, { client_id: clientId, ...params }, headers)
      : this.post(path, params, { ...basic(clientId), ...headers });
  }

  browser(address) {
    return new Browser(this, address);
  }

  /** openid-client, set up by discovery. */
  client(
    clientId,
    auth = PUBLIC_CLIENTS.test(clientId) ? oidc.None() : oidc.ClientSecretBasic(SECRET),
    metadata,
  ) {
    return oidc.discovery(new URL(this.issuer), clientId, metadata, auth, {
      [oidc.customFetch]: (url, init) => this.fetch(url, init),
      execute: [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks],
    });
  }

  authorizeParams(params) {
    return {
      client_id: 'web',
      response_type: 'code',
      redirect_uri: CALLBACK,
      scope: 'openid notes:read',
      state: 'the-state',
      code_challenge: CHALLENGE,
      code_challenge_method: 'S256',
      ...params,
    };
  }

  authorizeUrl(params) {
    return `/authorize?${encode(this.authorizeParams(params))}`;
  }

  /** Goes through the pages, and returns what the app is sent. */
  async authorize({ browser = this.browser(), user, ...params } = {}) {
    const arrival = await browser.complete(this.authorizeUrl(params), user);
    if (!arrival.left) throw new Error(`Stopped at a page: ${arrival.text}`);
    return arrival.params;
  }

  redeem(code, { client_id: clientId = 'web', ...params } = {}, headers) {
    return this.as(
      clientId,
      '/token',
      { grant_type: 'authorization_code', code, code_verifier: VERIFIER, ...params },
      headers,
    );
  }

  /** The token response of a whole sign-in. */
  async tokens(params = {}) {
    const answer = await this.authorize(params);
    const { status, body } = await this.redeem(answer.code, { client_id: params.client_id });
    if (status !== 200) throw new Error(`No tokens: ${JSON.stringify([answer, body])}`);
    return body;
  }

  refresh(token, { client_id: clientId = 'web', ...params } = {}, headers) {
    return this.as(
      clientId,
      '/token',
      { grant_type: 'refresh_token', refresh_token: token, ...params },
      headers,
    );
  }

  serviceToken(clientId = 'service', params, headers) {
    return this.as(clientId, '/token', { grant_type: 'client_credentials', ...params }, headers);
  }

  async isActive(token, clientId = 'web') {
    const { status, body } = await this.as(clientId, '/introspect', { token });
    if (status !== 200) throw new Error(`Introspection failed: ${JSON.stringify(body)}`);
    return body.active;
  }

  userinfo(token, headers) {
    return this.json('/userinfo', { headers: { authorization: `Bearer ${token}`, ...headers } });
  }
}
