import { randomUUID } from 'node:crypto';
import { after, isPast, MINUTE } from '../../../platform/clock.ts';
import type { Cache, Change, Changes } from '../../../platform/database/changes.ts';
import type { Storage } from '../../../platform/database/open.ts';
import type { Row, Transaction, Where } from '../../../platform/database/types.ts';
import { randomSecret } from '../../../platform/sealing.ts';
import { userRefusal } from '../../base/refusals/for-users.ts';
import type { Settings } from '../../base/settings/schema.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Client } from '../../directory/clients/clients.ts';
import type { User, Users } from '../../directory/users/users.ts';
import { withSecondFactor } from './assurance.ts';
import type { BackchannelLogout } from './backchannel-logout.ts';
import type { SignInMethod, VerifiedFactor } from './sign-in-methods.ts';

export interface Session {
  /** Not a secret: clients see it as the `sid` claim. The session cookie holds a different, secret value. */
  id: string;
  user: User;
  authTime: Date;
  authTimeKnown: boolean;
  amr: string[];
  upstreamId: string | null;
  /** Undefined for a session created before schema version 6. */
  signedInWith?: SignInMethod[];
  signedInAt: Date;
}

/** The outcome of authenticating a user: who they are and which methods they used. */
export interface AuthenticationResult {
  userId: string;
  /**
   * The user's `securityRevision`, read no later than the credential check. The result is invalid once the user's
   * revision is higher, for example after a password change.
   */
  revision: number;
  amr: string[];
  signedInWith?: SignInMethod[];
  upstreamId?: string;
  /** When the user authenticated at the upstream identity provider, if the provider reports it. */
  authTime?: Date;
  /** False when the upstream did not report when the user authenticated, so the sign-in cannot count as recent. */
  authTimeKnown?: boolean;
  /**
   * Set when the result comes from an existing session, as in step-up authentication. The result is invalid once that
   * session has ended.
   */
  sessionId?: string;
}

export interface SignIn extends AuthenticationResult {
  address: string;
  userAgent: string;
}

type Times = Pick<Row.Session, 'expiresAt' | 'lastUsedAt' | 'authTime'>;

interface Dependencies {
  storage: Storage;
  changes: Changes;
  settings: SettingsStore;
  users: Users;
  backchannelLogout: BackchannelLogout;
}

