import { after } from '../../../platform/clock.ts';
import type { Changes } from '../../../platform/database/changes.ts';
import type { Row } from '../../../platform/database/types.ts';
import type { Factors } from '../../authentication/factors/factors.ts';
import type { Links } from '../../authentication/links/links.ts';
import type { Notices } from '../../authentication/links/notices.ts';
import { type Identities, identityId } from '../../authentication/upstreams/identities.ts';
import type { Revocations } from '../../authorization/policy/revocations.ts';
import { RECENT_SIGN_IN } from '../../authorization/policy/sign-in-rules.ts';
import type { Events } from '../../base/events/events.ts';
import { loginKey } from '../../base/input/fields.ts';
import type { ApiKeys } from '../../directory/api-keys/api-keys.ts';
import type { Visitor } from '../../directory/users/account-owner.ts';
import { LOST_PASSWORD, type User, type Users } from '../../directory/users/users.ts';

/** An account and the identity that it was made for are stored within this time. */
const SAME_COMMIT_MS = 1000;

interface Dependencies {
  changes: Changes;
  apiKeys: ApiKeys;
  events: Events;
  factors: Factors;
  identities: Identities;
  links: Links;
  notices: Notices;
  revocations: Revocations;
  users: Users;
}

/**
 * Handles the undo link in a security notice. It returns an account to the owner of the mailbox, after an
 * intruder with the password has enrolled the first second factor or changed the email. Before that change
 * the mailbox alone could reset the password, so the link gives it no new power.
 */
export class Undo {
  constructor(private readonly deps: Dependencies) {}

  /** Returns a link for choosing a new password, unless the owner has none and signs in through an upstream. */
  async redeem(token: string, visitor: Visitor): Promise<string | undefined> {
    const { apiKeys, events, factors, identities, links, notices, revocations, users } = this.deps;
    const link = await links.open(token, ['undo'], visitor.caller);
    const { email = '', language, undo } = link;
    const userId = link.userId as string;
    // The intruder may also have added API keys or identities just before the change, in the same recent
    // sign-in.
    const since = after(-RECENT_SIGN_IN, new Date(undo?.at ?? 0));

    return this.deps.changes.commit(async (change) => {
      const { tx, revision } = change;
      await links.consume(tx, token, link);
      const user = (await users.find(userId, tx)) as User;
      const isFree = ((await users.findByLogin(email, tx))?.id ?? userId) === userId;
      if (undo?.issuedUsername !== undefined)
        await users.restoreIssuedEmail(change, user, undo.issuedUsername);
      // If another account has taken the address meanwhile, it is restored for display only. The intruder's
      // address must be removed in any case.
      if (!user.declared) await users.setEmail(change, userId, email, isFree);
      await factors.reset(change, userId);
      await apiKeys.removeIssuedSince(change, userId, since);
      await notices.record(change, 'change_undone', { ...visitor, user });
      const detail = `${email} undid a change that its owner did not make. Someone else had got into the account.`;
      await events.recordIn(
        tx,
        { type: 'recovery', outcome: 'alert', reason: 'change_undone', detail, userId },
        visitor.caller,
      );

      const row = await tx.user.findUniqueOrThrow({
        where: { id: userId },
        include: { identities: { orderBy: { createdAt: 'asc' } } },
      });
      const owners = row.passwordHash
        ? []
        : row.identities.filter(
            (one, index) => (index === 0 && madeAccount(one, row)) || hasVerified(one, email),
          );
      for (const identity of row.identities) {
        if (identity.createdAt >= since && !owners.includes(identity))
          await identities.disconnect(change, userId, identityId(identity));
      }
      // While the owner can sign in through an upstream alone, a reset link would only be a way to bypass it.
      if (owners.length > 0) return undefined;
      await revocations.replacePassword(change, userId, LOST_PASSWORD);
      return links.issue({ purpose: 'reset', userId, language, revision }, tx);
    });
  }
}

function madeAccount(identity: Row.Identity, user: Row.User): boolean {
  return Math.abs(identity.createdAt.getTime() - user.createdAt.getTime()) < SAME_COMMIT_MS;
}

function hasVerified(identity: Row.Identity, email: string): boolean {
  return identity.emailVerified && loginKey(identity.email ?? '') === loginKey(email);
}
