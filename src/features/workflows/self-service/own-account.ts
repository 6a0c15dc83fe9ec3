import type { Changes } from '../../../platform/database/changes.ts';
import type { Database } from '../../../platform/database/types.ts';
import type { Factors } from '../../authentication/factors/factors.ts';
import type { Links, OpenedLink } from '../../authentication/links/links.ts';
import type { Notices } from '../../authentication/links/notices.ts';
import { isMultiFactor } from '../../authorization/sessions/assurance.ts';
import type { Actor } from '../../base/events/events.ts';
import type { EventRecord, History } from '../../base/events/history.ts';
import { isForAdmin } from '../../base/refusals/for-admins.ts';
import { userRefusal } from '../../base/refusals/for-users.ts';
import { allowsDomain } from '../../base/settings/schema.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { AccountOwner } from '../../directory/users/account-owner.ts';
import { actorName, hasSecondFactor, type Users } from '../../directory/users/users.ts';
import type { Administration } from '../administration/administration.ts';
import type { UserAccess } from '../administration/user-access.ts';
import type { LinkMail } from './link-mail.ts';

const MAX_EXPORTED_EVENTS = 10_000;

export function actorOf({ user, caller, session, authorize }: AccountOwner): Actor {
  const multiFactor = isMultiFactor(session?.amr);
  return { id: user.id, name: actorName(user), caller, eventType: 'account', multiFactor, authorize };
}

interface Dependencies {
  db: Database;
  changes: Changes;
  administration: Administration;
  notices: Notices;
  users: Users;
  factors: Factors;
  settings: SettingsStore;
  links: Links;
  linkMail: LinkMail;
  userAccess: UserAccess;
  history: History;
}

/**
 * Changes that users make to their own account. The web layer requires a recent sign-in for the sensitive
 * ones.
 */
export class OwnAccount {
  constructor(private readonly deps: Dependencies) {}

  async requestEmail(owner: AccountOwner, email: string): Promise<void> {
    refuseDeclared(owner);
    const settings = await this.deps.settings.get();
    // Otherwise a former member could keep their account by moving it to an address outside `signup_domains`.
    const isHeld = owner.user.holdsEmail && email === owner.user.email;
    if (!isHeld && !allowsDomain(settings, email))
      throw userRefusal('sign_up.domain', { domains: settings.signup_domains.join(', ') });
    await this.deps.linkMail.request({ purpose: 'email', userId: owner.user.id, email }, owner);
  }

  /**
   * Opens an email confirmation link, but only for the user who requested it. Otherwise a stranger who
   * clicked the link would attach their address to someone else's account.
   */
  async pendingEmail(owner: AccountOwner, token: string): Promise<OpenedLink> {
    const link = await this.deps.links.open(token, ['email'], owner.caller);
    if (link.userId !== owner.user.id) throw userRefusal('email.other_account');
    return link;
  }

  async confirmEmail(owner: AccountOwner, token: string): Promise<void> {
    const { users, links } = this.deps;
    const { user } = owner;
    refuseDeclared(owner);
    const link = await this.pendingEmail(owner, token);
    const { email = '' } = link;
    await this.deps.changes.commitAs(owner, async (change) => {
      await links.consume(change.tx, token, link);
      const holder = await users.findByLogin(email, change.tx);
      if (holder && holder.id !== user.id) throw userRefusal('link.invalid');
      await users.setEmail(change, user.id, email, true);
      // The notice goes to the old address, which `owner` still has. An unverified address may be a
      // stranger's, so it gets no undo link.
      const undoable = user.emailVerified && !hasSecondFactor(user);
      if (email !== user.email) await this.deps.notices.record(change, 'email_changed', owner, { undoable });
    });
  }

  /** Mails the notice for a change made through `Administration`, which has already recorded the event. */
  tell(owner: AccountOwner, change: 'api_key_made' | 'api_key_deleted'): Promise<void> {
    return this.deps.notices.tell({ tx: this.deps.db }, change, owner);
  }

  async remove(owner: AccountOwner): Promise<void> {
    refuseDeclared(owner);
    try {
      await this.deps.administration.alter(
        'user',
        owner.user.id,
        { actor: actorOf(owner) },
        async (journal, entry) => {
          await journal.remove('user', entry);
          await this.deps.notices.tell(journal.change, 'account_deleted', owner);
        },
      );
    } catch (error) {
      throw isForAdmin(error) && error.reason === 'last_admin' ? userRefusal('delete.last_admin') : error;
    }
  }

  async activity(
    userId: string,
    limit: number,
  ): Promise<Pick<EventRecord, 'at' | 'type' | 'outcome' | 'reason' | 'client_id' | 'address'>[]> {
    // Mail events are excluded: they would reveal whether an address that the user tried to change to has an
    // account.
    const { items } = await this.deps.history.list({ user_id: userId, limit }, 'mail');
    // `detail` is left out because it is written for admins. An admin's IP address is hidden too.
    return items.map(({ at, type, outcome, reason, client_id, address }) => ({
      at,
      type,
      outcome,
      reason,
      client_id,
      address: type === 'admin' ? null : address,
    }));
  }

  /** The user's download of their own data: everything stored about them, except secrets. */
  async export(owner: AccountOwner): Promise<object> {
    await this.deps.db.$transaction((tx) => this.deps.notices.record({ tx }, 'data_downloaded', owner));
    const userId = owner.user.id;
    const { userAccess, factors } = this.deps;
    const { fields, facts } = await this.deps.administration.get('user', userId);
    const keys = await this.deps.administration.list('api_key', { user_id: userId, limit: 200 });
    const picture = (await this.deps.db.picture.findUnique({ where: { userId } })) ?? undefined;
    return {
      profile: { id: userId, ...fields, ...facts },
      picture: picture && `data:${picture.type};base64,${Buffer.from(picture.content).toString('base64')}`,
      identities: await userAccess.identities(userId),
      factors: await factors.list(userId),
      sessions: await userAccess.sessions(userId),
      consents: await userAccess.consents(userId),
      api_keys: keys.items.map((key) => ({ id: key.id, ...key.fields, ...key.facts })),
      events: await this.activity(userId, MAX_EXPORTED_EVENTS),
    };
  }
}

export function refuseDeclared({ user }: AccountOwner): void {
  if (user.declared) throw userRefusal('account.managed');
}
