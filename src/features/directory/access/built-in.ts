import { ADMIN_SCOPES, type Api, apiSchema, type Role, roleSchema } from './schema.ts';

/** The identity scopes that are granted to a request that names none, unless the client lists its own. */
export const DEFAULT_SCOPES: readonly string[] = ['openid', 'profile', 'email', 'groups', 'offline_access'];

/** Identity scopes too, unless an API has a scope of that name, which version 0.1.0 allowed. */
export const CONTACT_SCOPES: readonly string[] = ['phone', 'address'];

export const BUILT_IN_SCOPES: readonly string[] = [...DEFAULT_SCOPES, ...CONTACT_SCOPES];

export const ADMIN_API_PATH = '/api/v1';

export const ADMIN_ROLE = 'admin';

export const BUILT_IN_ROLES: Role[] = [
  roleSchema.parse({ name: ADMIN_ROLE, scopes: ['admin:read', 'admin:write'] }),
  roleSchema.parse({ name: 'auditor', scopes: ['admin:read'] }),
];

export function adminApi(issuer: string): Api {
  return apiSchema.parse({ identifier: issuer + ADMIN_API_PATH, name: 'Postern', scopes: ADMIN_SCOPES });
}

export type AdminRight = 'read' | 'write';

/** The level of access that these scopes give to the console and the admin API. `write` includes `read`. */
export function adminRight(scopes: string[]): AdminRight | undefined {
  return scopes.includes('admin:write') ? 'write' : scopes.includes('admin:read') ? 'read' : undefined;
}
