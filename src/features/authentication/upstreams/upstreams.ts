import { isDeepStrictEqual } from 'node:util';
import type { Cache, Change, Changes } from '../../../platform/database/changes.ts';
import type { Storage } from '../../../platform/database/open.ts';
import type { Row, Transaction } from '../../../platform/database/types.ts';
import type { Revocations } from '../../authorization/policy/revocations.ts';
import type { Users } from '../../directory/users/users.ts';
import { type UpstreamDefinition, upstreamSchema } from '../connectors/schema.ts';
import type { ProfileSync } from './profile-sync.ts';
const ALL = 'all';
const NAMES = { google: 'Google', microsoft: 'Microsoft', oidc: undefined };

export type UpstreamSource = 'config' | 'environment' | 'database';

export interface Upstream {
  id: string;
  name: string;
  source: UpstreamSource;
  disabled: boolean;
  /** The redirect URI to register at the upstream. */
  redirectUri: string;
  definition: UpstreamDefinition;
}

interface Dependencies {
  issuer: string;
  storage: Storage;
  changes: Changes;
  profileSync: ProfileSync;
  users: Users;
  revocations: Revocations;
}

/** Stores the definitions of upstreams: the external identity providers that users can sign in through. */
export class Upstreams {
  private readonly cache: Cache<Upstream[]>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    this.cache = changes.cache('upstreams', 1, (_key, db) => this.read(db));
  }

  async active(): Promise<Upstream[]> {
    return ((await this.cache.get(ALL)) as Upstream[]).filter(({ disabled }) => !disabled);
  }

  async find(id: string): Promise<Upstream | undefined> {
    return (await this.cache.get(ALL))?.find((upstream) => upstream.id === id);
  }

  async findActive(id: string): Promise<Upstream | undefined> {
    return (await this.active()).find((upstream) => upstream.id === id);
  }

  async read(tx: Transaction, where?: { id: string }): Promise<Upstream[]> {
    return (await tx.upstream.findMany({ where, orderBy: { id: 'asc' } })).map((row) => this.open(row));
  }

  /** `wanted` must include the client secret: `keep_secret` is not resolved here. */
  async save(change: Change, wanted: UpstreamDefinition, source: UpstreamSource): Promise<void> {
    const { id } = wanted;
    const [stored] = await this.read(change.tx, { id });
    const { disabled = false, keep_secret: _kept, ...definition } = wanted;
    if (isDeepStrictEqual(stored, { ...stored, source, disabled, definition })) return;

    const data = {
      source,
      disabled,
      definition: this.deps.storage.sealer.seal(`upstream ${id}`, definition),
    };
    await change.tx.upstream.upsert({ where: { id }, create: { id, ...data }, update: data });
    change.invalidate(this.cache, ALL);
    if (disabled) await this.revokeAccessFrom(change, id);
    else if (stored) {
      const { roles, attributes } = stillMapped(stored.definition, definition);
      await this.deps.users.withdrawRoles(change, { upstreamId: id, role: { notIn: roles } });
      if (attributes.length < Object.keys(stored.definition.attribute_mappings).length)
        await this.deps.profileSync.withdrawAll(change, id, attributes);
    }
  }

  async remove(change: Change, id: string): Promise<void> {
    const row = await change.tx.upstream.delete({ where: { id } });
    change.invalidate(this.cache, ALL);
    await this.revokeAccessFrom(change, id);
    // This upstream was overriding one from environment variables (`hides`). Store that one as disabled, or
    // the next start would enable it without this upstream's restrictions.
    if (
      row.hides &&
      !(await change.tx.upstream.count({ where: { OR: [{ id: row.hides }, { hides: row.hides }] } }))
    ) {
      const { client_id, client_secret } = this.open(row).definition;
      const fromEnvironment = upstreamSchema.parse({
        id: row.hides,
        type: row.hides,
        client_id,
        client_secret,
        disabled: true,
      });
      await this.save(change, fromEnvironment, 'environment');
    }
  }

  /**
   * Revokes the roles, the attributes and the sign-ins that came from an upstream. Linked identities are kept, so that users
   * still have their accounts if the upstream comes back.
   */
  private async revokeAccessFrom(change: Change, upstreamId: string): Promise<void> {
    await this.deps.users.withdrawRoles(change, { upstreamId, role: { notIn: [] } });
    await this.deps.profileSync.withdrawAll(change, upstreamId, []);
    await this.deps.revocations.upstreamDisabled(change, upstreamId);
  }

  private open({ id, source, disabled, definition: sealed }: Row.Upstream): Upstream {
    const definition = upstreamSchema.parse(this.deps.storage.sealer.unseal(`upstream ${id}`, sealed));
    return {
      id,
      name: definition.name ?? NAMES[definition.type] ?? id,
      source: source as UpstreamSource,
      disabled,
      redirectUri: `${this.deps.issuer}/auth/${id}/redirect`,
      definition,
    };
  }
}

/**
 * The mapped roles and attributes that are safe to keep after an edit: any user who was granted one under the old definition
 * would also be granted it under the new one.
 */
function stillMapped(
  old: UpstreamDefinition,
  next: UpstreamDefinition,
): Record<'roles' | 'attributes', string[]> {
  const audience = (of: UpstreamDefinition): unknown =>
    of.type === 'oidc' ? of.issuer : of.type === 'google' ? of.domains : of.tenant;
  if (old.type !== next.type || !isDeepStrictEqual(audience(old), audience(next)))
    return { roles: [], attributes: [] };
  const dropped = old.role_mappings.filter(
    (was) => !next.role_mappings.some((is) => isDeepStrictEqual(is, was)),
  );
  return {
    roles: old.role_mappings
      .map(({ role }) => role)
      .filter((role) => !dropped.some((was) => was.role === role)),
    attributes: Object.keys(old.attribute_mappings).filter(
      (name) => old.attribute_mappings[name] === next.attribute_mappings[name],
    ),
  };
}
