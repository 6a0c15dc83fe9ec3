import { decodeProtectedHeader, errors } from 'jose';
import { fromEpochSeconds } from '../../../platform/clock.ts';
import type { Transaction } from '../../../platform/database/types.ts';
import { splitScope } from '../../base/input/fields.ts';
import { TOKEN_USE, tokenUseOf } from '../../base/keys/key-set.ts';
import type { SigningKeys } from '../../base/keys/signing-keys.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Access } from '../../directory/access/access.ts';
import type { AccessTokenClaims } from '../claims/access-token.ts';
import type { Credential, Rights } from '../policy/credential.ts';
import type { Policy } from '../policy/policy.ts';
import { ACR } from '../sessions/assurance.ts';

export interface LiveToken extends Rights {
  claims: AccessTokenClaims;
}

export function isJwt(token: string): boolean {
  return token.includes('.');
}

export function jwtCredential(claims: AccessTokenClaims): Credential {
  return {
    kind: 'jwt_access_token',
    expiresAt: fromEpochSeconds(claims.exp),
    holders: [...(claims.exchanged_from ?? []), claims],
    apiKey: claims.api_key,
    scopes: splitScope(claims.scope),
    multiFactor: claims.acr === ACR.multi,
  };
}

interface Dependencies {
  issuer: string;
  keys: SigningKeys;
  access: Access;
  policy: Policy;
}

/** Validates Postern's JWT access tokens: first the signature and claims, then the policy. */
export class AccessTokens {
  constructor(private readonly deps: Dependencies) {}

  async findLive(jwt: string, tx?: Transaction): Promise<LiveToken | Refusal> {
    const claims = await this.verify(jwt, tx);
    return claims instanceof Refusal ? claims : this.judge(claims, tx);
  }

  /**
   * Verifies the signature, issuer and expiry, and returns the claims. Call `judge` to check for revocation as well.
   */
  async verify(jwt: string, tx?: Transaction): Promise<AccessTokenClaims | Refusal> {
    const keys = await this.deps.keys.current(tx);
    let claims: AccessTokenClaims;
    try {
      claims = await keys.verifyAccessToken<AccessTokenClaims>(jwt, this.deps.issuer);
    } catch (error) {
      // jose checks the claims only once the signature has been verified, so these are Postern's own.
      if (error instanceof errors.JWTExpired || error instanceof errors.JWTClaimValidationFailed) {
        const { payload } = error;
        const use = payload.iss === this.deps.issuer && tokenUseOf(decodeProtectedHeader(jwt), payload);
        if (use === TOKEN_USE.id)
          return inactive('It is an ID token, and not an access token.').with({
            about: { clientId: String(payload.aud), userId: payload.sub },
          });
        return use === TOKEN_USE.access && error instanceof errors.JWTExpired
          ? inactive('The token has expired.').with({
              about: holderOf(payload as unknown as AccessTokenClaims),
            })
          : inactive('It is not an access token of this issuer.');
      }
      return inactive('The token is malformed, or not signed with a current key.');
    }
    const isPublished = ({ kid }: { kid?: string }): boolean => keys.jwks.keys.some((key) => key.kid === kid);
    if (claims.exchanged_from && !claims.exchanged_from.every(isPublished))
      return inactive('It was exchanged from a token whose signing key has been revoked.');
    return claims;
  }

  /** Checks verified claims against the current state of the API, the clients, the grant and the user. */
  async judge(claims: AccessTokenClaims, tx?: Transaction): Promise<LiveToken | Refusal> {
    const { access, policy } = this.deps;
    const catalog = await access.catalog(tx);
    // A token for no API is addressed to its own client. Version 0.1.0 let a client have an API's identifier as its id.
    const hasAudience =
      catalog.api(claims.aud) ?? (claims.aud === claims.client_id && !catalog.isDisabledApi(claims.aud));
    const rights = hasAudience
      ? await policy.check(jwtCredential(claims), tx)
      : inactive('Its API is disabled or removed.');
    return rights instanceof Refusal ? rights.with({ about: holderOf(claims) }) : { ...rights, claims };
  }
}

/** The client and the user of a token, for an event. Only a user's token has `acr`. */
export function holderOf({ client_id: clientId, acr, sub }: AccessTokenClaims): Refusal['about'] {
  return { clientId, userId: acr && sub };
}

function inactive(detail: string): Refusal {
  return new Refusal('inactive_token', detail);
}
