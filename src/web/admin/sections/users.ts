import { adminRefusal } from '../../../features/base/refusals/for-admins.ts';
import { fullName, profileFields } from '../../../features/directory/users/profile.ts';
import { MIN_PASSWORD_LENGTH } from '../../../features/directory/users/schema.ts';
import type { Uses } from '../../../features/features.ts';
import { versionOf } from '../../../features/workflows/administration/collections/collection.ts';
import { durationIn } from '../../../platform/translations.ts';
import { formField } from '../../http/requests.ts';
import { type Action, roleOptions, type Section, textOf } from '../common/section.ts';

export function userSection({
  administration,
  factors,
  mail,
  recovery,
  userAccess,
}: Uses<'administration' | 'factors' | 'mail' | 'recovery' | 'userAccess'>): Section {
  const removalAction =
    (method: 'endSession' | 'revokeConsent' | 'disconnect'): Action =>
    ({ request, actor }, { id }) =>
      userAccess[method](id, formField(request, 'part'), actor);
  return {
    kind: 'user',
    path: 'users',
    title: 'Users',
    intro: 'Search by the beginning of a name, a surname, an email, a domain or a username, or by id.',
    adding: 'Add a user',
    nameOf: ({ id, fields }) => textOf(fullName(fields) ?? fields.email ?? fields.username ?? id),
    columns: {
      'Email or username': ({ fields }) => textOf(fields.email ?? fields.username),
      Roles: ({ fields, facts }) =>
        textOf([
          ...new Set([
            ...(fields.roles as string[]),
            ...(facts.upstream_roles as { role: string }[]).map(({ role }) => role),
          ]),
        ]),
    },
    fields: (catalog, values) => [
      ...profileFields.map(([name, { form }]) => ({ name, ...form })),
      'roles' in values
        ? {
            name: 'password',
            label: 'New password',
            control: 'secret',
            hint: 'Leave empty to keep the current password. A new password signs the user out everywhere.',
          }
        : {
            name: 'password',
            label: 'Password',
            control: 'secret',
            hint: `Leave empty to invite the user from the next page (recommended). Otherwise use at least ${MIN_PASSWORD_LENGTH} characters.`,
          },
      { name: 'roles', label: 'Roles', control: 'choices', options: roleOptions(catalog) },
      {
        group: 'Former usernames',
        name: 'reuse_username',
        label: 'Reuse a former username',
        control: 'checkbox',
        hint: 'Lets this user have a username or an email by which apps knew someone else. They may then get that person’s accounts in those apps.',
      },
    ],
    harmless: ['name', 'sessions/delete', 'consents/delete'],
    deleting:
      'Their sessions, tokens and consents end, and a new account would have a new id. Their events are kept.',
    panel: async (_consoleRequest, { id }) => ({
      sessions: await userAccess.sessions(id),
      consents: await userAccess.consents(id),
      identities: await userAccess.identities(id),
      factors: await factors.list(id),
      mailOffered: mail.offered,
    }),
    confirmations: {
      'reset-factors': {
        verb: 'Reset',
        text: 'Their passkeys, authenticator app and recovery codes are removed, and they are signed out everywhere. First verify that the request really came from this user.',
      },
    },
    actions: {
      async links({ request, actor }, { id }) {
        const { url, expires_in: life } = await recovery.forAdmin(
          id,
          { send: formField(request, 'part') === 'send' },
          actor,
        );
        return url ? { link: url, life: durationIn('en', life) } : { passed: 'The mail is on its way.' };
      },
      async 'verify-email'({ request, actor }, entry) {
        // The admin vouches for the address that the page showed, and the user may have changed it since.
        if (formField(request, 'part') !== entry.fields.email)
          throw adminRefusal('stale', 'The email has changed. Check it again.');
        await administration.update('user', entry.id, { email_verified: true }, actor, versionOf(entry));
        return { passed: 'Apps are now told that the email is verified.' };
      },
      'reset-factors': ({ actor }, { id }) => userAccess.resetFactors(id, actor),
      'sign-out': ({ actor }, { id }) => userAccess.signOutEverywhere(id, actor),
      'sessions/delete': removalAction('endSession'),
      'consents/delete': removalAction('revokeConsent'),
      'identities/delete': removalAction('disconnect'),
    },
  };
}
