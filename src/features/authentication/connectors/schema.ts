import { z } from 'zod';
import {
  attributeName,
  clientId,
  displayText,
  domainName,
  keepSecret,
  moment,
  roleName,
  secureUrl,
  shortId,
  splitScope,
} from '../../base/input/fields.ts';
import { EDITABLE_FIELDS } from '../../directory/users/profile.ts';
export const GOOGLE_ISSUER = 'https://accounts.google.com';
export const MICROSOFT_ORIGIN = 'https://login.microsoftonline.com';
export const UNKNOWN_TENANT_ISSUER = `${MICROSOFT_ORIGIN}/{tenantid}/v2.0`;
export const PERSONAL_TENANT = '9188040d-6c67-4c5b-b112-36a304b66dad';
export const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

const OPEN_TENANTS = ['common', 'organizations', 'consumers'];
/** Claims that users can edit themselves at many providers, and that therefore must not grant roles. */
const PROFILE_CLAIMS = /^(email|upn|unique_name|preferred_username|(given_|family_|middle_|nick)?name)$/;

const lowerCase = z.string().trim().toLowerCase();

const SELF_SET = 'must not be a claim that people can set for themselves';

const roleClaim = displayText(200).refine((name) => !PROFILE_CLAIMS.test(name), SELF_SET);

/** Stricter than `roleClaim`, which has to go on accepting what version 0.1.0 did. */
const attributeClaim = roleClaim.refine(
  (name) => !EDITABLE_FIELDS.some((field) => field === name.split('.')[0]),
  SELF_SET,
);

const roleMapping = z.strictObject({
  claim: roleClaim.default('groups'),
  value: displayText(500),
  role: roleName,
});

const common = {
  id: shortId,
  name: displayText(100).optional(),
  client_id: clientId,
  client_secret: z
    .string()
    .regex(/^[ -~]{1,1024}$/, 'must be up to 1024 printable ASCII characters')
    .optional(),
  keep_secret: keepSecret,
  client_secret_expires_at: moment.optional(),
  create_users: z.boolean().optional(),
  role_mappings: z.array(roleMapping).max(500).default([]),
  attribute_mappings: z
    .record(attributeName, attributeClaim)
    .default({})
    .describe('For each attribute, the claim that sets it'),
  disabled: z.boolean().optional(),
};

const google = z.strictObject({
  type: z.literal('google'),
  ...common,
  domains: z.array(domainName).default([]),
});

const TENANT_FORMS = `must be ${OPEN_TENANTS.join(', ')}, a tenant's id or domain name, or a list of tenant ids`;

const microsoft = z
  .strictObject({
    type: z.literal('microsoft'),
    ...common,
    tenant: z
      .union(
        [
          lowerCase.refine(
            (name) => OPEN_TENANTS.includes(name) || GUID.test(name) || domainName.safeParse(name).success,
            TENANT_FORMS,
          ),
          z.array(lowerCase.regex(GUID, 'must be a tenant id, which is a GUID')).min(1, TENANT_FORMS),
        ],
        TENANT_FORMS,
      )
      .default('common'),
  })
  .superRefine((upstream, context) => {
    if (!OPEN_TENANTS.some((open) => open === upstream.tenant)) return;
    const message =
      'needs named tenants: anyone can make a tenant, and give themselves any group or app role in it';
    for (const field of ['role_mappings', 'attribute_mappings'] as const)
      if (Object.keys(upstream[field]).length > 0)
        context.addIssue({ code: 'custom', path: [field], message });
  });

const oidc = z.strictObject({
  type: z.literal('oidc'),
  ...common,
  issuer: secureUrl
    .refine(
      (url) => !url.includes('?') && !url.includes('/.well-known/'),
      'must be the issuer, with no query and no /.well-known/',
    )
    // With `type: oidc`, Google and Microsoft would skip the checks on tenants and on email ownership.
    .refine(
      (url) => ![GOOGLE_ISSUER, MICROSOFT_ORIGIN].includes(URL.parse(url)?.origin.replace(/\.$/, '') ?? ''),
      'is Google or Microsoft, which need type: google or type: microsoft',
    ),
  scope: displayText(1000)
    .refine((scope) => splitScope(scope).includes('openid'), 'must include openid')
    .default('openid profile email'),
  token_endpoint_auth_method: z.enum(['client_secret_basic', 'client_secret_post']).optional(),
  trust_email: z.boolean().default(true),
});

export const upstreamSchema = z
  .discriminatedUnion('type', [google, microsoft, oidc], {
    error: (issue) =>
      issue.code === 'invalid_union' ? 'must be one of: google, microsoft, oidc' : undefined,
  })
  .refine(({ client_secret, keep_secret }) => client_secret ?? keep_secret, {
    path: ['client_secret'],
    error: 'is required',
  });

export type UpstreamDefinition = z.infer<typeof upstreamSchema>;
export type UpstreamOfType<Type> = Extract<UpstreamDefinition, { type: Type }>;
