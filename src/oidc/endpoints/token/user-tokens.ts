// The steps that codes and refresh tokens have in common.

import { disclosedRoles } from '../../../features/authorization/claims/access-token.ts';
import { claimsRequestOf } from '../../../features/authorization/claims/selection.ts';
import type { StoredToken } from '../../../features/authorization/claims/introspection.ts';
import type { Rights } from '../../../features/authorization/policy/credential.ts';
import { acrIn } from '../../../features/authorization/tokens/stored-tokens.ts';
import { splitScope } from '../../../features/base/input/fields.ts';
import { oauthRefusal } from '../../../features/base/refusals/for-clients.ts';
import { Refusal } from '../../../features/base/refusals/refusal.ts';
import { apiFor, scopesAtApi } from '../../../features/directory/access/requests.ts';
import type { Api } from '../../../features/directory/access/schema.ts';
import { lifetimesOf } from '../../../features/directory/clients/lifetimes.ts';
import type { Uses } from '../../../features/features.ts';
import {
  accepted,
  acceptedClaims,
  callOf,
  clientOf,
  type Context,
  param,
  refuse,
  requestedResources,
  setParams,
} from '../../provider/call.ts';

export type UserTokenNeeds = Uses<'claims' | 'grants' | 'policy' | 'selfRegistration' | 'sessions'>;

/** The API that the request names, if any (RFC 8707 §2.2). */
export function requestedApi(ctx: Context): Api | undefined {
  const [api, ...others] = new Set(
    requestedResources(ctx).map((resource) => accepted(apiFor(callOf(ctx).catalog, clientOf(ctx), resource))),
  );
  if (others.length > 0)
    refuse(oauthRefusal('several_apis', 'The token request names more than one resource.'));
  return api;
}

/**
 * Decides which API the access token is for, and what the tokens say about the user. It runs before the code or the
 * refresh token is used up, so a claim that fails costs the client nothing.
 */
export async function prepareTokens(
  { claims }: UserTokenNeeds,
  ctx: Context,
  token: StoredToken,
  rights: Rights,
  requested?: Api,
): Promise<void> {
  const call = callOf(ctx);
  const { catalog } = call;
  const api = chooseApi(ctx, token, rights, requested);
  const asked = splitScope(param(ctx, 'scope'));
  const scopes = rights.scopes.filter((scope) => asked.length === 0 || asked.includes(scope));
  const request = {
    ...claimsRequestOf(rights),
    scopes: scopesAtApi(catalog, scopes, api),
    apis: api ? [api] : [],
  };

  call.subject = {
    grantId: token.grantId as string,
    acr: acrIn(token),
    roles: disclosedRoles(catalog, request),
    claims: acceptedClaims(ctx, await claims.build(catalog, request, 'access_token')),
  };
  // `scope` narrows the access token alone. MSAL leaves `email` out of it, and reads its account from the ID token.
  const whole = { ...request, scopes: scopesAtApi(catalog, rights.scopes, api) };
  call.userClaims = acceptedClaims(ctx, await claims.build(catalog, whole, 'id_token'));
  call.outcome.dropped.push(...rights.dropped);
}

function chooseApi(ctx: Context, token: StoredToken, rights: Rights, requested?: Api): Api | undefined {
  const { catalog } = callOf(ctx);
  const granted = [token.resource ?? []].flat();
  const isOpen = (resource: string): boolean => {
    const api = catalog.api(resource);
    return Boolean(api && rights.user && catalog.canGrantAnyScopeOf(api, clientOf(ctx), rights.user));
  };
  const [implied] = catalog.apisOfScopes(splitScope(param(ctx, 'scope')));
  const resource =
    requested?.identifier ??
    granted.find((one) => one === implied?.identifier) ??
    granted.find(isOpen) ??
    granted[0];

  // The provider refuses an API that was not granted.
  if (resource !== undefined && granted.includes(resource)) {
    accepted(apiFor(catalog, clientOf(ctx), resource));
    if (!isOpen(resource))
      refuse(new Refusal('role_lost', `The user's roles no longer hold any scope of ${resource}.`));
  }
  setParams(ctx, { resource });
  return resource === undefined ? undefined : catalog.api(resource);
}

export async function noteTokensIssued(
  { grants, selfRegistration, sessions }: UserTokenNeeds,
  ctx: Context,
  { grant }: Rights,
): Promise<void> {
  const { accessToken, refreshToken } = lifetimesOf(clientOf(ctx), callOf(ctx).settings);
  const lifetime = Math.max(accessToken, ctx.oidc.entities.RefreshToken ? refreshToken : 0);
  if (grant) await grants.extend(grant.id, lifetime);
  await selfRegistration.noteUse(clientOf(ctx));
  // Activity in an app resets the browser session's idle timeout.
  if (grant?.sessionId) await sessions.noteUse(grant.sessionId);
}
