import type { Change } from '../../../platform/database/changes.ts';
import { DEFAULT_LANGUAGE, durationIn } from '../../../platform/translations.ts';
import type { Events } from '../../base/events/events.ts';
import type { Mail } from '../../base/mail/mail.ts';
import type { Visitor } from '../../directory/users/account-owner.ts';
import type { User } from '../../directory/users/users.ts';
import { type Link, type Links, PURPOSES } from './links.ts';

/** Stands in for the admin in a notice, so that the user is not told the admin's IP address. */
export const AN_ADMIN: Visitor = { caller: { requestId: '', address: '–' }, language: DEFAULT_LANGUAGE };

const DETAILS = {
  password_changed: 'The password was changed.',
  email_changed: 'The email was changed.',
  passkey_added: 'A passkey was added.',
  passkey_removed: 'A passkey was removed.',
  totp_added: 'An authenticator app was set up.',
  totp_removed: 'The authenticator app was removed.',
  recovery_codes_made: 'New recovery codes were made.',
  recovery_code_used: 'A recovery code was used.',
  factors_reset: 'All passkeys, the authenticator app and the recovery codes were removed.',
  change_undone: 'A change was undone from its notice, which removed the second factors and the password.',
  signed_out_elsewhere: 'Every other session and every token was ended.',
  identity_connected: 'An upstream identity was connected.',
  identity_disconnected: 'An upstream identity was disconnected.',
  api_key_made: 'An API key was made or rotated.',
  api_key_deleted: 'An API key was deleted.',
  data_downloaded: 'A copy of the data was downloaded.',
  account_deleted: 'The account was deleted.',
};

export type SensitiveChange = keyof typeof DETAILS;

export type Recipient = Visitor & { user: Pick<User, 'id' | 'email' | 'emailVerified' | 'holdsEmail'> };

interface Options {
  /**
   * Adds an undo link to the mail. For changes after which the user's mailbox alone can no longer recover the
   * account: enrolling the first second factor, or changing the email.
   */
  undoable?: boolean;
}

interface Dependencies {
  events: Events;
  mail: Mail;
  links: Links;
}

/** Security notices: records a sensitive change as an event and mails the user, in the change's transaction. */
export class Notices {
  constructor(private readonly deps: Dependencies) {}

  async record(
    { tx }: Pick<Change, 'tx'>,
    reason: SensitiveChange,
    to: Recipient,
    options?: Options,
  ): Promise<void> {
    await this.deps.events.recordIn(
      tx,
      { type: 'account', outcome: 'success', reason, detail: DETAILS[reason], userId: to.user.id },
      to.caller,
    );
    await this.tell({ tx }, reason, to, options);
  }

  /** Only sends the mail. For a change whose event the caller records itself. */
  async tell(
    { tx }: Pick<Change, 'tx'>,
    reason: SensitiveChange,
    { user, caller, language }: Recipient,
    { undoable }: Options = {},
  ): Promise<void> {
    const { id: userId, email, emailVerified } = user;
    if (!email || !user.holdsEmail || !this.deps.mail.offered) return;
    const params = {
      address: caller.address,
      time: `${new Date().toISOString().slice(0, 16).replace('T', ' ')} UTC`,
    };
    const { issuedUsername } = (undoable && (await tx.user.findUnique({ where: { id: userId } }))) || {};
    const link: Link = {
      purpose: 'undo',
      userId,
      email,
      language,
      undo: { at: Date.now(), emailVerified, issuedUsername },
    };
    const undo =
      undoable && !(await this.deps.links.hasUndoableEmailChange(tx, userId, email))
        ? { link: await this.deps.links.issue(link, tx), life: durationIn(language, PURPOSES.undo.life) }
        : undefined;
    await this.deps.mail.notify(tx, {
      to: email,
      language,
      userId,
      what: `activity.${reason}`,
      params,
      undo,
    });
  }
}
