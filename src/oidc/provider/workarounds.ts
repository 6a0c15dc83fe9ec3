// Everything that relies on more of oidc-provider than its documented configuration: overrides of its classes,
// changes to a request before the provider reads it, and reads of its undocumented fields.
// test/once/provider-internals.test.js covers each, so an upgrade that breaks a workaround fails that test.
import type { IncomingMessage } from 'node:http';
import { decodeJwt } from 'jose';
import { type Client, type Configuration, errors, Provider, type ResourceServer } from 'oidc-provider';
import { acrOf } from '../../features/authorization/sessions/assurance.ts';
import { splitScope } from '../../features/base/input/fields.ts';
import type { Clients } from '../../features/directory/clients/clients.ts';
import { unverifiedIssuer } from '../../features/directory/clients/workload-identity.ts';
import { epochSeconds } from '../../platform/clock.ts';
import { type Call, callOf, type Context, currentContext, param } from './call.ts';
import { mendSlips } from './lenient-requests.ts';
import { basicPair, formDecode, type ProtocolRequest, replaceParams, splitUrl } from './request.ts';

const JWT_BEARER = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
const MAX_CLAIM_DEPTH = 10;
const STARTS_AUTHORIZATION = /^\/(authorize|par|device\/authorize)$/;

export type GrantHandler = (ctx: Context) => Promise<void>;
export type ResponseMode = (
  ctx: Context,
  redirectUri: string,
  response: Record<string, unknown>,
) => Promise<void> | void;

export interface Overrides {
  basePath: string;
  wrapGrant(type: string, handler: GrantHandler): GrantHandler;
  wrapResponseMode(name: string, handler: ResponseMode): ResponseMode;
  checkSecret(clientId: string, secret: string): Promise<boolean>;
  checkRedirect(clientId: string, uri: string): boolean;
  /** How to issue an access token that is for no API. Undefined for an opaque token. */
  ownAudience(): ResourceServer | undefined;
  successorOf(refreshToken: string): string;
  spend(owner: string, value: string, exp: number): Promise<boolean>;
}

export function newProvider(issuer: string, configuration: Configuration, overrides: Overrides): Provider {
  // The constructor registers the built-in grants and response modes through these two public methods.
  class WrappingProvider extends Provider {
    override registerGrantType(
      name: string,
      handler: never,
      params: Iterable<string> = [],
      duplicates: Iterable<string> = [],
    ): void {
      super.registerGrantType(
        name,
        overrides.wrapGrant(name, handler),
        [...params, 'audience'],
        [...duplicates, 'audience'],
      );
    }

    override registerResponseMode(name: string, handler: ResponseMode): void {
      super.registerResponseMode(name, overrides.wrapResponseMode(name, handler));
    }
  }

  const provider = new WrappingProvider(issuer, configuration);
  // The provider reads its path prefix from `mountPath`, which koa-mount would normally set.
  Object.assign(provider.context, { mountPath: overrides.basePath });
  overrideClient(provider, overrides);
  overrideSession(provider);
  overrideSingleUse(provider, overrides);
  overrideTokens(provider, overrides);
  overrideEndpointUrl(provider);
  overrideIdentityScopes(provider);
  return provider;
}

function overrideClient({ Client: model }: Provider, overrides: Overrides): void {
  Object.assign(model.prototype, {
    compareClientSecret(this: Client, secret: string) {
      return overrides.checkSecret(this.clientId, secret);
    },
    redirectUriAllowed(this: Client, uri: string) {
      return overrides.checkRedirect(this.clientId, uri);
    },
    // Every ID token names its session, so that it can serve as the hint of a logout request.
    includeSid: () => true,
  });
  // Turn off the provider's redirect URI validation, which allows web URIs or native app URIs but not both in one
  // client. Postern validates them when the client is saved.
  Object.assign((model as unknown as { Schema: { prototype: object } }).Schema.prototype, {
    redirectUris() {},
  });
}

/** Postern manages sessions itself. The provider gets a throwaway copy, which it may modify but never stores. */
function overrideSession({ Session: model }: Provider): void {
  Object.assign(model, {
    get(ctx: Context) {
      const { session, formToken } = callOf(ctx);
      const copy = Object.assign(new model(), {
        // The provider compares the device form's CSRF token with this secret.
        state: formToken && { secret: formToken },
        // Keeps the provider from saving it or setting a cookie for it.
        destroyed: true,
      });
      if (session) {
        const { id, user, amr, authTime } = session;
        Object.assign(copy, {
          uid: id,
          accountId: user.id,
          amr,
          acr: acrOf(amr),
          loginTs: epochSeconds(authTime),
        });
      }
      ctx.oidc.entity('Session', copy);
      return Promise.resolve(copy);
    },
  });
}

