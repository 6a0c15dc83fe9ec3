import { z } from 'zod';
import type { Row, Transaction } from '../../../../platform/database/types.ts';
import { isGuessable } from '../../../authentication/passwords/password-rules.ts';
import { hashPassword } from '../../../authentication/passwords/passwords.ts';
import type { Revocations } from '../../../authorization/policy/revocations.ts';
import { loginKey } from '../../../base/input/fields.ts';
import { invalid } from '../../../base/refusals/for-admins.ts';
import type { Problem } from '../../../base/refusals/refusal.ts';
import type { SettingsStore } from '../../../base/settings/settings.ts';
import type { Access } from '../../../directory/access/access.ts';
import type { IssuedUsernames } from '../../../directory/users/issued-usernames.ts';
import { profileOf } from '../../../directory/users/profile.ts';
import { type UserDefinition, userFields } from '../../../directory/users/schema.ts';
import { findUserIds } from '../../../directory/users/search.ts';
import { DIRECT, upstreamRolesOf, type Users } from '../../../directory/users/users.ts';
import { type Collection, defaultsOf, type Entry, type Fields, plain } from './collection.ts';

export type PreparedUser = UserDefinition & { passwordHash?: string };

export function userCollection({
  access,
  issuedUsernames,
  users,
  revocations,
  settings,
}: {
  access: Access;
  issuedUsernames: IssuedUsernames;
  users: Users;
  revocations: Revocations;
  settings: SettingsStore;
}): Collection<PreparedUser> {
  return {
    kind: 'user',
    schema: userFields,
    defaults: defaultsOf(userFields.shape),
    secretFields: ['password', 'reuse_username'],
    facts: {
      has_password: z.boolean(),
      upstream_roles: z.array(z.object({ role: z.string(), upstream: z.string() })),
      issued_username: z.string().nullable().describe('The preferred_username that apps have been given'),
      created_at: z.iso.datetime(),
      updated_at: z.iso.datetime(),
    },

    async read(tx, id) {
      const row = await tx.user.findUnique({ where: { id }, include: { roles: true } });
      return row ? toEntry(row) : undefined;
    },
    async list(tx, query) {
      const { role } = query;
      const including = role ? (await access.catalog()).rolesLeadingTo(({ name }) => name === role) : [];
      const page = await findUserIds(tx, {
        ...query,
        roles:
          role && !including.some(({ everyone }) => everyone)
            ? [role, ...including.map(({ name }) => name)]
            : undefined,
      });
      const rows = await tx.user.findMany({ where: { id: { in: page.items } }, include: { roles: true } });
      return { ...page, items: page.items.flatMap((id) => rows.filter((row) => row.id === id).map(toEntry)) };
    },
    allFrom: async (tx, sources) =>
      (
        await tx.user.findMany({ where: { declared: sources.includes('config') }, include: { roles: true } })
      ).map(toEntry),
    hasSecretsOf: ({ fingerprints }, { password, reuse_username }) =>
      !reuse_username && (!password || 'password' in fingerprints),

    complete(fields, given, before) {
      // Changing the email or the phone number resets its flag, unless the admin sets that explicitly. A body with
      // `version` is an entry that was read and sent back, so its flags still refer to the old values.
      const reset = (flag: string, isSame: boolean): Fields =>
        before && !isSame && !(flag in given && !('version' in given)) ? { [flag]: false } : {};
      return {
        ...fields,
        ...reset('email_verified', isSameEmail(fields.email, before?.fields.email)),
        ...reset('phone_number_verified', fields.phone_number === before?.fields.phone_number),
      };
    },

    prepare: async (user) => ({
      ...user,
      passwordHash: user.password && (await hashPassword(user.password)),
    }),
    async problems(tx, user, { before, changed }) {
      const problems: Problem[] = [];
      // Passwords in a config file are not checked for strength, because that could stop the server from
      // starting.
      if (
        changed &&
        user.password &&
        (await isGuessable(user.password, user, await settings.get(tx), 'assigned'))
      )
        problems.push({ path: ['password'], message: 'is too easy to guess' });
      const throughUpstream = before && (await tx.identity.count({ where: { userId: before.id } })) > 0;
      if (!user.email && !user.username && !throughUpstream)
        problems.push({ path: ['email'], message: 'or a username is required' });
      const logins = {
        email: (await holdsEmail(tx, user, before)) ? user.email : undefined,
        username: user.username,
      };
      for (const [field, login] of Object.entries(logins)) {
        const holder = login === undefined ? undefined : await users.findByLogin(login, tx);
        if (holder && holder.id !== before?.id)
          problems.push({ path: [field], message: 'belongs to another user' });
      }
      const newUsername = user.username !== before?.fields.username && user.username;
      const isTaken = problems.some(({ path }) => path[0] === 'username');
      if (
        newUsername &&
        !isTaken &&
        !user.reuse_username &&
        (await issuedUsernames.isAnothers(tx, newUsername, before?.id))
      )
        problems.push({
          path: ['username'],
          message:
            "was another user's, and would open their account in apps. If that is intended, set reuse_username",
        });
      return problems;
    },

    async save(change, user, { before, source, changed }) {
      const { passwordHash, disabled = false } = user;
      const account = {
        declared: source === 'config',
        holdsEmail: await holdsEmail(change.tx, user, before),
      };
      const id = before?.id ?? (await users.create(change, user, { ...account, passwordHash }));
      if (before) {
        await users.update(change, id, user, account);
        // A config file sets only a user's initial password, and never replaces one.
        const setsPassword = passwordHash && (changed ?? !before.fingerprints.password);
        if (setsPassword) await revocations.replacePassword(change, id, passwordHash);
        if (setsPassword || !isSameEmail(user.email, before.fields.email))
          await revocations.endUndoLinks(change, id);
      }
      const reused = user.reuse_username && (user.username ?? user.email);
      if (reused && !(await issuedUsernames.release(change, reused, id)))
        throw invalid(
          'reuse_username',
          `cannot free ${reused}, since apps still know another user by it. Give that user a username first`,
        );
      await revocations.setUserDisabled(change, id, disabled);
      return id;
    },
    setDisabled: (change, { id }, disabled) => revocations.setUserDisabled(change, id, disabled),
    remove: (change, id) => revocations.deleteUser(change, id),
  };
}

