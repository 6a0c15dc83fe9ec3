// Consent for the fields of a user that an app learns outside its scopes: through a custom claim that reads them, or
// through the `claims` parameter.

import type { Catalog } from '../../directory/access/catalog.ts';
import type { CustomClaim } from './custom.ts';
import { STANDARD_CLAIMS } from './standard.ts';

const FIELD_CONSENT = 'field ';

/** The consent entry for a field, such as "field attributes.plan". Scopes have no spaces, so it cannot be one. */
export function fieldConsent(field: string): string {
  return FIELD_CONSENT + field;
}

/** The field that a consent entry is for, or undefined if the entry is for something else. */
export function fieldNamedBy(entry: string): string | undefined {
  return entry.startsWith(FIELD_CONSENT) ? entry.slice(FIELD_CONSENT.length) : undefined;
}

/** The fields of the user that a claim can disclose. Every token has the id already. */
export function fieldsReadBy({ expression }: CustomClaim): string[] {
  return (expression?.reads ?? []).flatMap((read) =>
    read.startsWith('user.') && read !== 'user.id' ? read.slice('user.'.length) : [],
  );
}

/** Whether scopes or consent entries cover a field. */
export function isCovered(catalog: Catalog, field: string, allowed: readonly string[]): boolean {
  const scope = STANDARD_CLAIMS.find((claim) => claim.field === field)?.scope;
  return (
    allowed.includes(fieldConsent(field)) ||
    (scope !== undefined && allowed.includes(scope) && catalog.identityScopes.has(scope))
  );
}
