import { randomUUID } from 'node:crypto';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import type { Configuration, Grant } from 'oidc-provider';
import { ACR } from '../../../features/authorization/sessions/assurance.ts';
import { splitScope } from '../../../features/base/input/fields.ts';
import { TOKEN_USE, tokenUseOf } from '../../../features/base/keys/key-set.ts';
import { oauthRefusal } from '../../../features/base/refusals/for-clients.ts';
import { Refusal } from '../../../features/base/refusals/refusal.ts';
import { BUILT_IN_SCOPES } from '../../../features/directory/access/built-in.ts';
import { resolveUserRequest } from '../../../features/directory/access/requests.ts';
import {
  accepted,
  callOf,
  clientOf,
  type Context,
  param,
  refuse,
  requestedResources,
  setParams,
} from '../../provider/call.ts';
import { setApis } from '../../provider/resource-servers.ts';
import { scopeAsSent } from '../../provider/workarounds.ts';
import { checkClaimsParameter } from './claims-parameter.ts';

export const authorizationConfiguration: Configuration = {
  responseTypes: ['code', 'id_token', 'code id_token'],
  acrValues: Object.values(ACR),
  scopes: [...BUILT_IN_SCOPES],
  // The provider runs these validators last and in this order, even when the parameter is absent. That of `audience` is
  // therefore used to resolve scopes.
  extraParams: {
    idp_hint: null,
    id_token_hint: checkHint,
    audience: resolveScopes,
    claims: checkClaimsParameter,
  },
  pkce: { required: requirePkce },
  loadExistingGrant: draftGrant,
  // Postern ties grants to sessions itself: the provider's way allows a client only one grant in a session.
  expiresWithSession: () => false,
};

/** The provider has verified the hint's signature and `aud`, which an access token or a logout token can also have. */
function checkHint(_ctx: Context, hint: string | undefined): void {
  if (hint !== undefined && tokenUseOf(decodeProtectedHeader(hint), decodeJwt(hint)) !== TOKEN_USE.id)
    refuse(oauthRefusal('hint_not_id_token', 'The id_token_hint is an access token or a logout token.'));
}

/** Narrows the request to the scopes and APIs that the client may ask the user for. */
function resolveScopes(ctx: Context): void {
  const call = callOf(ctx);
  const client = clientOf(ctx);
  const request = {
    scope: scopeAsSent(ctx),
    resources: requestedResources(ctx),
    idTokenOnly: param(ctx, 'response_type') === 'id_token',
  };
  const { scopes, apis, dropped } = accepted(resolveUserRequest(call.catalog, client, request));
  call.outcome.dropped.push(...dropped);
  setParams(ctx, {
    scope: scopes.join(' '),
    resource: apis.length > 0 ? apis.map((api) => api.identifier) : undefined,
  });
  setApis(ctx, apis);
}

/** The provider calls this only when a request has no code_challenge. */
function requirePkce(ctx: Context): boolean {
  const { metadata, selfRegistered } = clientOf(ctx);
  if (!metadata.require_pkce) return false;
  const exemptible = !selfRegistered && metadata.token_endpoint_auth_method !== 'none';
  const fix = exemptible
    ? 'If the app cannot use PKCE, require_pkce: false admits it.'
    : 'This client must use PKCE.';
  callOf(ctx).outcome.refusal = new Refusal('pkce_missing', `The request has no code_challenge. ${fix}`);
  return true;
}

/** The requested scopes that the signed-in user is able to grant. */
export function grantableScopes(ctx: Context): string[] {
  const { catalog, session } = callOf(ctx);
  return session ? catalog.grantableBy(session.user, splitScope(param(ctx, 'scope'))) : [];
}

/** Every authorization has a grant of its own. The last step of the interaction policy stores it. */
function draftGrant(ctx: Context): Grant {
  const { provider, session, account, resourceServers = {} } = ctx.oidc;
  const clientId = clientOf(ctx).id;
  const scopes = grantableScopes(ctx);
  const grant = new provider.Grant({ accountId: account?.accountId, clientId });
  grant.jti = randomUUID();
  grant.addOIDCScope(scopes.filter((scope) => callOf(ctx).catalog.identityScopes.has(scope)));
  for (const resource of Object.keys(resourceServers)) grant.addResourceScope(resource, scopes);
  session?.sidFor(clientId, session.uid);
  return grant;
}
