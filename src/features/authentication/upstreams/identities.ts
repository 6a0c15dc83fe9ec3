import { isDeepStrictEqual } from 'node:util';
import { hash } from 'node:crypto';
import type { Change, Changes, Requester } from '../../../platform/database/changes.ts';
import type { Database, Row, Transaction } from '../../../platform/database/types.ts';
import type { Revocations } from '../../authorization/policy/revocations.ts';
import type { AuthenticationResult } from '../../authorization/sessions/sessions.ts';
import type { SignInMethod } from '../../authorization/sessions/sign-in-methods.ts';
import type { Caller, Events } from '../../base/events/events.ts';
import { loginKey } from '../../base/input/fields.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import { allowsDomain } from '../../base/settings/schema.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { AccountOwner, Visitor } from '../../directory/users/account-owner.ts';
import { asciiLowerCase } from '../../directory/users/schema.ts';
import type { Users } from '../../directory/users/users.ts';
import type { UpstreamProfile } from '../connectors/connector.ts';
import { upstreamRefusal } from '../connectors/failure.ts';
import { MICROSOFT_ORIGIN, UNKNOWN_TENANT_ISSUER } from '../connectors/schema.ts';
import type { Links } from '../links/links.ts';
import type { Notices, Recipient } from '../links/notices.ts';
import { hasProfileNews, type ProfileSync, whatItSays } from './profile-sync.ts';

/** The Postern account that an upstream identity signs in to. */
export interface Match extends Pick<AuthenticationResult, 'userId' | 'revision'> {
  method: SignInMethod;
  /**
   * Set if the upstream's profile (such as the email or roles) has changed since the last sign-in. It is
   * stored only after the user has passed any second factor.
   */
  update?: { profile: UpstreamProfile; roles: string[]; changesEmail: boolean };
}

type StoredIdentity = Row.Identity & { user: Row.User };

export function identityId({ issuer, subject }: Pick<Row.Identity, 'issuer' | 'subject'>): string {
  return hash('sha256', `${issuer} ${subject}`).slice(0, 16);
}

interface Dependencies {
  db: Database;
  changes: Changes;
  users: Users;
  events: Events;
  links: Links;
  notices: Notices;
  profileSync: ProfileSync;
  settings: SettingsStore;
  revocations: Revocations;
}

/**
 * Maps upstream identities (issuer and subject) to Postern accounts: account linking and just-in-time
 * creation.
 */
export class Identities {
  constructor(private readonly deps: Dependencies) {}

  /**
   * Finds the identity's account, links the identity to the account with the same verified email, or creates
   * an account. If a Refusal is returned, the user can still link the identity by signing in to their account
   * another way.
   */
  async resolve(profile: UpstreamProfile, mayCreate: boolean, visitor: Visitor): Promise<Match | Refusal> {
    return (
      // Most sign-ins are by a known identity, and need not wait for the cluster-wide lock that `commit`
      // takes.
      (await this.match(this.deps.db, profile)) ??
      this.deps.changes.commit(async (change) => {
        if (!(await isEnabled(change, profile)))
          throw upstreamRefusal('upstream_unknown', 'The upstream was disabled during the sign-in.');
        await fillInImportedTenant(change, profile);
        const found =
          (await this.match(change.tx, profile)) ??
          (await this.firstSignIn(change, profile, mayCreate, visitor));
        return typeof found === 'string'
          ? { userId: found, revision: change.revision, method: methodOf(profile) }
          : found;
      })
    );
  }

  /** Stores a `Match.update`. Returns the new revision, with which the sign-in continues. */
  update(profile: UpstreamProfile, visitor: Visitor, requester: Requester): Promise<number> {
    return this.deps.changes.commitAs(requester, async (change) => {
      const known = await change.tx.identity.findUniqueOrThrow({
        where: keyOf(profile),
        include: { user: true },
      });
      if (followsEmail(known, profile)) await this.followEmail(change, known.user, profile, visitor);
      // The upstream's id has changed. Remove the roles granted under the old id, which nothing would ever
      // update.
      if (known.upstreamId !== profile.upstreamId)
        await this.deps.users.setRoles(change, known.userId, [], known.upstreamId);
      await this.save(change, profile, known.userId, visitor.caller);
      return change.revision;
    });
  }

