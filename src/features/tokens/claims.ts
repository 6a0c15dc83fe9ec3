import { HOUR } from '../../platform/clock.ts';
import type { Catalog } from '../access/catalog.ts';
import type { User } from '../users/users.ts';

export const ID_TOKEN_TTL = HOUR;

export const CLAIMS_OF_SCOPES: Record<string, string[]> = {
  openid: ['sub', 'auth_time', 'amr', 'acr'],
  profile: ['name', 'preferred_username'],
  email: ['email', 'email_verified'],
  groups: ['groups'],
};

/** What an ID token and userinfo say about a user. */
export function userClaims(
  catalog: Catalog,
  user: User,
  scopes = Object.keys(CLAIMS_OF_SCOPES),
): { sub: string } & Record<string, unknown> {
  const all = {
    name: user.name ?? undefined,
    preferred_username: user.username ?? undefined,
    ...(user.email && { email: user.email, email_verified: user.emailVerified }),
    groups: catalog.rolesOf(user),
  };
  const allowed = Object.entries(CLAIMS_OF_SCOPES).flatMap(([scope, claims]) =>
    scopes.includes(scope) ? claims : [],
  );
  return {
    sub: user.id,
    ...Object.fromEntries(Object.entries(all).filter(([name]) => allowed.includes(name))),
  };
}
