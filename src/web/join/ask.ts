import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Uses } from '../../features/features.ts';
import { Declined } from '../../features/self-service/acting.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import type { Browser } from '../browser.ts';
import { formField, queryField, queryOf } from '../requests.ts';
import { pathOf, type Place } from '../sign-in/place.ts';
import { appLabel } from '../labels.ts';
import { explain, visitorOf } from '../words.ts';

/** How a mailed link carries on. Only the browser that asked for it can finish the interaction. */
export interface Resume {
  place?: Place;
  browser?: string;
  /** The app that an admin named in an invitation. */
  clientId?: string;
}

/** Below the issuer's path. */
export function askPath(path: '/sign-up' | '/forgot', { uid, restart }: Place): string {
  return `${path}?${new URLSearchParams({ restart, ...(uid && { interaction: uid }) }).toString()}`;
}

/** The pages that ask for an address and mail a link to it. They answer alike whether or not it has an account. */
export function askRoutes(
  server: FastifyInstance,
  protocol: Protocol,
  browser: Browser,
  { clients, linkMail, mail, signUp }: Uses<'clients' | 'linkMail' | 'mail' | 'signUp'>,
): void {
  const handle = async (kind: 'sign_up' | 'forgot', reply: FastifyReply): Promise<unknown> => {
    const { request } = reply;
    if (!(kind === 'forgot' ? mail.offered : await signUp.isOffered())) return reply.callNotFound();
    const restart = protocol.openRestart(queryField(request, 'restart'));
    const place = restart && {
      restart: queryField(request, 'restart'),
      uid: queryField(request, 'interaction').slice(0, 64) || undefined,
    };
    const client = await clients.findActive(restart?.clientId ?? '');
    const page = {
      kind,
      app: client && appLabel(client),
      email: (formField(request, 'email') || queryField(request, 'email')).trim(),
      action: (request.routeOptions.url ?? '') + queryOf(request),
      back: server.prefix + (place ? pathOf(place, { account: 'other' }) : '/account'),
      xsrf: browser.formToken(reply),
    };
    if (request.method !== 'POST') return reply.viewAsync('join/ask', page);
    try {
      const [resume, visitor] = [{ place, browser: page.xsrf } satisfies Resume, visitorOf(request)];
      await (kind === 'forgot'
        ? linkMail.request({ purpose: 'reset', email: page.email, resume }, visitor)
        : signUp.request(page.email, resume, visitor));
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      return reply.viewAsync('join/ask', { ...page, problem: explain(reply, error) });
    }
    return reply.viewAsync('join/sent', page);
  };

  server.route({
    method: ['GET', 'POST'],
    url: '/sign-up',
    handler: (_request, reply) => handle('sign_up', reply),
  });
  server.route({
    method: ['GET', 'POST'],
    url: '/forgot',
    handler: (_request, reply) => handle('forgot', reply),
  });
}
