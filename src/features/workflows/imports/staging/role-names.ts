import { OperatorError } from '../../../../platform/errors.ts';
import { appearanceOf, roleName } from '../../../base/input/fields.ts';
import { adminRight } from '../../../directory/access/built-in.ts';
import { RoleGraph } from '../../../directory/access/role-graph.ts';
import { type Role, roleSchema } from '../../../directory/access/schema.ts';
import type { StagingDatabase } from './database.ts';

const MAX_ROLES = 10_000;
const SECOND_FACTOR_ROLE = 'second-factor-required';

/**
 * Chooses the Postern name for each imported role or group. Two different roles never get the same name, and
 * no imported role gains admin rights by matching the name of an existing one.
 */
export class RoleNames {
  /** The roles that the import has to create. */
  readonly created: Role[] = [];
  private readonly existing: Role[];
  /** The roles of the database and those of the config file, either of which may be in force. */
  private readonly graphs: RoleGraph[];
  private readonly appearances: Map<string, string>;
  /** Those of the roles with rights over Postern, in lower case. */
  private readonly adminAppearances: Set<string>;
  private readonly bySource = new Map<string, string>();
  private readonly sources = new Map<string, string>();

  constructor(
    private readonly staging: StagingDatabase,
    private readonly stored: Role[],
    declared: Role[],
  ) {
    this.existing = [...declared, ...stored];
    this.appearances = new Map(this.existing.map(({ name }) => [appearanceOf(name), name]));
    this.graphs = [new RoleGraph(stored), new RoleGraph([...stored, ...declared])];
    const admins = this.existing.filter(({ name }) => adminRight(this.scopesOf(name)) !== undefined);
    this.adminAppearances = new Set(admins.map(({ name }) => appearanceOf(name).toLowerCase()));
  }

  /**
   * Returns the role's name in Postern. `kind` distinguishes a group or a client role from a realm role of
   * the same name.
   */
  nameOf(place: string, given: string, kind = 'role'): string {
    const wanted = given.normalize('NFC');
    const source = `the ${kind} ${wanted}`;
    const known = this.bySource.get(source);
    if (known) return known;

    const plain = this.usableName(wanted);
    const looksLikeAdmin = this.adminAppearances.has(appearanceOf(plain).toLowerCase());
    const name = /^\.*$/.test(plain) || looksLikeAdmin ? `imported-${plain}` : plain;
    const scopes = this.scopesOf(name);
    if (name !== wanted) this.staging.report('role_renamed', place, `${wanted} is now ${name}`);
    if (adminRight(scopes))
      this.staging.report(
        'error',
        place,
        `The role ${wanted} would become ${name}, which has rights over Postern. Rename one of them.`,
      );
    else {
      // Even a role with no scopes can be an app's group of admins.
      const same = this.existing.find((role) => role.name === name);
      const gains = [...scopes, ...(same?.includes ?? [])];
      if (same)
        this.staging.report('role_joined', place, gains.length > 0 ? `${name}: ${gains.join(' ')}` : name);
    }
    return this.claim(place, source, roleSchema.parse({ name }));
  }

  /** Returns the name of the role for imported users who are required to use a second factor. */
  secondFactor(place: string): string {
    const [name, source] = [SECOND_FACTOR_ROLE, 'the requirement of a second factor'];
    if (this.bySource.has(source)) return name;
    const same = this.existing.find((role) => role.name === name);
    if (
      same &&
      (!same.require_second_factor || same.disabled || same.scopes.length + same.includes.length > 0)
    )
      this.staging.report(
        'error',
        place,
        `The role ${name} is here already. It must be enabled, require a second factor, and have no scopes and no included roles.`,
      );
    return this.claim(place, source, roleSchema.parse({ name, require_second_factor: true }));
  }

  /** Version 0.1.0 replaced spaces and most punctuation with hyphens. A role that it named so is still the same role. */
  private usableName(wanted: string): string {
    const hyphenated = Array.from(wanted.replaceAll(/[^\p{L}\p{N}_.:/-]+/gu, '-'))
      .slice(0, 90)
      .join('');
    const isStored = (name: string): boolean => this.stored.some((role) => role.name === name);
    return roleName.safeParse(wanted).data === wanted &&
      wanted.length <= 240 &&
      (isStored(wanted) || !isStored(hyphenated))
      ? wanted
      : hyphenated;
  }

  /** The scopes of a role and of those that it includes. */
  private scopesOf(name: string): string[] {
    return [
      ...new Set(this.graphs.flatMap((graph) => graph.withIncluded([name])).flatMap(({ scopes }) => scopes)),
    ];
  }

  private claim(place: string, source: string, role: Role): string {
    if (this.bySource.size >= MAX_ROLES)
      throw new OperatorError(
        `${place}: the files have more than the limit of ${MAX_ROLES} roles and groups.`,
      );
    const { name } = role;
    const looks = appearanceOf(name);
    const twin = this.appearances.get(looks) ?? name;
    if (twin !== name && !this.existing.some((known) => known.name === name))
      this.staging.report(
        'error',
        place,
        `The role ${JSON.stringify(name)} would look the same as ${JSON.stringify(twin)}. Rename one.`,
      );
    this.appearances.set(looks, twin);
    const otherSource = this.sources.get(name);
    if (otherSource)
      this.staging.report(
        'error',
        place,
        `Both ${otherSource} and ${source} would become the role ${name}. Rename one.`,
      );
    else if (!this.stored.some((known) => known.name === name)) this.created.push(role);
    this.sources.set(name, source);
    this.bySource.set(source, name);
    return name;
  }
}
