import { isDeepStrictEqual } from 'node:util';
import type { Change } from '../../../platform/database/changes.ts';
import type { Row, Transaction } from '../../../platform/database/types.ts';
import type { Factors } from '../../authentication/factors/factors.ts';
import { type Identities, identityId } from '../../authentication/upstreams/identities.ts';
import type { Revocations } from '../../authorization/policy/revocations.ts';
import { loginKey } from '../../base/input/fields.ts';
import type { Access } from '../../directory/access/access.ts';
import type { ApiKeys } from '../../directory/api-keys/api-keys.ts';
import type { IssuedUsernames } from '../../directory/users/issued-usernames.ts';
import { EDITABLE_FIELDS, profileOf } from '../../directory/users/profile.ts';
import type { User, Users } from '../../directory/users/users.ts';
import { LABELS } from '../administration/collections/collection.ts';
import type { PreparedUser } from '../administration/collections/users.ts';
import type { Difference } from '../administration/differences.ts';

/** An entry that was created some other way, such as in the console, and that the config file now declares. */
export interface Takeover extends Pick<Difference, 'kind' | 'id' | 'name'> {
  /**
   * The outcomes other than `taken_over` are for a user who has not proved to be the one that the entry means. See
   * `SENTENCES`.
   */
  outcome: 'taken_over' | 'updated' | 'reset' | 'skipped' | 'username_taken' | 'username_former';
}

export const NOT_APPLIED: Takeover['outcome'][] = ['skipped', 'username_taken', 'username_former'];

const SENTENCES = {
  taken_over: 'was not made by a config file. The file takes it over, with all that it holds.',
  updated:
    'never verified that email. The entry is applied, but the file takes the account over only once the email is verified.',
  reset:
    "never verified that email. The file takes the account over with the file's password, and its sessions, tokens, second factors, identities and API keys end.",
  skipped:
    'never verified that email, so the entry is not applied. Tick "Email verified" on their page in the console, or give the entry a password.',
  username_taken:
    "chose the entry's username for themselves, and may be someone else, so the entry is not applied. Give the entry their email, or rename one of the two.",
  username_former:
    'is not created, because apps know another user by that username. If they are the same person, give the entry reuse_username: true.',
};

export function describeTakeover({ kind, name, outcome }: Takeover): string {
  return `The ${LABELS[kind]} ${name} ${SENTENCES[outcome]}`;
}

interface Dependencies {
  access: Access;
  apiKeys: ApiKeys;
  factors: Factors;
  identities: Identities;
  issuedUsernames: IssuedUsernames;
  revocations: Revocations;
  users: Users;
}

/**
 * Prevents pre-hijacking. If someone holds an account with an email that they never verified, they must not
 * gain the roles that the config file later declares for the email's real owner.
 */
export class UserTakeovers {
  constructor(private readonly deps: Dependencies) {}

  /**
   * Decides how a config entry applies to an existing account. For `reset`, also replaces the account's
   * credentials.
   */
  async prepare(change: Change, userId: string, entry: PreparedUser): Promise<Takeover['outcome']> {
    const { apiKeys, factors, identities, revocations } = this.deps;
    const row = await change.tx.user.findUniqueOrThrow({ where: { id: userId } });
    if (row.usernameChosen && (!entry.email || loginKey(entry.email) !== row.emailKey))
      return 'username_taken';

    const user = await this.findUnverified(change.tx, userId, entry.email);
    if (!user) return 'taken_over';
    // The entry grants nothing new. The account's source stays `database`, so this check runs again at each
    // apply.
    if (!grantsMore(entry, user)) return 'updated';
    if (!entry.passwordHash) return 'skipped';
    for (const identity of await change.tx.identity.findMany({ where: { userId } }))
      await identities.disconnect(change, userId, identityId(identity));
    await apiKeys.remove(change, { userId });
    await factors.reset(change, userId);
    await revocations.replacePassword(change, userId, entry.passwordHash);
    await revocations.endUndoLinks(change, userId);
    return 'reset';
  }

  /** Skips a new entry whose username was someone else's. An error would let whoever gave up the name stop a start. */
  async checkNew(
    tx: Transaction,
    { username, reuse_username: reuses }: PreparedUser,
  ): Promise<Takeover | undefined> {
    return username && !reuses && (await this.deps.issuedUsernames.isAnothers(tx, username))
      ? { kind: 'user', id: username, name: username, outcome: 'username_former' }
      : undefined;
  }

  /** Returns the user if the account has credentials but has not verified `email`. */
  private async findUnverified(tx: Transaction, id: string, email?: string): Promise<User | undefined> {
    const signInMethods = [
      { passwordHash: { not: null } },
      { identities: { some: {} } },
      { factors: { some: {} } },
      { apiKeys: { some: {} } },
    ];
    const user = email ? await this.deps.users.find(id, tx) : undefined;
    if (!email || !user?.email || !(await tx.user.count({ where: { id, OR: signInMethods } })))
      return undefined;
    if (user.emailVerified && loginKey(user.email) === loginKey(email)) return undefined;
    // Admins are exempt: they could grant themselves anything anyway, and the first admin's email is seldom
    // verified.
    return (await this.deps.access.catalog(tx)).adminRightOf(user) === 'write' ? undefined : user;
  }
}

/** Apps trust a username and attributes as they do roles. */
function grantsMore(entry: PreparedUser, { roles, username, profile }: User): boolean {
  return (
    entry.email_verified ||
    entry.phone_number_verified ||
    entry.roles.some((role) => !roles.includes(role)) ||
    (entry.username !== undefined && entry.username !== username) ||
    Object.entries(entry.attributes).some(
      ([name, value]) => !isDeepStrictEqual(value, profile.attributes[name]),
    )
  );
}

/**
 * Adds to an entry what it leaves out and must not erase: a username that the user chose, which apps know them by, and
 * the profile of an account that stays theirs to edit.
 */
export function withOwnFields(
  entry: PreparedUser,
  account: Row.User,
  source: 'config' | 'database',
): PreparedUser {
  const stored = profileOf(account);
  const username = entry.username ?? (account.usernameChosen ? stored.username : undefined);
  if (source === 'config') return { ...entry, username };
  return {
    ...entry,
    ...Object.fromEntries(EDITABLE_FIELDS.map((name) => [name, entry[name] ?? stored[name]])),
    username,
    phone_number_verified: !entry.phone_number && stored.phone_number_verified,
    attributes: { ...stored.attributes, ...entry.attributes },
  };
}
