import { type Account, type Configuration } from 'oidc-provider';
import { acrOf } from '../features/factors/assurance.ts';
import type { Uses } from '../features/features.ts';
import { CLAIMS_OF_SCOPES, ID_TOKEN_TTL, userClaims } from '../features/tokens/claims.ts';
import { barredFrom } from '../features/tokens/standing.ts';
import { HOUR, MINUTE } from '../platform/clock.ts';
import { callOf, clientOf, type Context, refuse } from './call.ts';

/** What tokens say and how long they last. */
export function tokenConfiguration(features: Uses<'users'>): Configuration {
  const accessTokenTtl = (ctx: Context): number => callOf(ctx).settings.access_token_ttl;
  return {
    findAccount: (ctx, id, token) => findAccount(features, ctx, id, token),
    claims: CLAIMS_OF_SCOPES,
    // Many apps read the ID token and never call userinfo.
    conformIdTokenClaims: false,
    extraTokenClaims(ctx, token) {
      const { catalog, user, acr, exchanged } = callOf(ctx);
      if (exchanged) return exchanged.claims;
      const grantId = token.kind === 'AccessToken' ? token.grantId : clientOf(ctx).epoch;
      return { grant_id: grantId, acr, ...(token.aud && { roles: user ? catalog.rolesOf(user) : [] }) };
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

/** An access token has it as a claim. Codes and refresh tokens have the methods that it follows from. */
export function acrIn({ amr, extra }: { amr?: string[]; extra?: { acr?: string } } = {}): string {
  return extra?.acr ?? acrOf(amr);
}

async function findAccount(
  { users }: Uses<'users'>,
  ctx: Context,
  id: string,
  token?: object,
): Promise<Account | undefined> {
  const call = callOf(ctx);
  const user = call.session?.user ?? (await users.findActive(id));
  if (user?.id !== id) return undefined;
  call.user = user;

  call.acr = acrIn(token);
  const barred = token && barredFrom(call.catalog, clientOf(ctx), user, call.acr);
  if (barred && ctx.oidc.route === 'token') refuse(barred);
  if (barred) {
    call.explanation = barred;
    return undefined;
  }
  return { accountId: id, claims: () => userClaims(call.catalog, user) };
}
