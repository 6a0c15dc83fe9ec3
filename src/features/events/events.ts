import { hash, randomUUID } from 'node:crypto';
import { MINUTE } from '../../platform/clock.ts';
import type { Database, Row, Transaction } from '../../platform/database/types.ts';
import type { Logger } from '../../platform/logger.ts';

const MAX_WAITING = 10_000;
const MAX_FAILURES_A_MINUTE = 600;
const MAX_TEXT = 1000;
const LOG_LEVELS = { success: 'info', failure: 'warn', alert: 'error' } as const;

export interface Caller {
  requestId: string;
  address: string;
}

export interface Event {
  type: string;
  outcome: keyof typeof LOG_LEVELS;
  /** A stable code. */
  reason?: string;
  /** The same in words, with the fix where there is one. */
  detail?: string;
  clientId?: string;
  userId?: string;
}

/** What happened and why. Every event is logged at once, and stored with the next batch. */
export class Events {
  private waiting: Row.Event[] = [];
  private readonly counts = new Map<string, Row.Event>();
  private failures = { minute: 0, byType: new Map<string, number>() };

  constructor(
    private readonly db: Database,
    private readonly log: Logger,
  ) {}

  record(event: Event, caller?: Caller): void {
    const row = this.logged(event, caller);
    // These are the events that a stranger can cause at will.
    const unwanted = event.outcome === 'failure' || event.reason === 'scope_dropped';
    const flooded = unwanted && this.countFailure(event.type) > MAX_FAILURES_A_MINUTE;
    if (flooded || this.waiting.length >= MAX_WAITING) this.addToCount({ ...row, clientId: null });
    else this.waiting.push(row);
  }

  /** For what happens too often to store one by one: one row a minute for each client. */
  count(event: Event, caller: Caller): void {
    this.addToCount(this.logged(event, caller));
  }

  /** For an event that must be stored if, and only if, its change is. */
  async recordIn(tx: Transaction, event: Event, caller?: Caller): Promise<void> {
    await tx.event.createMany({ data: this.logged(event, caller) });
  }

  async flush(): Promise<void> {
    const [rows, counts] = [this.waiting, [...this.counts.values()]];
    if (rows.length + counts.length === 0) return;
    this.waiting = [];
    this.counts.clear();
    try {
      await this.db.$transaction(async (tx) => {
        // Upserts of the counts go in one order on every node, or they could deadlock.
        for (const row of counts.toSorted((a, b) => a.id.localeCompare(b.id))) {
          await tx.event.upsert({
            where: { id: row.id },
            create: row,
            update: { count: { increment: row.count } },
          });
        }
        await tx.event.createMany({ data: rows });
      });
    } catch (error) {
      // New ids, because the commit may have succeeded unseen, and a duplicate would fail every later batch.
      this.waiting = [...rows.map((row) => ({ ...row, id: randomUUID() })), ...this.waiting].slice(
        0,
        MAX_WAITING,
      );
      for (const row of counts) this.addToCount(row);
      throw error;
    }
  }

  private logged(event: Event, caller?: Caller): Row.Event {
    const { type, outcome, reason, clientId, userId } = event;
    const detail = event.detail
      ?.slice(0, MAX_TEXT)
      .toWellFormed()
      .replaceAll(/\p{Cc}/gu, '\uFFFD');
    this.log[LOG_LEVELS[outcome]]({ ...caller, type, outcome, reason, clientId, userId }, detail ?? type);
    return {
      id: randomUUID(),
      at: new Date(),
      type,
      outcome,
      reason: reason ?? null,
      detail: detail ?? null,
      clientId: clientId ?? null,
      userId: userId ?? null,
      address: caller?.address ?? null,
      requestId: caller?.requestId ?? null,
      count: 1,
    };
  }

  private countFailure(type: string): number {
    const minute = minuteOf(new Date());
    if (this.failures.minute !== minute) this.failures = { minute, byType: new Map() };
    const count = (this.failures.byType.get(type) ?? 0) + 1;
    this.failures.byType.set(type, count);
    return count;
  }

  private addToCount(row: Row.Event): void {
    const key = [minuteOf(row.at), row.type, row.outcome, row.reason, row.clientId].join(' ');
    const counted = this.counts.get(key);
    if (counted) counted.count += row.count;
    else if (this.counts.size < MAX_WAITING) {
      const id = hash('sha256', key, 'base64url');
      this.counts.set(key, { ...row, id, detail: null, userId: null, address: null, requestId: null });
    }
  }
}

function minuteOf(date: Date): number {
  return Math.floor(date.getTime() / 1000 / MINUTE);
}
