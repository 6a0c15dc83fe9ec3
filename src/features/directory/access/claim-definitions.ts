// The `claims` of a client, an API or a scope, as they are written. authorization/claims/ checks and evaluates them.
import { z } from 'zod';

export const DESTINATIONS = ['id_token', 'userinfo', 'access_token', 'introspection'] as const;

/** Where a claim can go. */
export type Destination = (typeof DESTINATIONS)[number];

const MAX_CLAIMS = 50;
const MAX_EXPRESSION_LENGTH = 2000;

const claimName = z.string().regex(/^[!-~]{1,200}$/, 'must be up to 200 ASCII characters, with no spaces');

const expression = z.string().trim().min(1).max(MAX_EXPRESSION_LENGTH);

export type ClaimDefinition = string | { value: string; in?: Destination[]; required?: boolean };
export type ClaimDefinitions = Record<string, ClaimDefinition>;

export function claimDefinitions(
  destinations: readonly Destination[] = DESTINATIONS,
): z.ZodDefault<z.ZodType<ClaimDefinitions>> {
  const definition = z.union(
    [
      expression,
      z.strictObject({
        value: expression,
        in: z.array(z.enum(destinations)).min(1).optional(),
        required: z.boolean().optional().describe('Refuse the token if the claim has no value'),
      }),
    ],
    `must be a CEL expression in quotes, or { value: …, in: […], required: … } where in has any of: ${destinations.join(', ')}`,
  );
  return z
    .record(claimName, definition)
    .refine((claims) => Object.keys(claims).length <= MAX_CLAIMS, `must have at most ${MAX_CLAIMS} claims`)
    .default({});
}
