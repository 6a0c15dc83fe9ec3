import { randomUUID } from 'node:crypto';
import { insertRows } from '../../../platform/database/bulk.ts';
import type { Change, Changes } from '../../../platform/database/changes.ts';
import type { Storage } from '../../../platform/database/open.ts';
import type { Row, Transaction } from '../../../platform/database/types.ts';
import { totpId } from '../../authentication/factors/codes.ts';
import { sealForeignHash } from '../../authentication/passwords/imported-passwords.ts';
import { hashPassword } from '../../authentication/passwords/passwords.ts';
import { loginKey } from '../../base/input/fields.ts';
import type { IssuedUsernames } from '../../directory/users/issued-usernames.ts';
import { termsOf } from '../../directory/users/search.ts';
import { LOST_PASSWORD, rowOf, type Users } from '../../directory/users/users.ts';
import type { AdviceCode } from './staging/advice.ts';
import type { StagedUser } from './staging/database.ts';
import { type ImportedUser, labelOf, type Link } from './staging/imported-user.ts';

export type WriteResult =
  'created' | 'user_exists' | 'user_differs' | 'user_clashes' | 'password_added' | 'password_unmatched';

export interface Outcome {
  staged: StagedUser;
  result: WriteResult;
  notes: [AdviceCode, text: string][];
}

interface Limits {
  /** The emails and usernames that the config file declares, normalised by `loginKey`. */
  declaredLogins: Set<string>;
  /**
   * If true, a password record without a profile is skipped: it may be a linked account of a blocked Auth0
   * user.
   */
  needsProfile: boolean;
}

type Planned = Outcome & { links: Link[] };

interface Dependencies {
  storage: Storage;
  changes: Changes;
  issuedUsernames: IssuedUsernames;
  users: Users;
  limits: Limits;
}

/**
 * Stores a batch of users, with their roles, factors and identities, in one transaction. It never overwrites
 * an existing user's data.
 */
export class UserWriter {
  constructor(private readonly deps: Dependencies) {}

  /** A dry run: returns what `write` would do. */
  rehearse(batch: StagedUser[]): Promise<Outcome[]> {
    return this.plan(this.deps.storage.db, batch);
  }

  async write(batch: StagedUser[]): Promise<Outcome[]> {
    const isPlain = ({ person: { password } }: StagedUser): boolean =>
      typeof password === 'object' && 'plain' in password;
    // Hashing is slow, so it is done before the transaction, and only for the users who will be written.
    const wanted = batch.some(isPlain)
      ? (await this.rehearse(batch)).filter(isWritten).map(({ staged }) => staged)
      : batch;
    // The new ids of a batch share a prefix, so that their inserts touch few pages of each index.
    const start = randomUUID().slice(0, 4);
    const ids = new Map(batch.map((staged) => [staged, staged.person.id ?? start + randomUUID().slice(4)]));
    const hashes = new Map<StagedUser, string | null>();
    for (const staged of wanted) hashes.set(staged, await this.hashOf(ids.get(staged) ?? '', staged.person));

    return this.deps.changes.commit(async (change) => {
      const planned = await this.plan(change.tx, batch);
      const written = planned.filter(isWritten).map((outcome) => {
        const passwordHash = hashes.get(outcome.staged);
        if (passwordHash === undefined)
          throw new Error('A user was deleted during the import. Run it again.');
        return { ...outcome, id: ids.get(outcome.staged) ?? '', passwordHash };
      });
      await this.insert(
        change,
        written.filter(({ result }) => result === 'created'),
      );
      for (const { result, id, passwordHash } of written)
        if (result === 'password_added' && passwordHash)
          await this.deps.users.setPasswordHash(change, id, passwordHash);
      return planned;
    });
  }

