import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Cache, Change, Changes } from '../../platform/changes.ts';
import type { Database, Row, Transaction } from '../../platform/database/types.ts';
import { loginKey, type UserDefinition } from './schema.ts';

export type User = Pick<Row.User, 'id' | 'email' | 'username' | 'name' | 'emailVerified' | 'disabled'> & {
  roles: string[];
};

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
      return { id, email, username, name, emailVerified, disabled, roles: row.roles.map(({ role }) => role) };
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
    extra: { passwordHash?: string; declared: boolean },
  ): Promise<string> {
    const id = randomUUID();
    await tx.user.createMany({ data: { id, ...profileOf(user), ...extra, createdAt: new Date() } });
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
    const roles = new Set(user.roles);
    const storedRoles = new Set((await tx.userRole.findMany({ where: { userId } })).map(({ role }) => role));
    if (isDeepStrictEqual([stored, storedRoles], [{ ...stored, ...data }, roles])) return false;

    await tx.user.updateMany({ where: { id: userId }, data });
    await tx.userRole.deleteMany({ where: { userId } });
    await tx.userRole.createMany({ data: [...roles].map((role) => ({ userId, role })) });
    change.outdate(this.cache, userId);
    return true;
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
