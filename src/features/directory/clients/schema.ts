import { createPublicKey, type JsonWebKey } from 'node:crypto';
import { z } from 'zod';
import {
  clientId,
  displayText,
  keepSecret,
  moment,
  roleName,
  secureUrl,
  sharedSecret,
  signingAlgorithm,
  splitScope,
  webUrl,
} from '../../base/input/fields.ts';
import { duration, formatDuration, LONGEST_TOKEN_LIFE } from '../../base/settings/schema.ts';
import { claimDefinitions } from '../access/claim-definitions.ts';
import { accessTokenTyp } from '../access/schema.ts';
import { browserOrigin, plainHttpProblem, redirectUri } from './redirect-uris.ts';

export const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';

/**
 * The algorithms that clients may sign JWTs with. HMAC is excluded, because Postern stores only hashes of client
 * secrets.
 */
export const CLIENT_ALGORITHMS = ['RS256', 'PS256', 'ES256', 'EdDSA', 'Ed25519'] as const;

const jwkMember = z.string().min(1).optional();
// Unknown JWK members are stripped. `d`, which every private key has, is kept so that `isPublicKey` can reject the
// key.
const publicJwk = z
  .object({
    kty: z.string(),
    ...Object.fromEntries(
      ['kid', 'alg', 'use', 'crv', 'x', 'y', 'n', 'e', 'd'].map((name) => [name, jwkMember]),
    ),
    key_ops: z.array(z.string()).optional(),
  })
  .refine(isPublicKey, 'must be a public JSON Web Key, with no private part');
const jwks = z.object({ keys: z.array(publicJwk).min(1).max(20) });

const claimPattern = z.string().regex(/^[^*]+\*?$/, 'must be some text, with at most one * at its end');

const workloadIdentity = z.strictObject({
  issuer: secureUrl,
  audience: z.string().min(1).optional(),
  claims: z
    .record(
      z.string(),
      z.union(
        [claimPattern, z.array(claimPattern).min(1)],
        'must be text or a list of texts, with at most one * at the end of each',
      ),
    )
    // An issuer such as GitHub signs tokens for anyone, with any audience, so `iss` and `aud` alone identify no
    // workload.
    .refine(
      (claims) => Object.keys(claims).some((name) => !['iss', 'aud'].includes(name)),
      'must name at least one claim that identifies the workload, such as sub',
    ),
  jwks_uri: secureUrl.optional(),
  jwks: jwks.optional(),
});

/** RFC 7591 §2 and OpenID Connect Dynamic Client Registration §2: the metadata that a client may set for itself. */
export const standardFields = {
  client_name: displayText(100).optional(),
  application_type: z.enum(['web', 'native']).optional(),
  token_endpoint_auth_method: z
    .enum(['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none'])
    .default('client_secret_basic'),
  token_endpoint_auth_signing_alg: z.enum(CLIENT_ALGORITHMS).optional(),
  grant_types: z
    .array(
      z.enum([
        'authorization_code',
        'refresh_token',
        'client_credentials',
        'implicit',
        DEVICE_CODE,
        TOKEN_EXCHANGE,
      ]),
    )
    .default(['authorization_code']),
  response_types: z.array(z.enum(['code', 'id_token', 'code id_token'])).optional(),
  redirect_uris: z.array(redirectUri).max(100).default([]),
  post_logout_redirect_uris: z.array(redirectUri).max(100).default([]),
  scope: z.string().max(10_000).optional(),
  jwks: jwks.optional(),
  jwks_uri: secureUrl.optional(),
  id_token_signed_response_alg: signingAlgorithm.default('RS256'),
  request_object_signing_alg: z.enum(CLIENT_ALGORITHMS).optional(),
  default_max_age: z.int().min(0).optional(),
  backchannel_logout_uri: webUrl.optional(),
  backchannel_logout_session_required: z.boolean().optional(),
  dpop_bound_access_tokens: z.boolean().default(false),
  require_pushed_authorization_requests: z.boolean().default(false),
  require_signed_request_object: z.boolean().default(false),
  client_uri: webUrl.optional(),
  logo_uri: webUrl.optional(),
  policy_uri: webUrl.optional(),
  tos_uri: webUrl.optional(),
  contacts: z.array(displayText(254)).max(10).optional(),
  software_id: displayText(200).optional(),
  software_version: displayText(100).optional(),
};

/** Kept as text, such as "5m", which is how the admin API and the config file show it. */
function lifetime(max: string): z.ZodOptional<z.ZodType<string, string | number>> {
  return duration('1s', max).transform(formatDuration).optional();
}

/** The metadata that only an admin may set. */
const adminFields = {
  skip_consent: z.boolean().default(false),
  require_pkce: z.boolean().default(true),
  require_second_factor: z.boolean().default(false),
  allowed_roles: z.array(roleName).default([]),
  workload_identities: z.array(workloadIdentity).default([]),
  roles: z.array(roleName).default([]).describe("The client's own roles, when it acts for itself"),
  claims: claimDefinitions(),
  access_token_format: z.enum(['opaque', 'jwt']).default('opaque').describe('For a token that is for no API'),
  access_token_typ: accessTokenTyp.default('at+jwt'),
  access_token_ttl: lifetime(formatDuration(LONGEST_TOKEN_LIFE)),
  id_token_ttl: lifetime(formatDuration(LONGEST_TOKEN_LIFE)),
  refresh_token_ttl: lifetime('3650d'),
  rotate_refresh_tokens: z.boolean().default(true),
  allowed_origins: z.array(browserOrigin).max(100).default([]),
  allow_http_redirects: z.boolean().default(false),
  confirm_logout: z.boolean().default(true),
  // False for a stored client that is older than this field. `clientSchema` has the default for new ones.
  username_fallback: z.boolean().default(false),
  id_token_profile_claims: z.boolean().default(true),
};

