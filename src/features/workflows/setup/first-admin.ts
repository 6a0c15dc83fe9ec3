import { after, DAY } from '../../../platform/clock.ts';
import type { Changes } from '../../../platform/database/changes.ts';
import type { Database } from '../../../platform/database/types.ts';
import { randomSecret } from '../../../platform/sealing.ts';
import { hashPassword } from '../../authentication/passwords/passwords.ts';
import type { AuthenticationResult } from '../../authorization/sessions/sessions.ts';
import type { Artifacts } from '../../base/artifacts/artifacts.ts';
import type { Caller, Events } from '../../base/events/events.ts';
import { invalid } from '../../base/refusals/for-admins.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Access } from '../../directory/access/access.ts';
import { ADMIN_ROLE } from '../../directory/access/built-in.ts';
import type { IssuedUsernames } from '../../directory/users/issued-usernames.ts';
import type { Users } from '../../directory/users/users.ts';

const KIND = 'SetupLink';

export interface AdminDetails {
  email: string;
  /** Whoever can read the server's output may vouch for their own address. */
  email_verified: boolean;
  name?: string;
  username?: string;
  password: string;
}

interface Dependencies {
  db: Database;
  changes: Changes;
  access: Access;
  artifacts: Artifacts;
  events: Events;
  issuedUsernames: IssuedUsernames;
  settings: SettingsStore;
  users: Users;
}

/** Lets whoever can read the server's output create an admin, for as long as there is none. */
export class FirstAdmin {
  constructor(private readonly deps: Dependencies) {}

  /** Returns the token for a setup link, or undefined if there is already an admin. */
  async issueToken(): Promise<string | undefined> {
    if (await this.deps.access.hasAdmin(this.deps.db)) return undefined;
    const token = randomSecret();
    await this.deps.artifacts.save(KIND, token, { payload: {}, expiresAt: after(DAY) });
    return token;
  }

  async accepts(token: string): Promise<boolean> {
    const link = await this.deps.artifacts.find(KIND, token);
    return (
      link !== undefined && link.expiresAt > new Date() && !(await this.deps.access.hasAdmin(this.deps.db))
    );
  }

  async create(
    token: string,
    { password, ...profile }: AdminDetails,
    caller: Caller,
  ): Promise<AuthenticationResult | Refusal> {
    const { access, artifacts, events, issuedUsernames, settings, users } = this.deps;
    if (!(await this.accepts(token))) return setupLinkInvalid();
    const passwordHash = await hashPassword(password);
    return this.deps.changes.commit(async (change) => {
      if (await access.hasAdmin(change.tx)) return setupLinkInvalid();
      if (await users.findByLogin(profile.email, change.tx))
        return invalid('email', 'belongs to another account');
      const { username } = profile;
      if (
        username &&
        ((await users.findByLogin(username, change.tx)) ??
          (await issuedUsernames.isAnothers(change.tx, username)))
      )
        return invalid('username', 'is or was another account’s');

      const admin = { ...profile, roles: [ADMIN_ROLE] };
      const userId = await users.create(change, admin, { passwordHash, declared: false });
      await artifacts.removeKind(change.tx, KIND);
      const isSettable = !(await settings.read(change.tx)).declared.includes('admins_require_second_factor');
      if (isSettable) await settings.save(change, { admins_require_second_factor: true }, false);
      const detail = `The first admin was created${isSettable ? ', and admins_require_second_factor was turned on' : ''}.`;
      await events.recordIn(change.tx, { type: 'setup', outcome: 'success', userId, detail }, caller);
      return { userId, revision: change.revision, amr: ['pwd'], signedInWith: ['password'] };
    });
  }
}

export function setupLinkInvalid(): Refusal {
  return new Refusal('link_invalid', 'The setup link is wrong or expired, or there is already an admin.');
}
