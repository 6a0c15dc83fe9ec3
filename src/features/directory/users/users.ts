import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Cache, Change, Changes } from '../../../platform/database/changes.ts';
import type { Database, Row, Transaction } from '../../../platform/database/types.ts';
import { loginKey } from '../../base/input/fields.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Settings } from '../../base/settings/schema.ts';
import { isReservedUsername } from './chosen-usernames.ts';
import type { IssuedUsernames } from './issued-usernames.ts';
import {
  type Attributes,
  columnsOf,
  fullName,
  type Profile,
  type ProfileColumns,
  profileOf,
} from './profile.ts';
import type { UserDefinition } from './schema.ts';
import { hasSimilarUsername, indexUser } from './search.ts';

export type User = Pick<
  Row.User,
  'id' | 'email' | 'emailVerified' | 'username' | 'issuedUsername' | 'disabled' | 'declared' | 'createdAt'
> & {
  /** The name to show: see `fullName`. */
  name: string | null;
  profile: Profile;
  updatedAt: Date;
  /** The roles that are assigned to the user. `Catalog#rolesOf` gives all that they hold. */
  roles: string[];
  upstreamRoles: { role: string; upstream: string }[];
  /**
   * Whether the email identifies this account. False if there is no email, or if it is only an unverified claim
   * from an upstream identity provider.
   */
  holdsEmail: boolean;
  hasPassword: boolean;
  hasPasskey: boolean;
  hasTotp: boolean;
  /**
   * The revision (see `Changes`) at which the user's credentials last changed or they were signed out everywhere.
   * Links and unfinished sign-ins from an earlier revision are invalid.
   */
  securityRevision: number;
};

/**
 * A placeholder hash that no password matches. It marks a password that an import could not carry over, or that was
 * cleared because an intruder knew it.
 */
export const LOST_PASSWORD = 'imported:';

/** The `upstreamId` of roles that were assigned directly, rather than mapped from an upstream identity provider. */
export const DIRECT = '';

const LOGINS_PER_QUERY = 400;

interface Account {
  /** Whether the config file defines this user. */
  declared: boolean;
  passwordHash?: string;
  /**
   * If false, the email is for display only: it cannot be used to sign in, and another account may still register it.
   */
  holdsEmail?: boolean;
}

interface Dependencies {
  db: Database;
  changes: Changes;
  issuedUsernames: IssuedUsernames;
}