export const metadataSchema = z.object({ ...standardFields, ...adminFields });
export type ClientMetadata = z.infer<typeof metadataSchema>;
export type WorkloadIdentity = z.infer<typeof workloadIdentity>;

export const clientSchema = z
  .strictObject({
    client_id: clientId,
    client_secret: sharedSecret.optional(),
    client_secrets: z
      .array(z.strictObject({ secret: sharedSecret, expires_at: moment.optional() }))
      .max(10)
      .default([]),
    keep_secret: keepSecret,
    disabled: z.boolean().optional(),
    ...metadataSchema.shape,
    username_fallback: z
      .boolean()
      .optional()
      .describe('If it is left out, a new client gets true, and an existing client keeps what it has'),
  })
  .superRefine((client, context) => {
    const secrets = client.client_secrets.length + (client.client_secret ? 1 : 0);
    const credentials = secrets + client.workload_identities.length + (client.keep_secret ? 1 : 0);
    const problems = crossFieldProblems(client);
    if (client.keep_secret && secrets > 0)
      problems.push(['keep_secret', 'must not be given together with a secret']);
    if (usesSecret(client) && credentials === 0) {
      problems.push([
        'client_secret',
        'is required. An app that cannot keep a secret sets token_endpoint_auth_method: none',
      ]);
    }
    if (!usesSecret(client) && credentials > 0) {
      problems.push([
        'token_endpoint_auth_method',
        'allows no secret and no workload_identities. Remove one or the other',
      ]);
    }
    for (const [field, message] of problems)
      context.addIssue({ code: 'custom', path: [field].flat(), message });
  });

export type ClientDefinition = z.infer<typeof clientSchema>;

export function usesSecret(metadata: Pick<ClientMetadata, 'token_endpoint_auth_method'>): boolean {
  return metadata.token_endpoint_auth_method.startsWith('client_secret_');
}

export function responseTypesOf(
  metadata: Pick<ClientMetadata, 'response_types' | 'grant_types'>,
): NonNullable<ClientMetadata['response_types']> {
  return metadata.response_types ?? (metadata.grant_types.includes('authorization_code') ? ['code'] : []);
}

export const BROWSER_URL_FIELDS = ['redirect_uris', 'post_logout_redirect_uris', 'allowed_origins'] as const;

/** Cross-field validation. Returns [field, message] for each rule that the metadata breaks. */
export function crossFieldProblems(
  client: Omit<ClientMetadata, 'username_fallback'>,
): [field: string | [string, number], message: string][] {
  const isPublic = client.token_endpoint_auth_method === 'none';
  const byKey = client.token_endpoint_auth_method === 'private_key_jwt';
  const signs =
    byKey || client.require_signed_request_object || client.request_object_signing_alg !== undefined;
  const responseTypes = responseTypesOf(client);
  const responds = (part: string): boolean => responseTypes.some((type) => type.includes(part));
  const grants = (type: ClientMetadata['grant_types'][number]): boolean => client.grant_types.includes(type);

  const rules: [broken: boolean, field: string, message: string][] = [
    [
      responseTypes.length > 0 && client.redirect_uris.length === 0,
      'redirect_uris',
      'must list at least one URI for sign-in through the browser',
    ],
    [
      responds('code') !== grants('authorization_code'),
      'response_types',
      'must include code exactly when grant_types includes authorization_code',
    ],
    [
      grants('implicit') && !responds('id_token'),
      'grant_types',
      'may have implicit only for the response types id_token and code id_token',
    ],
    [
      responds('id_token') && !splitScope(client.scope ?? 'openid').includes('openid'),
      'scope',
      'must include openid for a response type with id_token',
    ],
    [
      isPublic && (grants('client_credentials') || grants(TOKEN_EXCHANGE)),
      'grant_types',
      'can have client_credentials or token exchange only for a client that authenticates',
    ],
    [isPublic && !client.require_pkce, 'require_pkce', 'can be false only for a client that authenticates'],
    // RFC 9700 §2.2.2: a public client's refresh token has no other protection.
    [
      isPublic && !client.rotate_refresh_tokens,
      'rotate_refresh_tokens',
      'can be false only for a client that authenticates',
    ],
    [signs && !client.jwks && !client.jwks_uri, 'jwks', 'or jwks_uri is required for a client that signs'],
    [Boolean(client.jwks && client.jwks_uri), 'jwks_uri', 'must not be given together with jwks'],
    [
      !byKey && Boolean(client.token_endpoint_auth_signing_alg),
      'token_endpoint_auth_signing_alg',
      'is only for private_key_jwt',
    ],
  ];
  const problems: ReturnType<typeof crossFieldProblems> = [];
  for (const field of BROWSER_URL_FIELDS)
    for (const [i, uri] of client[field].entries()) {
      const problem = plainHttpProblem(uri, client.allow_http_redirects);
      if (problem) problems.push([[field, i], problem]);
    }
  for (const [broken, field, message] of rules) if (broken) problems.push([field, message]);
  return problems;
}

function isPublicKey(jwk: JsonWebKey): boolean {
  if (jwk.d) return false;
  try {
    return createPublicKey({ key: jwk, format: 'jwk' }).type === 'public';
  } catch {
    return false;
  }
}