function overrideSingleUse({ RefreshToken, ReplayDetection }: Provider, overrides: Overrides): void {
  const { prototype } = RefreshToken as unknown as { prototype: { generateTokenId: () => string } };
  const { generateTokenId } = prototype;
  prototype.generateTokenId = function (): string {
    const rotated = currentContext().oidc.entities.RotatedRefreshToken;
    return rotated ? overrides.successorOf(rotated.jti) : generateTokenId.call(this);
  };
  // The provider's implementation reads and then writes, so two simultaneous uses would both pass.
  ReplayDetection.unique = (owner, value, exp) => overrides.spend(owner, value, exp);
}

function overrideTokens(provider: Provider, overrides: Overrides): void {
  // The provider passes on only the claims that its fixed configuration lists. Postern has chosen them already.
  Object.assign((provider as unknown as { Claims: { prototype: object } }).Claims.prototype, {
    result(this: { available: object }) {
      return Promise.resolve(this.available);
    },
  });

  // The provider makes a JWT only for a resource server, and settles the format when it generates the token's id.
  type Token = { resourceServer?: unknown; generateTokenId: () => string };
  for (const { prototype } of [provider.AccessToken, provider.ClientCredentials] as unknown as {
    prototype: Token;
  }[]) {
    const { generateTokenId } = prototype;
    prototype.generateTokenId = function (): string {
      const own = this.resourceServer ? undefined : overrides.ownAudience();
      if (own) this.resourceServer = new provider.ResourceServer(own.audience as string, own);
      return generateTokenId.call(this);
    };
  }
}

/** A DPoP proof and a client assertion name the URL that the client called, which may be an alias. */
function overrideEndpointUrl({ OIDCContext }: Provider): void {
  type Oidc = {
    ctx: Context;
    route: string;
    issuer: string;
    urlFor: (name: string, options?: object) => string;
  };
  const { prototype } = OIDCContext as unknown as { prototype: Oidc };
  const { urlFor } = prototype;
  prototype.urlFor = function (name, options): string {
    const { alias } = callOf(this.ctx).original;
    return alias && name === this.route ? this.issuer + alias : urlFor.call(this, name, options);
  };
}

/** The provider keeps only the identity scopes of its fixed configuration, while admins add others at any time. */
function overrideIdentityScopes({ OIDCContext }: Provider): void {
  Object.defineProperty(
    (OIDCContext as unknown as { prototype: object }).prototype,
    'requestParamOIDCScopes',
    {
      get(this: { ctx: Context }) {
        const { identityScopes } = callOf(this.ctx).catalog;
        return new Set(splitScope(param(this.ctx, 'scope')).filter((scope) => identityScopes.has(scope)));
      },
    },
  );
}

/** Replaces the APIs that the provider has resolved for an authorization request. */
export function setResourceServers(ctx: Context, servers: Record<string, object>): void {
  const { provider } = ctx.oidc;
  Object.assign(ctx.oidc, {
    resourceServers: Object.fromEntries(
      Object.entries(servers).map(([identifier, info]) => [
        identifier,
        new provider.ResourceServer(identifier, info as never),
      ]),
    ),
  });
}

/** The scope as the client sent it. The provider removes offline_access unless prompt=consent comes with it. */
export function scopeAsSent(ctx: Context): string | undefined {
  const { original } = callOf(ctx);
  const scope = original.scope ?? (original.requestObject ?? ctx.oidc.body ?? ctx.query).scope;
  return typeof scope === 'string' ? scope : undefined;
}

/**
 * Saves the claims of a signed or pushed request for `scopeAsSent`. No other hook sees them before the provider
 * removes offline_access.
 */
export function keepRequestObject(ctx: Context, claims: Record<string, unknown>): void {
  callOf(ctx).original.requestObject = claims;
}

/** Whether the request was pushed or signed, which the provider notes in members that it does not document. */
export function isProtectedRequest(interaction: { trusted?: string[]; parJti?: string }): boolean {
  return Boolean(interaction.parJti ?? interaction.trusted?.length);
}

/**
 * At introspection and revocation, the provider authenticates the client and then either finds no token, since the
 * adapter gives it none, or refuses a JWT. Returns the token in both cases, for the endpoint to answer about.
 */
export function tokenAfterAuthentication(
  ctx: Context,
  route: 'introspection' | 'revocation',
): string | undefined {
  const { outcome } = callOf(ctx);
  if (ctx.oidc?.route !== route || (outcome.error && !(outcome.error instanceof errors.UnsupportedTokenType)))
    return undefined;
  outcome.error = undefined;
  ctx.status = 200;
  return param(ctx, 'token');
}

/**
 * Makes the request that the provider sees. Its host and scheme are the issuer's, whatever a proxy or a caller
 * sent, and client credentials are in the forms that the provider reads.
 */
