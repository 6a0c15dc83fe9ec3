import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Actor } from '../../features/events/events.ts';
import type { EventRecord } from '../../features/events/history.ts';
import type { Uses } from '../../features/features.ts';
import { type User, actorName } from '../../features/users/users.ts';
import type { Browser } from '../browser.ts';
import { callerOf, isReading, queryField } from '../requests.ts';
import type { OwnSignIn } from '../sign-in/own.ts';
import { accountLabel, agoLabel, browserLabel } from '../labels.ts';

const TITLE = 'the admin console';

/** What a page says after a redirect. Only the key travels in the URL. */
const DONE = {
  created: 'Created.',
  saved: 'Saved.',
  deleted: 'Deleted.',
  disabled: 'Disabled.',
  enabled: 'Enabled.',
  ended: 'Ended.',
  rotated: 'The next key takes over as soon as it has been published for a day.',
};

/** One request to the console, by someone who may make it. */
export class Visit {
  readonly request: FastifyRequest;
  readonly actor: Actor;
  readonly params: { id: string };

  constructor(
    readonly reply: FastifyReply,
    private readonly user: User,
    readonly mayWrite: boolean,
    private readonly xsrf: string,
  ) {
    this.request = reply.request;
    this.actor = { id: user.id, name: actorName(user), caller: callerOf(this.request) };
    this.params = this.request.params as { id: string };
  }

  /** The query's fields that are not empty, since a form sends the empty ones too. */
  get query(): Record<string, unknown> {
    return Object.fromEntries(
      Object.entries(this.request.query as object).filter(([name, value]) => value !== '' && name !== 'done'),
    );
  }

  /** `section` is the menu's current item. */
  page(view: string, section: string, data: object): Promise<string> {
    const done = queryField(this.request, 'done');
    return this.reply.viewAsync(`admin/${view}`, {
      section,
      admin: this.reply.server.prefix,
      me: accountLabel(this.user),
      mayWrite: this.mayWrite,
      xsrf: this.xsrf,
      done: Object.hasOwn(DONE, done) ? DONE[done as keyof typeof DONE] : undefined,
      link: (...segments: string[]) => this.link(...segments),
      ago: agoLabel,
      browserLabel,
      ...data,
    });
  }

  link(...segments: string[]): string {
    return [this.reply.server.prefix, ...segments.map((segment) => encodeURIComponent(segment))].join('/');
  }

  redirect(done: keyof typeof DONE, ...segments: string[]): FastifyReply {
    return this.reply.redirect(`${this.link(...segments)}?done=${done}`, 303);
  }
}

export type Handler = (visit: Visit) => Promise<unknown>;

export interface Console {
  get(url: string, handler: Handler): void;
  post(url: string, handler: Handler): void;
}

/** Guards every route of `server`, before any body is read: auditors may GET, and only admins may POST. */
export function guardConsole(
  server: FastifyInstance,
  browser: Browser,
  signIn: OwnSignIn,
  { access, events }: Uses<'access' | 'events'>,
): Console {
  const visits = new WeakMap<FastifyRequest, Visit>();
  server.addHook('onRequest', async (request, reply) => {
    reply.header('cache-control', 'no-store');
    const here = isReading(request) ? request.url.slice(server.basePath.length, 1500) : '/admin';
    const user = (await browser.session(request))?.user;
    if (!user)
      return reply.redirect(signIn.urlFor(reply, TITLE, here.startsWith('/admin') ? here : '/admin'), 303);

    const right = (await access.catalog()).adminRightOf(user);
    if (right === 'write' || (right && isReading(request))) {
      visits.set(request, new Visit(reply, user, right === 'write', browser.formToken(reply)));
      return undefined;
    }
    const detail = `${request.method} ${request.routeOptions.url} needs the role admin${isReading(request) ? ' or auditor' : ''}.`;
    events.record(
      { type: 'console', outcome: 'failure', reason: 'not_an_admin', detail, userId: user.id },
      callerOf(request),
    );
    return reply.code(403).send(
      await reply.viewAsync('admin/forbidden', {
        account: accountLabel(user),
        otherAccount: signIn.urlFor(reply, TITLE, '/admin', { account: 'other' }),
        mayRead: right,
      }),
    );
  });

  const route = (method: 'GET' | 'POST') => (url: string, handler: Handler) =>
    void server.route({ method, url, handler: (request) => handler(visits.get(request) as Visit) });
  return { get: route('GET'), post: route('POST') };
}

export type NamedEvent = EventRecord & { user?: string };

/** Adds who each event's user is. */
export function withNames({ users }: Uses<'users'>, events: EventRecord[]): Promise<NamedEvent[]> {
  return Promise.all(
    events.map(async (event) => {
      const user = event.user_id ? await users.find(event.user_id) : undefined;
      return { ...event, user: user && actorName(user) };
    }),
  );
}