  /**
   * Links an identity to an account, for a user who has just authenticated with both. Returns the revision of
   * the change. Returns undefined if the upstream is disabled or the identity is already linked: an identity
   * never moves between accounts.
   */
  connect(profile: UpstreamProfile, owner: AccountOwner): Promise<number | undefined> {
    const { user, caller } = owner;
    return this.deps.changes.commitAs(owner, async (change) => {
      await fillInImportedTenant(change, profile);
      if (
        !(await isEnabled(change, profile)) ||
        (await change.tx.identity.findUnique({ where: keyOf(profile) }))
      )
        return undefined;
      await this.record(change, 'connected', 'Its owner signed in to the account.', profile, user.id, caller);
      await this.linkToAccount(change, profile, owner);
      return change.revision;
    });
  }

  /**
   * Unlinks an identity and returns it, or undefined if the user has no such identity. The caller must revoke
   * the sessions and tokens that were obtained with it.
   */
  async disconnect(change: Change, userId: string, id: string): Promise<Row.Identity | undefined> {
    const identity = (await change.tx.identity.findMany({ where: { userId } })).find(
      (row) => identityId(row) === id,
    );
    if (!identity) return undefined;
    await change.tx.identity.delete({ where: keyOf(identity) });
    await this.deps.profileSync.withdraw(change, identity);
    if (await this.deps.users.setRoles(change, userId, [], identity.upstreamId))
      await this.deps.revocations.signOutOfForbiddenApps(change, userId);
    return identity;
  }

  private async match(tx: Transaction, profile: UpstreamProfile): Promise<Match | undefined> {
    const { upstreamId, issuer, subject, email, emailVerified } = profile;
    const known = await tx.identity.findUnique({
      where: keyOf(profile),
      include: { user: { include: { roles: true } } },
    });
    if (!known) return undefined;
    const { user, userId } = known;
    refuseIfDisabled(user);
    // This update also proves that the identity is still linked. Any unlinking therefore has a later revision
    // than the one read above, and invalidates this sign-in.
    const stillThere = { where: { issuer, subject, userId }, data: { lastUsedAt: new Date() } };
    if (!(await tx.identity.updateMany(stillThere)).count) return undefined;

    const match = { userId, revision: Number(user.securityRevision), method: methodOf(profile) };
    const rolesFrom = (isSource: (id: string) => boolean): string[] =>
      user.roles.filter((row) => isSource(row.upstreamId)).map(({ role }) => role);
    const sameEmail = email === undefined || (known.email === email && known.emailVerified === emailVerified);
    const sameRoles = isDeepStrictEqual(
      new Set(rolesFrom((id) => id === upstreamId)),
      new Set(profile.roles),
    );
    if (known.upstreamId === upstreamId && sameEmail && sameRoles && !hasProfileNews(known, user, profile))
      return match;
    const roles = [...rolesFrom((id) => id !== upstreamId && id !== known.upstreamId), ...profile.roles];
    return { ...match, update: { profile, roles, changesEmail: followsEmail(known, profile) } };
  }

