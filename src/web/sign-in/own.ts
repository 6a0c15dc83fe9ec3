import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Protocol } from '../../oidc/protocol.ts';
import type { Browser } from '../browser.ts';
import type { Relay } from '../relay.ts';
import { formField } from '../requests.ts';
import type { SignInForm } from './form.ts';
import { isReturnVisit, pathOf, placeOf } from './place.ts';
import type { UpstreamPages } from './upstreams.ts';

/** The sign-in page for Postern's own pages, which are no OAuth client. */
export class OwnSignIn {
  constructor(
    private readonly protocol: Protocol,
    private readonly relay: Relay,
    private readonly browser: Browser,
    private readonly form: SignInForm,
    private readonly upstreamPages: UpstreamPages,
  ) {}

  /** `path` is below the issuer's, and `title` is what the page says that it leads to. */
  urlFor(reply: FastifyReply, title: string, path: string, more?: Record<string, string>): string {
    return reply.server.basePath + pathOf({ restart: this.protocol.sealRestart({ title, path }) }, more);
  }

  routes(server: FastifyInstance): void {
    server.route({
      method: ['GET', 'POST'],
      url: '/sign-in',
      handler: async (request, reply) => {
        const place = placeOf(request);
        const name = this.protocol.openRestart(place.restart)?.title;
        if (!name) return reply.redirect(this.urlFor(reply, 'your account', '/'), 303);

        const target = { app: { name, unverified: false } };
        if (request.method !== 'POST') {
          const chooseAccount = isReturnVisit(request);
          if (!chooseAccount && (await this.browser.session(request))) return this.relay.startAgain(reply);
          return this.form.show(reply, target, { chooseAccount });
        }
        const upstreamId = formField(request, 'upstream');
        if (!upstreamId) return this.form.submit(reply, target);
        return this.upstreamPages.depart(
          reply,
          upstreamId,
          { chooseAccount: formField(request, 'account') === 'other' },
          { place },
        );
      },
    });
  }
}
