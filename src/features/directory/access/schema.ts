import { z } from 'zod';
import {
  clientId,
  displayText,
  roleName,
  scopeToken,
  signingAlgorithm,
  webUrl,
} from '../../base/input/fields.ts';
import { claimDefinitions } from './claim-definitions.ts';

export const ADMIN_SCOPES = {
  'admin:read': 'See this server’s users, apps and events',
  'admin:write': 'Change this server’s users, apps and settings',
};

/** RFC 8707 §2 */
const resourceIndicator = z
  .string()
  .refine(
    (text) => /^[!-~]{1,512}$/.test(text) && URL.canParse(text) && !text.includes('#'),
    'must be an absolute URI with no fragment, such as https://api.example.com',
  );

/** The authentication methods that an API can accept at /verify. */
export const METHODS = ['token', 'api_key', 'signature', 'cookie', 'digest', 'password'] as const;

export type Method = (typeof METHODS)[number];

/** RFC 9068 requires at+jwt. Some libraries, such as Spring Security, accept only JWT by default. */
export const accessTokenTyp = z.enum(['at+jwt', 'JWT']);

export const apiSchema = z.strictObject({
  identifier: resourceIndicator,
  name: displayText(100).optional(),
  scopes: z.record(scopeToken, displayText(200)).default({}),
  access_token_alg: signingAlgorithm.optional(),
  access_token_typ: accessTokenTyp.optional(),
  claims: claimDefinitions(['access_token', 'introspection']),
  introspection_clients: z.array(clientId).default([]),
  self_registered_clients: z.boolean().default(false),
  origins: z.array(webUrl).default([]),
  accept: z.array(z.enum(METHODS)).default(['token', 'api_key', 'signature', 'cookie']),
  disabled: z.boolean().optional(),
});

export const roleSchema = z
  .strictObject({
    name: roleName,
    scopes: z.array(scopeToken).default([]),
    includes: z.array(roleName).max(1000).default([]).describe('Roles that the holders of this one have too'),
    everyone: z.boolean().default(false),
    require_second_factor: z.boolean().default(false),
    disabled: z.boolean().optional(),
  })
  .refine(
    ({ everyone, scopes }) => !everyone || !scopes.some((scope) => Object.hasOwn(ADMIN_SCOPES, scope)),
    {
      path: ['everyone'],
      error: 'would give every user an admin scope',
    },
  );

/** An identity scope that an admin defines. Like `profile`, it releases claims, and any user can grant it. */
export const scopeSchema = z.strictObject({
  name: scopeToken,
  description: displayText(200).optional().describe('What the consent page says'),
  claims: claimDefinitions(),
  self_registered_clients: z.boolean().default(false),
  disabled: z.boolean().optional(),
});

export type CustomScope = z.infer<typeof scopeSchema>;
export type Api = z.infer<typeof apiSchema>;
export type Role = z.infer<typeof roleSchema>;
