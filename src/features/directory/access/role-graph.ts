import { appearanceOf } from '../../base/input/fields.ts';
import { adminRight } from './built-in.ts';
import type { Role } from './schema.ts';

/** Follows the `includes` of a set of roles. A name that is not in the set gives nothing, and includes nothing. */
export class RoleGraph {
  private readonly byName: Map<string, Role>;
  private readonly positions: Map<Role, number>;
  private readonly includedBy = new Map<string, Role[]>();

  constructor(readonly roles: Role[]) {
    this.byName = new Map(roles.map((role) => [role.name, role]));
    this.positions = new Map(roles.map((role, i) => [role, i]));
    for (const role of roles)
      for (const name of role.includes)
        this.includedBy.set(name, [...(this.includedBy.get(name) ?? []), role]);
  }

  /** The named roles and all that they include, directly or not, in the order of `roles`. */
  withIncluded(names: readonly string[]): Role[] {
    const reached = new Set(names);
    for (const name of reached)
      for (const included of this.byName.get(name)?.includes ?? []) reached.add(included);
    return [...reached]
      .flatMap((name) => this.byName.get(name) ?? [])
      .toSorted((a, b) => (this.positions.get(a) ?? 0) - (this.positions.get(b) ?? 0));
  }

  /** The roles that match, or that include one that does. */
  leadingTo(matches: (role: Role) => boolean): Role[] {
    const reached = new Set(this.roles.filter(matches));
    for (const { name } of reached) for (const parent of this.includedBy.get(name) ?? []) reached.add(parent);
    return [...reached];
  }

  /** What is wrong with the `includes` of the roles, taken together. */
  problems(): { role: Role; message: string }[] {
    const includesItself = ({ name, includes }: Role): boolean =>
      this.withIncluded(includes).some((included) => included.name === name);
    const administers = this.leadingTo(({ scopes }) => adminRight(scopes) !== undefined);
    return [
      ...this.roles
        .filter(includesItself)
        .map((role) => ({ role, message: `would make ${role.name} include itself` })),
      ...administers
        .filter(({ everyone }) => everyone)
        .map((role) => ({
          role,
          message: `would give every user an admin scope, since everyone has ${role.name}`,
        })),
    ];
  }
}

/** What is wrong, if one of the `created` roles could not be told from another in a list. */
export function lookAlikeProblem(roles: Role[], created: Set<string>): string | undefined {
  const seen = new Map<string, string>();
  for (const { name } of roles) {
    const looks = appearanceOf(name);
    const twin = seen.get(looks);
    if (!looks && created.has(name)) return 'must have a visible character';
    if (twin !== undefined && (created.has(name) || created.has(twin)))
      return `would give two roles that look the same: ${JSON.stringify(twin)} and ${JSON.stringify(name)}`;
    seen.set(looks, name);
  }
  return undefined;
}
