import { hash } from 'node:crypto';
import type { Change, Changes } from '../../platform/changes.ts';
import type { Database, Row } from '../../platform/database/types.ts';
import type { Caller, Events } from '../events/events.ts';
import type { Explanation } from '../events/refusal.ts';
import type { Visitor } from '../self-service/acting.ts';
import type { Notices } from '../self-service/notices.ts';
import { asciiLowerCase, loginKey } from '../users/schema.ts';
import type { Users } from '../users/users.ts';
import { UpstreamFailure } from './failure.ts';
import type { Profile } from './profile.ts';
import { MICROSOFT_ORIGIN, UNKNOWN_TENANT_ISSUER } from './schema.ts';

/** Why an identity has no account yet. Signing in to one connects the two. */
export interface Unconnected extends Explanation {
  reason: 'upstream_email_in_use' | 'upstream_no_account';
  userId?: string;
}

export function identityId({ issuer, subject }: Row.Identity): string {
  return hash('sha256', `${issuer} ${subject}`).slice(0, 16);
}

/** Decides whose account an upstream identity opens. */
export class Identities {
  constructor(
    private readonly db: Database,
    private readonly changes: Changes,
    private readonly users: Users,
    private readonly events: Events,
    private readonly notices: Notices,
  ) {}

  /** The id of the account, which is found, joined or made. */
  async resolve(profile: Profile, mayCreate: boolean, visitor: Visitor): Promise<string | Unconnected> {
    const { caller } = visitor;
    return (
      (await this.unchanged(profile)) ??
      this.changes.commit(async (change) => {
        if (!(await isEnabled(change, profile)))
          throw new UpstreamFailure('upstream_unknown', 'The upstream was disabled during the sign-in.');
        await learnTenant(change, profile);
        const known = await change.tx.identity.findUnique({ where: keyOf(profile), include: { user: true } });
        if (!known) return this.firstSignIn(change, profile, mayCreate, visitor);
        refuseIfDisabled(known.user);
        await this.followEmail(change, known, profile, caller);
        // The upstream has been renamed, and nothing would ever refresh what it gave under its old id.
        if (known.upstreamId !== profile.upstreamId)
          await this.users.setRoles(change, known.userId, [], known.upstreamId);
        await this.save(change, profile, known.userId, caller);
        return known.userId;
      })
    );
  }

  /** For someone who has just proved both the identity and the account. An identity never moves, so false if it has one. */
  connect(profile: Profile, userId: string, caller: Caller): Promise<boolean> {
    return this.changes.commit(async (change) => {
      await learnTenant(change, profile);
      if (
        !(await isEnabled(change, profile)) ||
        (await change.tx.identity.findUnique({ where: keyOf(profile) }))
      )
        return false;
      await this.record(change, 'connected', 'Its owner signed in to the account.', profile, userId, caller);
      await this.save(change, profile, userId, caller);
      return true;
    });
  }

  /** Undefined when the user has no such identity. */
  async disconnect(change: Change, userId: string, id: string): Promise<Row.Identity | undefined> {
    const identity = (await change.tx.identity.findMany({ where: { userId } })).find(
      (row) => identityId(row) === id,
    );
    if (!identity) return undefined;
    await change.tx.identity.delete({ where: keyOf(identity) });
    await this.users.setRoles(change, userId, [], identity.upstreamId);
    return identity;
  }

  /** Most sign-ins change nothing, and need not wait for the cluster's lock. */
  private async unchanged(profile: Profile): Promise<string | undefined> {
    const { upstreamId, issuer, subject } = profile;
    const known = await this.db.identity.findUnique({
      where: keyOf(profile),
      include: { user: { include: { roles: { where: { upstreamId } } } } },
    });
    if (!known || known.user.disabled) return undefined;
    const { email, emailVerified } = profile;
    const sameEmail = email === undefined || (known.email === email && known.emailVerified === emailVerified);
    const sameRoles = sorted(known.user.roles.map(({ role }) => role)) === sorted(profile.roles);
    if (known.upstreamId !== upstreamId || !sameEmail || !sameRoles) return undefined;
    await this.db.identity.updateMany({ where: { issuer, subject }, data: { lastUsedAt: new Date() } });
    return known.userId;
  }

  private async firstSignIn(
    change: Change,
    profile: Profile,
    mayCreate: boolean,
    visitor: Visitor,
  ): Promise<string | Unconnected> {
    const { caller } = visitor;
    const { email, emailVerified, name } = profile;
    const holder = email === undefined ? undefined : await this.users.findByLogin(email, change.tx);
    if (holder) {
      const doubt = await this.doubtAbout(change, holder, profile);
      if (doubt) {
        const detail = `This account has the email of ${describe(profile)}, but ${doubt}. Signing in to it connects the two.`;
        return { reason: 'upstream_email_in_use', detail, userId: holder.id };
      }
      refuseIfDisabled(holder);
      await this.record(change, 'joined', 'Both sides had verified the email.', profile, holder.id, caller);
      await this.save(change, profile, holder.id, caller);
      await this.notices.tell(change, 'identity_connected', {
        ...visitor,
        user: { ...holder, holdsEmail: true },
      });
      return holder.id;
    }
    if (!mayCreate) {
      const way = emailVerified
        ? 'Add a user with that email and email_verified'
        : 'It vouches for no email, so add a user with a password for them to connect it with';
      const detail = `No account is connected to ${describe(profile)}. ${way}, or set create_users on the upstream.`;
      return { reason: 'upstream_no_account', detail };
    }
    const userId = await this.users.create(
      change,
      { email, name, email_verified: emailVerified, roles: [] },
      { declared: false, holdsEmail: emailVerified },
    );
    await this.record(change, 'created', 'The account was made for it.', profile, userId, caller);
    await this.save(change, profile, userId, caller);
    return userId;
  }

