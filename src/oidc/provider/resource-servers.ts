import type { Configuration, ResourceServer } from 'oidc-provider';
import { jwtShapeOf } from '../../features/authorization/claims/access-token.ts';
import { apiFor } from '../../features/directory/access/requests.ts';
import type { Api } from '../../features/directory/access/schema.ts';
import { accepted, callOf, clientOf, type Context, currentContext } from './call.ts';
import { setResourceServers } from './workarounds.ts';

/**
 * How to issue a JWT for an API or, with none, for the client itself. It keeps the identity scopes too, so that it also
 * works at userinfo.
 */
export function resourceServerOf(ctx: Context, api?: Api): ResourceServer {
  const { catalog, settings } = callOf(ctx);
  const { aud, alg } = jwtShapeOf(clientOf(ctx), api, settings);
  return {
    audience: aud,
    scope: [...catalog.identityScopes, ...Object.keys(api?.scopes ?? {})].join(' '),
    accessTokenFormat: 'jwt',
    jwt: { sign: { alg } },
  };
}

export function ownAudience(): ResourceServer | undefined {
  const ctx = currentContext();
  return clientOf(ctx).metadata.access_token_format === 'jwt' ? resourceServerOf(ctx) : undefined;
}

/** Makes `apis` the ones that an authorization request is for. */
export function setApis(ctx: Context, apis: Api[]): void {
  setResourceServers(
    ctx,
    Object.fromEntries(apis.map((api) => [api.identifier, resourceServerOf(ctx, api)])),
  );
}

export const resourceIndicators: NonNullable<Configuration['features']>['resourceIndicators'] = {
  enabled: true,
  // The endpoints have chosen the API by now, and have put it in the parameter `resource`.
  useGrantedResource: () => true,
  getResourceServerInfo: (ctx, resource, { clientId }) =>
    resourceServerOf(ctx, accepted(apiFor(callOf(ctx).catalog, clientOf(ctx, clientId), resource))),
};
