// Builds the introspection response for each kind of token (RFC 7662 §2.2). Scopes and roles that were withdrawn
// after the token was issued are left out. `built` are the claims from `Claims#build`, which are as of now too.

import { epochSeconds } from '../../../platform/clock.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { ApiKey } from '../../directory/api-keys/api-keys.ts';
import type { Rights } from '../policy/credential.ts';
import type { AccessTokenClaims } from './access-token.ts';
import { isProtocolClaim } from './custom.ts';

export type Introspection = { active: true } & Record<string, unknown>;

/** A code, a refresh token or an opaque access token, as oidc-provider stores it. */
export interface StoredToken {
  clientId: string;
  accountId?: string;
  grantId?: string;
  scope?: string;
  /** The identifiers of the APIs that the token may be used for. */
  resource?: string | string[];
  iat: number;
  exp: number;
  sid?: string;
  amr?: string[];
  /** The JWK thumbprint of the DPoP key that the token is bound to. */
  jkt?: string;
  /** The claims from `accessTokenClaims`. Only access tokens have them. */
  extra?: { grant_id?: string; acr?: string };
}

export function describeJwt(
  claims: AccessTokenClaims,
  { scopes, roles }: Rights,
  built: object,
): Introspection {
  return {
    ...built,
    active: true,
    ...Object.fromEntries(Object.entries(claims).filter(([name]) => isProtocolClaim(name))),
    scope: scopes.join(' ') || undefined,
    roles: claims.roles?.filter((role) => roles.includes(role)),
    token_type: claims.cnf ? 'DPoP' : 'Bearer',
  };
}

export function describeStoredToken(
  issuer: string,
  kind: 'access_token' | 'refresh_token',
  { accountId, clientId, extra, exp, iat, sid, jkt }: StoredToken,
  { scopes, roles, endsAt }: Rights,
  built: object,
): Introspection {
  return {
    ...built,
    active: true,
    sub: accountId,
    ...extra,
    client_id: clientId,
    exp: Math.min(exp, Math.ceil(endsAt / 1000)),
    iat,
    sid,
    iss: issuer,
    scope: scopes.join(' ') || undefined,
    roles: !accountId && roles.length > 0 ? roles : undefined,
    cnf: jkt && { jkt },
    token_type: kind === 'refresh_token' ? undefined : jkt ? 'DPoP' : 'Bearer',
  };
}

/** `apis` are the APIs that the caller may introspect for. The response includes only their scopes. */
export function describeApiKey(
  issuer: string,
  key: ApiKey,
  apis: Api[],
  { scopes, roles, endsAt }: Rights,
  built: object,
): Introspection {
  const audience = apis.map(({ identifier }) => identifier);
  return {
    ...built,
    active: true,
    token_type: 'Bearer',
    api_key: key.id,
    iss: issuer,
    sub: key.userId ?? key.clientId,
    client_id: key.clientId ?? undefined,
    aud: audience.length === 1 ? audience[0] : audience,
    scope: scopes.filter((scope) => apis.some((api) => Object.hasOwn(api.scopes, scope))).join(' '),
    roles,
    iat: epochSeconds(key.createdAt),
    exp: Number.isFinite(endsAt) ? Math.floor(endsAt / 1000) : undefined,
  };
}
