import type { Change } from '../../platform/changes.ts';
import type { Sessions } from '../sessions/sessions.ts';
import type { Artifacts } from '../tokens/artifacts.ts';
import type { Grants } from '../tokens/grants.ts';
import type { Users } from './users.ts';

/** Changes to a user that reach into their sessions and tokens. */
export class Accounts {
  constructor(
    private readonly users: Users,
    private readonly sessions: Sessions,
    private readonly grants: Grants,
    private readonly artifacts: Artifacts,
  ) {}

  /** What a disabled user held stays ended when they are enabled again. */
  async setDisabled(change: Change, userId: string, disabled: boolean): Promise<void> {
    // Enabling sweeps too, for anything that a request in flight created just after the user was disabled.
    if (await this.users.markDisabled(change, userId, disabled)) await this.signOutEverywhere(change, userId);
  }

  /** Ends every session, sign-in link and token, those with offline_access included. */
  async signOutEverywhere(change: Change, userId: string): Promise<void> {
    await this.grants.end(change, { userId });
    await this.sessions.end(change, { userId });
    await this.artifacts.removeLinksOf(change.tx, userId);
  }

  /** Whoever knew the old password is shut out. */
  async replacePassword(change: Change, userId: string, passwordHash: string): Promise<void> {
    await this.users.setPasswordHash(change, userId, passwordHash);
    await this.signOutEverywhere(change, userId);
  }

  async remove(change: Change, userId: string): Promise<void> {
    await this.signOutEverywhere(change, userId);
    await this.users.delete(change, userId);
  }
}
