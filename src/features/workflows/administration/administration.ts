import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { Changes } from '../../../platform/database/changes.ts';
import type { Database } from '../../../platform/database/types.ts';
import type { Revocations } from '../../authorization/policy/revocations.ts';
import type { Actor, Events } from '../../base/events/events.ts';
import { retentionAlert } from '../../base/events/retention.ts';
import { signingAlgorithm } from '../../base/input/fields.ts';
import { type Page, queryText } from '../../base/input/paging.ts';
import { validate } from '../../base/input/validate.ts';
import type { SigningKeys } from '../../base/keys/signing-keys.ts';
import {
  adminRefusal,
  invalid,
  invalidFields,
  isForAdmin,
  notFound,
} from '../../base/refusals/for-admins.ts';
import type { Access } from '../../directory/access/access.ts';
import { lookAlikeProblem, RoleGraph } from '../../directory/access/role-graph.ts';
import {
  type Collection,
  type Entry,
  type Fields,
  isReadOnly,
  type Kind,
  LABELS,
  type ListQuery,
  type Source,
  versionOf,
} from './collections/collection.ts';
import { type Collections, Journal } from './journal.ts';

const RETRIES = 3;

const READ_ONLY_REASONS: Record<Source, string> = {
  config: 'is declared in the config file. Change it there',
  database: 'is declared in the config file. Change it there',
  environment: 'comes from environment variables. Change it there',
  built_in: 'is built in',
  registration: "is the client's own to change",
  metadata_document: "is the client's own to change",
};

const anyFields = z.record(z.string(), z.unknown());

export interface Saved {
  entry: Entry;
  /** A secret that Postern has just generated. It is returned only this once. */
  generated?: string;
}

export interface TransactionOptions {
  actor: Actor;
  /** For server startup, where having no admin is recoverable: the server prints a setup link. */
  mayRemoveLastAdmin?: boolean;
  /** Runs the whole transaction, and then rolls it back. */
  dryRun?: boolean;
}

interface Dependencies {
  db: Database;
  changes: Changes;
  collections: Collections;
  access: Access;
  keys: SigningKeys;
  events: Events;
  revocations: Revocations;
}

/**
 * Creates, reads, updates and deletes entries for the console, the admin API and the config file. Methods
 * report a failure by throwing a Refusal.
 */
export class Administration {
  readonly collections: Collections;

  constructor(private readonly deps: Dependencies) {
    this.collections = deps.collections;
  }

  list(kind: Kind, query: ListQuery): Promise<Page<Entry>> {
    return this.collections[kind].list(this.deps.db, query);
  }

  async find(kind: Kind, id: string): Promise<Entry | undefined> {
    return queryText.safeParse(id).success ? this.collections[kind].read(this.deps.db, id) : undefined;
  }

  async get(kind: Kind, id: string): Promise<Entry> {
    return (await this.find(kind, id)) ?? Promise.reject(notFound(LABELS[kind]));
  }

  async create(kind: Kind, input: unknown, actor: Actor): Promise<Saved> {
    const collection = this.collections[kind];
    const given = withoutNulls(validate(anyFields, input));
    const { definition, generated } = await this.prepare(collection, given, given);
    const { idField } = collection;
    return this.transact({ actor }, async (journal) => {
      const id = idField && (definition[idField] as string);
      // "." and ".." cannot be used as a segment of a URL's path.
      if (idField && /^\.\.?$/.test(id ?? '')) throw invalid(idField, 'must not be only dots');
      if (id && (await collection.read(journal.change.tx, id)))
        throw invalidFields([{ path: [idField], message: 'is already taken' }], 'exists');
      return {
        entry: await journal.save(kind, definition, {
          source: 'database',
          changed: Object.keys(given),
          actor,
        }),
        generated,
      };
    });
  }

