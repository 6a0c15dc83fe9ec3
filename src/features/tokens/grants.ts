import type { Cache, Change, Changes } from '../../platform/changes.ts';
import { after, DAY, isPast } from '../../platform/clock.ts';
import type { Database, Row } from '../../platform/database/types.ts';
import type { Clients } from '../clients/clients.ts';
import type { Sessions } from '../sessions/sessions.ts';
import type { User, Users } from '../users/users.ts';

export type Grant = Omit<Row.Grant, 'resources'> & { resources: string[] };

/** One row for each authorization. Ending it ends the code and every token that came from it. */
export class Grants {
  private readonly cache: Cache<Grant>;

  constructor(
    private readonly db: Database,
    changes: Changes,
    private readonly users: Users,
    private readonly clients: Clients,
    private readonly sessions: Sessions,
  ) {
    this.cache = changes.cache('grant', 20_000, async (id) => {
      const row = await db.grant.findUnique({ where: { id } });
      return row ? { ...row, resources: JSON.parse(row.resources) as string[] } : undefined;
    });
  }

  async create(grant: Omit<Grant, 'createdAt'>): Promise<void> {
    await this.db.grant.create({
      data: { ...grant, resources: JSON.stringify(grant.resources), createdAt: new Date() },
      select: { id: true },
    });
  }

  /** The grant, or a sentence on why its tokens no longer count. */
  async findLive(id: string): Promise<(Grant & { user: User }) | string> {
    let grant = await this.cache.get(id);
    if (grant && isPast(grant.expiresAt)) {
      // Extensions are not announced, so look again.
      this.cache.forget(id);
      grant = await this.cache.get(id);
    }
    if (!grant) return 'Its grant was revoked, or ended when the user signed out or was disabled.';
    if (isPast(grant.expiresAt)) return 'Its grant has expired.';
    const user = await this.users.findActive(grant.userId);
    if (!user) return 'Its user is disabled.';
    if ((await this.clients.findActive(grant.clientId))?.epoch !== grant.clientEpoch) {
      return 'Its client has been disabled or removed since.';
    }
    if (grant.sessionId && !(await this.sessions.isLive(grant.sessionId))) {
      return 'The browser session has ended. The scope offline_access gives tokens that outlive it.';
    }
    return { ...grant, user };
  }

  /** Keeps a grant for at least `seconds` more. A day is added, so that most refreshes need not write. */
  async keepFor(id: string, seconds: number): Promise<void> {
    const needed = after(seconds);
    const known = await this.cache.get(id);
    if (!known || known.expiresAt >= needed) return;
    await this.db.grant.updateMany({
      where: { id, expiresAt: { lt: needed } },
      data: { expiresAt: after(Math.min(seconds, DAY), needed) },
    });
    this.cache.forget(id);
  }

  /** There may be very many, so their tokens' rows are left to expire. */
  async endFromUpstream(change: Change, upstreamId: string): Promise<void> {
    await change.tx.grant.deleteMany({ where: { upstreamId } });
    change.outdate(this.cache);
  }

  /** Returns how many grants were ended. */
  async end(change: Change, where: { id: string } | { userId: string; clientId?: string }): Promise<number> {
    const ids = (await change.tx.grant.findMany({ where, select: { id: true } })).map(({ id }) => id);
    for (const id of ids) change.outdate(this.cache, id);
    await change.tx.artifact.deleteMany({ where: { grantId: { in: ids } } });
    await change.tx.grant.deleteMany({ where });
    return ids.length;
  }
}
