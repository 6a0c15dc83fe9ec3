// RFC 7009, for JWTs, opaque access tokens and refresh tokens.

import { errors } from 'oidc-provider';
import { isJwt } from '../../features/authorization/tokens/access-tokens.ts';
import { storedTokenOf } from '../../features/authorization/tokens/stored-tokens.ts';
import { oauthRefusal } from '../../features/base/refusals/for-clients.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import type { Uses } from '../../features/features.ts';
import { isPast } from '../../platform/clock.ts';
import { type AfterStep, callOf, clientOf } from '../provider/call.ts';
import { tokenAfterAuthentication } from '../provider/workarounds.ts';

type Needs = Uses<'accessTokens' | 'artifacts' | 'refreshTokens' | 'opaqueTokens' | 'revokedTokens'>;

interface Revocable {
  clientId: string;
  userId?: string;
  revoke(): Promise<void>;
}

/** Answers once the provider has authenticated the client (§2.1). */
export function revocation(features: Needs): AfterStep {
  return async (ctx) => {
    const value = tokenAfterAuthentication(ctx, 'revocation');
    if (value === undefined) return;
    const { outcome } = callOf(ctx);
    const token = await find(features, value, clientOf(ctx).id);
    outcome.userId = token?.userId;

    // §2.1: only a token's own client may revoke it.
    if (token && token.clientId !== clientOf(ctx).id) {
      const refusal = oauthRefusal(
        'foreign_token',
        `The token belongs to ${token.clientId}, and only that client may revoke it.`,
      );
      Object.assign(outcome, { refusal, error: new errors.InvalidRequest(refusal.detail) });
      ctx.status = 400;
      ctx.body = { error: refusal.error, error_description: refusal.description };
      return;
    }

    // §2.2: an invalid token is not an error, and the body is ignored. Several libraries parse it as JSON all the same.
    await token?.revoke();
    ctx.body = {};
  };
}

/**
 * Skips the policy check: a token that is refused today must still be revocable, because it could become valid
 * again when the user regains a role.
 */
async function find(features: Needs, value: string, clientId: string): Promise<Revocable | undefined> {
  const { accessTokens, artifacts, refreshTokens, opaqueTokens, revokedTokens } = features;
  if (isJwt(value)) {
    const claims = await accessTokens.verify(value);
    if (claims instanceof Refusal || (await revokedTokens.has(claims.jti))) return undefined;
    // Another client's token that has ended for good is merely invalid.
    const foreign = claims.client_id !== clientId && (await accessTokens.judge(claims));
    if (foreign instanceof Refusal && foreign.reason === 'inactive_token') return undefined;
    return { clientId: claims.client_id, revoke: () => revokedTokens.add(claims) };
  }
  const accessToken = await opaqueTokens.find(value);
  const stored = accessToken ?? (await artifacts.find('RefreshToken', value));
  if (!stored || isPast(stored.expiresAt)) return undefined;
  const { clientId: owner, accountId: userId, grantId = '' } = storedTokenOf(stored);
  // Revoking a refresh token revokes every token of its grant.
  return {
    clientId: owner,
    userId,
    revoke: () =>
      accessToken ? opaqueTokens.revoke(accessToken.kind, value) : refreshTokens.revoke(grantId),
  };
}
