import { z } from 'zod';
import { clientId, displayText, roleName, scopeToken, signingAlgorithm, webUrl } from '../fields.ts';

/** RFC 8707 §2 */
const resourceIndicator = z
  .string()
  .refine(
    (text) => /^[!-~]{1,512}$/.test(text) && URL.canParse(text) && !text.includes('#'),
    'must be an absolute URI with no fragment, such as https://api.example.com',
  );

export const apiSchema = z.strictObject({
  identifier: resourceIndicator,
  name: displayText(100).optional(),
  scopes: z.record(scopeToken, displayText(200)).default({}),
  access_token_alg: signingAlgorithm.optional(),
  introspection_clients: z.array(clientId).default([]),
  self_registered_clients: z.boolean().default(false),
  origins: z.array(webUrl).default([]),
  accept: z
    .array(z.enum(['token', 'api_key', 'signature', 'cookie', 'digest', 'password']))
    .default(['token', 'api_key', 'signature', 'cookie']),
});

export const roleSchema = z.strictObject({
  name: roleName,
  scopes: z.array(scopeToken).default([]),
  everyone: z.boolean().default(false),
});

export type Api = z.infer<typeof apiSchema>;
export type Role = z.infer<typeof roleSchema>;