/**
 * Whether the user's email should be reserved for them and usable to sign in. An unverified email from an
 * upstream is only displayed, and stays that way when an admin edits some other field.
 */
async function holdsEmail(tx: Transaction, user: UserDefinition, before?: Entry): Promise<boolean> {
  if (!before || user.email_verified || !isSameEmail(user.email, before.fields.email)) return true;
  return (await tx.user.count({ where: { id: before.id, emailKey: null } })) === 0;
}

function isSameEmail(a: unknown, b: unknown): boolean {
  return typeof a === 'string' && typeof b === 'string' ? loginKey(a) === loginKey(b) : a === b;
}

function toEntry(row: Row.User & { roles: Row.UserRole[] }): Entry {
  const roles = row.roles.toSorted((a, b) => a.role.localeCompare(b.role));
  return {
    id: row.id,
    source: row.declared ? 'config' : 'database',
    fields: plain({
      ...profileOf(row),
      roles: roles.filter(({ upstreamId }) => upstreamId === DIRECT).map(({ role }) => role),
      disabled: row.disabled,
    }),
    fingerprints: row.passwordHash ? { password: row.passwordHash } : {},
    facts: {
      has_password: row.passwordHash !== null,
      upstream_roles: upstreamRolesOf(roles),
      issued_username: row.issuedUsername,
      created_at: row.createdAt.toISOString(),
      updated_at: (row.updatedAt ?? row.createdAt).toISOString(),
    },
  };
}
