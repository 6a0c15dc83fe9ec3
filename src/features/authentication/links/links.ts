import { networkOf } from '../../../platform/addresses.ts';
import { after, DAY, HOUR, MINUTE } from '../../../platform/clock.ts';
import type { Database, Transaction } from '../../../platform/database/types.ts';
import { randomSecret } from '../../../platform/sealing.ts';
import type { Credential } from '../../authorization/policy/credential.ts';
import type { Policy } from '../../authorization/policy/policy.ts';
import { undoLinksOf } from '../../authorization/policy/revocations.ts';
import type { Artifacts } from '../../base/artifacts/artifacts.ts';
import type { Caller, Events } from '../../base/events/events.ts';
import { loginKey } from '../../base/input/fields.ts';
import { userRefusal } from '../../base/refusals/for-users.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Limit, Throttles } from '../../base/throttles/throttles.ts';
import type { User } from '../../directory/users/users.ts';

const KIND = 'Link';
const WRONG_LINKS: Limit = { name: 'link', max: 20, window: 15 * MINUTE };

/**
 * The kinds of link, each with its page and its lifetime. `recovery` is issued from the command line, `email`
 * confirms a new address, and `undo` is included in the notice of a sensitive change.
 */
export const PURPOSES = {
  signup: { path: '/join', life: DAY },
  invitation: { path: '/recover', life: 7 * DAY },
  reset: { path: '/recover', life: HOUR },
  recovery: { path: '/recover', life: 15 * MINUTE },
  email: { path: '/account/confirm-email', life: HOUR },
  undo: { path: '/undo', life: 7 * DAY },
};

export type Purpose = keyof typeof PURPOSES;

export interface Link {
  purpose: Purpose;
  userId?: string;
  /** The address that the link was mailed to. Opening the link proves control of that address. */
  email?: string;
  language?: string;
  /**
   * The revision at which the link was requested. A later change to the user's credentials invalidates the
   * link.
   */
  revision?: number;
  /** For `undo`: when the change was made, and at that time, whether `email` was verified and what apps knew the user as. */
  undo?: { at: number; emailVerified: boolean; issuedUsername?: string | null };
  /** Opaque state that the web layer uses to resume afterwards, such as the client to return to. */
  resume?: unknown;
}

export interface OpenedLink extends Link {
  user?: User;
  expiresAt: Date;
}

/**
 * Describes a link for `Policy` to check. An undo link has no revision, because it must still work after an
 * intruder has changed the user's credentials.
 */
export function linkCredential({ purpose, userId, revision = 0 }: Link, expiresAt?: Date): Credential {
  return { kind: 'link', userId, expiresAt, revision: purpose === 'undo' ? undefined : revision };
}

interface Dependencies {
  issuer: string;
  artifacts: Artifacts;
  db: Database;
  policy: Policy;
  throttles: Throttles;
  events: Events;
}

/** Single-use links, such as for a password reset. `open` only validates a link; `consume` uses it up. */
export class Links {
  constructor(private readonly deps: Dependencies) {}

  async issue(link: Link, tx?: Transaction): Promise<string> {
    const [token, { path, life }] = [randomSecret(), PURPOSES[link.purpose]];
    const group = link.userId && link.purpose === 'undo' ? undoLinksOf(link.userId) : link.userId;
    await this.deps.artifacts.save(
      KIND,
      token,
      { payload: { ...link }, groupId: group, expiresAt: after(life) },
      tx,
    );
    return `${this.deps.issuer}${path}?token=${token}`;
  }

  /**
   * Whether a previous address of the user still has an undo link. While it does, the current `email` may
   * belong to an intruder.
   */
  async hasUndoableEmailChange(tx: Transaction, userId: string, email: string): Promise<boolean> {
    return (await this.deps.artifacts.findGroup(tx, undoLinksOf(userId))).some(({ payload }) => {
      const link = payload as unknown as Link;
      return link.undo?.emailVerified && loginKey(link.email ?? '') !== loginKey(email);
    });
  }

  /** Throws a Refusal unless `token` belongs to a valid link for one of `purposes`. */
  async open(token: string, purposes: Purpose[], caller: Caller): Promise<OpenedLink> {
    const { db, policy, throttles, events } = this.deps;
    const found = await this.deps.artifacts.find(KIND, token);
    const link = found?.payload as Link | undefined;
    let detail = 'The link is wrong or used.';
    if (found && link && purposes.includes(link.purpose) && !found.consumedAt) {
      const { expiresAt } = found;
      // Read from the database, because a stale cache could still say that the user has no second factor.
      const rights = await policy.check(linkCredential(link, expiresAt), db);
      if (rights instanceof Refusal) detail = `The link no longer works. ${rights.detail}`;
      else if (!rights.user || stillAppliesTo(link, rights.user))
        return { ...link, user: rights.user, expiresAt };
      else
        detail =
          'The link is for an email that its user has given up, or an invitation that has been taken up.';
    }
    // Only invalid links are rate limited. A valid token cannot be guessed, so others' failures never block
    // it.
    const retryAfter = await throttles.take(WRONG_LINKS, networkOf(caller.address));
    events.record(
      { type: 'link', outcome: 'failure', reason: 'link_invalid', detail, userId: link?.userId },
      caller,
    );
    throw userRefusal('link.invalid', {}, retryAfter || undefined);
  }

  /** Marks a link as used. Call it in the same transaction as the change that the link authorises. */
  async consume(tx: Transaction, token: string, link: OpenedLink): Promise<void> {
    await this.deps.policy.requester(linkCredential(link, link.expiresAt)).authorize(tx);
    if (!(await this.deps.artifacts.consume(KIND, token, tx))) throw userRefusal('link.invalid');
    // Undoing a change also undoes all later ones, so their undo links are deleted. Undo links for earlier
    // changes stay valid.
    if (link.purpose === 'undo' && link.userId)
      await this.deps.artifacts.removeGroup(tx, undoLinksOf(link.userId), link.expiresAt);
  }
}

function stillAppliesTo({ purpose, email, undo }: Link, user: User): boolean {
  if (purpose === 'invitation' && user.hasPassword) return false;
  // A link sent to an address that the account no longer has is invalid. The exceptions are a link that
  // confirms a new address, and an undo link that restores a verified one.
  return purpose === 'email' || !email || email === user.email || Boolean(undo?.emailVerified);
}
