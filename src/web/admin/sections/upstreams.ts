import type { Uses } from '../../../features/features.ts';
import { type Field, optionsOf } from '../common/forms.ts';
import { type Section, textOf } from '../common/section.ts';

const TYPES = {
  google: ['Google', 'Gmail and Google Workspace accounts.'],
  microsoft: ['Microsoft', 'Work, school and personal accounts.'],
  oidc: ['OpenID Connect', 'Okta, Keycloak, or any other provider with a discovery document.'],
} as const;

const OWN_FIELDS: Record<string, Field[]> = {
  google: [
    {
      name: 'domains',
      label: 'Workspace domains',
      control: 'lines',
      hint: 'One domain per line. Leave empty to allow any Google account.',
    },
  ],
  microsoft: [
    {
      name: 'tenant',
      label: 'Tenant',
      control: 'oneOrMore',
      hint: 'One or more tenant IDs separated by commas, or one of: organizations, consumers, common (any account).',
    },
  ],
  oidc: [
    { name: 'issuer', label: 'Issuer', control: 'text', placeholder: 'https://sso.example.com' },
    { name: 'scope', label: 'Scope', control: 'text' },
    {
      name: 'token_endpoint_auth_method',
      label: 'Client authentication',
      control: 'select',
      options: optionsOf(['', 'client_secret_basic', 'client_secret_post'], {
        '': 'Automatic (from the discovery document)',
      }),
    },
    {
      name: 'trust_email',
      label: 'Trust the email_verified claim',
      control: 'checkbox',
      hint: 'Turn this off if users of this provider can set an email address that they do not own.',
    },
  ],
};

export function upstreamSection(issuer: string, { upstreamSignIn }: Uses<'upstreamSignIn'>): Section {
  const typeName = (type: unknown): string => TYPES[type as keyof typeof TYPES][0];
  return {
    kind: 'upstream',
    path: 'upstreams',
    title: 'Identity providers',
    intro:
      'External providers that users can sign in with. The config file and the admin API call them upstreams.',
    adding: 'Add an identity provider',
    variants: Object.entries(TYPES).map(([type, [title, text]]) => ({
      key: type,
      title,
      text,
      preset: { type, id: type === 'oidc' ? undefined : type },
    })),
    nameOf: ({ id, fields }) => textOf(fields.name ?? (fields.type === 'oidc' ? id : typeName(fields.type))),
    columns: { ID: ({ id }) => id, Type: ({ fields }) => typeName(fields.type) },
    fields: (_catalog, { type, id, client_id: saved }) => [
      {
        name: 'id',
        label: 'ID',
        control: 'text',
        hint: `The redirect URI to register with the provider is ${issuer}/auth/${textOf(id ?? '<ID>')}/redirect.`,
      },
      {
        name: 'name',
        label: 'Name',
        control: 'text',
        hint: 'Shown on the sign-in button, after “Continue with”.',
      },
      { name: 'client_id', label: 'Client ID', control: 'text' },
      {
        name: 'client_secret',
        label: 'Client secret',
        control: 'secret',
        hint: saved ? 'Leave empty to keep the current secret.' : undefined,
      },
      {
        name: 'client_secret_expires_at',
        label: 'Client secret expiry date',
        control: 'text',
        hint: 'Optional. The overview warns a month ahead.',
        placeholder: '2030-01-31',
      },
      ...(OWN_FIELDS[textOf(type)] ?? []),
      {
        name: 'create_users',
        label: 'Create an account on first sign-in',
        control: 'either',
        options: optionsOf(['', 'true', 'false'], { '': 'If sign-up is open', true: 'Yes', false: 'No' }),
      },
      {
        name: 'role_mappings',
        label: 'Role mappings',
        control: 'yaml',
        hint: 'YAML, in the same format as in the config file.',
        placeholder: '- { claim: groups, value: writers, role: editor }',
      },
      {
        name: 'attribute_mappings',
        label: 'Attribute mappings',
        control: 'yaml',
        hint: 'One "attribute: claim" per line. Each is copied at every sign-in. Map only claims that people cannot edit there.',
        placeholder: 'department: department',
      },
    ],
    harmless: ['test', 'client_secret_expires_at'],
    deleting:
      'Sessions and tokens from sign-ins through this identity provider end, and the roles that it assigned are removed. User accounts are kept.',
    panel: () => Promise.resolve({}),
    actions: {
      test: async (_consoleRequest, { id }) => ({
        passed:
          'The identity provider is reachable, publishes signing keys, and did not reject the client credentials.',
        failed: (await upstreamSignIn.test(id)).problem,
      }),
    },
  };
}