export class Users {
  private readonly cache: Cache<User>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    this.cache = changes.cache('user', 10_000, async (id, tx) => {
      const row = await tx.user.findUnique({
        where: { id },
        include: { roles: true, factors: { select: { kind: true } } },
      });
      if (!row) return undefined;
      const roles = [...new Set(row.roles.map(({ role }) => role))];
      const has = (wanted: string): boolean => row.factors.some(({ kind }) => kind === wanted);
      const credentials = {
        hasPassword: row.passwordHash !== null && row.passwordHash !== LOST_PASSWORD,
        hasPasskey: has('passkey'),
        hasTotp: has('totp'),
      };
      const { email, emailVerified, username, issuedUsername, disabled, declared, createdAt } = row;
      const profile = profileOf(row);
      return {
        id,
        email,
        emailVerified,
        username,
        issuedUsername,
        disabled,
        declared,
        createdAt,
        name: fullName(profile) ?? null,
        profile,
        updatedAt: row.updatedAt ?? createdAt,
        roles,
        upstreamRoles: upstreamRolesOf(row.roles),
        holdsEmail: row.emailKey !== null,
        securityRevision: Number(row.securityRevision),
        ...credentials,
      };
    });
  }

  /** Finds disabled users too. */
  find(id: string, tx?: Transaction): Promise<User | undefined> {
    return this.cache.get(id, tx);
  }

  /** Undefined for a user who is unknown or disabled. */
  async findActive(id: string, tx?: Transaction): Promise<User | undefined> {
    const user = await this.cache.get(id, tx);
    return user?.disabled ? undefined : user;
  }

  /** Like `findActive`, but reads the database if the cached user's `securityRevision` is older than `revision`. */
  async findActiveAsOf(id: string, revision: number): Promise<User | undefined> {
    const user = await this.findActive(id);
    return user && user.securityRevision >= revision ? user : this.findActive(id, this.deps.db);
  }

  /** Finds the account for an email or a username. */
  async findByLogin(login: string, tx: Transaction = this.deps.db): Promise<Row.User | undefined> {
    const key = loginKey(login);
    // No login contains control characters or lone surrogates, and PostgreSQL would reject some of them in a query.
    if (/[\p{Cc}\p{Cs}]/u.test(key)) return undefined;
    const where = key.includes('@') ? { emailKey: key } : { usernameKey: key };
    return (await tx.user.findUnique({ where })) ?? undefined;
  }

  /** Looks up many emails and usernames, which must already be validated. The result is keyed by `loginKey`. */
  async findByLogins(logins: string[], tx: Transaction): Promise<Map<string | null, Row.User>> {
    const found = [];
    for (let i = 0; i < logins.length; i += LOGINS_PER_QUERY) {
      const keys = { in: logins.slice(i, i + LOGINS_PER_QUERY).map(loginKey) };
      found.push(...(await tx.user.findMany({ where: { OR: [{ emailKey: keys }, { usernameKey: keys }] } })));
    }
    return new Map(
      found.flatMap((user) => [
        [user.emailKey, user],
        [user.usernameKey, user],
      ]),
    );
  }

  /**
   * Locks the user's row until the transaction ends. Revoking the user's access takes the same lock, so the two
   * cannot interleave. Returns false if the user is missing or disabled, or their credentials have changed since
   * `revision`.
   */
  async lock(tx: Transaction, id: string, revision?: number): Promise<boolean> {
    const unchanged = revision !== undefined && {
      OR: [{ securityRevision: null }, { securityRevision: { lte: revision } }],
    };
    const where = { id, disabled: false, ...unchanged };
    return (await tx.user.updateMany({ where, data: { disabled: false } })).count > 0;
  }

  async create(
    change: Change,
    user: Partial<Profile> & { roles: string[] },
    account: Account,
  ): Promise<string> {
    const id = randomUUID();
    const data = rowOf(user, account);
    await change.tx.user.createMany({ data: { id, ...data, createdAt: new Date() } });
    await indexUser(change.tx, id, data);
    await this.setRoles(change, id, user.roles);
    return id;
  }

  /** Updates the profile and the directly assigned roles. */
  async update(
    change: Change,
    id: string,
    user: UserDefinition,
    account: Omit<Account, 'passwordHash'>,
  ): Promise<void> {
    await this.setRoles(change, id, user.roles);
    await this.patch(change, id, rowOf(user, account));
  }

  /** Changes the fields that `changes` has, which must not include the email. */
  async updateProfile(change: Change, id: string, changes: Partial<Profile>): Promise<void> {
    const row = await change.tx.user.findUniqueOrThrow({ where: { id } });
    const account = { declared: row.declared, holdsEmail: row.emailKey !== null };
    await this.patch(change, id, rowOf({ ...profileOf(row), ...changes }, account));
  }

  /** Whether someone who is not an admin may have this as their username. */
  async isFreeUsername(tx: Transaction, username: string, settings: Settings): Promise<boolean> {
    return (
      !isReservedUsername(username, settings) &&
      !(await hasSimilarUsername(tx, username)) &&
      !(await this.deps.issuedUsernames.isFormer(tx, username)) &&
      // Some apps use `sub` for a user who has no username, and a service's `sub` is its client_id.
      !(await tx.user.count({ where: { id: username } })) &&
      !(await tx.client.count({ where: { id: username } }))
    );
  }

  /** Sets a username that the user or an upstream chose. Check it with `isFreeUsername` first. */
  async setChosenUsername(change: Change, id: string, username: string): Promise<void> {
    await this.patch(change, id, { username, usernameKey: loginKey(username), usernameChosen: true });
  }

  /**
   * The user's `preferred_username`: their username or else, if `orEmail`, their verified email. The first time that a
   * value is issued, it is recorded as theirs for good, unless `dryRun`. A Refusal says that it is someone else's.
   */
  async preferredUsername(
    user: User,
    { orEmail, dryRun }: { orEmail: boolean; dryRun?: boolean },
  ): Promise<string | Refusal | undefined> {
    const { changes, db, issuedUsernames } = this.deps;
    const check = async (tx: Transaction, of?: User): Promise<string | Refusal | undefined> => {
      const name = of && wantedUsername(of, orEmail);
      if (!name || name === of.issuedUsername || !(await issuedUsernames.isAnothers(tx, name, of.id)))
        return name;
      return new Refusal(
        'username_withheld',
        `There is no preferred_username, because apps know another user as ${name}.`,
      );
    };
    const found = await check(db, user);
    if (typeof found !== 'string' || found === user.issuedUsername || dryRun) return found;

    return changes.commit(async (change) => {
      const name = await check(change.tx, await this.find(user.id, change.tx));
      if (typeof name !== 'string') return name;
      await issuedUsernames.record(change, name, user.id);
      await change.tx.user.updateMany({ where: { id: user.id }, data: { issuedUsername: name } });
      change.invalidate(this.cache, user.id);
      return name;
    });
  }

  async setEmail(change: Change, id: string, email: string, held: boolean): Promise<void> {
    await this.patch(change, id, { email, emailKey: held ? loginKey(email) : null, emailVerified: held });
  }

  /** Puts back the `preferred_username` of a user without a username, which an intruder's address may have become. */
  async restoreIssuedEmail(
    change: Change,
    { id, username }: User,
    issuedUsername: string | null,
  ): Promise<void> {
    if (!username) await this.patch(change, id, { issuedUsername });
  }

  /** Cheaper than `updateProfile`, for changing many users in one transaction. */
  async setAttributes(change: Change, row: Row.User, attributes: Attributes): Promise<void> {
    const { profile } = columnsOf({ ...profileOf(row), attributes });
    if (profile === row.profile) return;
    await change.tx.user.updateMany({ where: { id: row.id }, data: { profile, updatedAt: new Date() } });
    change.invalidate(this.cache, row.id);
  }

  /** Only stores the hash. Use `Revocations#replacePassword` to also end the user's sessions and tokens. */
  async setPasswordHash(change: Change, id: string, passwordHash: string | null): Promise<void> {
    await this.patch(change, id, { passwordHash });
  }

  /** Stores a stronger hash of the same password. Returns false, and writes nothing, if the hash is no longer `old`. */
  async upgradePasswordHash(id: string, old: string, passwordHash: string): Promise<boolean> {
    return (
      (await this.deps.db.user.updateMany({ where: { id, passwordHash: old }, data: { passwordHash } }))
        .count > 0
    );
  }

  /** Bypasses the cache, which has no password hash and may be half a second out of date. */
  async findRow(id: string): Promise<Row.User | undefined> {
    return (await this.deps.db.user.findUnique({ where: { id } })) ?? undefined;
  }

  /**
   * Advances `securityRevision`, which invalidates the user's links (except undo links) and unfinished sign-ins.
   * Takes the same row lock as `lock`.
   */
  async noteSecurityChange(change: Change, id: string): Promise<void> {
    await change.tx.user.updateMany({ where: { id }, data: { securityRevision: change.revision } });
    change.invalidate(this.cache, id);
  }

  /** Only deletes the row. Use `Revocations#deleteUser` to also end the user's sessions and tokens. */
  async delete(change: Change, id: string): Promise<void> {
    const row = await change.tx.user.findUnique({ where: { id } });
    if (row) await this.giveUpUsername(change, row, id);
    await change.tx.user.deleteMany({ where: { id } });
    change.invalidate(this.cache, id);
  }

  /**
   * Replaces the roles from one source, either direct assignment or one upstream, and keeps the roles from other
   * sources. Returns whether anything changed.
   */
  async setRoles(change: Change, userId: string, roles: string[], upstreamId = DIRECT): Promise<boolean> {
    const { userRole } = change.tx;
    const where = { userId, upstreamId };
    const wanted = new Set(roles);
    if (isDeepStrictEqual(wanted, new Set((await userRole.findMany({ where })).map(({ role }) => role))))
      return false;
    await userRole.deleteMany({ where });
    await userRole.createMany({ data: [...wanted].map((role) => ({ ...where, role })) });
    change.invalidate(this.cache, userId);
    return true;
  }

  /** Removes the matching role assignments from all users. */
  async withdrawRoles(
    change: Change,
    where: { role: string } | { upstreamId: string; role: { notIn: string[] } },
  ): Promise<void> {
    if ((await change.tx.userRole.deleteMany({ where })).count > 0) change.invalidate(this.cache);
  }

  /** Only sets the flag. Use `Revocations#setUserDisabled` to also end the user's sessions and tokens. */
  async markDisabled(change: Change, id: string, disabled: boolean): Promise<boolean> {
    const { count } = await change.tx.user.updateMany({
      where: { id, disabled: !disabled },
      data: { disabled },
    });
    if (count) change.invalidate(this.cache, id);
    return count > 0;
  }

  private async giveUpUsername(
    change: Change,
    { id, username, issuedUsername }: Row.User,
    ...otherNames: string[]
  ): Promise<void> {
    const { issuedUsernames } = this.deps;
    // A username that version 0.1.0 issued has no record yet.
    if (issuedUsername) await issuedUsernames.record(change, issuedUsername, id);
    await issuedUsernames.recordFormer(change, [...(username ? [username] : []), ...otherNames], id);
  }

  private async patch(change: Change, id: string, data: Partial<Row.User>): Promise<void> {
    const stored = await change.tx.user.findUniqueOrThrow({ where: { id } });
    const changed = { ...stored, ...data };
    if (isDeepStrictEqual(stored, changed)) return;
    const [before, after] = [profileOf(stored), profileOf(changed)];
    const isRenamed = after.username !== before.username;
    if (isRenamed) await this.giveUpUsername(change, stored);
    if (after.picture !== before.picture) await change.tx.picture.deleteMany({ where: { userId: id } });
    await change.tx.user.updateMany({
      where: { id },
      data: {
        ...data,
        ...(isRenamed && { issuedUsername: null, usernameChosen: data.usernameChosen ?? null }),
        ...(!isDeepStrictEqual(before, after) && { updatedAt: new Date() }),
      },
    });
    if (changed.passwordHash !== stored.passwordHash || changed.emailKey !== stored.emailKey)
      await this.noteSecurityChange(change, id);
    await indexUser(change.tx, id, changed);
    change.invalidate(this.cache, id);
  }
}

