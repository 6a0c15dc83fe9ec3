import { signingAlgorithm } from '../../../features/base/input/fields.ts';
import { accessTokenTyp, METHODS } from '../../../features/directory/access/schema.ts';
import { optionsOf } from '../common/forms.ts';
import { claimsField, roleOptions, scopeOptions, type Section, textOf } from '../common/section.ts';

const METHOD_LABELS = {
  token: 'Access tokens',
  api_key: 'API keys',
  signature: 'Signed requests and URLs',
  cookie: 'Browser cookies',
  digest: 'HTTP Digest',
  password: "Basic with a user's password",
};

export const roleSection: Section = {
  kind: 'role',
  path: 'roles',
  title: 'Roles',
  intro: 'A role holds the scopes that its users can grant to apps, and apps see it as a group.',
  adding: 'Add a role',
  nameOf: ({ id }) => id,
  columns: {
    Scopes: ({ fields }) => textOf(fields.scopes),
    Includes: ({ fields }) => textOf(fields.includes),
    'Assigned to': ({ id, fields }, catalog) => {
      const through = catalog.rolesLeadingTo(({ name }) => name === id).find(({ everyone }) => everyone);
      if (fields.everyone) return 'Everyone';
      return through ? `Everyone, through ${through.name}` : 'Selected users';
    },
  },
  fields: (catalog, { name: own }) => [
    {
      name: 'name',
      label: 'Name',
      control: 'text',
      hint: 'Apps see the name in tokens. It cannot be changed later.',
    },
    {
      name: 'scopes',
      label: 'Scopes',
      control: 'choices',
      options: scopeOptions(catalog, { identity: false }),
    },
    {
      name: 'includes',
      label: 'Included roles',
      control: 'choices',
      hint: 'Whoever has this role has these too.',
      options: roleOptions(catalog).filter(({ value }) => value !== own),
    },
    { name: 'everyone', label: 'Assign to all users', control: 'checkbox' },
    {
      name: 'require_second_factor',
      label: 'Require a second factor',
      control: 'checkbox',
      hint: 'Users with this role who signed in without a second factor must sign in again.',
    },
  ],
  deleting: 'The role is removed from all users who have it.',
  panel: () => Promise.resolve({}),
};

export const scopeSection: Section = {
  kind: 'scope',
  path: 'scopes',
  title: 'Custom scopes',
  intro: 'Identity scopes of your own, beside profile and email. An app that is granted one gets its claims.',
  adding: 'Add a scope',
  nameOf: ({ id }) => id,
  columns: {
    Description: ({ fields }) => textOf(fields.description),
    Claims: ({ fields }) => textOf(Object.keys(fields.claims as object)),
  },
  fields: () => [
    {
      name: 'name',
      label: 'Name',
      control: 'text',
      hint: 'What apps ask for. It cannot be changed later.',
      placeholder: 'employee',
    },
    {
      name: 'description',
      label: 'Description',
      control: 'text',
      hint: 'Shown to users on the consent page.',
      placeholder: 'See your department',
    },
    claimsField('They go into the ID token and userinfo.', 'department: user.attributes.department'),
    { name: 'self_registered_clients', label: 'Allow self-registered clients', control: 'checkbox' },
  ],
  deleting: 'Apps stop getting its claims.',
};

export const apiSection: Section = {
  kind: 'api',
  path: 'apis',
  title: 'APIs',
  intro: 'The resource servers that access tokens are issued for. Each API has its own scopes.',
  adding: 'Add an API',
  nameOf: ({ id, fields }) => textOf(fields.name ?? id),
  columns: {
    Identifier: ({ id }) => id,
    Scopes: ({ fields }) => textOf(Object.keys(fields.scopes as object)),
  },
  fields: () => [
    { name: 'name', label: 'Name', control: 'text', hint: 'Shown to users on the consent page.' },
    {
      name: 'identifier',
      label: 'Identifier',
      control: 'text',
      hint: 'The audience (aud claim) of access tokens for this API. It cannot be changed later.',
      placeholder: 'https://notes.example.com',
    },
    {
      name: 'scopes',
      label: 'Scopes',
      control: 'pairs',
      hint: 'One scope per line: its name, a space, and the description for the consent page.',
      placeholder: 'notes:read Read your notes',
    },
    {
      name: 'origins',
      label: 'Origins',
      control: 'lines',
      hint: 'The origins at which a reverse proxy protects this API with /verify. One per line.',
      placeholder: 'https://notes.example.com',
    },
    {
      name: 'accept',
      label: 'Authentication methods accepted by /verify',
      control: 'choices',
      options: optionsOf(METHODS, METHOD_LABELS),
    },
    {
      name: 'introspection_clients',
      label: 'Clients that may introspect its tokens',
      control: 'lines',
      hint: 'One client ID per line.',
    },
    {
      name: 'access_token_alg',
      label: 'Token algorithm',
      control: 'select',
      options: optionsOf(['', ...signingAlgorithm.options], { '': 'Default from Settings' }),
    },
    {
      name: 'access_token_typ',
      label: 'Token type header (typ)',
      control: 'select',
      hint: 'Spring Security accepts only JWT by default.',
      options: optionsOf(['', ...accessTokenTyp.options], { '': "The client's choice" }),
    },
    claimsField('They go into its access tokens.', 'plan: user.attributes.plan'),
    { name: 'self_registered_clients', label: 'Allow self-registered clients', control: 'checkbox' },
  ],
  harmless: ['name'],
  deleting: 'Postern stops issuing and accepting tokens for it.',
};