  /**
   * Replaces the fields that `input` has; null resets a field to its default. If `version` is given, the
   * update fails unless the entry still has that version (optimistic locking).
   */
  async update(kind: Kind, id: string, input: unknown, actor: Actor, version?: string): Promise<Saved> {
    const patch = validate(anyFields, input);
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.patch(this.collections[kind], await this.get(kind, id), patch, actor, version);
      } catch (error) {
        // Without a version, the caller wants the patch applied to the latest state, so retry after a race.
        const raced = isForAdmin(error) && error.reason === 'stale' && version === undefined;
        if (!raced || attempt === RETRIES) throw error;
      }
    }
  }

  async remove(kind: Kind, id: string, actor: Actor, version?: string): Promise<void> {
    await this.alter(kind, id, { actor, version }, (journal, entry) => {
      if (!isRemovable(entry))
        throw adminRefusal('read_only', `This ${LABELS[kind]} ${READ_ONLY_REASONS[entry.source]}.`);
      return journal.remove(kind, entry);
    });
  }

  /** Runs `work` in a transaction, and passes it the entry as read inside that transaction. */
  async alter<T>(
    kind: Kind,
    id: string,
    { actor, version }: { actor: Actor; version?: string },
    work: (journal: Journal, entry: Entry) => Promise<T>,
  ): Promise<T> {
    await this.get(kind, id);
    return this.transact({ actor }, async (journal) => {
      const entry = await this.collections[kind].read(journal.change.tx, id);
      if (!entry) throw notFound(LABELS[kind]);
      checkVersion(entry, version);
      return work(journal, entry);
    });
  }

  /**
   * Runs `work` in a transaction. Before committing, checks the rules that span entries (no dangling
   * references, no cycle of roles, an admin remains) and records the audit events.
   */
  async transact<T>(options: TransactionOptions, work: (journal: Journal) => Promise<T>): Promise<T> {
    const { actor } = options;
    const run: Parameters<Changes['commit']>[0] = async (change) => {
      const hadAdmin = !options.mayRemoveLastAdmin && (await this.deps.access.hasAdmin(change.tx));
      const journal = new Journal(change, this.collections);
      const result = await work(journal);
      await journal.refuseDangling();
      await this.checkRoles(journal);
      if (hadAdmin && !(await this.deps.access.hasAdmin(change.tx))) {
        throw adminRefusal(
          'last_admin',
          'That would leave no enabled user with the role admin, or another that has admin:write. Make another admin first.',
        );
      }
      if (options.dryRun) return result;
      for (const scope of journal.redefinedScopes) await this.deps.revocations.scopeRedefined(change, scope);
      await this.signOutOfForbiddenApps(journal);
      await this.record(journal, actor);
      return result;
    };
    return (
      options.dryRun ? this.deps.changes.rehearse(run) : this.deps.changes.commitAs(actor, run)
    ) as Promise<T>;
  }

  /**
   * Creates any signing keys that a definition needs. Key generation is slow, so call this before the
   * transaction.
   */
  async ensureKeys(kind: Kind, definition: Fields): Promise<void> {
    for (const alg of this.collections[kind].algorithms?.(definition) ?? []) {
      if (alg !== undefined) await this.deps.keys.ensure(signingAlgorithm.parse(alg));
    }
  }

  /** Disabled roles count too, because enabling one skips validation. */
  private async checkRoles({ change, differences }: Journal): Promise<void> {
    if (!differences.some(({ kind }) => kind === 'role' || kind === 'scope')) return;
    const roles = (await this.deps.access.roles(change.tx)).map(({ definition }) => definition);
    const [problem] = new RoleGraph(roles).problems();
    if (problem) throw invalid('includes', problem.message);
    const created = differences.filter(({ kind, action }) => kind === 'role' && action === 'create');
    const lookAlike = lookAlikeProblem(roles, new Set(created.map(({ id }) => id)));
    if (lookAlike) throw invalid('name', lookAlike);
    // Any user can grant a custom scope, so a role that held one would only seem to restrict it.
    for (const { definition: scope } of await this.deps.access.scopes(change.tx)) {
      const holder = roles.find(({ scopes }) => scopes.includes(scope.name));
      if (holder)
        throw invalid(
          'scopes',
          `of the role ${holder.name} has the custom scope ${scope.name}, which every user can grant. Test user.roles in its claims instead`,
        );
    }
  }

  private async signOutOfForbiddenApps({ change, differences }: Journal): Promise<void> {
    const relevant = differences.filter(
      ({ kind, action, changes }) =>
        action !== 'create' &&
        (kind === 'role' ||
          kind === 'upstream' ||
          changes.some(({ field }) => field === (kind === 'user' ? 'roles' : 'allowed_roles'))),
    );
    const [first, second] = relevant;
    if (first)
      await this.deps.revocations.signOutOfForbiddenApps(
        change,
        first.kind === 'user' && !second ? first.id : undefined,
      );
  }

  private async record(journal: Journal, actor: Actor): Promise<void> {
    const { tx } = journal.change;
    const events = journal.events(actor.eventType ?? 'admin');
    const alert = retentionAlert(journal.differences.find(({ kind }) => kind === 'settings')?.changes ?? []);
    // No alert for a new server's first config file, which sets the retention period rather than shortening
    // it.
    const isFirstConfig = async (): Promise<boolean> =>
      actor.eventType === 'config' &&
      !(await tx.event.findFirst({ where: { type: { in: ['admin', 'config', 'setup'] } } }));
    if (alert && !(await isFirstConfig())) events.push(alert);
    for (const event of events) await this.deps.events.recordIn(tx, { ...event, actor });
  }

  private async patch(
    collection: Collection,
    before: Entry,
    given: Fields,
    actor: Actor,
    version?: string,
  ): Promise<Saved> {
    const { kind, idField } = collection;
    checkVersion(before, version);
    const removed = collection.secretFields.find(
      (name) => given[name] === null && name in before.fingerprints,
    );
    if (removed) throw invalid(removed, 'can be replaced, but not set to null');
    // Output-only fields are ignored, so that a client can read an entry, change one field and send it all
    // back.
    const outputOnly = new Set([
      'id',
      'source',
      'version',
      'declared',
      'warnings',
      ...Object.keys(collection.facts),
    ]);
    const changed = Object.keys(given).filter(
      (name) =>
        (name === idField || !outputOnly.has(name)) &&
        !isDeepStrictEqual(given[name] ?? collection.defaults[name], before.fields[name]),
    );
    if (changed.length === 0) return { entry: before };
    if (idField && changed.includes(idField)) throw invalid(idField, 'cannot be changed');
    const locked = changed.filter((name) => isReadOnly(before, name));
    if (locked.length > 0)
      throw invalidFields(
        locked.map((name) => ({ path: [name], message: READ_ONLY_REASONS[before.source] })),
        'read_only',
      );

    const disabled = given.disabled ?? false;
    if (
      changed.includes('disabled') &&
      !disabled &&
      (await this.deps.db.declaredDisabled.count({ where: { subject: `${kind} ${before.id}` } }))
    )
      throw invalidFields([{ path: ['disabled'], message: READ_ONLY_REASONS.config }], 'read_only');
    if (changed.join() === 'disabled' && typeof disabled === 'boolean' && kind !== 'settings') {
      return this.alter(kind, before.id, { actor, version }, async (journal, entry) => {
        await collection.setDisabled(journal.change, entry, disabled);
        return { entry: (await journal.note(kind, entry.id, entry)) as Entry };
      });
    }
    const merged = withoutNulls({
      ...before.fields,
      ...Object.fromEntries(changed.map((name) => [name, given[name]])),
    });
    const { definition, generated } = await this.prepare(collection, merged, given, before);
    return this.alter(kind, before.id, { actor, version: versionOf(before) }, async (journal) => ({
      entry: await journal.save(kind, definition, { before, source: before.source, changed }),
      generated,
    }));
  }

  private async prepare(
    collection: Collection,
    fields: Fields,
    given: Fields,
    before?: Entry,
  ): Promise<{ definition: Fields; generated?: string }> {
    const valid = validate(collection.schema, collection.complete?.(fields, given, before) ?? fields);
    const definition = (await collection.prepare?.(valid)) ?? valid;
    await this.ensureKeys(collection.kind, definition);
    const { generatedField: field } = collection;
    return {
      definition,
      generated: field && !(field in fields) ? (definition[field] as string | undefined) : undefined,
    };
  }
}

export function isRemovable({ source }: Entry): boolean {
  return !['config', 'environment', 'built_in'].includes(source);
}

function checkVersion(entry: Entry, version: string | undefined): void {
  if (version !== undefined && version !== versionOf(entry))
    throw adminRefusal('stale', 'Someone else has changed this since you read it. Nothing was changed.');
}

function withoutNulls(fields: Fields): Fields {
  return Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== null && value !== undefined),
  );
}
