import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { withSecondFactor } from '../../features/factors/assurance.ts';
import type { Uses } from '../../features/features.ts';
import { type Acting, Declined } from '../../features/self-service/acting.ts';
import { hasSecondFactor, type User } from '../../features/users/users.ts';
import type { Browser } from '../browser.ts';
import type { Relay } from '../relay.ts';
import { formField, queryField, queryOf } from '../requests.ts';
import { accountLabel } from '../labels.ts';
import { explain, visitorOf } from '../words.ts';
import type { Enrolment } from './enrolment.ts';
import { type Entrance, type Entry, SECOND_FACTOR_PATH } from './entrance.ts';
import { pathOf } from './place.ts';

/** The step after the first factor: proving a second, or adding one for someone who has none. */
export class SecondFactorPages {
  constructor(
    private readonly browser: Browser,
    private readonly relay: Relay,
    private readonly entrance: Entrance,
    private readonly enrolment: Enrolment,
    private readonly features: Uses<'codes' | 'passkeys' | 'settings' | 'steps' | 'users'>,
  ) {}

  routes(server: FastifyInstance): void {
    server.route({
      method: ['GET', 'POST'],
      url: SECOND_FACTOR_PATH,
      handler: async (request, reply) => {
        const { steps, users } = this.features;
        const entry = await steps.find<Entry>(queryField(request, 'step'), this.browser.formToken(reply));
        const user = entry && (await users.findActive(entry.proof.userId));
        if (!entry || !user || (await this.isVoid(request, entry.proof))) return this.relay.startAgain(reply);
        if (request.method !== 'POST') return this.show(reply, entry, user);
        try {
          return await this.submit(reply, entry, { ...visitorOf(request), user });
        } catch (error) {
          if (!(error instanceof Declined)) throw error;
          return this.show(reply, entry, user, explain(reply, error));
        }
      },
    });
  }

  private async isVoid(
    request: FastifyRequest,
    { userId, sessionId, passwordHash }: Entry['proof'],
  ): Promise<boolean> {
    if (sessionId) return sessionId !== (await this.browser.session(request))?.id;
    return passwordHash !== undefined && passwordHash !== (await this.features.users.passwordHashOf(userId));
  }

  private async show(reply: FastifyReply, { place }: Entry, user: User, problem?: string): Promise<string> {
    const { passkeys, settings } = this.features;
    const { request, server } = reply;
    const xsrf = this.browser.formToken(reply);
    const page = {
      xsrf,
      problem,
      account: accountLabel(user),
      action: server.prefix + SECOND_FACTOR_PATH + queryOf(request),
      otherAccount: server.prefix + pathOf({ ...place, ticket: undefined }, { account: 'other' }),
    };
    if (!hasSecondFactor(user))
      return reply.viewAsync('sign-in/enrol', {
        ...page,
        totp: await this.enrolment.totp(reply, user),
        passkey: await this.enrolment.passkey(reply, user),
      });
    return reply.viewAsync('sign-in/second-factor', {
      ...page,
      hasTotp: user.hasTotp,
      passkey: user.hasPasskey && (await passkeys.requestOptions(xsrf, user)),
      contact: request.words.contact(await settings.get()),
    });
  }

  private async submit(reply: FastifyReply, entry: Entry, acting: Acting): Promise<unknown> {
    const { method, recoveryCodes } = hasSecondFactor(acting.user)
      ? { method: await this.prove(reply, acting), recoveryCodes: undefined }
      : await this.enrolment.submit(reply, acting);
    if (!(await this.features.steps.finish(queryField(reply.request, 'step'))))
      return this.relay.startAgain(reply);

    const { authTime, amr } = entry.proof;
    // The step was stored as JSON.
    const proof = {
      ...entry.proof,
      authTime: authTime && new Date(authTime),
      amr: withSecondFactor(amr, method),
    };
    const next = await this.entrance.enter(reply, { ...entry, proof });
    return recoveryCodes
      ? reply.viewAsync('account/recovery-codes', {
          codes: recoveryCodes,
          next: next ?? reply.server.prefix + pathOf(entry.place),
        })
      : this.entrance.leave(reply, entry, next);
  }

  private async prove(reply: FastifyReply, acting: Acting): Promise<string> {
    const { codes, passkeys } = this.features;
    const answer = formField(reply.request, 'passkey');
    if (answer)
      return (await passkeys.authenticate(this.browser.formToken(reply), answer, acting.caller, acting.user))
        .method;
    await codes.check(acting, formField(reply.request, 'code'));
    return 'otp';
  }
}
