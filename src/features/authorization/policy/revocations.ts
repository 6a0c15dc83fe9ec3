import type { Change } from '../../../platform/database/changes.ts';
import type { Transaction, Where } from '../../../platform/database/types.ts';
import type { Artifacts } from '../../base/artifacts/artifacts.ts';
import { splitScope } from '../../base/input/fields.ts';
import type { Access } from '../../directory/access/access.ts';
import { type Clients, toClient } from '../../directory/clients/clients.ts';
import type { Users } from '../../directory/users/users.ts';
import type { Consents } from '../grants/consents.ts';
import type { Grants } from '../grants/grants.ts';
import type { BackchannelLogout } from '../sessions/backchannel-logout.ts';
import type { Sessions } from '../sessions/sessions.ts';
import type { SignInMethod } from '../sessions/sign-in-methods.ts';

/** The artifact kind of a sign-in that is waiting for its second factor. */
export const UNFINISHED_SIGN_IN = 'SecondStep';

/**
 * The artifact `groupId` of a user's undo links, which are emailed after a sensitive account change and reverse it.
 * They have their own group, so that an intruder cannot delete them by changing the password or signing out
 * everywhere.
 */
export function undoLinksOf(userId: string): string {
  return `undo ${userId}`;
}

interface Dependencies {
  access: Access;
  backchannelLogout: BackchannelLogout;
  clients: Clients;
  users: Users;
  sessions: Sessions;
  grants: Grants;
  consents: Consents;
  artifacts: Artifacts;
}

/**
 * The operations that permanently revoke a user's sessions and tokens. A change that only narrows access, such as
 * removing a role, needs no revocation, because the policy checks for it on every use.
 *
 * Each method takes its row locks before it deletes sessions or grants. `Sessions#signIn` and `Grants#create` take
 * the same locks, so a session or grant that is being created concurrently, on any node, is not missed.
 */
export class Revocations {
  constructor(private readonly deps: Dependencies) {}

  /** Ends all of the user's sessions, links (except undo links) and tokens, including tokens with offline_access. */
  async signOutEverywhere(change: Change, userId: string): Promise<void> {
    await this.end(change, userId, {});
    await this.deps.artifacts.removeGroup(change.tx, userId);
  }

  /** Ends all of the user's tokens, and every session except `sessionId`. */
  signOutAllBut(change: Change, userId: string, sessionId?: string): Promise<void> {
    return this.end(change, userId, {}, sessionId);
  }

  /**
   * Sets the password and signs the user out everywhere, which locks out anyone with the old password or an
   * invitation link.
   */
  async replacePassword(change: Change, userId: string, passwordHash: string | null): Promise<void> {
    await this.deps.users.setPasswordHash(change, userId, passwordHash);
    await this.signOutEverywhere(change, userId);
  }

  /**
   * Ends the sessions and grants that were signed in with a removed credential, such as a passkey. `keep` is the id
   * of the session that is removing the credential, which stays signed in.
   */
  credentialRemoved(change: Change, userId: string, method: SignInMethod, keep?: string): Promise<void> {
    // Rows from before schema version 6 do not record their sign-in methods, so they are ended too.
    const where = { OR: [{ signedInWith: { contains: method } }, { signedInWith: null }] };
    return this.end(change, userId, where, keep);
  }

  /** Forgets the consent, ends every token that the client holds for the user, and tells the client. */
  async revokeConsent(change: Change, userId: string, clientId: string): Promise<void> {
    const { backchannelLogout, clients, users, consents, grants } = this.deps;
    const { tx } = change;
    await users.lock(tx, userId);
    const where = { userId, clientId };
    const authorizations = [
      ...(await tx.consent.findMany({ where, select: { createdAt: true } })),
      ...(await tx.grant.findMany({ where, select: { createdAt: true } })),
    ];
    const sessions = await tx.session.findMany({ where: { userId, clients: { some: { clientId } } } });
    await consents.remove(change, userId, clientId);
    await grants.end(change, where);
    await this.signOutOfApp(tx, { clientId, session: { userId } });

    // The app's own sessions can outlast those here, in which case there is no `sid` to name.
    const isOfLiveSession = ({ createdAt }: { createdAt: Date }): boolean =>
      sessions.some(({ signedInAt, authTime }) => (signedInAt ?? authTime) <= createdAt);
    const client = authorizations.every(isOfLiveSession) ? undefined : await clients.find(clientId, tx);
    if (client) await backchannelLogout.notifyOfUser(tx, client, userId);
  }