/** An email that has been issued as the username stays, even when the user's email changes. */
function wantedUsername(user: User, orEmail: boolean): string | undefined {
  if (user.username || !orEmail) return user.username ?? undefined;
  return user.issuedUsername ?? ((user.emailVerified && user.holdsEmail && user.email) || undefined);
}

export function upstreamRolesOf(rows: Row.UserRole[]): User['upstreamRoles'] {
  return rows
    .filter(({ upstreamId }) => upstreamId !== DIRECT)
    .map(({ role, upstreamId }) => ({ role, upstream: upstreamId }));
}

export function rowOf(
  user: Partial<Profile>,
  { declared, passwordHash, holdsEmail = true }: Account,
): ProfileColumns & Pick<Row.User, 'emailKey' | 'usernameKey' | 'declared'> {
  return {
    ...columnsOf(user),
    emailKey: user.email && holdsEmail ? loginKey(user.email) : null,
    usernameKey: user.username ? loginKey(user.username) : null,
    declared,
    ...(passwordHash && { passwordHash }),
  };
}

export function hasSecondFactor({ hasTotp, hasPasskey }: User): boolean {
  return hasTotp || hasPasskey;
}

/** How events and the console name a user. */
export function actorName({ id, email, username, name }: User): string {
  return email ?? username ?? name ?? id;
}
