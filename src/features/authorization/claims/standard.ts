// The built-in claims about a user, and the scopes that release them.

import { epochSeconds } from '../../../platform/clock.ts';
import { profileFields } from '../../directory/users/profile.ts';
import type { User } from '../../directory/users/users.ts';

export interface StandardClaim {
  name: string;
  scope: string;
  /** The field of the user that it discloses. */
  field: string;
  /** The claim that it is a statement about, as email_verified is about email. */
  describes?: string;
  /** Undefined leaves the claim out. */
  value: (user: User, roles: string[]) => unknown;
}

/** Its value comes from `Users#preferredUsername`, which may have to record it. */
export const PREFERRED_USERNAME = 'preferred_username';

const fromProfile = profileFields.flatMap(([field, { scope, onlyWith = field }]): StandardClaim | [] => {
  if (!scope) return [];
  if (field === 'username') return { name: PREFERRED_USERNAME, scope, field, value: () => undefined };
  if (field === 'name') return { name: field, scope, field, value: (user) => user.name ?? undefined };
  return {
    name: field,
    scope,
    field,
    describes: onlyWith,
    value: ({ profile }) => (onlyWith in profile ? profile[field] : undefined),
  };
});

/** Claims for stored profile fields come from PROFILE_FIELDS. Add computed claims, such as `groups`, here. */
export const STANDARD_CLAIMS: StandardClaim[] = [
  ...fromProfile,
  {
    name: 'updated_at',
    scope: 'profile',
    field: 'updated_at',
    value: (user) => epochSeconds(user.updatedAt),
  },
  { name: 'groups', scope: 'groups', field: 'roles', value: (_user, roles) => roles },
];

/** The claim names that each scope releases. oidc-provider supplies the values of the `openid` claims. */
export function claimsByScope(): Record<string, string[]> {
  const byScope: Record<string, string[]> = { openid: ['sub', 'auth_time', 'amr', 'acr'] };
  for (const { name, scope } of STANDARD_CLAIMS) (byScope[scope] ??= []).push(name);
  return byScope;
}
