import { claimsRequestOf } from '../../features/authorization/claims/selection.ts';
import type { StoredToken } from '../../features/authorization/claims/introspection.ts';
import type { Rights } from '../../features/authorization/policy/credential.ts';
import { requireSomeScope } from '../../features/authorization/policy/policy.ts';
import { holderOf, isJwt } from '../../features/authorization/tokens/access-tokens.ts';
import { storedCredential, storedTokenOf } from '../../features/authorization/tokens/stored-tokens.ts';
import { KEEP_EXPIRED_FOR } from '../../features/base/artifacts/artifacts.ts';
import { splitScope } from '../../features/base/input/fields.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import type { Api } from '../../features/directory/access/schema.ts';
import { looksLikeKey } from '../../features/directory/api-keys/format.ts';
import type { Client } from '../../features/directory/clients/clients.ts';
import type { Uses } from '../../features/features.ts';
import { MINUTE } from '../../platform/clock.ts';
import { callOf, currentContext, param, setParams, type PresentedToken } from '../provider/call.ts';

type Needs = Uses<'accessTokens' | 'claims' | 'opaqueTokens' | 'policy'>;

interface CheckedToken {
  token: StoredToken;
  rights: Rights;
  apis?: Api[];
}

/**
 * OpenID Connect Core §5.3. The provider takes the token from the request and asks for it here. It then checks the DPoP
 * binding and the scope `openid`, and answers with the claims that are built here.
 */
export function userinfoTokenFinder(features: Needs): (value: string) => Promise<PresentedToken | undefined> {
  return async (value) => {
    const call = callOf();
    const refused = (refusal: Refusal): undefined => void (call.outcome.refusal = refusal);
    const checked = await (isJwt(value) ? checkJwt(features, value) : checkOpaque(features, value));
    if (checked instanceof Refusal) return refused(checked);

    const { token, rights } = checked;
    call.outcome.userId = token.accountId;
    // The parameter `scope` narrows the response. The provider would refuse it for a scope that the token lacks.
    const asked = splitScope(param(currentContext(), 'scope'));
    const scopes = rights.scopes.filter(
      (scope) => asked.length === 0 || scope === 'openid' || asked.includes(scope),
    );
    setParams(currentContext(), { scope: undefined });
    const built = await features.claims.build(
      call.catalog,
      { ...claimsRequestOf(rights), scopes, apis: checked.apis },
      'userinfo',
    );
    if (built instanceof Refusal) return refused(built.with({ about: { clientId: token.clientId } }));
    call.userClaims = built.claims;
    // So that the event names the client, even if the provider refuses the token before it looks the client up.
    call.clients.set(token.clientId, rights.clients.at(-1) as Client);
    return { value, token: { ...token, scope: rights.scopes.join(' ') }, rights };
  };
}

/** The provider rejects JWTs at userinfo, so the JWT is presented to it as an equivalent opaque token. */
async function checkJwt({ accessTokens }: Needs, jwt: string): Promise<CheckedToken | Refusal> {
  const live = await accessTokens.findLive(jwt);
  if (live instanceof Refusal) return live;
  const rights = requireSomeScope(live);
  if (rights instanceof Refusal) return rights.with({ about: holderOf(live.claims) });
  const { iat, exp, aud, client_id: clientId, grant_id: grantId, cnf } = rights.claims;
  const token = { iat, exp, clientId, grantId, accountId: rights.user?.id, jkt: cnf?.jkt };
  return { token, rights, apis: [callOf().catalog.api(aud) ?? []].flat() };
}

async function checkOpaque({ opaqueTokens, policy }: Needs, value: string): Promise<CheckedToken | Refusal> {
  const stored = await opaqueTokens.find(value);
  if (!stored)
    return new Refusal(
      'inactive_token',
      looksLikeKey(value)
        ? 'It is an API key, and not an access token.'
        : `The token is no access token of this server, or it was revoked, or it expired more than ${KEEP_EXPIRED_FOR / MINUTE} minutes ago.`,
    );
  const token = storedTokenOf(stored);
  const about = { userId: token.accountId, clientId: token.clientId };
  if (stored.kind !== 'AccessToken')
    return new Refusal('inactive_token', "It is a service's token, which has no user.", { about });
  const rights = requireSomeScope(await policy.check(storedCredential('opaque_access_token', token)));
  return rights instanceof Refusal ? rights.with({ about }) : { token, rights };
}
