import { OUTCOMES } from '../../features/events/events.ts';
import { exportQuery } from '../../features/events/export.ts';
import { eventFilter } from '../../features/events/history.ts';
import type { Uses } from '../../features/features.ts';
import { pageQuery } from '../../features/paging.ts';
import { Rejection, validate } from '../../features/rejection.ts';
import { download } from '../download.ts';
import { type Console, withNames } from './visit.ts';

const eventsQuery = eventFilter.extend(pageQuery.shape);

export function eventRoutes(routes: Console, features: Uses<'history' | 'users'>): void {
  const { history, users } = features;
  routes.get('/events', async (visit) => {
    const { cursor: _position, ...typed } = visit.query as Record<string, string>;
    const page = { typed, outcomes: OUTCOMES };
    try {
      const query = validate(eventsQuery, visit.query);
      // People know a user by their email, and the events by their id.
      if (query.user_id) query.user_id = (await users.findByLogin(query.user_id))?.id ?? query.user_id;
      const { items, next_cursor: cursor } = await history.list(query);
      const { limit: _size, ...filter } = {
        ...typed,
        ...(query.user_id && { user_id: query.user_id }),
      } as Record<string, string>;
      const search = (more: Record<string, string>): string =>
        `?${new URLSearchParams({ ...filter, ...more }).toString()}`;
      return await visit.page('events', 'events', {
        ...page,
        items: await withNames(features, items),
        search,
        next: cursor && search({ cursor }),
      });
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      visit.reply.code(400);
      return visit.page('events', 'events', { ...page, rejection: error });
    }
  });
  routes.get('/events/export', (visit) =>
    Promise.resolve(download(visit.reply, history, validate(exportQuery, visit.query))),
  );
}
