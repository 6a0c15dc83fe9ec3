// Introspection and revocation. The provider authenticates the client and handles opaque tokens; it refuses JWTs.
import { type Configuration, errors } from 'oidc-provider';
import type { Catalog } from '../features/access/catalog.ts';
import type { Client } from '../features/clients/clients.ts';
import { Refusal } from '../features/events/refusal.ts';
import type { Uses } from '../features/features.ts';
import type { LiveToken } from '../features/tokens/access-tokens.ts';
import { callOf, clientOf, type Context, type AfterStep, param, refuse } from './call.ts';

function foreignToken(owner?: string): Refusal {
  return new Refusal('foreign_token', `The token belongs to ${owner}, and only that client may revoke it.`);
}

function explainHidden(ctx: Context, owner?: string): void {
  const detail = `The token belongs to ${owner}. Others may introspect it if its API lists them in introspection_clients.`;
  callOf(ctx).explanation = { reason: 'introspection_not_allowed', detail };
}

export const tokenStatusFeatures = {
  introspection: {
    enabled: true,
    allowedPolicy(ctx, client, token) {
      if (token.clientId !== client.clientId) explainHidden(ctx, token.clientId);
      return token.clientId === client.clientId;
    },
  },
  revocation: {
    enabled: true,
    // RFC 7009 §2.1
    allowedPolicy: (_ctx, client, token) =>
      token.clientId === client.clientId || refuse(foreignToken(token.clientId)),
  },
} satisfies Configuration['features'];

export function answerForJwts({ accessTokens }: Uses<'accessTokens'>): AfterStep {
  return async (ctx) => {
    const call = callOf(ctx);
    if (!(call.error instanceof errors.UnsupportedTokenType)) return;
    call.error = undefined;
    ctx.status = 200;

    const token = await accessTokens.findLive(param(ctx, 'token') ?? '');
    if (ctx.oidc.route === 'introspection') {
      ctx.body = introspect(ctx, token);
    } else if (typeof token === 'string') {
      // RFC 7009 §2.2: an invalid token is no error.
      ctx.type = 'text';
      ctx.body = '';
    } else if (token.claims.client_id === clientOf(ctx).id) {
      await accessTokens.revoke(token.claims);
      ctx.type = 'text';
      ctx.body = '';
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
  if (!answer) explainHidden(ctx, token.claims.client_id);
  return answer ?? { active: false };
}

/** Undefined unless the token is the client's own, or its API lists the client. */
export function describeTo(client: Client, catalog: Catalog, { claims }: LiveToken): object | undefined {
  const named =
    client.metadata.token_endpoint_auth_method !== 'none' &&
    catalog.api(claims.aud)?.introspection_clients.includes(client.id);
  if (!named && claims.client_id !== client.id) return undefined;
  return { active: true, ...claims, token_type: claims.cnf ? 'DPoP' : 'Bearer' };
}
