import { z } from 'zod';
import { splitScope } from '../../base/input/fields.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Catalog } from '../access/catalog.ts';
import {
  type ClientMetadata,
  crossFieldProblems,
  DEVICE_CODE,
  metadataSchema,
  standardFields,
} from './schema.ts';

const GRANT_TYPES = new Set(['authorization_code', 'refresh_token', DEVICE_CODE]);

// Unknown fields are ignored, as RFC 7591 §2 requires. This also strips admin-only fields such as `skip_consent`.
const descriptionSchema = z.object({
  ...standardFields,
  grant_types: z.array(z.string()).default(['authorization_code']),
  response_types: z.array(z.string()).optional(),
  id_token_signed_response_alg: z.enum(['RS256']).optional(),
});

/** RFC 7591 §3.2.2 */
export function invalidMetadata(field: string, message: string): Refusal {
  const error = field.startsWith('redirect_uris') ? 'invalid_redirect_uri' : 'invalid_client_metadata';
  const description = `${field || 'the metadata'}: ${message}`;
  return new Refusal(error, description, { error, description });
}

/**
 * Validates metadata from dynamic registration or a metadata document. Grant types and scopes that self-registered
 * clients may not have are dropped rather than rejected (RFC 7591 §3.2.1), so a client that asks for too much still
 * works with the rest.
 */
export function parseUntrustedMetadata(
  catalog: Catalog,
  document: unknown,
  stored?: ClientMetadata,
): ClientMetadata | Refusal {
  const { data: requested, error } = descriptionSchema.safeParse(withoutEmptyFields(document));
  if (error) return invalidMetadata(error.issues[0]?.path.join('.') ?? '', error.issues[0]?.message ?? '');

  const grantTypes = requested.grant_types.filter((type) => GRANT_TYPES.has(type));
  if (grantTypes.every((type) => type === 'refresh_token')) {
    return invalidMetadata('grant_types', `must include authorization_code or ${DEVICE_CODE}`);
  }
  const allowedScopes = catalog.scopesOfClient({ selfRegistered: true, metadata: {} });
  const metadata = metadataSchema.parse({
    ...requested,
    username_fallback: stored?.username_fallback ?? true,
    grant_types: grantTypes,
    response_types: grantTypes.includes('authorization_code') ? ['code'] : [],
    scope:
      splitScope(requested.scope)
        .filter((scope) => allowedScopes.includes(scope))
        .join(' ') || undefined,
  });
  const [problem] = crossFieldProblems(metadata);
  return problem ? invalidMetadata([problem[0]].flat().join('.'), problem[1]) : metadata;
}

// Many libraries send every field that they know, with null or "" for those not set.
function withoutEmptyFields(document: unknown): unknown {
  if (typeof document !== 'object' || document === null || Array.isArray(document)) return document;
  return Object.fromEntries(Object.entries(document).filter(([, value]) => value !== null && value !== ''));
}
