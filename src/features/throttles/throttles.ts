import { after } from '../../platform/clock.ts';
import type { Storage } from '../../platform/database/open.ts';

export interface Limit {
  name: string;
  max: number;
  /** Seconds from the first attempt counted. */
  window: number;
}

export interface Tally {
  count: number;
  /** Seconds until the window ends. */
  remaining: number;
}

/** Counts attempts in the database, so that every process and every restart sees the same numbers. */
export class Throttles {
  constructor(private readonly storage: Storage) {}

  async read(limit: Limit, key: string): Promise<Tally> {
    const row = await this.storage.db.throttle.findUnique({ where: { hash: this.hash(limit, key) } });
    return row && row.expiresAt > new Date() ? tally(row) : { count: 0, remaining: 0 };
  }

  /** Seconds to wait before another attempt; 0 when there is room for one. */
  async wait(limit: Limit, key: string): Promise<number> {
    const { count, remaining } = await this.read(limit, key);
    return count >= limit.max ? remaining : 0;
  }

  async add(limit: Limit, key: string, count = 1): Promise<Tally> {
    const { throttle } = this.storage.db;
    const hash = this.hash(limit, key);
    await throttle.deleteMany({ where: { hash, expiresAt: { lte: new Date() } } });
    return tally(
      await throttle.upsert({
        where: { hash },
        create: { hash, count, expiresAt: after(limit.window) },
        update: { count: { increment: count } },
      }),
    );
  }

  /** Counts an attempt before it is made, so that simultaneous ones cannot overshoot. Returns the wait. */
  async take(limit: Limit, key: string): Promise<number> {
    const wait = await this.wait(limit, key);
    if (wait) return wait;
    const { count, remaining } = await this.add(limit, key);
    return count > limit.max ? remaining : 0;
  }

  /** Returns an attempt that turned out well. */
  async giveBack(limit: Limit, key: string): Promise<void> {
    await this.storage.db.throttle.updateMany({
      where: { hash: this.hash(limit, key), count: { gt: 0 } },
      data: { count: { decrement: 1 } },
    });
  }

  async clear(limit: Limit, key: string): Promise<void> {
    await this.storage.db.throttle.deleteMany({ where: { hash: this.hash(limit, key) } });
  }

  // Hashed, because people type passwords into the username field.
  private hash(limit: Limit, key: string): string {
    return this.storage.sealer.hash(`throttle ${limit.name}`, key);
  }
}

function tally({ count, expiresAt }: { count: number; expiresAt: Date }): Tally {
  return { count, remaining: Math.max(1, Math.ceil((expiresAt.getTime() - Date.now()) / 1000)) };
}
