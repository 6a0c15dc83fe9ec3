import { randomUUID } from 'node:crypto';
import { after, DAY, HOUR, MINUTE } from '../../platform/clock.ts';
import type { Storage } from '../../platform/database/open.ts';
import type { Row, Transaction } from '../../platform/database/types.ts';

const BATCH = 20;
const FIRST_RETRY = 5;
/** Longer than any attempt takes. A process that dies in one leaves the delivery to another after this. */
const LEASE = MINUTE;

export type Enqueue<Payload> = (tx: Transaction, messages: Payload[]) => Promise<void>;
type Deliver<Payload> = (payload: Payload) => Promise<'done' | 'retry'>;

/** A durable outbox. A message is written with the change that causes it, and retried for a day. */
export class Deliveries {
  private readonly handlers = new Map<string, Deliver<never>>();

  constructor(private readonly storage: Storage) {}

  register<Payload>(kind: string, deliver: Deliver<Payload>): Enqueue<Payload> {
    this.handlers.set(kind, deliver);
    return async (tx, messages) => {
      const data = messages.map((message) => {
        const id = randomUUID();
        const payload = this.storage.sealer.seal(`delivery ${id}`, message);
        return { id, kind, payload, dueAt: new Date(), expiresAt: after(DAY) };
      });
      if (data.length > 0) await tx.delivery.createMany({ data });
    };
  }

  /** Makes one attempt at each of the messages that have waited longest. */
  async deliverDue(): Promise<void> {
    const now = new Date();
    const due = await this.storage.db.delivery.findMany({
      where: { dueAt: { lte: now }, expiresAt: { gt: now }, kind: { in: [...this.handlers.keys()] } },
      orderBy: { dueAt: 'asc' },
      take: BATCH,
    });
    for (const result of await Promise.allSettled(due.map((row) => this.attempt(row)))) {
      if (result.status === 'rejected') throw result.reason;
    }
  }

  private async attempt({ id, kind, payload, attempts }: Row.Delivery): Promise<void> {
    const { db, sealer } = this.storage;
    const claim = await db.delivery.updateMany({
      where: { id, attempts },
      data: { attempts: attempts + 1, dueAt: after(LEASE) },
    });
    if (!claim.count) return;
    const outcome = await this.handlers.get(kind)?.(sealer.unseal(`delivery ${id}`, payload) as never);
    const dueAt = after(Math.min(FIRST_RETRY * 2 ** attempts, HOUR));
    if (outcome === 'done') await db.delivery.deleteMany({ where: { id } });
    else await db.delivery.updateMany({ where: { id }, data: { dueAt } });
  }
}
