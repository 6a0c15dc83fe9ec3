import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Uses } from '../../features/features.ts';
import { shortId } from '../../features/fields.ts';
import type { Demands } from '../../features/upstreams/dialect.ts';
import { UpstreamFailure } from '../../features/upstreams/failure.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import type { Sealer } from '../../platform/sealing.ts';
import type { Browser } from '../browser.ts';
import { callerOf, queryField, queryOf } from '../requests.ts';
import type { Entrance } from './entrance.ts';
import { NOTICE, type Notice } from './notices.ts';
import { pathOf, type Place } from './place.ts';

interface Origin {
  place: Place;
  clientId?: string;
}

/** Sends a browser to an upstream, and takes it back. Whatever goes wrong ends on the sign-in page. */
export class UpstreamPages {
  constructor(
    private readonly protocol: Protocol,
    private readonly browser: Browser,
    private readonly sealer: Sealer,
    private readonly entrance: Entrance,
    private readonly features: Uses<'events' | 'upstreamSignIn'>,
  ) {}

  routes(server: FastifyInstance): void {
    server.get<{ Params: { upstream: string } }>('/auth/:upstream/redirect', (request, reply) =>
      this.arrive(reply, request.params.upstream),
    );
  }

  async depart(
    reply: FastifyReply,
    upstreamId: string,
    demands: Demands,
    { place, clientId }: Origin,
  ): Promise<unknown> {
    const { upstreamSignIn } = this.features;
    const browser = this.browser.formToken(reply);
    // Going back to the same upstream is trying another account, which must not be joined to the first.
    const waiting = await upstreamSignIn.findTicket(place.ticket, browser);
    const origin = {
      clientId,
      place: waiting && waiting.upstream.id !== upstreamId ? place : { ...place, ticket: undefined },
    };
    return this.orBack(reply, upstreamId, origin, async () =>
      reply.redirect(await upstreamSignIn.begin(upstreamId, demands, browser, origin), 303),
    );
  }

  private async arrive(reply: FastifyReply, upstreamId: string): Promise<unknown> {
    const { request } = reply;
    const { events, upstreamSignIn } = this.features;
    const [browser, caller] = [this.browser.formToken(reply), callerOf(request)];
    const trip = await upstreamSignIn.findTrip<Origin>(queryField(request, 'state'), browser);
    if (!trip) {
      const detail =
        "An upstream's answer came with a state that is unknown, or that another browser set out with.";
      events.record(
        { type: 'sign_in', outcome: 'failure', reason: 'upstream_state_unknown', detail },
        caller,
      );
      return reply.code(400).viewAsync('sign-in/start-again');
    }

    const { place, clientId } = trip.origin;
    return this.orBack(reply, trip.upstreamId, trip.origin, async () => {
      const arrival = await upstreamSignIn.complete(
        trip,
        { upstreamId, query: queryOf(request), connecting: Boolean(place.ticket) },
        browser,
        caller,
      );
      if (!arrival) return this.back(reply, place);
      if ('unconnected' in arrival) {
        events.record(
          {
            type: 'sign_in',
            outcome: 'failure',
            clientId,
            subject: `upstream ${upstreamId}`,
            ...arrival.unconnected,
          },
          caller,
        );
        return this.back(reply, { ...place, ticket: arrival.ticket });
      }
      const { userId, profile } = arrival;
      const authTime = profile.authTime === undefined ? undefined : new Date(profile.authTime);
      const authTimeKnown = authTime !== undefined || trip.expectation.maxAge === 0;
      const detail = [`Signed in through ${upstreamId}.`, profile.remark].filter(Boolean).join(' ');
      return this.entrance.admit(
        reply,
        { userId, amr: ['fed'], upstreamId, authTime, authTimeKnown },
        { reason: 'upstream', detail, clientId },
        place,
        // Its cookie is not sent to this path. The browser showed it when it set out.
        place.uid ? await this.protocol.findInteractionByUid(place.uid) : undefined,
      );
    });
  }

  private async orBack(
    reply: FastifyReply,
    upstreamId: string,
    { place, clientId }: Origin,
    work: () => Promise<unknown>,
  ): Promise<unknown> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof UpstreamFailure)) throw error;
      const { reason, message, userId } = error;
      const caller = callerOf(reply.request);
      const notice: Notice = {
        problem: reason,
        upstreamId: shortId.safeParse(upstreamId).data ?? 'an-invalid-id',
        reference: caller.requestId,
      };
      const [subject, detail] = [`upstream ${notice.upstreamId}`, `Through ${notice.upstreamId}: ${message}`];
      this.features.events.record(
        { type: 'sign_in', outcome: 'failure', reason, detail, clientId, userId, subject },
        caller,
      );
      return this.back(reply, place, { notice: this.sealer.sealText(NOTICE, notice) });
    }
  }

  private back(reply: FastifyReply, place: Place, more?: Record<string, string>): FastifyReply {
    return reply.redirect(reply.server.prefix + pathOf(place, more), 303);
  }
}
