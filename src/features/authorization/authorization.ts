import type { Directory } from '../directory/directory.ts';
import { Claims } from './claims/claims.ts';
import { Consents } from './grants/consents.ts';
import { Grants } from './grants/grants.ts';
import { RevokedTokens } from './grants/revoked-tokens.ts';
import { Policy } from './policy/policy.ts';
import { Revocations } from './policy/revocations.ts';
import { BackchannelLogout } from './sessions/backchannel-logout.ts';
import { LogoutRequests } from './sessions/logout-requests.ts';
import { Sessions } from './sessions/sessions.ts';
import { AccessTokens } from './tokens/access-tokens.ts';
import { TokenExchange } from './tokens/exchange.ts';
import { KeyChecks } from './tokens/key-checks.ts';
import { OpaqueTokens } from './tokens/opaque-tokens.ts';
import { TokenPreview } from './tokens/preview.ts';
import { RefreshTokens } from './tokens/refresh-tokens.ts';
import { UserCodes } from './tokens/user-codes.ts';

/** The services of the authorization layer, plus those of the directory and base layers. */
export interface Authorization extends Directory {
  accessTokens: AccessTokens;
  backchannelLogout: BackchannelLogout;
  claims: Claims;
  consents: Consents;
  grants: Grants;
  keyChecks: KeyChecks;
  logoutRequests: LogoutRequests;
  opaqueTokens: OpaqueTokens;
  policy: Policy;
  refreshTokens: RefreshTokens;
  revocations: Revocations;
  revokedTokens: RevokedTokens;
  sessions: Sessions;
  tokenExchange: TokenExchange;
  tokenPreview: TokenPreview;
  userCodes: UserCodes;
}

export function createAuthorization(below: Directory): Authorization {
  const backchannelLogout = new BackchannelLogout(below);
  const sessions = new Sessions({ ...below, backchannelLogout });
  const consents = new Consents(below);
  const claims = new Claims({ ...below, consents });
  const grants = new Grants({ ...below, sessions, consents });
  const revokedTokens = new RevokedTokens(below);
  const policy = new Policy({ ...below, sessions, consents, grants, revokedTokens });
  const keyChecks = new KeyChecks({ ...below, policy });
  const accessTokens = new AccessTokens({ ...below, policy });

  return {
    ...below,
    accessTokens,
    backchannelLogout,
    claims,
    consents,
    grants,
    keyChecks,
    logoutRequests: new LogoutRequests({ ...below, sessions }),
    opaqueTokens: new OpaqueTokens(below),
    policy,
    refreshTokens: new RefreshTokens({ ...below, grants }),
    revocations: new Revocations({ ...below, backchannelLogout, sessions, consents, grants }),
    revokedTokens,
    sessions,
    tokenExchange: new TokenExchange({ ...below, accessTokens, claims, keyChecks, policy }),
    tokenPreview: new TokenPreview({ ...below, claims }),
    userCodes: new UserCodes(below),
  };
}
