import type { FastifyReply } from 'fastify';
import type { Event } from '../../features/events/events.ts';
import { isMultiFactor } from '../../features/factors/assurance.ts';
import type { Uses } from '../../features/features.ts';
import type { Reset } from '../../features/self-service/recovery.ts';
import { isFresh, type Proof } from '../../features/sessions/sessions.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import type { Browser } from '../browser.ts';
import type { Relay } from '../relay.ts';
import { visitorOf } from '../words.ts';
import { type Place, resumeAt } from './place.ts';

export const SECOND_FACTOR_PATH = '/sign-in/second-factor';

/** A sign-in, and where it leads. */
export interface Entry {
  proof: Proof;
  event: Pick<Event, 'reason' | 'detail' | 'clientId'>;
  place: Place;
  /** Of an interaction that this browser has shown to be its own. */
  uid?: string;
  /** In place of starting again. */
  next?: string;
  /** A new password, which waits for the second factor. */
  reset?: Reset;
}

/** Where every way of signing in ends, so that none gets round a second factor. */
export class Entrance {
  constructor(
    private readonly protocol: Protocol,
    private readonly browser: Browser,
    private readonly relay: Relay,
    private readonly features: Uses<
      | 'access'
      | 'events'
      | 'knownAddresses'
      | 'ownAccount'
      | 'recovery'
      | 'steps'
      | 'upstreamSignIn'
      | 'users'
    >,
  ) {}

  async admit(reply: FastifyReply, entry: Entry): Promise<unknown> {
    const { access, users } = this.features;
    const user = await users.findActive(entry.proof.userId);
    // A passkey is another way in, not a lock on the password, until the account itself is to be changed.
    const guarded = entry.place.ticket || this.protocol.openRestart(entry.place.restart)?.fresh;
    const needsSecond =
      user &&
      (user.hasTotp || (user.hasPasskey && guarded) || (await access.catalog()).requiresSecondFactor(user));
    if (needsSecond && !isMultiFactor(entry.proof.amr)) return this.askForSecondFactor(reply, entry);
    return this.leave(reply, entry, await this.enter(reply, entry));
  }

  async askForSecondFactor(reply: FastifyReply, entry: Entry): Promise<FastifyReply> {
    const step = await this.features.steps.begin(entry.proof.userId, this.browser.formToken(reply), entry);
    const query = new URLSearchParams({ step, restart: entry.place.restart });
    return reply.redirect(`${reply.server.basePath}${SECOND_FACTOR_PATH}?${query.toString()}`, 303);
  }

  /** Makes the session. Returns where to go on, unless only the app can begin again. */
  async enter(reply: FastifyReply, entry: Entry): Promise<string | undefined> {
    const { access, events, knownAddresses, ownAccount, recovery, upstreamSignIn, users } = this.features;
    const { proof, event, place } = entry;
    const { userId } = proof;
    const [visitor, user] = [visitorOf(reply.request), await users.findActive(userId)];
    const { caller } = visitor;
    const passwordHash = entry.reset ? await recovery.redeem(entry.reset, visitor) : proof.passwordHash;
    const sessionId = await this.browser.signIn(reply, { ...proof, passwordHash });
    if (
      user &&
      place.ticket &&
      isFresh({ authTime: proof.authTime ?? new Date(), authTimeKnown: proof.authTimeKnown ?? true }) &&
      (await upstreamSignIn.redeemTicket(place.ticket, this.browser.formToken(reply), userId, caller))
    )
      await ownAccount.tell({ ...visitor, user }, 'identity_connected');

    events.record({ type: 'sign_in', outcome: 'success', userId, ...event }, caller);
    // For everyone else, a new address is an everyday thing.
    if (user && (await access.catalog()).adminRightOf(user))
      await knownAddresses.note(`user ${userId}`, "An admin's or auditor's sign-in", { userId }, caller);

    // A step up adds a factor, and does not pass for signing in again.
    const justSignedIn = !proof.sessionId;
    const interaction = entry.uid ? await this.protocol.findInteractionByUid(entry.uid) : undefined;
    if (interaction)
      return resumeAt(
        await (justSignedIn ? interaction.signedIn(sessionId) : interaction.reconsider()),
        place,
      );
    return entry.next ?? this.relay.restartUrl({ restart: place.restart, justSignedIn });
  }

  async leave(reply: FastifyReply, { place }: Entry, url: string | undefined): Promise<unknown> {
    return url ? reply.redirect(url, 303) : this.relay.startAgain(reply, { restart: place.restart });
  }
}
