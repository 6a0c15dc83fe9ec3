// Introspection and revocation. The provider authenticates the client and handles opaque tokens; it refuses JWTs.
import { type Configuration, errors } from 'oidc-provider';
import type { Catalog } from '../features/access/catalog.ts';
import type { Client } from '../features/clients/clients.ts';
import { type Explanation, Refusal } from '../features/events/refusal.ts';
import type { Uses } from '../features/features.ts';
import type { LiveToken } from '../features/tokens/access-tokens.ts';
import { barredFrom, standingOf } from '../features/tokens/standing.ts';
import { callOf, clientOf, type Context, type AfterStep, param, refuse } from './call.ts';
import { acrIn } from './tokens.ts';

function foreignToken(owner?: string): Refusal {
  return new Refusal('foreign_token', `The token belongs to ${owner}, and only that client may revoke it.`);
}

function hidden(owner?: string): Explanation {
  const detail = `The token belongs to ${owner}. Others may introspect it if its API lists them in introspection_clients.`;
  return { reason: 'introspection_not_allowed', detail };
}

export function tokenStatusFeatures({ users }: Uses<'users'>): Configuration['features'] {
  return {
    introspection: {
      enabled: true,
      async allowedPolicy(ctx, client, token) {
        const call = callOf(ctx);
        if (token.clientId !== client.clientId) {
          call.explanation = hidden(token.clientId);
          return false;
        }
        if (token.kind === 'ClientCredentials') return true;
        const user = await users.findActive(token.accountId);
        call.explanation = user && barredFrom(call.catalog, clientOf(ctx), user, acrIn(token));
        return user !== undefined && !call.explanation;
      },
    },
    revocation: {
      enabled: true,
      // RFC 7009 §2.1
      allowedPolicy: (_ctx, client, token) =>
        token.clientId === client.clientId || refuse(foreignToken(token.clientId)),
    },
  };
}

export function answerForJwts({ accessTokens }: Uses<'accessTokens'>): AfterStep {
  return async (ctx) => {
    const call = callOf(ctx);
    if (!(call.error instanceof errors.UnsupportedTokenType)) return;
    call.error = undefined;
    ctx.status = 200;

    const token = await accessTokens.findLive(param(ctx, 'token') ?? '');
    if (ctx.oidc.route === 'introspection') {
      ctx.body = introspect(ctx, token);
      return;
    }
    // RFC 7009 §2.2: an invalid token is no error.
    if (typeof token === 'string') return;
    if (token.claims.client_id === clientOf(ctx).id) {
      await accessTokens.revoke(token.claims);
    } else {
      const refusal = foreignToken(token.claims.client_id);
      call.explanation = refusal;
      call.error = new errors.InvalidRequest(refusal.description);
      ctx.status = 400;
      ctx.body = { error: refusal.error, error_description: refusal.description };
    }
  };
}

/** RFC 7662 §2.2: the caller cannot tell a token that it may not see from one that is dead. */
function introspect(ctx: Context, token: LiveToken | string): object {
  const call = callOf(ctx);
  if (typeof token === 'string') {
    call.explanation = { reason: 'inactive_token', detail: token };
    return { active: false };
  }
  const answer = describeTo(clientOf(ctx), call.catalog, token);
  if ('active' in answer) return answer;
  call.explanation = answer;
  return { active: false };
}

/** Only for the token's own client and those that its API lists, and only with the rights that it still has. */
export function describeTo(
  client: Client,
  catalog: Catalog,
  token: LiveToken,
): { active: true } | Explanation {
  const { claims } = token;
  const named =
    client.metadata.token_endpoint_auth_method !== 'none' &&
    catalog.api(claims.aud)?.introspection_clients.includes(client.id);
  if (!named && claims.client_id !== client.id) return hidden(claims.client_id);
  const standing = standingOf(catalog, token);
  if ('reason' in standing) return standing;
  const answer = {
    ...claims,
    scope: standing.scopes.join(' ') || undefined,
    roles: standing.roles,
    token_type: claims.cnf ? 'DPoP' : 'Bearer',
  };
  return { active: true, ...answer };
}

/** The answer is empty, and oidc-client-ts refuses it if it has any type but JSON. */
export const answerRevocation: AfterStep = (ctx) => {
  if (ctx.oidc?.route !== 'revocation' || ctx.status !== 200) return;
  ctx.body = '';
  ctx.remove('content-type');
};
