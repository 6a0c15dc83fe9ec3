import { requireSomeScope } from '../../../features/authorization/policy/policy.ts';
import { storedCredential, storedTokenOf } from '../../../features/authorization/tokens/stored-tokens.ts';
import type { NewArtifact } from '../../../features/base/artifacts/artifacts.ts';
import { splitScope } from '../../../features/base/input/fields.ts';
import { oauthRefusal } from '../../../features/base/refusals/for-clients.ts';
import { Refusal } from '../../../features/base/refusals/refusal.ts';
import { lifetimesOf } from '../../../features/directory/clients/lifetimes.ts';
import type { Uses } from '../../../features/features.ts';
import { epochSeconds } from '../../../platform/clock.ts';
import { accepted, callOf, clientOf, type Context, param, refuse, setParams } from '../../provider/call.ts';
import type { GrantType } from './grant-type.ts';
import { noteTokensIssued, prepareTokens, requestedApi, type UserTokenNeeds } from './user-tokens.ts';

type Needs = UserTokenNeeds & Uses<'artifacts' | 'refreshTokens'>;

/** RFC 6749 §6, with rotation (RFC 9700 §4.14.2). */
export function refreshTokenGrant(features: Needs): GrantType {
  const { artifacts, refreshTokens, policy } = features;
  return async (ctx, issue) => {
    const call = callOf(ctx);
    const requested = requestedApi(ctx);
    const value = param(ctx, 'refresh_token');
    // Let the provider report the missing parameter.
    if (!value) return issue();

    // 1. The token must be this client's, and not have expired.
    const stored = await artifacts.find('RefreshToken', value);
    if (!stored)
      refuse(
        new Refusal(
          'refresh_token_unknown',
          'The refresh token is not one of this server’s, or it expired or was revoked.',
        ),
      );
    const token = storedTokenOf(stored);
    // A used token is kept past its own expiry, so that reuse is still detected as a replay.
    if (stored.consumedAt) token.exp = epochSeconds(stored.expiresAt);
    call.outcome.userId = token.accountId;
    if (token.clientId !== clientOf(ctx).id)
      refuse(new Refusal('issued_to_another_client', 'The code or token was issued to another client.'));
    if (token.exp <= epochSeconds())
      refuse(new Refusal('refresh_token_expired', 'The refresh token went unused for too long.'));

    // 2. The policy decides whether the refresh token is still valid, and for which of its scopes.
    const rights = accepted(requireSomeScope(await policy.check(storedCredential('refresh_token', token))));

    // 3. The access token has no more than the scopes that were granted, and is for one of the APIs that were.
    narrowScope(ctx, splitScope(token.scope), [token.resource ?? []].flat());
    await prepareTokens(features, ctx, token, rights, requested);

    // 4. The provider checks the DPoP binding. It then makes the successor, which is stored in the same commit that uses
    // this token up. A replay ends the whole grant here, also if the client has stopped rotating since the first use.
    const rotates = clientOf(ctx).metadata.rotate_refresh_tokens || stored.consumedAt !== null;
    const use = async (successor?: NewArtifact): Promise<void> =>
      accepted(await refreshTokens.rotate(value, successor as NewArtifact, call.caller));
    call.presented = { value, token, rights, use: rotates ? use : undefined };
    await issue();
    if (!rotates)
      await refreshTokens.renew(value, stored, lifetimesOf(clientOf(ctx), call.settings).refreshToken);

    // 5. Extend the lifetimes of the grant, the session and the client's dynamic registration.
    await noteTokensIssued(features, ctx, rights);

    // 6. Record that the response is being sent. A client that has disconnected never gets the new token, so it may
    // present the old token again.
    if (rotates && ctx.res.req.socket.writable) refreshTokens.noteReply(value);
    return undefined;
  };
}

/** Many libraries repeat the scopes that they first asked for, including any that were not granted. */
function narrowScope(ctx: Context, granted: string[], resources: string[]): void {
  const { catalog } = callOf(ctx);
  const asked = splitScope(param(ctx, 'scope'));
  if (asked.length === 0) return;
  const kept = asked.filter((scope) => granted.includes(scope));
  // An app that wants a token for one API would send it whatever it got, even a token for another.
  const isForApi = (scope: string): boolean => !catalog.identityScopes.has(scope);
  const wanted = catalog.apisOfScopes(asked).map(({ identifier }) => identifier);
  const isForOtherApi =
    wanted.length > 0
      ? resources.length > 0 && !wanted.some((api) => resources.includes(api))
      : asked.some(isForApi) && !kept.some(isForApi) && granted.some(isForApi);
  if (kept.length === 0 || isForOtherApi)
    refuse(
      oauthRefusal(
        'scope_not_granted',
        `The refresh asks for none of the ${isForOtherApi ? 'API ' : ''}scopes that were granted: ${granted.join(' ')}.`,
      ),
    );
  setParams(ctx, { scope: kept.join(' ') });
}
