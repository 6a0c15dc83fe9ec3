import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Cache, Change, Changes } from '../../platform/changes.ts';
import type { Database, Row, Transaction } from '../../platform/database/types.ts';
import { loginKey, type UserDefinition } from './schema.ts';

export type User = Pick<Row.User, 'id' | 'email' | 'username' | 'name' | 'emailVerified' | 'disabled'> & {
  roles: string[];
};

/** In place of an upstream's id, for the roles that an admin gave. */
const DIRECT = '';

export class Users {
  private readonly cache: Cache<User>;

  constructor(
    private readonly db: Database,
    changes: Changes,
  ) {
    this.cache = changes.cache('user', 10_000, async (id) => {
      const row = await db.user.findUnique({ where: { id }, include: { roles: true } });
      if (!row) return undefined;
      const { email, username, name, emailVerified, disabled } = row;
      const roles = [...new Set(row.roles.map(({ role }) => role))];
      return { id, email, username, name, emailVerified, disabled, roles };
    });
  }

  /** Undefined for a user who is unknown or disabled. */
  async findActive(id: string): Promise<User | undefined> {
    const user = await this.cache.get(id);
    return user?.disabled ? undefined : user;
  }

  /** Finds the account for an email or a username. */
  async findByLogin(login: string, tx: Transaction = this.db): Promise<Row.User | undefined> {
    const key = loginKey(login);
    // No account has these, and PostgreSQL would not accept them in a query.
    if (/[\p{Cc}\p{Cs}]/u.test(key)) return undefined;
    const where = key.includes('@') ? { emailKey: key } : { usernameKey: key };
    return (await tx.user.findUnique({ where })) ?? undefined;
  }

  async anyHasRole(role: string, tx: Transaction = this.db): Promise<boolean> {
    return (await tx.userRole.findFirst({ where: { role, user: { disabled: false } } })) !== null;
  }

  async create(
    { tx }: Change,
    user: UserDefinition,
    { holdsEmail = true, ...extra }: { passwordHash?: string; declared: boolean; holdsEmail?: boolean },
  ): Promise<string> {
    const id = randomUUID();
    const unheld = !holdsEmail && { emailKey: null };
    await tx.user.createMany({
      data: { id, ...profileOf(user), ...unheld, ...extra, createdAt: new Date() },
    });
    await tx.userRole.createMany({ data: [...new Set(user.roles)].map((role) => ({ userId: id, role })) });
    return id;
  }

  /** Sets the profile and roles from a config file. A password is set only if there is none. */
  async declare(
    change: Change,
    stored: Row.User,
    user: UserDefinition,
    passwordHash?: string,
  ): Promise<boolean> {
    const { tx } = change;
    const userId = stored.id;
    const data = {
      ...profileOf(user),
      declared: true,
      passwordHash: stored.passwordHash ?? passwordHash ?? null,
    };
    const rolesChanged = await this.setRoles(change, userId, user.roles);
    if (isDeepStrictEqual(stored, { ...stored, ...data })) return rolesChanged;
    await tx.user.updateMany({ where: { id: userId }, data });
    change.outdate(this.cache, userId);
    return true;
  }

  /** An email that is not held is shown as unverified, finds no account, and stays free for its real owner. */
  async setEmail(change: Change, id: string, email: string, held: boolean): Promise<void> {
    const data = { email, emailKey: held ? loginKey(email) : null, emailVerified: held };
    await change.tx.user.updateMany({ where: { id }, data });
    change.outdate(this.cache, id);
  }

  /** Replaces the roles from one source, and leaves those from any other. Returns whether anything changed. */
  async setRoles(change: Change, userId: string, roles: string[], upstreamId = DIRECT): Promise<boolean> {
    const { userRole } = change.tx;
    const where = { userId, upstreamId };
    const wanted = new Set(roles);
    if (isDeepStrictEqual(wanted, new Set((await userRole.findMany({ where })).map(({ role }) => role))))
      return false;
    await userRole.deleteMany({ where });
    await userRole.createMany({ data: [...wanted].map((role) => ({ ...where, role })) });
    change.outdate(this.cache, userId);
    return true;
  }

  async withdrawUpstreamRoles(change: Change, upstreamId: string, except: string[]): Promise<void> {
    const { count } = await change.tx.userRole.deleteMany({ where: { upstreamId, role: { notIn: except } } });
    if (count) change.outdate(this.cache);
  }

  /** Only the flag: `Accounts#setDisabled` also ends what the user holds. */
  async markDisabled(change: Change, id: string, disabled: boolean): Promise<boolean> {
    const { count } = await change.tx.user.updateMany({
      where: { id, disabled: !disabled },
      data: { disabled },
    });
    if (count) change.outdate(this.cache, id);
    return count > 0;
  }
}

function profileOf(
  user: UserDefinition,
): Pick<Row.User, 'email' | 'emailKey' | 'emailVerified' | 'username' | 'usernameKey' | 'name'> {
  return {
    email: user.email ?? null,
    emailKey: user.email ? loginKey(user.email) : null,
    emailVerified: user.email_verified,
    username: user.username ?? null,
    usernameKey: user.username ? loginKey(user.username) : null,
    name: user.name ?? null,
  };
}
