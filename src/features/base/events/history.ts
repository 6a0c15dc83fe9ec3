import { z } from 'zod';
import { after, DAY, HOUR, startOf } from '../../../platform/clock.ts';
import type { Database, Row } from '../../../platform/database/types.ts';
import { moment } from '../input/fields.ts';
import { olderThan, type Page, pageOf, type PageQuery, queryText } from '../input/paging.ts';
import { type Events, type FieldChange, OUTCOMES } from './events.ts';
import { fixFor } from './fixes.ts';
import { maskedChange } from './masking.ts';
import { type Series, SERIES } from './totals.ts';

const EXPORT_BATCH = 1000;
const PROBLEMS_READ = 100;

export const eventFilter = z.strictObject({
  type: queryText.optional(),
  outcome: z.enum(OUTCOMES).optional(),
  reason: queryText.optional(),
  client_id: queryText.optional(),
  user_id: queryText.optional(),
  actor_id: queryText.optional(),
  subject: queryText.optional(),
  address: queryText.optional(),
  reference: queryText
    .trim()
    .optional()
    .describe("What an error page shows, and the response's X-Request-Id"),
  since: moment.optional(),
  until: moment.optional(),
});

export type EventFilter = z.infer<typeof eventFilter>;

const text = z.string().nullable();

export const eventRecord = z.object({
  id: z.string(),
  at: z.iso.datetime(),
  type: z.string(),
  outcome: z.string(),
  reason: text,
  detail: text,
  fix: text,
  client_id: text,
  user_id: text,
  actor_id: text,
  actor: text,
  subject: text,
  changes: z
    .array(
      z.object({
        field: z.string(),
        before: z.unknown().optional(),
        after: z.unknown().optional(),
        secret: z.literal(true).optional(),
      }),
    )
    .nullable(),
  address: text,
  reference: text,
  count: z.int(),
});

export type EventRecord = z.infer<typeof eventRecord>;

export const totalsQuery = z.strictObject({
  range: z.enum(['24h', '30d']).default('24h').describe('By the hour, or by the UTC day'),
});

export const totalsRecord = z.object({
  start: z.iso.datetime(),
  sign_ins: z.int(),
  tokens: z.int(),
  failures: z.int(),
});

type Totals = z.infer<typeof totalsRecord>;

/** Converts a stored event to the format used by the admin API, exports and webhooks. */
export function toRecord(row: Row.Event): EventRecord {
  const { id, type, outcome, reason, detail, actor, subject, address, count } = row;
  return {
    id,
    at: row.at.toISOString(),
    type,
    outcome,
    reason,
    detail,
    fix: outcome === 'success' ? null : (fixFor(reason, detail) ?? null),
    client_id: row.clientId,
    user_id: row.userId,
    actor_id: row.actorId,
    actor,
    subject,
    // Mask on reading as well, because version 0.1.0 stored URLs unmasked.
    changes: row.changes ? (JSON.parse(row.changes) as FieldChange[]).map(maskedChange) : null,
    address,
    reference: row.requestId,
    count,
  };
}

interface Dependencies {
  db: Database;
  events: Events;
}

/** Queries stored events, newest first. Each query first flushes this process's pending events. */
export class History {
  constructor(private readonly deps: Dependencies) {}

  async list(
    { cursor, limit, ...filter }: EventFilter & PageQuery,
    exceptType?: string,
  ): Promise<Page<EventRecord>> {
    await this.deps.events.flush();
    const { type, outcome, reason, subject, address, since, until } = filter;
    const rows = await this.deps.db.event.findMany({
      where: {
        type: type ?? { not: exceptType },
        outcome,
        reason,
        subject,
        address,
        clientId: filter.client_id,
        userId: filter.user_id,
        actorId: filter.actor_id,
        requestId: filter.reference,
        at: { gte: since && new Date(since), lt: until && new Date(until) },
        ...olderThan('at', cursor),
      },
      orderBy: [{ at: 'desc' }, { id: 'desc' }],
      take: limit + 1,
    });
    return pageOf(rows.map(toRecord), limit, ({ at, id }) => [at, id]);
  }

  async *all(filter: EventFilter): AsyncGenerator<EventRecord> {
    let cursor: string | undefined;
    do {
      const page = await this.list({ ...filter, cursor, limit: EXPORT_BATCH });
      yield* page.items;
      cursor = page.next_cursor ?? undefined;
    } while (cursor);
  }

  /** The most recent failures, warnings and alerts. Repeats are merged into one event with their total count. */
  async problems(filter: EventFilter, limit = 10): Promise<EventRecord[]> {
    const found: EventRecord[] = [];
    for (const outcome of filter.outcome ? [filter.outcome] : OUTCOMES) {
      if (outcome !== 'success')
        found.push(...(await this.list({ ...filter, outcome, limit: PROBLEMS_READ })).items);
    }
    const distinct = new Map<string, EventRecord>();
    for (const event of found.toSorted((a, b) => b.at.localeCompare(a.at))) {
      const key = JSON.stringify([event.reason, event.detail, event.client_id, event.user_id]);
      const later = distinct.get(key);
      if (later) later.count += event.count;
      else distinct.set(key, event);
    }
    return [...distinct.values()].slice(0, limit);
  }

  /** Totals per hour or per day, oldest first. The last entry is the current, incomplete period. */
  async totals(range: z.infer<typeof totalsQuery>['range']): Promise<Totals[]> {
    const [seconds, steps] = range === '24h' ? [HOUR, 24] : [DAY, 30];
    await this.deps.events.flush();
    const first = after(-seconds * (steps - 1), startOf(seconds));
    const rows = await this.deps.db.hourlyTotal.findMany({ where: { hour: { gte: first } } });
    return Array.from({ length: steps }, (_, step) => {
      const start = after(step * seconds, first);
      const within = rows.filter(({ hour }) => startOf(seconds, hour).getTime() === start.getTime());
      const sum = (name: Series): number =>
        within.reduce((total, { series, count }) => total + (series === name ? Number(count) : 0), 0);
      return {
        start: start.toISOString(),
        ...Object.fromEntries(SERIES.map((name) => [name, sum(name)])),
      } as Totals;
    });
  }
}
