import { errors } from 'oidc-provider';
import type { Rights } from '../../../features/authorization/policy/credential.ts';
import { requireSomeScope } from '../../../features/authorization/policy/policy.ts';
import { storedCredential, storedTokenOf } from '../../../features/authorization/tokens/stored-tokens.ts';
import { Refusal } from '../../../features/base/refusals/refusal.ts';
import type { Uses } from '../../../features/features.ts';
import { epochSeconds } from '../../../platform/clock.ts';
import { accepted, callOf, clientOf, type Context, param } from '../../provider/call.ts';
import { POLL_INTERVAL } from '../device.ts';
import type { GrantType } from './grant-type.ts';
import { noteTokensIssued, prepareTokens, requestedApi, type UserTokenNeeds } from './user-tokens.ts';

type Needs = UserTokenNeeds & Uses<'artifacts' | 'refreshTokens'>;

/** A device that waits the full interval may still arrive this many seconds early. */
const POLL_JITTER = 1;

/** RFC 6749 §4.1.3. The provider checks PKCE (RFC 7636 §4.6) and the redirect URI. */
export function authorizationCodeGrant(features: Needs): GrantType {
  return (ctx, issue) => redeem(features, ctx, 'AuthorizationCode', param(ctx, 'code'), issue);
}

/** RFC 8628 §3.4 and §3.5 */
export function deviceCodeGrant(features: Needs): GrantType {
  return async (ctx, issue) => {
    const value = param(ctx, 'device_code') ?? '';
    try {
      await redeem(features, ctx, 'DeviceCode', value, issue);
    } catch (error) {
      if (!(error instanceof errors.AuthorizationPending)) throw error;
      const hasWaited = await features.artifacts.poll('DeviceCode', value, POLL_INTERVAL - POLL_JITTER);
      throw hasWaited ? error : new errors.SlowDown();
    }
  };
}

async function redeem(
  features: Needs,
  ctx: Context,
  kind: string,
  value: string | undefined,
  issue: () => Promise<void>,
): Promise<void> {
  const { artifacts, grants, refreshTokens, policy } = features;
  const call = callOf(ctx);
  const requested = requestedApi(ctx);

  // 1. The provider refuses a code that is missing, unknown, another client's, expired or not yet approved.
  const stored = value ? await artifacts.find(kind, value) : undefined;
  if (!value || !stored) return issue();
  const token = storedTokenOf(stored);
  call.outcome.userId = token.accountId;
  call.presented = { value, token };
  if (!token.grantId || token.clientId !== clientOf(ctx).id || token.exp <= epochSeconds()) return issue();

  // 2. A used code ends its grant (RFC 6749 §4.1.2), once the provider has checked PKCE. The policy is not asked, because
  // a grant that it refuses today becomes valid again when the user regains a role.
  const use = async (): Promise<void> => accepted(await refreshTokens.redeemCode(kind, value, call.caller));
  const grant = stored.consumedAt && (await grants.find(token.grantId));
  if (grant) {
    call.presented = { value, token, rights: { grant, scopes: [] }, use };
    return issue();
  }

  // 3. The policy decides whether the code is still valid, and for which of its scopes.
  const rights = accepted(requireSomeScope(await policy.check(storedCredential('code', token))));
  await prepareTokens(features, ctx, token, rights, requested);

  // 4. Once the provider has checked the rest, the code is used up. Of two requests at once, the later is a replay.
  call.presented = { value, token, rights, use };
  await issue();
  warnOfUnverifiedEmail(ctx, rights);
  return noteTokensIssued(features, ctx, rights);
}

/** Many apps turn such a user away after the sign-in has succeeded here, which would leave no trace in the events. */
function warnOfUnverifiedEmail(ctx: Context, { user, scopes }: Rights): void {
  if (!user?.email || user.emailVerified || !scopes.includes('email')) return;
  const detail =
    "The app was told that the user's email is not verified. Many apps, such as oauth2-proxy, then refuse them.";
  (callOf(ctx).outcome.warnings ??= []).push(new Refusal('email_unverified', detail));
}
