import type { Uses } from '../../../features/features.ts';
import { MIN_PASSWORD_LENGTH } from '../../../features/users/schema.ts';
import { formField } from '../../requests.ts';
import { type Action, roleOptions, type Section, textOf } from '../section.ts';

export function userSection({ userAccess }: Uses<'userAccess'>): Section {
  const ending =
    (method: 'endSession' | 'revokeConsent' | 'disconnect'): Action =>
    ({ request, actor }, { id }) =>
      userAccess[method](id, formField(request, 'part'), actor);
  return {
    kind: 'user',
    path: 'users',
    title: 'Users',
    intro: 'Search by the beginning of a name, a surname, an email, a domain or a username, or by id.',
    adding: 'Add a user',
    nameOf: ({ id, fields }) => textOf(fields.name ?? fields.email ?? fields.username ?? id),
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
      { name: 'name', label: 'Name', control: 'text' },
      { name: 'email', label: 'Email', control: 'text' },
      {
        name: 'email_verified',
        label: 'The email is verified',
        control: 'checkbox',
        hint: 'Whoever proves this address at an upstream then gets into this account. Changing the address unticks it.',
      },
      {
        name: 'username',
        label: 'Username',
        control: 'text',
        hint: 'A user has an email, a username or both.',
      },
      'roles' in values
        ? {
            name: 'password',
            label: 'New password',
            control: 'secret',
            hint: 'Leave it empty to keep the present one. A new one signs the user out everywhere.',
          }
        : {
            name: 'password',
            label: 'Password',
            control: 'secret',
            hint: `At least ${MIN_PASSWORD_LENGTH} characters, or none for someone who uses an upstream.`,
          },
      { name: 'roles', label: 'Roles', control: 'choices', options: roleOptions(catalog) },
    ],
    deleting:
      'Their sessions, tokens and consents end, and a new account would have a new id. Their events are kept.',
    panel: async (_visit, { id }) => ({
      sessions: await userAccess.sessions(id),
      consents: await userAccess.consents(id),
      identities: await userAccess.identities(id),
    }),
    actions: {
      'sign-out': ({ actor }, { id }) => userAccess.signOutEverywhere(id, actor),
      'sessions/delete': ending('endSession'),
      'consents/delete': ending('revokeConsent'),
      'identities/delete': ending('disconnect'),
    },
  };
}