  /**
   * For a name that has begun or ceased to be an identity scope. What users agreed to under that name was something else,
   * so they are asked again, and the tokens that have it end.
   */
  async scopeRedefined(change: Change, scope: string): Promise<void> {
    const { consents, grants } = this.deps;
    await consents.removeScope(change, scope);
    const similar = await change.tx.grant.groupBy({ by: ['scope'], where: { scope: { contains: scope } } });
    const lists = similar.map((row) => row.scope).filter((list) => splitScope(list).includes(scope));
    if (lists.length > 0) await grants.endMany(change, { scope: { in: lists } });
  }

  /**
   * Sends back-channel logout to each client whose allowed_roles no longer admit someone who is signed in to it. The
   * policy refuses their tokens, but an app that keeps a session of its own may never present one. Pass `userId` if only
   * that user's roles have changed.
   */
  async signOutOfForbiddenApps({ tx }: Change, userId?: string): Promise<void> {
    const rows = await tx.client.findMany({
      where: { source: { in: ['config', 'database'] }, metadata: { contains: '"backchannel_logout_uri"' } },
      include: { secrets: true },
    });
    const restricted = rows.map(toClient).filter(({ metadata }) => metadata.allowed_roles.length > 0);
    if (restricted.length === 0) return;
    const catalog = await this.deps.access.catalog(tx);
    for (const { id: clientId, metadata } of restricted) {
      const admitting = catalog.rolesLeadingTo(({ name }) => metadata.allowed_roles.includes(name));
      if (admitting.some(({ everyone }) => everyone)) continue;
      const user = { id: userId, roles: { none: { role: { in: admitting.map(({ name }) => name) } } } };
      await this.signOutOfApp(tx, { clientId, session: { user } });
    }
  }

  /** Disabling deletes the user's sessions, tokens and links, so enabling the user again does not bring them back. */
  async setUserDisabled(change: Change, userId: string, disabled: boolean): Promise<void> {
    if (!(await this.deps.users.markDisabled(change, userId, disabled))) return;
    await this.signOutEverywhere(change, userId);
    await this.endUndoLinks(change, userId);
  }

  async deleteUser(change: Change, userId: string): Promise<void> {
    await this.signOutEverywhere(change, userId);
    await this.endUndoLinks(change, userId);
    await this.deps.users.delete(change, userId);
  }

  /**
   * Call this once an admin or an upstream has established who owns the account, so that an undo link in an earlier
   * email cannot reverse that decision.
   */
  endUndoLinks({ tx }: Change, userId: string): Promise<void> {
    return this.deps.artifacts.removeGroup(tx, undoLinksOf(userId));
  }

  /**
   * The caller must already have updated the upstream's row in this transaction. That row lock blocks new sign-ins
   * through the upstream.
   */
  async upstreamDisabled(change: Change, upstreamId: string): Promise<void> {
    await this.deps.sessions.end(change, { upstreamId });
    await this.deps.grants.endMany(change, { upstreamId });
  }

  /** Ends the sessions and tokens of all users. Their links and API keys stay. */
  async signOutEveryone(change: Change): Promise<void> {
    await this.deps.artifacts.removeKind(change.tx, UNFINISHED_SIGN_IN);
    await this.deps.sessions.end(change, {});
    await this.deps.grants.endMany(change, {});
  }

  /** Takes clients out of sessions that go on, and tells them. */
  private async signOutOfApp(tx: Transaction, where: Where<'SessionClient'>): Promise<void> {
    await this.deps.backchannelLogout.notify(tx, where);
    await tx.sessionClient.deleteMany({ where });
  }

  private async end(
    change: Change,
    userId: string,
    where: Where<'Session'> & Where<'Grant'>,
    keep?: string,
  ): Promise<void> {
    const { users, sessions, grants } = this.deps;
    await users.noteSecurityChange(change, userId);
    await grants.end(change, { ...where, userId });
    await sessions.end(change, { ...where, userId, id: keep === undefined ? undefined : { not: keep } });
  }
}
