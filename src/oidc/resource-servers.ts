import type { Configuration, ResourceServer } from 'oidc-provider';
import { IDENTITY_SCOPES } from '../features/access/built-in.ts';
import { apiFor } from '../features/access/requests.ts';
import type { Api } from '../features/access/schema.ts';
import { splitScope } from '../features/fields.ts';
import { accepted, callOf, clientOf, type Context, param } from './call.ts';

/** A token for an API keeps the identity scopes too, so that it also works at userinfo. */
export function resourceServerOf(ctx: Context, api: Api): ResourceServer {
  return {
    audience: api.identifier,
    scope: [...IDENTITY_SCOPES.keys(), ...Object.keys(api.scopes)].join(' '),
    accessTokenFormat: 'jwt',
    jwt: { sign: { alg: api.access_token_alg ?? callOf(ctx).settings.access_token_alg } },
  };
}

export const resourceIndicators: NonNullable<Configuration['features']>['resourceIndicators'] = {
  enabled: true,
  useGrantedResource: () => true,
  getResourceServerInfo: (ctx, resource, { clientId }) =>
    resourceServerOf(ctx, accepted(apiFor(callOf(ctx).catalog, clientOf(ctx, clientId), resource))),
  // Asked with `granted` when a grant covers several APIs and the token request names none.
  defaultResource(ctx, _client, granted) {
    if (!granted || ctx.oidc.params?.resource) return granted && [...granted];
    const [implied] = callOf(ctx).catalog.apisOfScopes(splitScope(param(ctx, 'scope')));
    return granted.find((resource) => resource === implied?.identifier) ?? granted[0];
  },
};