  /** Why the same email does not show that it is the same person, if so. */
  private async doubtAbout({ tx }: Change, holder: Row.User, profile: Profile): Promise<string | undefined> {
    if (!profile.emailVerified) return 'the upstream does not vouch for that email';
    if (!holder.emailVerified) return "the account's own email is not verified";
    if (asciiLowerCase(holder.email ?? '') !== asciiLowerCase(profile.email ?? ''))
      return 'the two are spelt differently';
    // The identity would be connected before the factor is asked for, and would outlast it.
    if (await tx.factor.count({ where: { userId: holder.id, kind: { in: ['passkey', 'totp'] } } }))
      return 'the account has a passkey or an authenticator app, which an email does not stand in for';
    // A leaver's address may have been given to someone new.
    const taken = await tx.identity.count({ where: { userId: holder.id, issuer: profile.issuer } });
    return taken ? 'it is already connected to another account at that upstream' : undefined;
  }

  /** An account that has its email from the upstream gives it up when the upstream does, so that no one inherits it. */
  private async followEmail(
    change: Change,
    known: Row.Identity & { user: Row.User },
    profile: Profile,
    caller: Caller,
  ): Promise<void> {
    const { user } = known;
    const { email, emailVerified } = profile;
    const isUpstreams =
      !user.declared &&
      !user.passwordHash &&
      loginKey(user.email ?? '') === loginKey(known.email ?? '') &&
      (known.emailVerified || !user.emailVerified);
    if (
      !isUpstreams ||
      email === undefined ||
      (email === known.email && emailVerified === known.emailVerified)
    )
      return;
    const holder = await this.users.findByLogin(email, change.tx);
    const holdsEmail = emailVerified && (holder?.id ?? user.id) === user.id;
    await this.users.setEmail(change, user.id, email, holdsEmail);
    await this.record(change, 'email_changed', "The account's email followed it.", profile, user.id, caller);
  }

  private async save(change: Change, profile: Profile, userId: string, caller: Caller): Promise<void> {
    const { upstreamId, issuer, subject, email, emailVerified, roles } = profile;
    // Silence about the email leaves what was last said, which is how a later change is recognised.
    const data = { upstreamId, lastUsedAt: new Date(), ...(email !== undefined && { email, emailVerified }) };
    await change.tx.identity.upsert({
      where: keyOf(profile),
      create: { issuer, subject, userId, emailVerified, createdAt: new Date(), ...data },
      update: data,
    });
    if (await this.users.setRoles(change, userId, roles, upstreamId)) {
      await this.record(
        change,
        'roles_mapped',
        `It now gives the roles: ${sorted(roles) || 'none'}.`,
        profile,
        userId,
        caller,
      );
    }
  }

  private record(
    change: Change,
    reason: string,
    what: string,
    profile: Profile,
    userId: string,
    caller: Caller,
  ): Promise<void> {
    const detail = `The identity is ${describe(profile)}. ${what}`;
    return this.events.recordIn(
      change.tx,
      { type: 'identity', outcome: 'success', reason, detail, userId },
      caller,
    );
  }
}

function keyOf({ issuer, subject }: Pick<Profile, 'issuer' | 'subject'>): {
  issuer_subject: { issuer: string; subject: string };
} {
  return { issuer_subject: { issuer, subject } };
}

/** Keycloak keeps a Microsoft account's object id without its tenant. Microsoft draws those ids, so one is enough. */
async function learnTenant({ tx }: Change, { issuer, subject }: Profile): Promise<void> {
  if (!issuer.startsWith(`${MICROSOFT_ORIGIN}/`) || (await tx.identity.count({ where: { issuer, subject } })))
    return;
  await tx.identity.updateMany({ where: { issuer: UNKNOWN_TENANT_ISSUER, subject }, data: { issuer } });
}

/** Asked under the lock, so that no role is given after the upstream's have been withdrawn. */
async function isEnabled({ tx }: Change, { upstreamId }: Profile): Promise<boolean> {
  return (await tx.upstream.count({ where: { id: upstreamId, disabled: false } })) > 0;
}

function describe({ upstreamId, subject, email }: Profile): string {
  return `${email ? `${email} (${subject})` : subject} at ${upstreamId}`;
}

function sorted(roles: string[]): string {
  return [...new Set(roles)].toSorted().join(', ');
}

function refuseIfDisabled({ id, disabled }: Row.User): void {
  if (disabled) throw new UpstreamFailure('user_disabled', 'The account is disabled.', id);
}
