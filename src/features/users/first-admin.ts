import type { Changes } from '../../platform/changes.ts';
import { after, DAY } from '../../platform/clock.ts';
import { randomSecret } from '../../platform/sealing.ts';
import { ADMIN_ROLE } from '../access/built-in.ts';
import type { Caller, Events } from '../events/events.ts';
import type { Artifacts } from '../tokens/artifacts.ts';
import { hashPassword } from './passwords.ts';
import type { Users } from './users.ts';

const KIND = 'SetupLink';

export interface AdminDetails {
  email: string;
  name?: string;
  password: string;
}

/** Lets whoever can read the server's output create an admin, for as long as there is none. */
export class FirstAdmin {
  constructor(
    private readonly users: Users,
    private readonly artifacts: Artifacts,
    private readonly changes: Changes,
    private readonly events: Events,
  ) {}

  /** Undefined when there is an admin. */
  async issueToken(): Promise<string | undefined> {
    if (await this.users.anyHasRole(ADMIN_ROLE)) return undefined;
    const token = randomSecret();
    await this.artifacts.save(KIND, token, { payload: {}, expiresAt: after(DAY) });
    return token;
  }

  async accepts(token: string): Promise<boolean> {
    const link = await this.artifacts.find(KIND, token);
    return link !== undefined && link.expiresAt > new Date() && !(await this.users.anyHasRole(ADMIN_ROLE));
  }

  async create(
    token: string,
    { password, ...profile }: AdminDetails,
    caller: Caller,
  ): Promise<{ userId: string } | 'link_invalid' | 'email_taken'> {
    if (!(await this.accepts(token))) return 'link_invalid';
    const passwordHash = await hashPassword(password);
    return this.changes.commit(async (change) => {
      if (await this.users.anyHasRole(ADMIN_ROLE, change.tx)) return 'link_invalid';
      if (await this.users.findByLogin(profile.email, change.tx)) return 'email_taken';
      const admin = { ...profile, email_verified: false, roles: [ADMIN_ROLE] };
      const userId = await this.users.create(change, admin, { passwordHash, declared: false });
      await this.artifacts.removeKind(change.tx, KIND);
      const detail = 'The first admin was created.';
      await this.events.recordIn(change.tx, { type: 'setup', outcome: 'success', userId, detail }, caller);
      return { userId };
    });
  }
}
