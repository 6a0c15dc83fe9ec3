import type { Change } from '../../platform/changes.ts';
import type { Sessions } from '../sessions/sessions.ts';
import type { Grants } from '../tokens/grants.ts';
import type { Users } from './users.ts';

/** Changes to a user that reach into their sessions and tokens. */
export class Accounts {
  constructor(
    private readonly users: Users,
    private readonly sessions: Sessions,
    private readonly grants: Grants,
  ) {}

  /** What a disabled user held stays ended when they are enabled again. Returns whether anything changed. */
  async setDisabled(change: Change, userId: string, disabled: boolean): Promise<boolean> {
    if (!(await this.users.markDisabled(change, userId, disabled))) return false;
    // Enabling sweeps too, for anything that a request in flight created just after the user was disabled.
    await this.grants.end(change, { userId });
    await this.sessions.end(change, { userId });
    return true;
  }
}
