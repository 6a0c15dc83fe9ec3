import { after, DAY, isPast, MINUTE } from '../../../platform/clock.ts';
import type { Cache, Change, Changes } from '../../../platform/database/changes.ts';
import type { Database, Row, Transaction, Where } from '../../../platform/database/types.ts';
import { oauthRefusal } from '../../base/refusals/for-clients.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Destination } from '../../directory/access/claim-definitions.ts';
import type { Client } from '../../directory/clients/clients.ts';
import type { Users } from '../../directory/users/users.ts';
import type { Session, Sessions } from '../sessions/sessions.ts';
import type { Consents } from './consents.ts';

/** The claims that an authorization request named in the parameter `claims` (OpenID Connect Core §5.5). */
export type RequestedClaims = Partial<Record<Destination, string[]>>;

export type Grant = Omit<Row.Grant, 'resources' | 'claims'> & {
  resources: string[];
  claims?: RequestedClaims;
};

/** Longer than the lifetime of an authorization code or a device code. */
const REDEEM_WITHIN = 15 * MINUTE;

export interface NewGrant {
  id: string;
  session: Session;
  client: Client;
  scopes: string[];
  resources: string[];
  claims?: RequestedClaims;
  /** The consent entries that the user must have given for this grant. */
  consents: string[];
  /** The lifetime, in seconds, of the first tokens issued under the grant. */
  lifetime: number;
}

interface Dependencies {
  db: Database;
  changes: Changes;
  users: Users;
  sessions: Sessions;
  consents: Consents;
}

/** A grant is one authorization of a client by a user. Deleting it revokes its code and every token issued under it. */
export class Grants {
  private readonly cache: Cache<Grant>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    this.cache = changes.cache('grant', 20_000, async (id, tx) => {
      const row = await tx.grant.findUnique({ where: { id } });
      if (!row) return undefined;
      const claims = row.claims ? (JSON.parse(row.claims) as RequestedClaims) : undefined;
      return { ...row, claims, resources: JSON.parse(row.resources) as string[] };
    });
  }

  /**
   * Stores a grant, or returns a Refusal if the session or the consent has ended during the request. The transaction
   * locks the user and session rows, so a concurrent revocation on any node either commits first and is seen here, or
   * waits and then deletes the new grant.
   */
  create({
    id,
    session,
    client,
    scopes,
    resources,
    claims,
    ...needs
  }: NewGrant): Promise<Refusal | undefined> {
    const { users, sessions, consents } = this.deps;
    const userId = session.user.id;
    return this.deps.db.$transaction(async (tx) => {
      if (!(await users.lock(tx, userId)) || !(await sessions.touch(tx, session.id)))
        return oauthRefusal('session_ended', 'The session ended during the request.');
      if (needs.consents.length > 0 && !(await consents.cover(userId, client.id, needs.consents, tx)))
        return oauthRefusal('consent_revoked', 'The consent was revoked during the request.');
      await sessions.addClient(tx, session.id, client);
      const data = {
        id,
        userId,
        clientId: client.id,
        clientEpoch: client.epoch,
        sessionId: scopes.includes('offline_access') ? null : session.id,
        upstreamId: session.upstreamId,
        signedInWith: session.signedInWith?.join(' '),
        signedInAt: session.signedInAt,
        scope: scopes.join(' '),
        resources: JSON.stringify(resources),
        claims: claims && JSON.stringify(claims),
        createdAt: new Date(),
        expiresAt: after(REDEEM_WITHIN + needs.lifetime),
      };
      await tx.grant.create({ data, select: { id: true } });
      return undefined;
    });
  }

  /** Also finds an expired grant. */
  async find(id: string, tx?: Transaction): Promise<Grant | undefined> {
    const grant = await this.cache.get(id, tx);
    if (!grant || !isPast(grant.expiresAt)) return grant;
    // `extend` does not invalidate other processes' caches, so reload before treating the grant as expired.
    this.cache.forget(id);
    return this.cache.get(id, tx);
  }

  /**
   * Extends a grant to last at least `seconds` from now. Up to a day is added on top, so that most token refreshes
   * need no write.
   */
  async extend(id: string, seconds: number): Promise<void> {
    const needed = after(seconds);
    const known = await this.cache.get(id);
    if (!known || known.expiresAt >= needed) return;
    await this.deps.db.grant.updateMany({
      where: { id, expiresAt: { lt: needed } },
      data: { expiresAt: after(Math.min(seconds, DAY), needed) },
    });
    this.cache.forget(id);
  }

  /**
   * Ends grants across many users. Unlike `end`, it leaves their stored tokens to expire, since there may be very
   * many. Those tokens are invalid without their grant.
   */
  async endMany(change: Change, where: Where<'Grant'>): Promise<void> {
    await change.tx.grant.deleteMany({ where });
    change.invalidate(this.cache);
  }

  /** Deletes the matching grants with their stored codes and tokens. Returns the number of grants. */
  async end(change: Change, where: Where<'Grant'> & ({ id: string } | { userId: string })): Promise<number> {
    const ids = (await change.tx.grant.findMany({ where, select: { id: true } })).map(({ id }) => id);
    for (const id of ids) change.invalidate(this.cache, id);
    await change.tx.artifact.deleteMany({ where: { grantId: { in: ids } } });
    await change.tx.grant.deleteMany({ where });
    return ids.length;
  }
}
