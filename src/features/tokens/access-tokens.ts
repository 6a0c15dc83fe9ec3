import { errors } from 'jose';
import type { Cache, Changes } from '../../platform/changes.ts';
import { fromEpochSeconds } from '../../platform/clock.ts';
import type { Database } from '../../platform/database/types.ts';
import type { Access } from '../access/access.ts';
import type { KeyChecks } from '../api-keys/key-checks.ts';
import type { Client, Clients } from '../clients/clients.ts';
import { splitScope } from '../fields.ts';
import type { SigningKeys } from '../keys/signing-keys.ts';
import type { User } from '../users/users.ts';
import { orSentence } from '../verify/denial.ts';
import type { Grants } from './grants.ts';

/** What a token's life depends on. */
export interface Lifeline {
  jti: string;
  client_id: string;
  /** A user's grant, or the client's epoch when no user authorized this client. */
  grant_id: string;
}

/** RFC 8693 §4.1 */
export interface Actor {
  sub: string;
  act?: Actor;
}

/** RFC 9068 §2.2 */
export interface AccessTokenClaims extends Lifeline {
  iss: string;
  sub: string;
  aud: string;
  iat: number;
  exp: number;
  scope?: string;
  roles: string[];
  acr?: string;
  cnf?: { jkt: string };
  act?: Actor;
  /** The API key that it comes from. It ends when that does. */
  api_key?: string;
  /** The tokens that it was exchanged from, the original first. It ends when any of them does. */
  exchanged_from?: (Lifeline & { kid?: string })[];
}

export interface LiveToken {
  claims: AccessTokenClaims;
  /** Undefined for a service's token. */
  user?: User;
  /** Those that it was exchanged from, and last its own. */
  clients: Client[];
}

export function isJwt(token: string): boolean {
  return token.includes('.');
}

/** The one place that decides whether a JWT access token counts. Warm, it asks the database nothing. */
export class AccessTokens {
  private readonly revoked: Cache<boolean>;

  constructor(
    private readonly issuer: string,
    db: Database,
    private readonly changes: Changes,
    private readonly keys: SigningKeys,
    private readonly access: Access,
    private readonly clients: Clients,
    private readonly grants: Grants,
    private readonly keyChecks: KeyChecks,
  ) {
    this.revoked = changes.cache(
      'revoked token',
      50_000,
      async (jti) => (await db.revokedToken.findUnique({ where: { jti } })) !== null,
    );
  }

  /** The token, or a sentence on why it does not count. */
  async findLive(jwt: string): Promise<LiveToken | string> {
    const keys = await this.keys.current();
    let claims: AccessTokenClaims;
    try {
      claims = await keys.verifyAccessToken<AccessTokenClaims>(jwt, this.issuer);
    } catch (error) {
      if (error instanceof errors.JWTExpired) return 'The token has expired.';
      if (error instanceof errors.JWTClaimValidationFailed)
        return 'It is not an access token of this issuer.';
      return 'The token is malformed, or not signed with a current key.';
    }

    if (!(await this.access.catalog()).api(claims.aud)) return 'Its API is disabled or removed.';

    const isPublished = ({ kid }: { kid?: string }): boolean => keys.jwks.keys.some((key) => key.kid === kid);
    if (claims.exchanged_from && !claims.exchanged_from.every(isPublished)) {
      return 'It was exchanged from a token whose signing key has been revoked.';
    }

    let user: User | undefined;
    const clients: Client[] = [];
    for (const { jti, client_id: clientId, grant_id: grantId } of [
      ...(claims.exchanged_from ?? []),
      claims,
    ]) {
      if (await this.revoked.get(jti)) return 'The token was revoked.';
      const client = await this.clients.findActive(clientId);
      if (!client) return 'Its client is disabled or removed.';
      clients.push(client);
      if (client.epoch === grantId) continue;
      const grant = await this.grants.findLive(grantId);
      if (typeof grant === 'string') return grant;
      ({ user } = grant);
    }
    if (!claims.api_key) return { claims, user, clients };
    const key = await orSentence(this.keyChecks.byReference(claims.api_key));
    if (typeof key === 'string') return key;
    const scope = splitScope(claims.scope)
      .filter((held) => key.scopes.includes(held))
      .join(' ');
    return { claims: { ...claims, scope }, user: key.user, clients };
  }

  async revoke({ jti, exp }: AccessTokenClaims): Promise<void> {
    await this.changes.commit(async (change) => {
      const row = { jti, expiresAt: fromEpochSeconds(exp) };
      await change.tx.revokedToken.upsert({ where: { jti }, create: row, update: row });
      change.outdate(this.revoked, jti);
    });
  }
}
