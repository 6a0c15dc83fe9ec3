import type { Account, Configuration } from 'oidc-provider';
import {
  accessTokenClaims,
  jwtShapeOf,
  type TokenSubject,
} from '../../features/authorization/claims/access-token.ts';
import { claimsByScope } from '../../features/authorization/claims/standard.ts';
import { TOKEN_USE } from '../../features/base/keys/key-set.ts';
import { type Lifetimes, lifetimesOf } from '../../features/directory/clients/lifetimes.ts';
import { HOUR, MINUTE } from '../../platform/clock.ts';
import { callOf, clientOf, type Context } from './call.ts';

/** Configures token claims and lifetimes. */
export function tokenConfiguration(): Configuration {
  const ttlOf =
    (kind: keyof Lifetimes) =>
    (ctx: Context): number =>
      lifetimesOf(clientOf(ctx), callOf(ctx).settings)[kind];
  return {
    findAccount,
    claims: claimsByScope(),
    // Many apps read the ID token and never call userinfo.
    conformIdTokenClaims: false,
    extraTokenClaims: (ctx, token) =>
      accessTokenClaims(callOf(ctx).subject as TokenSubject, token.aud ? 'jwt' : 'opaque'),
    // Without offline_access, the token ends with the browser session.
    issueRefreshToken: (_ctx, client) => client.grantTypeAllowed('refresh_token'),
    // An endpoint gives the presented token a `use` only if it is to be rotated.
    rotateRefreshToken: (ctx) => callOf(ctx).presented?.use !== undefined,
    formats: {
      customizers: {
        jwt(ctx, { aud }, parts) {
          const { catalog, settings } = callOf(ctx);
          parts.header = { typ: jwtShapeOf(clientOf(ctx), catalog.api(String(aud)), settings).typ };
        },
      },
    },
    ttl: {
      AccessToken: ttlOf('accessToken'),
      ClientCredentials: ttlOf('accessToken'),
      RefreshToken: ttlOf('refreshToken'),
      AuthorizationCode: MINUTE,
      DeviceCode: 10 * MINUTE,
      IdToken: ttlOf('idToken'),
      Interaction: HOUR,
    },
  };
}

/** The user of the session, or of the code or token that the policy has just validated. */
function findAccount(ctx: Context, id: string, token?: object): Account | undefined {
  const call = callOf(ctx);
  const { presented, session } = call;
  const user = token ? presented?.rights?.user : session?.user;
  const claims: Account['claims'] = (use) => ({
    sub: id,
    ...call.userClaims,
    ...(use === 'id_token' && { token_use: TOKEN_USE.id }),
  });
  return user?.id === id ? { accountId: id, claims } : undefined;
}