/** Stores browser sessions. */
export class Sessions {
  private readonly times: Cache<Times>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    const select = { expiresAt: true, lastUsedAt: true, authTime: true };
    this.times = changes.cache(
      'session',
      20_000,
      async (id, db) => (await db.session.findUnique({ where: { id }, select })) ?? undefined,
    );
  }

  /** Does not check the idle timeout or second factor requirements. Pass the session to `Policy#check` for those. */
  async findByCookie(cookie: string): Promise<Session | undefined> {
    const row = await this.deps.storage.db.session.findUnique({ where: { cookieHash: this.hash(cookie) } });
    const user = row && !isPast(row.expiresAt) ? await this.deps.users.findActive(row.userId) : undefined;
    if (!row || !user) return undefined;
    const { id, authTime, authTimeKnown, upstreamId } = row;
    return {
      id,
      user,
      authTime,
      authTimeKnown,
      upstreamId,
      amr: row.amr.split(' '),
      signedInWith: row.signedInWith?.split(' ') as SignInMethod[] | undefined,
      signedInAt: row.signedInAt ?? authTime,
    };
  }

  /** The user's sessions that have neither expired nor been idle for too long, the newest first. */
  async listLive(userId: string, limit: number): Promise<Row.Session[]> {
    const settings = await this.deps.settings.get();
    const rows = await this.deps.storage.db.session.findMany({
      where: { userId, expiresAt: { gt: new Date() } },
      orderBy: { expiresAt: 'desc' },
    });
    return rows.filter((row) => !hasTimedOut(row, settings)).slice(0, limit);
  }

  /** Reads the database, because a session that has just been made on another node must not be taken for an ended one. */
  async exists(id: string): Promise<boolean> {
    return (await this.deps.storage.db.session.count({ where: { id, expiresAt: { gt: new Date() } } })) > 0;
  }

  async isLive(id: string, tx?: Transaction): Promise<boolean> {
    const [known, settings] = [await this.times.get(id, tx), await this.deps.settings.get(tx)];
    if (!known || !hasTimedOut(known, settings)) return known !== undefined;
    // Recording a use does not invalidate other processes' caches, so reload before treating the session as timed
    // out.
    this.times.forget(id);
    const stored = await this.times.get(id, tx);
    return stored !== undefined && !hasTimedOut(stored, settings);
  }

  /** Restarts the idle timeout of a live session. It writes once a minute at most, or more often for a short timeout. */
  async noteUse(id: string): Promise<void> {
    const { session_idle_ttl: idle } = await this.deps.settings.get();
    const known = idle && (await this.times.get(id));
    if (!known || !isPast(after(Math.min(idle / 20, MINUTE), known.lastUsedAt ?? known.authTime))) return;
    await this.touch(this.deps.storage.db, id);
    this.times.forget(id);
  }

  /**
   * Call this when `session_idle_ttl` changes. `before` is the old value. Sessions that had timed out under the old
   * value are deleted, so that a longer timeout cannot revive them. If there was no timeout, every session's idle
   * time starts now.
   */
  async applyIdleTimeoutChange(change: Change, before: number | undefined): Promise<void> {
    if (before === undefined) await change.tx.session.updateMany({ data: { lastUsedAt: new Date() } });
    else await this.end(change, { lastUsedAt: { lte: after(-before) } });
  }

  /**
   * Updates `lastUsedAt`, which also locks the session's row until the transaction ends. Returns false if the session
   * no longer exists.
   */
  async touch(tx: Transaction, id: string): Promise<boolean> {
    return (await tx.session.updateMany({ where: { id }, data: { lastUsedAt: new Date() } })).count > 0;
  }

  /**
   * Signs a browser in, always with a new cookie to prevent session fixation. If `presentedCookie` belongs to a live
   * session of the same user, that session and its tokens continue. If it belongs to another user, their session is
   * ended.
   */
  async signIn(
    { revision, sessionId, ...signIn }: SignIn,
    presentedCookie?: string,
  ): Promise<{ id: string; cookie: string; expiresAt: Date }> {
    const presentedHash = presentedCookie && this.hash(presentedCookie);
    const settings = await this.deps.settings.get();
    const found = presentedHash ? await this.findForSignIn(presentedHash, signIn.userId) : null;
    const current = found && !hasTimedOut(found, settings) ? found : undefined;
    if (sessionId && sessionId !== current?.id) throw userRefusal('sign_in.fresh');

    const cookie = randomSecret();
    // Step-up authentication is not a new sign-in, so it does not extend the session's lifetime.
    const { signedInAt, expiresAt } =
      sessionId && current ? current : { signedInAt: new Date(), expiresAt: after(settings.session_ttl) };
    const data = {
      userId: signIn.userId,
      address: signIn.address,
      userAgent: signIn.userAgent.slice(0, 300),
      amr: signIn.amr.join(' '),
      signedInWith: signIn.signedInWith?.join(' ') ?? null,
      cookieHash: this.hash(cookie),
      upstreamId: signIn.upstreamId ?? null,
      authTime: signIn.authTime ?? new Date(),
      authTimeKnown: signIn.authTimeKnown ?? true,
      lastUsedAt: new Date(),
      signedInAt,
      expiresAt,
    };
    // Locks the user and upstream rows. A concurrent revocation either commits first and is seen here, or waits and
    // then ends this session.
    const lockAndRecheck = async (tx: Transaction): Promise<void> => {
      const upstream = { where: { id: signIn.upstreamId, disabled: false }, data: { disabled: false } };
      const isRevoked =
        !(await this.deps.users.lock(tx, signIn.userId, revision)) ||
        (signIn.upstreamId && !(await tx.upstream.updateMany(upstream)).count);
      if (isRevoked) throw userRefusal('sign_in.fresh');
    };

    if (current?.userId === signIn.userId) {
      const { id } = current;
      const { count } = await this.deps.changes.commit(async (change) => {
        await lockAndRecheck(change.tx);
        change.invalidate(this.times, id);
        return change.tx.session.updateMany({
          where: { id },
          data: { ...data, formerCookieHash: presentedHash },
        });
      });
      if (count) return { id, cookie, expiresAt };
    } else if (found) {
      await this.signOut(found.id);
    }
    if (sessionId) throw userRefusal('sign_in.fresh');

    const id = randomUUID();
    await this.deps.storage.db.$transaction(async (tx) => {
      await lockAndRecheck(tx);
      await tx.session.create({ data: { id, ...data }, select: { id: true } });
    });
    return { id, cookie, expiresAt };
  }

  async signOut(id: string): Promise<void> {
    await this.deps.changes.commit((change) => this.end(change, { id }));
  }

  /** Deletes sessions with the grants tied to them, and queues back-channel logout for the clients that used them. */
  async end(change: Change, where: Where<'Session'>): Promise<void> {
    const { tx } = change;
    // This update takes the row locks, so it waits for any authorization in progress, whose client is then notified
    // too.
    await tx.session.updateMany({ where, data: { formerCookieHash: null } });
    await this.deps.backchannelLogout.notify(tx, { session: where });
    if (where.id ?? where.userId)
      for (const { id } of await tx.session.findMany({ where })) change.invalidate(this.times, id);
    else change.invalidate(this.times);
    await tx.session.deleteMany({ where });
  }

  /** Notes that the session has signed in to a client, which may then be told when the session ends. */
  async addClient(tx: Transaction, sessionId: string, { id: clientId, metadata }: Client): Promise<void> {
    const pair = { sessionId, clientId };
    const data = { ...pair, noBackchannel: metadata.backchannel_logout_uri ? null : true };
    await tx.sessionClient.upsert({ where: { sessionId_clientId: pair }, create: data, update: data });
  }

  async clientIdsOf(sessionId: string): Promise<string[]> {
    return (await this.deps.storage.db.sessionClient.findMany({ where: { sessionId } })).map(
      ({ clientId }) => clientId,
    );
  }

  /**
   * Also matches a cookie that was replaced within the last minute, because the second request of a double click
   * still carries the old cookie.
   */
  private findForSignIn(cookieHash: string, userId: string): Promise<Row.Session | null> {
    const justReplaced = { formerCookieHash: cookieHash, userId, authTime: { gt: after(-MINUTE) } };
    return this.deps.storage.db.session.findFirst({
      where: { expiresAt: { gt: new Date() }, OR: [{ cookieHash }, justReplaced] },
    });
  }

  private hash(cookie: string): string {
    return this.deps.storage.sealer.hash('session', cookie);
  }
}

function hasTimedOut(
  { expiresAt, lastUsedAt, authTime }: Times,
  { session_idle_ttl: idle }: Settings,
): boolean {
  return isPast(expiresAt) || (idle !== undefined && isPast(after(idle, lastUsedAt ?? authTime)));
}

/**
 * The authentication result behind an existing session. It keeps the original `authTime`, so reusing it does not
 * count as a recent sign-in.
 */
export function authenticationResultOf({
  id,
  user,
  amr,
  signedInWith,
  authTime,
  authTimeKnown,
  upstreamId,
}: Session): AuthenticationResult {
  return {
    userId: user.id,
    revision: user.securityRevision,
    sessionId: id,
    amr,
    signedInWith,
    authTime,
    authTimeKnown,
    upstreamId: upstreamId ?? undefined,
  };
}

/** Adds a verified second factor to an authentication result. */
export function withFactor(
  result: AuthenticationResult,
  { amr, method, revision = result.revision }: VerifiedFactor,
): AuthenticationResult {
  const signedInWith = result.signedInWith && [...new Set([...result.signedInWith, method])];
  return { ...result, revision, amr: withSecondFactor(result.amr, amr), signedInWith };
}
