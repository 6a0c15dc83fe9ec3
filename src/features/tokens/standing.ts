import type { Catalog } from '../access/catalog.ts';
import { missingFactor, missingRole } from '../access/requests.ts';
import type { Client } from '../clients/clients.ts';
import { type Explanation, Refusal } from '../events/refusal.ts';
import { ACR } from '../factors/assurance.ts';
import { splitScope } from '../fields.ts';
import type { User } from '../users/users.ts';
import type { LiveToken } from './access-tokens.ts';

export interface Standing {
  scopes: string[];
  roles: string[];
}

/** A token says what was granted. What counts is how much of that its user, and each client that held it, still has. */
export function standingOf(catalog: Catalog, { claims, user, clients }: LiveToken): Standing | Explanation {
  let scopes = user ? catalog.grantableBy(user, splitScope(claims.scope)) : splitScope(claims.scope);
  for (const client of clients) {
    // A key is made in a session that had all that its user's roles require.
    const barred = user && barredFrom(catalog, client, user, claims.api_key ? ACR.multi : claims.acr);
    if (barred) return barred;
    const allowed = catalog.scopesOfClient(client);
    scopes = scopes.filter((scope) => allowed.includes(scope));
  }
  const held = user ? catalog.rolesOf(user) : [];
  return { scopes, roles: claims.roles.filter((role) => held.includes(role)) };
}

/** Why what a user gave a client, in a sign-in of this `acr`, no longer counts, if so. */
export function barredFrom(
  catalog: Catalog,
  { metadata }: Client,
  user: User,
  acr?: string,
): Refusal | undefined {
  const role = missingRole(catalog, metadata, user);
  if (role) return new Refusal('role_lost', role);
  const factor = missingFactor(catalog, metadata, user, acr);
  return factor ? new Refusal('second_factor_missing', factor) : undefined;
}
