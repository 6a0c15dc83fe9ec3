import type { Changes } from '../../platform/changes.ts';
import { after, isPast, MINUTE } from '../../platform/clock.ts';
import { OperatorError } from '../../platform/errors.ts';
import { randomSecret } from '../../platform/sealing.ts';
import type { Actor, Caller, Events } from '../events/events.ts';
import type { Artifacts } from '../tokens/artifacts.ts';
import type { Accounts } from './accounts.ts';
import { hashPassword } from './passwords.ts';
import type { User, Users } from './users.ts';

const KIND = 'RecoveryLink';

export const RECOVER_WITHIN = 15 * MINUTE;

/** One-time sign-in links, for whoever can run commands where the database is. */
export class Recovery {
  constructor(
    private readonly changes: Changes,
    private readonly users: Users,
    private readonly accounts: Accounts,
    private readonly artifacts: Artifacts,
    private readonly events: Events,
  ) {}

  /** `login` is an email, a username or an id. */
  async issueToken(login: string, actor: Actor, { enable = false } = {}): Promise<string> {
    const user = await this.users.find((await this.users.findByLogin(login))?.id ?? login);
    if (!user) throw new OperatorError(`No user has the email, username or id ${login}.`);
    if (user.disabled && !enable)
      throw new OperatorError(`${login} is disabled. Add --enable to enable them too.`);
    const token = randomSecret();
    const userId = user.id;
    await this.changes.commit(async (change) => {
      await this.accounts.setDisabled(change, userId, false);
      await this.artifacts.save(
        KIND,
        token,
        { payload: { userId }, grantId: userId, expiresAt: after(RECOVER_WITHIN) },
        change.tx,
      );
      const detail = `A one-time sign-in link was made for ${login}${user.disabled ? ', who was enabled' : ''}.`;
      await this.events.recordIn(change.tx, {
        type: 'recovery',
        outcome: 'alert',
        reason: 'link_made',
        detail,
        userId,
        actor,
      });
    });
    return token;
  }

  async findUser(token: string): Promise<User | undefined> {
    const link = await this.artifacts.find(KIND, token);
    return link && !link.consumedAt && !isPast(link.expiresAt)
      ? this.users.findActive(String(link.payload.userId))
      : undefined;
  }

  /** Uses the link up, and sets the password if one is given. */
  async redeem(token: string, password: string | undefined, caller: Caller): Promise<User | undefined> {
    const user = await this.findUser(token);
    if (!user) return undefined;
    const passwordHash = password && (await hashPassword(password));
    return this.changes.commit(async (change) => {
      if (!(await this.artifacts.consume(KIND, token, change.tx))) return undefined;
      if (passwordHash) await this.accounts.replacePassword(change, user.id, passwordHash);
      const detail = passwordHash ? 'The link was used, and a new password was set.' : 'The link was used.';
      await this.events.recordIn(
        change.tx,
        { type: 'recovery', outcome: 'success', reason: 'link_used', detail, userId: user.id },
        caller,
      );
      return user;
    });
  }
}
