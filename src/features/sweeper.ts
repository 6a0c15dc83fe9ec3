import { setImmediate } from 'node:timers/promises';
import { after, DAY, MINUTE } from '../platform/clock.ts';
import type { Database } from '../platform/database/types.ts';
import type { Settings } from './settings/schema.ts';
import type { Limit, Throttles } from './throttles/throttles.ts';

/** Every process offers to sweep each minute, and one does. */
const SWEEPS: Limit = { name: 'sweep', max: 1, window: MINUTE - 5 };
const BATCH = 500;
/** Lets a device that polls late still be told that its code expired, and absorbs clock skew between nodes. */
const KEEP_EXPIRED_FOR = 10 * MINUTE;
/** A metadata document that is missing for a while must not cost its client every consent and token. */
const KEEP_WITHDRAWN_FOR = 7 * DAY;
const KEEP_TOTALS_FOR = 31 * DAY;

/** Deletes expired rows, a batch at a time so that requests get their turn at the database. */
export async function sweep(
  db: Database,
  throttles: Throttles,
  settings: Settings,
  leaving: AbortSignal,
): Promise<void> {
  if (await throttles.take(SWEEPS, 'all')) return;
  const turnEnds = after(SWEEPS.window);
  const batch = { where: { expiresAt: { lt: after(-KEEP_EXPIRED_FOR) } }, limit: BATCH };
  const clients = {
    ...batch.where,
    // A disabled client stays, or its metadata document would bring it back enabled.
    disabled: false,
    NOT: {
      source: 'metadata_document',
      consents: { some: {} },
      expiresAt: { gt: after(-KEEP_WITHDRAWN_FOR) },
    },
  };
  const events = [{ at: { lt: after(-settings.event_retention) } }, ...(await surplusEvents(db, settings))];
  const deletions = [
    () => db.artifact.deleteMany(batch),
    () => db.grant.deleteMany(batch),
    () => db.session.deleteMany(batch),
    () => db.revokedToken.deleteMany(batch),
    () => db.spentValue.deleteMany(batch),
    () => db.throttle.deleteMany(batch),
    () => db.delivery.deleteMany(batch),
    () => db.change.deleteMany(batch),
    () => db.knownAddress.deleteMany(batch),
    () => db.client.deleteMany({ where: clients, limit: BATCH }),
    () => db.hourlyTotal.deleteMany({ where: { hour: { lt: after(-KEEP_TOTALS_FOR) } } }),
    ...events.map((where) => () => db.event.deleteMany({ where, limit: BATCH })),
  ];
  // In turns, so that one table's backlog does not starve the others. The next sweep carries on.
  for (const deleteBatch of deletions) {
    if (leaving.aborted || new Date() > turnEnds) return;
    if ((await deleteBatch()).count === BATCH) deletions.push(deleteBatch);
    await setImmediate();
  }
}

/** Strangers can cause these outcomes, so their number is capped. They never push out a success or a change. */
async function surplusEvents(db: Database, { max_failure_events: skip }: Settings): Promise<object[]> {
  const surplus = [];
  for (const outcome of ['failure', 'warning', 'alert']) {
    const newest = await db.event.findFirst({
      where: { outcome },
      orderBy: { at: 'desc' },
      skip,
      select: { at: true },
    });
    if (newest) surplus.push({ outcome, at: { lte: newest.at } });
  }
  return surplus;
}
