import type { FastifyInstance, FastifyReply } from 'fastify';
import { type Entry, versionOf } from '../../features/administration/collection.ts';
import type { Actor } from '../../features/events/events.ts';
import type { Uses } from '../../features/features.ts';
import { notFound, Rejection } from '../../features/rejection.ts';
import type { User } from '../../features/users/users.ts';
import { after, DAY } from '../../platform/clock.ts';
import type { Browser } from '../browser.ts';
import { statusOf } from '../errors.ts';
import { callerOf, formField, formFields } from '../requests.ts';
import type { OwnSignIn } from '../sign-in/own.ts';
import { accountLabel, actorName, agoLabel } from '../wording.ts';

/** A user's own API keys. */
export function accountKeyRoutes(
  server: FastifyInstance,
  browser: Browser,
  signIn: OwnSignIn,
  features: Uses<'access' | 'administration' | 'secrets'>,
): void {
  const { access, administration, secrets } = features;
  const show = async (reply: FastifyReply, user: User, state?: object): Promise<string> => {
    const catalog = await access.catalog();
    const { items } = await administration.list('api_key', { user_id: user.id, limit: 200 });
    return reply.viewAsync('account/api-keys', {
      account: accountLabel(user),
      keys: items.map((entry) => ({ ...entry, version: versionOf(entry) })),
      scopes: catalog
        .forKeys(catalog.apiScopesOf(user))
        .map((value) => ({ value, words: catalog.describeScope(value) })),
      xsrf: browser.formToken(reply),
      ago: agoLabel,
      ...state,
    });
  };
  const route = (
    method: 'GET' | 'POST',
    path: string,
    work: (reply: FastifyReply, user: User, actor: Actor) => Promise<object | void>,
  ): void =>
    void server.route({
      method,
      url: path,
      async handler(request, reply) {
        const user = (await browser.session(request))?.user;
        if (!user) return reply.redirect(signIn.urlFor(reply, 'your account', '/account/api-keys'), 303);
        try {
          const actor: Actor = {
            id: user.id,
            name: actorName(user),
            caller: callerOf(request),
            eventType: 'account',
          };
          return await show(reply, user, (await work(reply, user, actor)) ?? {});
        } catch (error) {
          if (!(error instanceof Rejection)) throw error;
          return show(reply.code(statusOf(error)), user, { problem: error.message, typed: request.body });
        }
      },
    });
  const ownKey = async ({ request }: FastifyReply, user: User): Promise<Entry> => {
    const key = await administration.find('api_key', formField(request, 'key'));
    if (key?.fields.user_id !== user.id) throw notFound('API key');
    return key;
  };

  server.get('/account', (_request, reply) => reply.redirect(`${server.prefix}/account/api-keys`, 303));
  route('GET', '/account/api-keys', () => Promise.resolve());
  route('POST', '/account/api-keys', async ({ request }, user, actor) => {
    const days = Math.min(Number(formField(request, 'days')), 3650);
    const fields = {
      user_id: user.id,
      name: formField(request, 'name'),
      kind: formField(request, 'kind'),
      scope: formFields(request, 'scope').join(' '),
      allowed_ips: formField(request, 'allowed_ips')
        .split(/[\s,]+/)
        .filter(Boolean),
      expires_at: days > 0 ? after(days * DAY).toISOString() : undefined,
    };
    return { secret: (await administration.create('api_key', fields, actor)).generated };
  });
  route('POST', '/account/api-keys/rotate', async (reply, user, actor) => ({
    secret: (
      await secrets.rotateKey((await ownKey(reply, user)).id, {}, actor, formField(reply.request, 'version'))
    ).generated,
  }));
  route('POST', '/account/api-keys/delete', async (reply, user, actor) =>
    administration.remove('api_key', (await ownKey(reply, user)).id, actor),
  );
}