export async function composeRequest(
  request: ProtocolRequest,
  issuer: URL,
  call: Call,
  clients: Clients,
): Promise<IncomingMessage> {
  const draft = { ...request, headers: { ...request.headers } };
  const params = await mendSlips(draft);
  call.original.alias = request.alias;
  call.original.params = params;
  hideMissingOpenid(draft, params, call);
  if (draft.method === 'POST') {
    await normalizeBasicAuth(draft, clients);
    extractWorkloadToken(draft, call);
  }

  replaceUnsafeRequestObject(draft);

  const { method, url, headers } = draft;
  const body = Buffer.from(draft.body ?? '');
  delete headers['transfer-encoding'];
  if (!body.length) delete headers['content-type'];
  headers['content-length'] = String(body.length);
  headers['x-forwarded-host'] = issuer.host;
  headers['x-forwarded-proto'] = issuer.protocol.slice(0, -1);
  headers['x-forwarded-for'] = call.caller.address;

  // Only the properties that Koa and the provider read. A real stream would make a token request about 10% slower.
  const composed = {
    method,
    url,
    headers,
    httpVersionMajor: 1,
    socket: {},
    readable: true,
    iterator: () => [body],
    call,
  };
  return composed as unknown as IncomingMessage;
}

/**
 * RFC 6749 §2.3.1 requires Basic credentials to be form-encoded, but many clients skip that. The secret is passed
 * on exactly as it was sent, and is later compared both as sent and decoded.
 */
async function normalizeBasicAuth(request: ProtocolRequest, clients: Clients): Promise<void> {
  const [, sentId, secret] = /^([^:]+):(.*)$/.exec(basicPair(request.headers.authorization)) ?? [];
  if (sentId === undefined || secret === undefined) return;

  const decodedId = formDecode(sentId) ?? sentId;
  const id = decodedId === sentId || (await clients.find(decodedId)) ? decodedId : sentId;
  if (secret) {
    request.headers.authorization = `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}`;
    return;
  }
  // Some libraries identify a public client with an empty password.
  const params = new URLSearchParams(request.body);
  if (!params.getAll('client_id').includes(id)) params.append('client_id', id);
  delete request.headers.authorization;
  request.body = params.toString();
}

/**
 * The provider refuses `nonce`, `max_age`, `acr_values` and `claims` without the scope openid, though RFC 9470 uses two
 * of them in plain OAuth. So it is shown a scope that has openid, and `scopeAsSent` gives the real one. A pushed request
 * is checked again when it is used, so there only `claims`, which has no effect without openid, is removed.
 */
function hideMissingOpenid(request: ProtocolRequest, params: URLSearchParams, call: Call): void {
  const [path] = splitUrl(request.url);
  if (!STARTS_AUTHORIZATION.test(path) || params.has('request') || params.has('request_uri')) return;
  const [scope = '', repeated] = params.getAll('scope');
  if (
    repeated !== undefined ||
    splitScope(scope).includes('openid') ||
    params.get('response_type')?.includes('id_token')
  )
    return;

  const shown = new URLSearchParams(params);
  if (path === '/par') shown.delete('claims');
  else {
    call.original.scope = scope;
    shown.set('scope', `openid ${scope}`.trim());
  }
  replaceParams(request, shown);
}

/**
 * The provider accepts only client assertions that the client issued itself. A workload token from another issuer,
 * such as GitHub Actions, is replaced with a placeholder secret, and verified when the provider calls
 * `checkSecret`.
 */
function extractWorkloadToken(request: ProtocolRequest, call: Call): void {
  if (!request.body?.includes('client_assertion=')) return;
  const params = new URLSearchParams(request.body);
  const [token, ...others] = params.getAll('client_assertion');
  const clientId = params.get('client_id');
  const issuer = token && unverifiedIssuer(token);
  if (!issuer || !clientId || issuer === clientId || others.length > 0) return;
  if (params.get('client_assertion_type') !== JWT_BEARER || params.has('client_secret')) return;

  call.original.workloadToken = token;
  params.delete('client_assertion');
  params.delete('client_assertion_type');
  params.set('client_secret', 'workload token');
  request.body = params.toString();
}

/**
 * The provider stringifies and copies a request object's claims before it verifies the signature, and throws on
 * some values, such as deeply nested objects. Such a request object is replaced with a malformed one, which the
 * provider rejects with a proper OAuth error.
 */
function replaceUnsafeRequestObject(request: ProtocolRequest): void {
  const [path, query] = splitUrl(request.url);
  if (!STARTS_AUTHORIZATION.test(path)) return;
  const params = new URLSearchParams(request.method === 'POST' ? request.body : query);
  if (!params.getAll('request').some(hasUnsafeClaims)) return;
  params.set('request', 'malformed');
  replaceParams(request, params);
}

function hasUnsafeClaims(jwt: string): boolean {
  const isUnsafe = (value: unknown, depth: number): boolean =>
    typeof value === 'object' &&
    value !== null &&
    (depth > MAX_CLAIM_DEPTH ||
      Object.hasOwn(value, 'toString') ||
      Object.values(value).some((inner) => isUnsafe(inner, depth + 1)));
  try {
    return isUnsafe(decodeJwt(jwt), 0);
  } catch {
    return true;
  }
}
