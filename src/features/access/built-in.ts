import { type Api, apiSchema, type Role } from './schema.ts';

/** The scopes that belong to no API, with the words that the consent page has for them. */
export const IDENTITY_SCOPES: ReadonlyMap<string, string> = new Map([
  ['openid', 'Confirm who you are'],
  ['profile', 'See your name and username'],
  ['email', 'See your email address'],
  ['groups', 'See your roles'],
  ['offline_access', 'Keep this access after you sign out'],
]);

export const ADMIN_SCOPES = {
  'admin:read': 'See this server’s users, apps and events',
  'admin:write': 'Change this server’s users, apps and settings',
};

export const ADMIN_ROLE = 'admin';

export const BUILT_IN_ROLES: Role[] = [
  { name: ADMIN_ROLE, scopes: ['admin:read', 'admin:write'], everyone: false },
  { name: 'auditor', scopes: ['admin:read'], everyone: false },
];

export function adminApi(issuer: string): Api {
  return apiSchema.parse({ identifier: `${issuer}/api/v1`, name: 'Postern', scopes: ADMIN_SCOPES });
}
