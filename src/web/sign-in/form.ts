import type { FastifyReply } from 'fastify';
import type { Uses } from '../../features/features.ts';
import type { Interaction } from '../../oidc/interactions.ts';
import { OverloadError } from '../../platform/errors.ts';
import type { Sealer } from '../../platform/sealing.ts';
import type { Browser } from '../browser.ts';
import { callerOf, formField, queryField } from '../requests.ts';
import { type AppLabel, waitLabel } from '../wording.ts';
import type { Entrance } from './entrance.ts';
import { NOTICE, type Notice, noticeText } from './notices.ts';
import { pathOf, placeOf } from './place.ts';

const RETRY_WHEN_BUSY = 5;
const TICKET_EXPIRED = 'That took too long, and nothing was connected. Start again.';

/** What the sign-in is for. */
export interface Target {
  app: AppLabel;
  clientId?: string;
}

export interface FormState {
  username?: string;
  problem?: string;
  /** An upstream must not pick the account by itself. */
  chooseAccount?: boolean;
}

/** The page that asks who someone is, and its password form. */
export class SignInForm {
  constructor(
    private readonly browser: Browser,
    private readonly sealer: Sealer,
    private readonly entrance: Entrance,
    private readonly features: Uses<
      'events' | 'passwordSignIn' | 'settings' | 'upstreams' | 'upstreamSignIn'
    >,
  ) {}

  async show(reply: FastifyReply, target: Target, state: FormState): Promise<string> {
    const { request, server } = reply;
    const { settings, upstreams, upstreamSignIn } = this.features;
    const xsrf = this.browser.formToken(reply);
    const contact = (await settings.get()).contact ?? 'whoever runs this server';
    const place = placeOf(request);
    const ticket = await upstreamSignIn.findTicket(place.ticket, xsrf);
    const notice = this.sealer.unsealText(NOTICE, queryField(request, 'notice')) as Notice | undefined;
    const problem = notice
      ? noticeText(notice.problem, await upstreams.findActive(notice.upstreamId), contact)
      : place.ticket && !ticket
        ? TICKET_EXPIRED
        : undefined;

    const plain = { ...place, ticket: undefined };
    return reply.viewAsync('sign-in/password', {
      ...state,
      app: target.app,
      action: server.prefix + pathOf(ticket ? place : plain),
      xsrf,
      problem: state.problem ?? problem,
      reference: notice?.reference,
      upstreams: (await upstreams.active()).map(({ id, name, definition: { type } }) => ({ id, name, type })),
      connecting: ticket && {
        upstreamId: ticket.upstream.id,
        upstream: ticket.upstream.name,
        account: ticket.profile.email ?? ticket.profile.name,
        emailInUse: ticket.emailInUse,
        contact,
        leave: server.prefix + pathOf(plain, { account: 'other' }),
      },
    });
  }

  /** Works without a live interaction too, so that a page left open overnight need not be filled in twice. */
  async submit(reply: FastifyReply, target: Target, interaction?: Interaction): Promise<unknown> {
    const { request } = reply;
    const { events, passwordSignIn, upstreamSignIn } = this.features;
    const place = placeOf(request);
    const [username, password] = [formField(request, 'username'), formField(request, 'password')];
    const again = (status: number, problem: string, retryAfter?: number): Promise<unknown> => {
      if (retryAfter) reply.header('retry-after', retryAfter);
      return this.show(reply.code(status), target, { username, problem, chooseAccount: true });
    };
    if (!username.trim() || !password) return again(400, 'Enter your email or username, and your password.');
    if (place.ticket && !(await upstreamSignIn.findTicket(place.ticket, this.browser.formToken(reply))))
      return again(400, TICKET_EXPIRED);

    const caller = callerOf(request);
    const event = { type: 'sign_in', outcome: 'failure', clientId: target.clientId } as const;
    const attempt = {
      login: username,
      password,
      address: caller.address,
      browser: this.browser.known(request),
    };
    let result;
    try {
      result = await passwordSignIn.attempt(attempt);
    } catch (error) {
      if (!(error instanceof OverloadError)) throw error;
      events.record({ ...event, reason: 'overloaded', detail: `${error.message}.` }, caller);
      return again(503, 'The server is busy. Try again in a few seconds.', RETRY_WHEN_BUSY);
    }

    if (!result.accepted) {
      const { reason, detail, userId, retryAfter } = result;
      events.record({ ...event, reason, detail, userId }, caller);
      return retryAfter
        ? again(429, `Too many failed attempts. Try again in ${waitLabel(retryAfter)}.`, retryAfter)
        : again(400, 'That email, username or password is not right.');
    }
    const proof = { userId: result.userId, amr: ['pwd'] };
    return this.entrance.admit(
      reply,
      proof,
      { reason: 'password', clientId: target.clientId },
      place,
      interaction,
    );
  }
}
