import type { FastifyReply } from 'fastify';
import type { Event } from '../../features/events/events.ts';
import type { Uses } from '../../features/features.ts';
import type { Proof } from '../../features/sessions/sessions.ts';
import type { Interaction } from '../../oidc/interactions.ts';
import type { Browser } from '../browser.ts';
import type { Relay } from '../relay.ts';
import { callerOf } from '../requests.ts';
import { type Place, resumeAt } from './place.ts';

/** Where every way of signing in ends. */
export class Entrance {
  constructor(
    private readonly browser: Browser,
    private readonly relay: Relay,
    private readonly features: Uses<'access' | 'events' | 'knownAddresses' | 'upstreamSignIn' | 'users'>,
  ) {}

  async admit(
    reply: FastifyReply,
    proof: Proof,
    event: Pick<Event, 'reason' | 'detail' | 'clientId'>,
    place: Place,
    interaction?: Interaction,
  ): Promise<unknown> {
    const { access, events, knownAddresses, upstreamSignIn, users } = this.features;
    const { userId } = proof;
    const caller = callerOf(reply.request);
    if (place.ticket)
      await upstreamSignIn.redeemTicket(place.ticket, this.browser.formToken(reply), userId, caller);

    const sessionId = await this.browser.signIn(reply, proof);
    events.record({ type: 'sign_in', outcome: 'success', userId, ...event }, caller);
    // For everyone else, a new address is an everyday thing.
    const user = await users.findActive(userId);
    if (user && (await access.catalog()).adminRightOf(user))
      await knownAddresses.note(`user ${userId}`, "An admin's or auditor's sign-in", { userId }, caller);
    return interaction
      ? reply.redirect(resumeAt(await interaction.signedIn(sessionId), place), 303)
      : this.relay.startAgain(reply, { restart: place.restart, justSignedIn: true });
  }
}
