// The claims of an access token, shared by all grant types.

import type { SigningAlgorithm } from '../../base/input/fields.ts';
import { TOKEN_USE } from '../../base/keys/key-set.ts';
import type { Settings } from '../../base/settings/schema.ts';
import type { Catalog } from '../../directory/access/catalog.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { Client } from '../../directory/clients/clients.ts';
import type { TokenHolder } from '../policy/credential.ts';
import type { ClaimsRequest } from './selection.ts';

/** RFC 8693 §4.1 */
export interface ActingParty {
  sub: string;
  act?: ActingParty;
}

/** RFC 9068 §2.2 */
export interface AccessTokenClaims extends Required<TokenHolder> {
  iss: string;
  sub: string;
  aud: string;
  iat: number;
  exp: number;
  scope?: string;
  /** Missing on tokens from version 0.1.0. */
  token_use?: 'access';
  roles?: string[];
  acr?: string;
  cnf?: { jkt: string };
  act?: ActingParty;
  /**
   * Set if an API key was exchanged for this token, as `<key id>.<secret id>`. The token is valid only while that
   * secret is.
   */
  api_key?: string;
  /** The token exchange chain, original token first. Revoking any token in the chain also invalidates this token. */
  exchanged_from?: (TokenHolder & { kid?: string })[];
}

/** The inputs from which a grant type builds an access token's claims. */
export interface TokenSubject {
  /** The id of the user's grant, or the client's epoch for client credentials and token exchange. */
  grantId: string;
  /** Undefined if the token must not disclose them: see `disclosedRoles`. */
  roles?: string[];
  /** The custom claims, from `Claims#build`. */
  claims: Record<string, unknown>;
  /** The `acr` of the user's sign-in. */
  acr?: string;
  exchange?: Pick<AccessTokenClaims, 'act' | 'api_key' | 'exchanged_from'>;
}

/**
 * The claims that Postern adds to those that RFC 9068 requires. An opaque token stores only what the policy needs, and
 * introspection builds the rest.
 */
export function accessTokenClaims(
  { grantId, roles, claims, acr, exchange }: TokenSubject,
  format: 'jwt' | 'opaque',
): Record<string, unknown> {
  if (format === 'opaque') return { grant_id: grantId, acr };
  return { ...claims, token_use: TOKEN_USE.access, grant_id: grantId, acr, roles, ...exchange };
}

/** An API is always told the roles. A JWT for no API has them only if its client may learn them. */
export function disclosedRoles(
  catalog: Catalog,
  { user, client, scopes, roles, apis = [] }: ClaimsRequest,
): string[] | undefined {
  const mayLearn =
    scopes.includes('groups') ||
    (client?.metadata.skip_consent && catalog.scopesOfClient(client).includes('groups'));
  return !user || apis.length > 0 || mayLearn ? roles : undefined;
}

/** The audience and the header of a client's JWT access token. Without an API, the client itself is the audience. */
export function jwtShapeOf(
  { id, metadata }: Client,
  api: Api | undefined,
  settings: Settings,
): { aud: string; alg: SigningAlgorithm; typ: string } {
  return {
    aud: api?.identifier ?? id,
    alg: api?.access_token_alg ?? settings.access_token_alg,
    typ: api?.access_token_typ ?? metadata.access_token_typ,
  };
}
