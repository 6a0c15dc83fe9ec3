import { networkOf } from '../../platform/addresses.ts';
import { after, DAY, HOUR, isPast, MINUTE } from '../../platform/clock.ts';
import type { Transaction } from '../../platform/database/types.ts';
import { randomSecret } from '../../platform/sealing.ts';
import type { Caller, Events } from '../events/events.ts';
import type { Limit, Throttles } from '../throttles/throttles.ts';
import type { Artifacts } from '../tokens/artifacts.ts';
import type { User, Users } from '../users/users.ts';
import { Declined } from './acting.ts';

const KIND = 'Link';
const WRONG_LINKS: Limit = { name: 'link', max: 20, window: 15 * MINUTE };

/** `recovery` comes from the command line, and `email` confirms a new address. */
export const PURPOSES = {
  signup: { path: '/join', life: DAY },
  invitation: { path: '/recover', life: 7 * DAY },
  reset: { path: '/recover', life: HOUR },
  recovery: { path: '/recover', life: 15 * MINUTE },
  email: { path: '/account/confirm-email', life: HOUR },
};

export type Purpose = keyof typeof PURPOSES;

export interface Link {
  purpose: Purpose;
  userId?: string;
  /** Where it was sent. Opening it proves that address. */
  email?: string;
  language?: string;
  /** Whatever the pages need in order to carry on afterwards. */
  resume?: unknown;
}

/** Links that work once. Looking at one does not use it up. */
export class Links {
  constructor(
    private readonly issuer: string,
    private readonly artifacts: Artifacts,
    private readonly stores: { users: Users; throttles: Throttles; events: Events },
  ) {}

  async issue(link: Link, tx?: Transaction): Promise<string> {
    const [token, { path, life }] = [randomSecret(), PURPOSES[link.purpose]];
    await this.artifacts.save(
      KIND,
      token,
      { payload: { ...link }, grantId: link.userId, expiresAt: after(life) },
      tx,
    );
    return `${this.issuer}${path}?token=${token}`;
  }

  /** Throws a Declined unless it is good for one of `purposes`. */
  async open(token: string, purposes: Purpose[], caller: Caller): Promise<Link & { user?: User }> {
    const { users, throttles, events } = this.stores;
    const found = await this.artifacts.find(KIND, token);
    const link = found?.payload as Link | undefined;
    if (found && link && purposes.includes(link.purpose) && !found.consumedAt && !isPast(found.expiresAt)) {
      const user = link.userId ? await users.findActive(link.userId) : undefined;
      // One that went to an address which the account has since given up opens nothing.
      const stillTheirs = link.purpose === 'email' || !link.email || link.email === user?.email;
      if (!link.userId || (user && stillTheirs)) return { ...link, user };
    }
    // A good link is never refused for others' guesses: it cannot be guessed.
    const retryAfter = await throttles.take(WRONG_LINKS, networkOf(caller.address));
    const detail = 'The link is wrong, used or expired, or its user is disabled or has another email by now.';
    events.record(
      { type: 'link', outcome: 'failure', reason: 'link_invalid', detail, userId: link?.userId },
      caller,
    );
    throw new Declined('link.invalid', {}, retryAfter || undefined);
  }

  async consume(tx: Transaction, token: string): Promise<void> {
    if (!(await this.artifacts.consume(KIND, token, tx))) throw new Declined('link.invalid');
  }
}