  private async firstSignIn(
    change: Change,
    profile: UpstreamProfile,
    mayCreate: boolean,
    visitor: Visitor,
  ): Promise<string | Refusal> {
    const { caller } = visitor;
    const { email, emailVerified, name } = profile;
    const holder = email === undefined ? undefined : await this.deps.users.findByLogin(email, change.tx);
    if (holder) {
      const obstacle = await this.reasonNotToLink(change, holder, profile);
      if (obstacle) {
        const detail = `This account has the email of ${describe(profile)}, but ${obstacle}. Signing in to it connects the two.`;
        return new Refusal('upstream_email_in_use', detail, { about: { userId: holder.id } });
      }
      refuseIfDisabled(holder);
      await this.record(change, 'joined', 'Both sides had verified the email.', profile, holder.id, caller);
      await this.linkToAccount(change, profile, { ...visitor, user: { ...holder, holdsEmail: true } });
      return holder.id;
    }
    if (!mayCreate) {
      const advice = emailVerified
        ? 'Add a user with that email and email_verified'
        : 'It vouches for no email, so add a user with a password for them to connect it with';
      const detail = `No account is connected to ${describe(profile)}. ${advice}, or set create_users on the upstream.`;
      return new Refusal('upstream_no_account', detail);
    }
    const userId = await this.deps.users.create(
      change,
      { email, name, email_verified: emailVerified, roles: [] },
      { declared: false, holdsEmail: emailVerified },
    );
    await this.record(change, 'created', 'The account was made for it.', profile, userId, caller);
    await this.save(change, profile, userId, caller);
    return userId;
  }

  /**
   * The reason why a matching email is not enough to link the identity automatically, or undefined if it is
   * enough.
   */
  private async reasonNotToLink(
    { tx }: Change,
    holder: Row.User,
    profile: UpstreamProfile,
  ): Promise<string | undefined> {
    if (!profile.emailVerified) return 'the upstream does not vouch for that email';
    if (!holder.emailVerified) return "the account's own email is not verified";
    if (asciiLowerCase(holder.email ?? '') !== asciiLowerCase(profile.email ?? ''))
      return 'the two are spelt differently';
    // The identity would be linked before the second factor is checked, and would stay linked if that check
    // failed.
    if (await tx.factor.count({ where: { userId: holder.id, kind: { in: ['passkey', 'totp'] } } }))
      return 'the account has a passkey or an authenticator app, which an email does not stand in for';
    // The upstream may have reassigned a former employee's address to someone new.
    const taken = await tx.identity.count({ where: { userId: holder.id, issuer: profile.issuer } });
    return taken ? 'it is already connected to another account at that upstream' : undefined;
  }

  private async followEmail(
    change: Change,
    user: Row.User,
    profile: UpstreamProfile,
    visitor: Visitor,
  ): Promise<void> {
    const { email = '', emailVerified } = profile;
    const [holder, settings] = [
      await this.deps.users.findByLogin(email, change.tx),
      await this.deps.settings.get(change.tx),
    ];
    // As on the /account page, a user may not move their account out of `signup_domains`.
    const mayHaveLeft = user.emailKey === null;
    const leavesDomains =
      (mayHaveLeft || allowsDomain(settings, user.email ?? undefined)) && !allowsDomain(settings, email);
    const holdsEmail = emailVerified && !leavesDomains && (holder?.id ?? user.id) === user.id;
    await this.deps.users.setEmail(change, user.id, email, holdsEmail);
    // The upstream may give a verified old address to someone else, so its undo links end. An intruder's identity must
    // not end the owner's link that way: neither by leaving its own address, nor by merely claiming the owner's first.
    if (
      user.emailVerified &&
      !(await this.deps.links.hasUndoableEmailChange(change.tx, user.id, user.email ?? ''))
    )
      await this.deps.revocations.endUndoLinks(change, user.id);
    const what = `The account's email followed it${leavesDomains ? ', unverified, since it is outside signup_domains' : ''}.`;
    await this.record(change, 'email_changed', what, profile, user.id, visitor.caller);
    if (email !== user.email)
      await this.deps.notices.tell(change, 'email_changed', {
        ...visitor,
        user: { ...user, holdsEmail: user.emailKey !== null },
      });
  }

