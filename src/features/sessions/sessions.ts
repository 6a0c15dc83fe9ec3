import { randomUUID } from 'node:crypto';
import type { Cache, Change, Changes } from '../../platform/changes.ts';
import { after, isPast, MINUTE } from '../../platform/clock.ts';
import type { Storage } from '../../platform/database/open.ts';
import type { Row, Transaction } from '../../platform/database/types.ts';
import { randomSecret } from '../../platform/sealing.ts';
import { Declined } from '../self-service/acting.ts';
import type { SettingsStore } from '../settings/settings.ts';
import type { User, Users } from '../users/users.ts';
import type { BackchannelLogout } from './backchannel-logout.ts';

export interface Session {
  /** Public: it is the `sid` claim. The cookie holds another value. */
  id: string;
  user: User;
  authTime: Date;
  authTimeKnown: boolean;
  amr: string[];
  upstreamId: string | null;
}

/** Who someone has shown that they are, and how. */
export interface Proof {
  userId: string;
  amr: string[];
  upstreamId?: string;
  /** When the upstream last saw them sign in, if it says. */
  authTime?: Date;
  /** False when that could have been at any time. */
  authTimeKnown?: boolean;
  /** What their password was checked against. The proof is void once that has been replaced. */
  passwordHash?: string;
  /** The session that the proof is taken from. It is void once that has ended. */
  sessionId?: string;
}

export interface SignIn extends Proof {
  address: string;
  userAgent: string;
}

const FRESH_FOR = 10 * MINUTE;

/** Whether the person is known to have signed in within the last few minutes. */
export function isFresh({ authTime, authTimeKnown }: Pick<Session, 'authTime' | 'authTimeKnown'>): boolean {
  return authTimeKnown && !isPast(after(FRESH_FOR, authTime));
}

/** Signed-in browsers. */
export class Sessions {
  private readonly expiries: Cache<Date>;

  constructor(
    private readonly storage: Storage,
    private readonly changes: Changes,
    private readonly settings: SettingsStore,
    private readonly users: Users,
    private readonly backchannelLogout: BackchannelLogout,
  ) {
    this.expiries = changes.cache(
      'session',
      20_000,
      async (id) =>
        (await storage.db.session.findUnique({ where: { id }, select: { expiresAt: true } }))?.expiresAt,
    );
  }

  async findByCookie(cookie: string): Promise<Session | undefined> {
    const row = await this.storage.db.session.findUnique({ where: { cookieHash: this.hash(cookie) } });
    const user = row && !isPast(row.expiresAt) ? await this.users.findActive(row.userId) : undefined;
    if (!row || !user) return undefined;
    const { id, authTime, authTimeKnown, upstreamId } = row;
    return { id, user, authTime, authTimeKnown, upstreamId, amr: row.amr.split(' ') };
  }

  async isLive(id: string): Promise<boolean> {
    const expiresAt = await this.expiries.get(id);
    return expiresAt !== undefined && !isPast(expiresAt);
  }

  /**
   * Signs a browser in, always with a new cookie. The same user carries on the session of the cookie that was
   * `presented`, tokens and all; another user ends it.
   */
  async signIn(
    { passwordHash, sessionId, ...signIn }: SignIn,
    presented?: string,
  ): Promise<{ id: string; cookie: string; expiresAt: Date }> {
    const presentedHash = presented && this.hash(presented);
    const current = presentedHash ? await this.findForSignIn(presentedHash, signIn.userId) : null;
    const cookie = randomSecret();
    const expiresAt = after((await this.settings.get()).session_ttl);
    const data = {
      ...signIn,
      userAgent: signIn.userAgent.slice(0, 300),
      amr: signIn.amr.join(' '),
      cookieHash: this.hash(cookie),
      upstreamId: signIn.upstreamId ?? null,
      authTime: signIn.authTime ?? new Date(),
      authTimeKnown: signIn.authTimeKnown ?? true,
      expiresAt,
    };

    // Updates, so that a reset or a disabling either waits and then ends this session, or has come first.
    const refuseVoid = async (tx: Transaction): Promise<void> => {
      const where = { id: signIn.userId, passwordHash };
      if (passwordHash && !(await tx.user.updateMany({ where, data: { passwordHash } })).count)
        throw new Declined('sign_in.wrong');
      const upstream = { where: { id: signIn.upstreamId, disabled: false }, data: { disabled: false } };
      if (signIn.upstreamId && !(await tx.upstream.updateMany(upstream)).count)
        throw new Declined('sign_in.fresh');
    };
    if (current?.userId === signIn.userId) {
      const { id } = current;
      const { count } = await this.changes.commit(async (change) => {
        await refuseVoid(change.tx);
        change.outdate(this.expiries, id);
        return change.tx.session.updateMany({
          where: { id },
          data: { ...data, formerCookieHash: presentedHash },
        });
      });
      if (count) return { id, cookie, expiresAt };
    } else if (current) {
      await this.signOut(current.id);
    }
    if (sessionId) throw new Declined('sign_in.fresh');
    const id = randomUUID();
    await this.storage.db.$transaction(async (tx) => {
      await refuseVoid(tx);
      await tx.session.create({ data: { id, ...data }, select: { id: true } });
    });
    return { id, cookie, expiresAt };
  }

  async signOut(id: string): Promise<void> {
    await this.changes.commit((change) => this.end(change, { id }));
  }

  /** Ends sessions and the grants tied to them, and queues word to the clients that took part. */
  async end(
    change: Change,
    where: { id: string } | { userId: string } | { upstreamId: string },
  ): Promise<void> {
    const { tx } = change;
    const waiting = await tx.sessionClient.findMany({
      where: { session: where },
      include: { session: { select: { userId: true } } },
    });
    await this.backchannelLogout.enqueue(
      tx,
      waiting.map(({ clientId, sessionId, session }) => ({ clientId, sub: session.userId, sid: sessionId })),
    );
    if ('upstreamId' in where) change.outdate(this.expiries);
    else for (const { id } of await tx.session.findMany({ where })) change.outdate(this.expiries, id);
    await tx.session.deleteMany({ where });
  }

  /** Notes that a client wants to hear when the session ends. */
  async addClient(sessionId: string, clientId: string): Promise<void> {
    const pair = { sessionId, clientId };
    await this.storage.db.sessionClient.upsert({
      where: { sessionId_clientId: pair },
      create: pair,
      update: pair,
    });
  }

  /** The second request of a double click still has the cookie that the first has just replaced. */
  private findForSignIn(cookieHash: string, userId: string): Promise<Row.Session | null> {
    const justReplaced = { formerCookieHash: cookieHash, userId, authTime: { gt: after(-MINUTE) } };
    return this.storage.db.session.findFirst({
      where: { expiresAt: { gt: new Date() }, OR: [{ cookieHash }, justReplaced] },
    });
  }

  private hash(cookie: string): string {
    return this.storage.sealer.hash('session', cookie);
  }
}

/** What a session was begun on. Using it again makes it no fresher. */
export function proofOf({ user, amr, authTime, authTimeKnown, upstreamId }: Session): Proof {
  return { userId: user.id, amr, authTime, authTimeKnown, upstreamId: upstreamId ?? undefined };
}
