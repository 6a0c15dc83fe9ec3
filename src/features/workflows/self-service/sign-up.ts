import type { Changes } from '../../../platform/database/changes.ts';
import type { Database, Transaction } from '../../../platform/database/types.ts';
import type { Links } from '../../authentication/links/links.ts';
import { checkNewPassword } from '../../authentication/passwords/password-rules.ts';
import { hashPassword } from '../../authentication/passwords/passwords.ts';
import type { AuthenticationResult } from '../../authorization/sessions/sessions.ts';
import type { Events } from '../../base/events/events.ts';
import type { Mail } from '../../base/mail/mail.ts';
import { userRefusal } from '../../base/refusals/for-users.ts';
import { admitsSignUp } from '../../base/settings/schema.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Visitor } from '../../directory/users/account-owner.ts';
import { isWellFormedUsername } from '../../directory/users/chosen-usernames.ts';
import { profileSchema } from '../../directory/users/profile.ts';
import type { Users } from '../../directory/users/users.ts';
import type { LinkMail } from './link-mail.ts';

interface Dependencies {
  db: Database;
  changes: Changes;
  links: Links;
  linkMail: LinkMail;
  mail: Mail;
  settings: SettingsStore;
  users: Users;
  events: Events;
}

/**
 * Self-service sign-up. The email is verified before the account exists, so no one can register another's
 * address.
 */
export class SignUp {
  constructor(private readonly deps: Dependencies) {}

  async isOffered(): Promise<boolean> {
    return this.deps.mail.offered && (await this.deps.settings.get()).signup === 'open';
  }

  async request(email: string, resume: unknown, visitor: Visitor): Promise<void> {
    const settings = await this.deps.settings.get();
    if (!admitsSignUp(settings, email))
      throw userRefusal('sign_up.domain', { domains: settings.signup_domains.join(', ') });
    await this.deps.linkMail.request({ purpose: 'signup', email, resume }, visitor);
  }

  async complete(
    token: string,
    typed: { name: string; username: string; password: string },
    { caller }: Visitor,
  ): Promise<Pick<AuthenticationResult, 'userId' | 'revision'>> {
    const { users, events } = this.deps;
    const [link, settings] = [
      await this.deps.links.open(token, ['signup'], caller),
      await this.deps.settings.get(),
    ];
    const { email = '' } = link;
    if (!admitsSignUp(settings, email)) throw userRefusal('link.invalid');
    const name = checkName(typed.name);
    const username = typed.username.trim().toLowerCase() || undefined;
    if (username && !isWellFormedUsername(username)) throw userRefusal('username.invalid');
    await checkNewPassword(typed.password, { email, name, username }, settings);
    const refuseTaken = async (tx: Transaction): Promise<void> => {
      if (username && !(await users.isFreeUsername(tx, username, settings)))
        throw userRefusal('username.taken');
    };
    // A refusal leaves the link usable, so it must not cost a hash.
    await refuseTaken(this.deps.db);
    const passwordHash = await hashPassword(typed.password);
    return this.deps.changes.commit(async (change) => {
      await this.deps.links.consume(change.tx, token, link);
      if (await users.findByLogin(email, change.tx)) throw userRefusal('link.invalid');
      await refuseTaken(change.tx);
      const userId = await users.create(
        change,
        { email, name, email_verified: true, roles: [] },
        { declared: false, passwordHash },
      );
      if (username) await users.setChosenUsername(change, userId, username);
      await events.recordIn(
        change.tx,
        {
          type: 'account',
          outcome: 'success',
          reason: 'user_created',
          detail: `${email} signed up.`,
          userId,
        },
        caller,
      );
      return { userId, revision: change.revision };
    });
  }
}

function checkName(typed: string): string | undefined {
  const { data, error } = profileSchema.shape.name.safeParse(typed.trim() || undefined);
  if (error) throw userRefusal('name.invalid');
  return data;
}