  /** Links the identity to an existing account, and notifies the account's owner. */
  private async linkToAccount(change: Change, profile: UpstreamProfile, owner: Recipient): Promise<void> {
    await this.deps.users.noteSecurityChange(change, owner.user.id);
    await this.save(change, profile, owner.user.id, owner.caller);
    await this.deps.notices.tell(change, 'identity_connected', owner);
  }

  private async save(
    change: Change,
    profile: UpstreamProfile,
    userId: string,
    caller: Caller,
  ): Promise<void> {
    const { upstreamId, issuer, subject, email, emailVerified, roles } = profile;
    const known = await change.tx.identity.findUnique({ where: keyOf(profile) });
    await this.deps.profileSync.apply(change, userId, profile, known);
    // If the upstream sent no email, keep the last one that it sent, so that a later change can be detected.
    const data = {
      upstreamId,
      profile: whatItSays(profile, known),
      lastUsedAt: new Date(),
      ...(email !== undefined && { email, emailVerified }),
    };
    await change.tx.identity.upsert({
      where: keyOf(profile),
      create: { issuer, subject, userId, emailVerified, createdAt: new Date(), ...data },
      update: data,
    });
    if (await this.deps.users.setRoles(change, userId, roles, upstreamId)) {
      await this.deps.revocations.signOutOfForbiddenApps(change, userId);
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
    profile: UpstreamProfile,
    userId: string,
    caller: Caller,
  ): Promise<void> {
    const detail = `The identity is ${describe(profile)}. ${what}`;
    return this.deps.events.recordIn(
      change.tx,
      { type: 'identity', outcome: 'success', reason, detail, userId },
      caller,
    );
  }
}

function methodOf(profile: UpstreamProfile): SignInMethod {
  return `identity:${identityId(profile)}`;
}

/**
 * Whether the account's email should change along with the upstream's. It does if the account got its email
 * from the upstream, so that the next holder of the old address does not inherit the account.
 */
function followsEmail(
  { user, ...known }: StoredIdentity,
  { email, emailVerified }: UpstreamProfile,
): boolean {
  const emailIsFromUpstream =
    !user.declared &&
    !user.passwordHash &&
    loginKey(user.email ?? '') === loginKey(known.email ?? '') &&
    (known.emailVerified || !user.emailVerified);
  return (
    emailIsFromUpstream &&
    email !== undefined &&
    (email !== known.email || emailVerified !== known.emailVerified)
  );
}

function keyOf({ issuer, subject }: Pick<UpstreamProfile, 'issuer' | 'subject'>): {
  issuer_subject: { issuer: string; subject: string };
} {
  return { issuer_subject: { issuer, subject } };
}

/**
 * Fills in the tenant of a Microsoft identity imported from Keycloak, which stores only the object id.
 * Microsoft generates object ids itself, so the object id alone identifies the user.
 */
async function fillInImportedTenant({ tx }: Change, { issuer, subject }: UpstreamProfile): Promise<void> {
  if (!issuer.startsWith(`${MICROSOFT_ORIGIN}/`) || (await tx.identity.count({ where: { issuer, subject } })))
    return;
  await tx.identity.updateMany({ where: { issuer: UNKNOWN_TENANT_ISSUER, subject }, data: { issuer } });
}

/** Checked inside the commit, so that no role is granted after disabling the upstream has removed its roles. */
async function isEnabled({ tx }: Change, { upstreamId }: UpstreamProfile): Promise<boolean> {
  return (await tx.upstream.count({ where: { id: upstreamId, disabled: false } })) > 0;
}

function describe({ upstreamId, subject, email }: UpstreamProfile): string {
  return `${email ? `${email} (${subject})` : subject} at ${upstreamId}`;
}

function sorted(roles: string[]): string {
  return [...new Set(roles)].toSorted().join(', ');
}

function refuseIfDisabled({ id, disabled }: Row.User): void {
  if (disabled) throw upstreamRefusal('user_disabled', 'The account is disabled.', id);
}