  private async plan(tx: Transaction, batch: StagedUser[]): Promise<Planned[]> {
    const ids = { in: batch.flatMap(({ person }) => person.id ?? []) };
    const byId = new Map((await tx.user.findMany({ where: { id: ids } })).map((user) => [user.id, user]));
    const byLogin = await this.deps.users.findByLogins(batch.flatMap(loginsOf), tx);
    const issuedFor = await this.deps.issuedUsernames.ownersOf(
      tx,
      batch.flatMap(({ person }) => person.username ?? []),
    );
    // A client credentials token has the client's id as its `sub`, so no user may have the id of a client.
    const clients = new Set(
      (await tx.client.findMany({ where: { id: ids }, select: { id: true } })).map(({ id }) => id),
    );
    const links = batch.flatMap(({ person }) => person.links);
    const identities = await tx.identity.findMany({
      where: {
        issuer: { in: [...new Set(links.map(({ issuer }) => issuer))] },
        subject: { in: links.map(({ subject }) => subject) },
      },
    });
    const isTaken = (link: Link): boolean =>
      identities.some(({ issuer, subject }) => issuer === link.issuer && subject === link.subject);

    const known = [...byId.values(), ...byLogin.values()].map(({ id }) => id);
    const roles = await tx.userRole.findMany({ where: { userId: { in: known } } });
    const held = new Set(roles.map(({ userId, role }) => `${role} ${userId}`));

    return batch.map((staged): Planned => {
      const { person } = staged;
      const [holder] = loginsOf(staged).flatMap((login) => byLogin.get(loginKey(login)) ?? []);
      const same = person.id ? byId.get(person.id) : holder;
      const isDeclared = loginsOf(staged).some((login) =>
        this.deps.limits.declaredLogins.has(loginKey(login)),
      );
      const formerOwner = issuedFor.get(person.username ?? '');
      const wasAnothers = formerOwner !== undefined && formerOwner !== person.id;
      let result: WriteResult = 'created';
      if (same)
        result = person.roles.every((role) => held.has(`${role} ${same.id}`))
          ? resultForExisting(same, person)
          : 'user_differs';
      else if (holder || isDeclared || wasAnothers || clients.has(person.id ?? '')) result = 'user_clashes';
      else if (person.lacksProfile && this.deps.limits.needsProfile) result = 'password_unmatched';
      const label = labelOf(person);
      if (result !== 'created') return { staged, result, notes: [[result, label]], links: [] };
      const notes = person.links
        .filter(isTaken)
        .map(({ upstreamId }): Outcome['notes'][0] => ['link_dropped', `${label}: ${upstreamId}`]);
      if (person.lacksProfile) notes.push(['profile_missing', label]);
      if (!person.password && person.links.length === 0) notes.push(['no_password', label]);
      return { staged, result, notes, links: person.links.filter((link) => !isTaken(link)) };
    });
  }

  private async hashOf(id: string, { password }: ImportedUser): Promise<string | null> {
    if (!password) return null;
    if (password === 'lost') return LOST_PASSWORD;
    return 'hash' in password
      ? sealForeignHash(this.deps.storage.sealer, id, password.hash)
      : hashPassword(password.plain);
  }

  private async insert(
    { tx }: Change,
    created: (Planned & { id: string; passwordHash: string | null })[],
  ): Promise<void> {
    const now = new Date();
    const users = created.map(({ id, passwordHash, staged: { person, holdsEmail } }) => ({
      id,
      ...rowOf(
        {
          ...person.details,
          name: person.name,
          email: person.email,
          username: person.username,
          email_verified: holdsEmail && person.emailVerified === true,
        },
        { declared: false, holdsEmail },
      ),
      passwordHash,
      disabled: person.disabled === true,
      createdAt:
        person.createdAt && person.createdAt > 0 && person.createdAt < now.getTime()
          ? new Date(person.createdAt)
          : now,
    }));
    const insert = insertRows.bind(undefined, tx, this.deps.storage.dialect);
    await insert('User', users);
    await insert(
      'UserTerm',
      users.flatMap((user) => termsOf(user).map((term) => ({ term, userId: user.id }))),
    );
    await insert(
      'UserRole',
      created.flatMap(({ id, staged }) =>
        [...new Set(staged.person.roles)].map((role) => ({ userId: id, role })),
      ),
    );
    await insert(
      'Factor',
      created.flatMap(
        ({
          id: userId,
          staged: {
            person: { totp },
          },
        }) => {
          const id = totpId(userId);
          return totp
            ? { id, userId, kind: 'totp', secret: this.deps.storage.sealer.seal(id, totp), createdAt: now }
            : [];
        },
      ),
    );
    await insert(
      'Identity',
      created.flatMap(({ id: userId, links }) =>
        links.map((link) => ({ ...link, userId, emailVerified: false, createdAt: now, lastUsedAt: now })),
      ),
    );
  }
}

function isWritten({ result }: Outcome): boolean {
  return result === 'created' || result === 'password_added';
}

function loginsOf({ person: { email, username }, holdsEmail }: StagedUser): string[] {
  return [holdsEmail ? email : undefined, username].filter((login) => login !== undefined);
}

function resultForExisting(stored: Row.User, person: ImportedUser): WriteResult {
  const agrees = (given: string | undefined, known: string | null): boolean =>
    given === undefined || loginKey(given) === loginKey(known ?? '');
  const isSame =
    agrees(person.email, stored.email) &&
    agrees(person.username, stored.username) &&
    agrees(person.name, stored.name);
  if (!isSame || (person.disabled && !stored.disabled)) return 'user_differs';
  if (typeof person.password !== 'object' || (stored.passwordHash ?? LOST_PASSWORD) !== LOST_PASSWORD)
    return 'user_exists';
  // Auth0 often delivers the password export days after the profiles. The password is added to an existing
  // user only if both the id and the logins match.
  const isSure = person.id && (person.email ?? person.username) && !person.totp && !stored.declared;
  return isSure ? 'password_added' : 'user_differs';
}
