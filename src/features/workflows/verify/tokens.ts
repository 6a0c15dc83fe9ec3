import { hash } from 'node:crypto';
import { calculateJwkThumbprint, EmbeddedJWK, type JWK, jwtVerify } from 'jose';
import { after, MINUTE } from '../../../platform/clock.ts';
import { messageOf } from '../../../platform/errors.ts';
import { acceptsTokenWithoutScope, type Policy } from '../../authorization/policy/policy.ts';
import { ACR } from '../../authorization/sessions/assurance.ts';
import { type AccessTokens, holderOf, isJwt } from '../../authorization/tokens/access-tokens.ts';
import type { ReplayGuard } from '../../base/artifacts/replay-guard.ts';
import { splitScope } from '../../base/input/fields.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Access } from '../../directory/access/access.ts';
import type { Api } from '../../directory/access/schema.ts';
import { CLIENT_ALGORITHMS } from '../../directory/clients/schema.ts';
import { type OriginalRequest, type Principal, requireMethodAndUrl, single } from './original-request.ts';

const PROOF_WINDOW = MINUTE;

interface Dependencies {
  accessTokens: AccessTokens;
  replayGuard: ReplayGuard;
  access: Access;
  policy: Policy;
}

/** Checks an access token for one API. */
export class TokenChecks {
  constructor(private readonly deps: Dependencies) {}

  async check(
    request: OriginalRequest,
    scheme: string,
    jwt: string,
    { identifier }: Pick<Api, 'identifier'>,
  ): Promise<Principal> {
    if (!isJwt(jwt))
      throw new Refusal(
        'wrong_audience',
        'It is no token for an API. The app must ask for one of its scopes, or name it with resource.',
      );
    const claims = await this.deps.accessTokens.verify(jwt);
    if (claims instanceof Refusal) throw claims;
    const about = holderOf(claims);
    const token = await this.deps.accessTokens.judge(claims);
    if (token instanceof Refusal && token.reason === 'inactive_token') throw token;
    if (claims.aud !== identifier)
      throw new Refusal(
        'wrong_audience',
        `The token is for ${claims.aud === claims.client_id ? 'no API' : claims.aud}.`,
        { about },
      );
    if (token instanceof Refusal)
      throw token.with({ about, status: token.reason === 'role_lost' ? 403 : undefined });
    // RFC 9449 §7.1 and §7.2
    if (claims.cnf && scheme !== 'dpop')
      throw new Refusal(
        'proof_missing',
        'The token is bound to a DPoP key, and was sent as a bearer token.',
        { about },
      );
    const badProof = scheme === 'dpop' && (await this.validateDpopProof(request, jwt, claims.cnf?.jkt));
    if (badProof) throw badProof.with({ about });

    const catalog = await this.deps.access.catalog();
    const { user, scopes, roles, dropped } = token;
    const [api, granted] = [catalog.api(identifier), splitScope(claims.scope)];
    return {
      subject: claims.sub,
      user,
      clientId: claims.client_id,
      scopes,
      roles,
      dropped,
      multiFactor: claims.acr === ACR.multi,
      // A token that was granted scopes of this API must still have at least one of them.
      forThisApi:
        api && !catalog.apisOfScopes(granted).includes(api) && acceptsTokenWithoutScope(catalog, api, token),
      // An app can call /verify with its own token, so the response must not reveal claims that it was not
      // granted.
      withheld: await this.deps.policy.withheldFrom(catalog, token, granted),
    };
  }

  /** Validates the DPoP proof (RFC 9449 §4.3). Returns a Refusal if it is invalid. */
  private async validateDpopProof(
    request: OriginalRequest,
    token: string,
    jkt: string | undefined,
  ): Promise<Refusal | undefined> {
    const invalid = (detail: string): Refusal => new Refusal('proof_invalid', detail);
    const { method, origin, target } = requireMethodAndUrl(request);
    const proof = single(request, 'dpop');
    if (!proof) return invalid('The request has no DPoP proof.');
    let verified;
    try {
      const options = {
        typ: 'dpop+jwt',
        algorithms: [...CLIENT_ALGORITHMS],
        maxTokenAge: 0,
        clockTolerance: PROOF_WINDOW,
      };
      verified = await jwtVerify(proof, EmbeddedJWK, options);
    } catch (error) {
      return invalid(`The DPoP proof did not verify: ${messageOf(error)}.`);
    }
    const { htm, htu, ath, jti } = verified.payload;
    const bare = (url: unknown): string | undefined =>
      typeof url === 'string' ? URL.parse(url)?.href.split(/[?#]/)[0] : undefined;
    if (!jkt || jkt !== (await calculateJwkThumbprint(verified.protectedHeader.jwk as JWK)))
      return invalid('The token is not bound to the key of the DPoP proof.');
    if (htm !== method || !bare(htu) || bare(htu) !== bare(origin + target))
      return invalid(`The DPoP proof is not for ${method} ${bare(origin + target)}.`);
    if (ath !== hash('sha256', token, 'base64url')) return invalid('The DPoP proof is not for this token.');
    const unused =
      typeof jti === 'string' &&
      (await this.deps.replayGuard.spend(`dpop ${jkt}`, jti, after(2 * PROOF_WINDOW)));
    return unused ? undefined : invalid('The DPoP proof has no jti, or was used before.');
  }
}
