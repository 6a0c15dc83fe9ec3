import type { Configuration, ResourceServer } from 'oidc-provider';
import { IDENTITY_SCOPES } from '../features/access/built-in.ts';
import { apiFor } from '../features/access/requests.ts';
import type { Api } from '../features/access/schema.ts';
import { Refusal } from '../features/events/refusal.ts';
import { splitScope } from '../features/fields.ts';
import { accepted, callOf, clientOf, type Context, param, refuse } from './call.ts';
import { setResourceServers } from './internals.ts';

/** A token for an API keeps the identity scopes too, so that it also works at userinfo. */
export function resourceServerOf(ctx: Context, api: Api): ResourceServer {
  return {
    audience: api.identifier,
    scope: [...IDENTITY_SCOPES, ...Object.keys(api.scopes)].join(' '),
    accessTokenFormat: 'jwt',
    jwt: { sign: { alg: api.access_token_alg ?? callOf(ctx).settings.access_token_alg } },
  };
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
  useGrantedResource: () => true,
  getResourceServerInfo(ctx, resource, { clientId }) {
    const { catalog, user } = callOf(ctx);
    const client = clientOf(ctx, clientId);
    const api = accepted(apiFor(catalog, client, resource));
    if (ctx.oidc.route === 'token' && user && !catalog.opensTo(api, client, user)) {
      refuse(new Refusal('role_lost', `The user's roles no longer hold any scope of ${api.identifier}.`));
    }
    return resourceServerOf(ctx, api);
  },
  // Asked with `granted` when a grant covers several APIs and the token request names none.
  defaultResource(ctx, _client, granted) {
    if (!granted || ctx.oidc.params?.resource) return granted && [...granted];
    const { catalog, user } = callOf(ctx);
    const [implied] = catalog.apisOfScopes(splitScope(param(ctx, 'scope')));
    const isOpen = (resource: string): boolean => {
      const api = catalog.api(resource);
      return Boolean(api && user && catalog.opensTo(api, clientOf(ctx), user));
    };
    return granted.find((resource) => resource === implied?.identifier) ?? granted.find(isOpen) ?? granted[0];
  },
};
