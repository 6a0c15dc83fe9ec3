import type { Catalog } from '../access/catalog.ts';
import { missingFactor, missingRole } from '../access/requests.ts';
import type { Explanation } from '../events/refusal.ts';
import { splitScope } from '../fields.ts';
import type { LiveToken } from './access-tokens.ts';

export interface Standing {
  scopes: string[];
  roles: string[];
}

/** A token says what was granted. What counts is how much of that its user, and each client that held it, still has. */
export function standingOf(catalog: Catalog, { claims, user, clients }: LiveToken): Standing | Explanation {
  let scopes = user ? catalog.grantableBy(user, splitScope(claims.scope)) : splitScope(claims.scope);
  for (const client of clients) {
    const barred = user && missingRole(catalog, client.metadata, user);
    if (barred) return { reason: 'role_lost', detail: barred };
    // A key is made in a session that had all that its user's roles require.
    const weak = user && !claims.api_key && missingFactor(catalog, client.metadata, user, claims.acr);
    if (weak) return { reason: 'second_factor_missing', detail: weak };
    const allowed = catalog.scopesOfClient(client);
    scopes = scopes.filter((scope) => allowed.includes(scope));
  }
  const held = user ? catalog.rolesOf(user) : [];
  return { scopes, roles: claims.roles.filter((role) => held.includes(role)) };
}
