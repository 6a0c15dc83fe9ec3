import { type Account, type Configuration } from 'oidc-provider';
import { missingFactor, missingRole } from '../features/access/requests.ts';
import { Refusal } from '../features/events/refusal.ts';
import { acrOf } from '../features/factors/assurance.ts';
import type { Uses } from '../features/features.ts';
import { CLAIMS_OF_SCOPES, ID_TOKEN_TTL, userClaims } from '../features/tokens/claims.ts';
import { HOUR, MINUTE } from '../platform/clock.ts';
import { callOf, clientOf, type Context, refuse } from './call.ts';

/** What tokens say and how long they last. */
export function tokenConfiguration(features: Uses<'users'>): Configuration {
  const accessTokenTtl = (ctx: Context): number => callOf(ctx).settings.access_token_ttl;
  return {
    findAccount: (ctx, id, token) =>
      findAccount(features, ctx, id, (token as { amr?: string[] } | undefined)?.amr),
    claims: CLAIMS_OF_SCOPES,
    // Many apps read the ID token and never call userinfo.
    conformIdTokenClaims: false,
    extraTokenClaims(ctx, token) {
      const { catalog, user, acr, exchanged } = callOf(ctx);
      if (exchanged) return exchanged.claims;
      const grantId = token.kind === 'AccessToken' ? token.grantId : clientOf(ctx).epoch;
      return { grant_id: grantId, ...(token.aud && { roles: user ? catalog.rolesOf(user) : [], acr }) };
    },
    // Without offline_access, the token ends with the browser session.
    issueRefreshToken: (_ctx, client) => client.grantTypeAllowed('refresh_token'),
    rotateRefreshToken: true,
    ttl: {
      AccessToken: accessTokenTtl,
      ClientCredentials: accessTokenTtl,
      RefreshToken: (ctx) => callOf(ctx).settings.refresh_token_ttl,
      AuthorizationCode: MINUTE,
      DeviceCode: 10 * MINUTE,
      IdToken: ID_TOKEN_TTL,
      Interaction: HOUR,
    },
  };
}

async function findAccount(
  { users }: Uses<'users'>,
  ctx: Context,
  id: string,
  amr?: string[],
): Promise<Account | undefined> {
  const call = callOf(ctx);
  const user = call.session?.user ?? (await users.findActive(id));
  if (user?.id !== id) return undefined;
  call.user = user;

  const barred = ctx.oidc.route === 'token' && missingRole(call.catalog, clientOf(ctx).metadata, user);
  if (barred) refuse(new Refusal('role_lost', barred));
  call.acr = acrOf(amr);
  const weak =
    ctx.oidc.route === 'token' && missingFactor(call.catalog, clientOf(ctx).metadata, user, call.acr);
  if (weak) refuse(new Refusal('second_factor_missing', weak));
  return { accountId: id, claims: () => userClaims(call.catalog, user) };
}
