import type { Cache, Change, Changes } from '../../../platform/database/changes.ts';
import type { Transaction } from '../../../platform/database/types.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import { adminApi, adminRight, BUILT_IN_ROLES } from './built-in.ts';
import { Catalog, identifierKey } from './catalog.ts';
import { type Api, apiSchema, type CustomScope, type Role, roleSchema, scopeSchema } from './schema.ts';

const ALL = 'all';

export interface Stored<Definition> {
  definition: Definition;
  source: 'config' | 'database' | 'built_in';
}

interface Dependencies {
  changes: Changes;
  issuer: string;
  settings: SettingsStore;
}

/** Stores APIs, roles and custom scopes. */
export class Access {
  readonly cache: Cache<Catalog>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    this.cache = changes.cache('access', 1, (_key, db) => this.read(db));
  }

  /** The cached catalog. Whatever is disabled is left out. */
  catalog(tx?: Transaction): Promise<Catalog> {
    return this.cache.get(ALL, tx) as Promise<Catalog>;
  }

  /** Whether any enabled user holds `admin:write`, through whichever role. */
  async hasAdmin(tx: Transaction): Promise<boolean> {
    const roles = (await this.read(tx)).rolesLeadingTo(({ scopes }) => adminRight(scopes) === 'write');
    const where = { role: { in: roles.map(({ name }) => name) }, user: { disabled: false } };
    return (await tx.userRole.findFirst({ where })) !== null;
  }

  private async read(tx: Transaction): Promise<Catalog> {
    const definitionsOf = <Definition>(all: Stored<Definition>[]): Definition[] =>
      all.map(({ definition }) => definition);
    return new Catalog({
      apis: definitionsOf(await this.apis(tx)),
      roles: definitionsOf(await this.roles(tx)),
      scopes: definitionsOf(await this.scopes(tx)),
      // The built-in roles cannot be edited, so their second factor requirement comes from a setting.
      adminsRequireSecondFactor: (await this.deps.settings.read(tx)).settings.admins_require_second_factor,
    });
  }

  /** The identifier of the API, enabled or not, that is the same URI as `uri`. */
  async sameIdentifier(tx: Transaction, uri: string): Promise<string | undefined> {
    return (await this.apis(tx))
      .map(({ definition }) => definition.identifier)
      .find((identifier) => identifierKey(identifier) === identifierKey(uri));
  }

  /** All APIs, including disabled and built-in APIs, or only the API with this identifier. */
  async apis(tx: Transaction, identifier?: string): Promise<Stored<Api>[]> {
    const rows = await tx.api.findMany({ where: { identifier }, orderBy: { identifier: 'asc' } });
    const builtIn = [adminApi(this.deps.issuer)].filter(
      (api) => api.identifier === (identifier ?? api.identifier),
    );
    return [...rows.map((row) => parseRow(row, apiSchema)), ...builtIn.map(asBuiltIn)];
  }

  async roles(tx: Transaction, name?: string): Promise<Stored<Role>[]> {
    const rows = await tx.role.findMany({ where: { name }, orderBy: { name: 'asc' } });
    const builtIn = BUILT_IN_ROLES.filter((role) => role.name === (name ?? role.name));
    return [...builtIn.map(asBuiltIn), ...rows.map((row) => parseRow(row, roleSchema))];
  }

  async scopes(tx: Transaction, name?: string): Promise<Stored<CustomScope>[]> {
    const rows = await tx.scope.findMany({ where: { name }, orderBy: { name: 'asc' } });
    return rows.map((row) => parseRow(row, scopeSchema));
  }

  async saveApi(change: Change, api: Api, declared: boolean): Promise<void> {
    const [where, data] = [{ identifier: api.identifier }, { definition: JSON.stringify(api), declared }];
    await change.tx.api.upsert({ where, create: { ...where, ...data }, update: data });
    change.invalidate(this.cache, ALL);
  }

  async saveRole(change: Change, role: Role, declared: boolean): Promise<void> {
    const [where, data] = [{ name: role.name }, { definition: JSON.stringify(role), declared }];
    await change.tx.role.upsert({ where, create: { ...where, ...data }, update: data });
    change.invalidate(this.cache, ALL);
  }

  async saveScope(change: Change, scope: CustomScope, declared: boolean): Promise<void> {
    const [where, data] = [{ name: scope.name }, { definition: JSON.stringify(scope), declared }];
    await change.tx.scope.upsert({ where, create: { ...where, ...data }, update: data });
    change.invalidate(this.cache, ALL);
  }

  async removeScope(change: Change, name: string): Promise<void> {
    await change.tx.scope.deleteMany({ where: { name } });
    change.invalidate(this.cache, ALL);
  }

  async removeApi(change: Change, identifier: string): Promise<void> {
    await change.tx.api.deleteMany({ where: { identifier } });
    change.invalidate(this.cache, ALL);
  }

  async removeRole(change: Change, name: string): Promise<void> {
    await change.tx.role.deleteMany({ where: { name } });
    change.invalidate(this.cache, ALL);
  }
}

function parseRow<Definition>(
  row: { definition: string; declared: boolean },
  schema: { parse(input: unknown): Definition },
): Stored<Definition> {
  return {
    definition: schema.parse(JSON.parse(row.definition)),
    source: row.declared ? 'config' : 'database',
  };
}

function asBuiltIn<Definition>(definition: Definition): Stored<Definition> {
  return { definition, source: 'built_in' };
}
