// Resolves the requested scopes and resource indicators against what the client and the user are allowed.
import { splitScope } from '../../base/input/fields.ts';
import { oauthRefusal } from '../../base/refusals/for-clients.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Catalog, ScopedClient } from './catalog.ts';
import type { Api } from './schema.ts';

export interface AccessRequest {
  scope?: string;
  resources: string[];
}

export interface ResolvedRequest {
  scopes: string[];
  apis: Api[];
  /** One sentence for each scope that was left out. */
  dropped: string[];
}

/** The API that a resource indicator names, if the client has any scope of it. */
export function apiFor(catalog: Catalog, client: ScopedClient, resource: string): Api | Refusal {
  const api = catalog.api(resource);
  if (!api)
    return oauthRefusal('unknown_api', `No enabled API has the identifier ${resource.split('?')[0]}.`);
  if (catalog.apisOfScopes(catalog.scopesOfClient(client)).includes(api)) return api;
  const fix =
    client.selfRegistered && !api.self_registered_clients
      ? 'Setting self_registered_clients on the API admits clients that registered themselves.'
      : 'Add one to its scope.';
  return oauthRefusal('api_not_allowed', `The client has no scope of ${api.identifier}. ${fix}`);
}

/** Resolves a request for a user's token. Scopes that the client may not have are dropped (RFC 6749 §3.3). */
export function resolveUserRequest(
  catalog: Catalog,
  client: ScopedClient & { metadata: { grant_types: string[] } },
  request: AccessRequest & { idTokenOnly?: boolean },
): ResolvedRequest | Refusal {
  const resolved = resolve(catalog, client, request);
  if (resolved instanceof Refusal) return resolved;
  const online = (scope: string): boolean => scope !== 'offline_access';
  if (resolved.scopes.length === 0) {
    if (resolved.dropped.length > 0) return oauthRefusal('scope_not_allowed', resolved.dropped.join(' '));
    const scopes = catalog.defaultScopesOf(client).filter(online);
    return scopes.length > 0
      ? { ...resolved, scopes }
      : oauthRefusal('scope_not_allowed', 'No scope was asked for, and the client has none.');
  }
  const refreshes = client.metadata.grant_types.includes('refresh_token') && !request.idTokenOnly;
  if (refreshes || resolved.scopes.every(online)) return resolved;
  const dropped = [...resolved.dropped, 'offline_access needs a code and the grant type refresh_token.'];
  return { ...resolved, scopes: resolved.scopes.filter(online), dropped };
}

/** Narrows a resolved request to what the user's roles allow, once the user has signed in. */
export function narrowToUser(
  catalog: Catalog,
  client: ScopedClient & { metadata: { allowed_roles: string[] } },
  user: { roles: string[] },
  request: ResolvedRequest,
): ResolvedRequest | Refusal {
  if (!hasAllowedRole(catalog, client, user))
    return oauthRefusal('role_missing', describeAllowedRoles(client));

  const dropped = [...request.dropped];
  const scopes = catalog.grantableBy(user, request.scopes);
  const withheld = request.scopes.filter((scope) => !scopes.includes(scope));
  if (withheld.length > 0) dropped.push(`None of the user's roles holds ${withheld.join(' ')}.`);
  const apis = request.apis.filter((api) => catalog.canGrantAnyScopeOf(api, client, user));
  if (apis.length < request.apis.length)
    dropped.push("The user's roles hold no scope of an API that was named.");
  return scopes.length > 0 ? { scopes, apis, dropped } : oauthRefusal('no_scope_granted', dropped.join(' '));
}

/**
 * Resolves a client credentials request. It is refused unless every scope is allowed and at most one API is involved.
 */
export function resolveServiceRequest(
  catalog: Catalog,
  client: ScopedClient,
  request: AccessRequest,
): ResolvedRequest | Refusal {
  // Many libraries add `openid` and the like to every request. With no user, they mean nothing.
  const isAboutUser = (scope: string): boolean => catalog.identityScopes.has(scope);
  const resolved = resolve(catalog, client, request, isAboutUser);
  if (resolved instanceof Refusal) return resolved;
  if (resolved.dropped.length > 0) return oauthRefusal('scope_not_allowed', resolved.dropped.join(' '));
  if (resolved.apis.length > 1) {
    const names = resolved.apis.map((api) => api.identifier).join(' and ');
    return oauthRefusal('several_apis', `The request covers ${names}. Fetch one token for each.`);
  }
  return resolved;
}

function resolve(
  catalog: Catalog,
  client: ScopedClient,
  request: AccessRequest,
  isIgnored = (_scope: string): boolean => false,
): ResolvedRequest | Refusal {
  const named: Api[] = [];
  for (const resource of request.resources) {
    const api = apiFor(catalog, client, resource);
    if (api instanceof Refusal) return api;
    if (!named.includes(api)) named.push(api);
  }

  const allowed = catalog.scopesOfClient(client);
  const isForNamedApi = (scope: string): boolean => {
    const api = catalog.apiOfScope(scope);
    return api !== undefined && (named.length === 0 || named.includes(api));
  };
  const whyDropped = (scope: string): string | undefined => {
    const isIdentity = catalog.identityScopes.has(scope);
    if (!isIdentity && !catalog.apiOfScope(scope))
      return `No API has the scope ${scope}, and it is no identity scope${likelySlip(scope)}.`;
    if (!allowed.includes(scope))
      return client.selfRegistered
        ? `${scope} is not open to self-registered clients.`
        : `The client's scope does not include ${scope}.`;
    return isIdentity || isForNamedApi(scope) ? undefined : `${scope} belongs to an API that was not named.`;
  };

  const given = splitScope(request.scope);
  const implied = (): string[] => {
    const defaults = catalog.defaultScopesOf(client).filter(isForNamedApi);
    return defaults.length === 0 && named.length > 0 ? allowed.filter(isForNamedApi) : defaults;
  };
  const requested = (given.length > 0 ? given : implied()).filter((scope) => !isIgnored(scope));
  const scopes = requested.filter((scope) => !whyDropped(scope));
  return {
    scopes,
    apis: named.length > 0 ? named : catalog.apisOfScopes(scopes),
    dropped: requested.flatMap((scope) => whyDropped(scope) ?? []),
  };
}

type RoleRestricted = { metadata: { allowed_roles: string[] } };

export function hasAllowedRole(
  catalog: Catalog,
  { metadata }: RoleRestricted,
  user: { roles: string[] },
): boolean {
  const allowed = metadata.allowed_roles;
  return allowed.length === 0 || catalog.rolesOf(user).some((role) => allowed.includes(role));
}

export function describeAllowedRoles({ metadata }: RoleRestricted): string {
  return `The user has none of the client's allowed_roles: ${metadata.allowed_roles.join(', ')}.`;
}

/** The scopes that go into a token for one API, or for none. It keeps the identity scopes, so that it works at userinfo. */
export function scopesAtApi(catalog: Catalog, scopes: readonly string[], api: Api | undefined): string[] {
  return scopes.filter(
    (scope) => catalog.identityScopes.has(scope) || (api && Object.hasOwn(api.scopes, scope)),
  );
}

function likelySlip(scope: string): string {
  if (scope.includes(',')) return ': scopes are separated by spaces';
  return scope.endsWith('/.default') ? ": .default is Microsoft's own, so name the API's scopes" : '';
}
