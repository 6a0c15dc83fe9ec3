import type { Cache, Change, Changes } from '../../platform/changes.ts';
import type { Database, Transaction } from '../../platform/database/types.ts';
import { adminApi, BUILT_IN_ROLES } from './built-in.ts';
import { Catalog } from './catalog.ts';
import { type Api, apiSchema, type Role, roleSchema } from './schema.ts';

const ALL = 'all';

/** Stores APIs and roles. */
export class Access {
  private readonly cache: Cache<Catalog>;

  constructor(
    db: Database,
    changes: Changes,
    private readonly issuer: string,
  ) {
    this.cache = changes.cache('access', 1, () => this.read(db));
  }

  async catalog(): Promise<Catalog> {
    return (await this.cache.get(ALL)) as Catalog;
  }

  /** The catalog as a transaction sees it. */
  async read(tx: Transaction): Promise<Catalog> {
    const apis = await tx.api.findMany({ orderBy: { identifier: 'asc' } });
    const roles = await tx.role.findMany({ orderBy: { name: 'asc' } });
    return new Catalog(
      [...apis.map((row) => apiSchema.parse(JSON.parse(row.definition))), adminApi(this.issuer)],
      [...BUILT_IN_ROLES, ...roles.map((row) => roleSchema.parse(JSON.parse(row.definition)))],
    );
  }

  /** Returns whether anything changed, as does `declareRole`. */
  async declareApi(change: Change, api: Api): Promise<boolean> {
    const [where, data] = [{ identifier: api.identifier }, declared(api)];
    if (await change.tx.api.count({ where: { ...where, ...data } })) return false;
    await change.tx.api.upsert({ where, create: { ...where, ...data }, update: data });
    change.outdate(this.cache, ALL);
    return true;
  }

  async declareRole(change: Change, role: Role): Promise<boolean> {
    const [where, data] = [{ name: role.name }, declared(role)];
    if (await change.tx.role.count({ where: { ...where, ...data } })) return false;
    await change.tx.role.upsert({ where, create: { ...where, ...data }, update: data });
    change.outdate(this.cache, ALL);
    return true;
  }

  async removeApi(change: Change, identifier: string): Promise<void> {
    await change.tx.api.deleteMany({ where: { identifier } });
    change.outdate(this.cache, ALL);
  }
}

function declared(definition: Api | Role): { definition: string; declared: true } {
  return { definition: JSON.stringify(definition), declared: true };
}
