import { isDeepStrictEqual } from 'node:util';
import type { Change } from '../../../platform/database/changes.ts';
import type { Event } from '../../base/events/events.ts';
import { adminRefusal, invalidFields } from '../../base/refusals/for-admins.ts';
import type { Problem } from '../../base/refusals/refusal.ts';
import { BUILT_IN_SCOPES, CONTACT_SCOPES, DEFAULT_SCOPES } from '../../directory/access/built-in.ts';
import {
  type Collection,
  type Entry,
  type Fields,
  type Kind,
  LABELS,
  MANAGED,
  plain,
  type SaveOptions,
} from './collections/collection.ts';
import { type Difference, differenceOf, eventIdsOf } from './differences.ts';
import { keyOf, type Name, NAME_KINDS, namesDefinedBy, namesUsedBy } from './references.ts';

export type Collections = Record<Kind, Collection>;

/** Saves and removes entries within one transaction, and records a `Difference` for each change. */
export class Journal {
  readonly differences: Difference[] = [];
  /** The names that have begun or ceased to be identity scopes, such as `phone` when an API takes it or gives it up. */
  readonly redefinedScopes = new Set<string>();
  private readonly eventIds: ReturnType<typeof eventIdsOf>[] = [];
  /** Names (of scopes, roles and clients) that this transaction may have removed. See `refuseDangling`. */
  private readonly removedNames: (Name & { byFileUpdate?: boolean })[] = [];

  constructor(
    readonly change: Change,
    private readonly collections: Collections,
  ) {}

  /**
   * Throws a Refusal if the definition conflicts with stored data, or refers to something that does not
   * exist.
   */
  async save(kind: Kind, definition: Fields, saving: SaveOptions): Promise<Entry> {
    const collection = this.collections[kind];
    const { before } = saving;
    // Skip unchanged entries: the whole config file is applied at every start, while holding the cluster-wide
    // lock.
    if (before?.source === saving.source && !saving.changed && isUnchanged(collection, before, definition))
      return before;

    const problems = (await collection.problems?.(this.change.tx, definition, saving)) ?? [];
    // A config file's references were checked when it was parsed, and may point to entries that are not saved
    // yet.
    if (saving.changed && saving.source !== 'config')
      problems.push(...(await this.unknownNames(kind, definition)));
    if (problems.length > 0) throw invalidFields(problems);

    const id = await collection.save(this.change, withKeptFields(collection, definition, before), saving);
    const byFileUpdate = saving.source === 'config';
    if (before)
      this.removedNames.push(
        ...namesDefinedBy(kind, before.fields).map((name) => ({ ...name, byFileUpdate })),
      );
    return (await this.note(kind, id, before)) as Entry;
  }

  async remove(kind: Kind, entry: Entry): Promise<void> {
    await this.collections[kind].remove(this.change, entry.id);
    this.removedNames.push(...namesDefinedBy(kind, entry.fields));
    await this.note(kind, entry.id, entry);
  }

  /** Records how an entry differs from `before`, and returns its current state. */
  async note(kind: Kind, id: string, before?: Entry): Promise<Entry | undefined> {
    const collection = this.collections[kind];
    const after = await collection.read(this.change.tx, id);
    for (const name of [before, after].flatMap((entry) => identityNamesTakenBy(kind, entry)))
      if (!this.redefinedScopes.delete(name)) this.redefinedScopes.add(name);
    const difference = differenceOf(collection, before, after);
    if (difference) {
      this.differences.push(difference);
      this.eventIds.push(eventIdsOf(kind, (after ?? before) as Entry));
    }
    return after;
  }

  /**
   * Throws if an entry still refers to a scope, role or client that this transaction removed. Such a
   * reference would silently apply to whatever is next created with that name.
   */
  async refuseDangling(): Promise<void> {
    // An API's own `phone` counts as removed, or its clients would be left with the identity scope of that name.
    const lost = await this.undefinedAmong(this.removedNames, DEFAULT_SCOPES);
    if (lost.length === 0) return;
    const uses: string[] = [];
    for (const kind of ['api', 'role', 'client', 'upstream'] as const) {
      for (const { id, source, fields } of await this.collections[kind].allFrom(this.change.tx, MANAGED)) {
        // When the config file drops a name, entries left over from an earlier version of the file may still
        // use it. Those must not stop the file from being applied.
        const counted = new Set(
          lost.filter(({ byFileUpdate }) => !byFileUpdate || source !== 'config').map(keyOf),
        );
        const used = namesUsedBy(kind, fields).filter((name) => counted.has(keyOf(name)));
        uses.push(...used.map((name) => `The ${keyOf(name)} is still used by the ${LABELS[kind]} ${id}.`));
      }
    }
    if (uses.length > 0)
      throw adminRefusal('in_use', `${uses.slice(0, 10).join(' ')} Take it out there first.`);
  }

  events(type: string): Event[] {
    return this.differences.map(({ action, kind, id, name, changes }, i) => {
      const fields = action === 'update' ? `: ${changes.map(({ field }) => field).join(', ')}` : '';
      const what = kind === 'settings' ? 'The settings were' : `The ${LABELS[kind]} ${name} was`;
      return {
        type,
        outcome: 'success',
        reason: `${kind}_${action}d`,
        detail: `${what} ${action}d${fields}.`,
        ...this.eventIds[i],
        subject: kind === 'settings' ? kind : `${kind} ${id}`,
        changes,
      };
    });
  }

  private async unknownNames(kind: Kind, definition: Fields): Promise<Problem[]> {
    const unknown = await this.undefinedAmong(namesUsedBy(kind, definition), BUILT_IN_SCOPES);
    return unknown.map(({ kind: wanted, name, path }) => ({
      path,
      message: `has ${name}, which is not ${NAME_KINDS[wanted]}`,
    }));
  }

  private async undefinedAmong<Named extends Name>(
    names: Named[],
    builtInScopes: readonly string[],
  ): Promise<Named[]> {
    if (names.length === 0) return [];
    const { tx } = this.change;
    const defined = new Set(builtInScopes.map((name) => keyOf({ kind: 'scope', name })));
    const define = (kind: Kind, entry?: Entry): void => {
      for (const name of entry ? namesDefinedBy(kind, entry.fields) : []) defined.add(keyOf(name));
    };
    for (const kind of ['api', 'scope', 'role'] as const) {
      for (const entry of await this.collections[kind].allFrom(tx, MANAGED)) define(kind, entry);
    }
    for (const { kind, name } of names)
      if (kind === 'client') define(kind, await this.collections.client.read(tx, name));
    return names.filter((name) => !defined.has(keyOf(name)));
  }
}

/** A custom scope's name, or the built-in identity scopes that an API has made its own. */
function identityNamesTakenBy(kind: Kind, entry?: Entry): string[] {
  const names = entry && (kind === 'api' || kind === 'scope') ? namesDefinedBy(kind, entry.fields) : [];
  return names.map(({ name }) => name).filter((name) => kind === 'scope' || CONTACT_SCOPES.includes(name));
}

function withKeptFields({ keptFields = [] }: Collection, definition: Fields, before?: Entry): Fields {
  const kept = ['disabled', ...keptFields].map((name) => [name, definition[name] ?? before?.fields[name]]);
  return { ...definition, ...Object.fromEntries(kept) } as Fields;
}

/** Whether saving a definition is sure to change nothing. */
function isUnchanged(collection: Collection, entry: Entry, definition: Fields): boolean {
  const { secretFields, kind } = collection;
  if (secretFields.length > 0 && !collection.hasSecretsOf?.(entry, definition)) return false;
  const fields = plain(withKeptFields(collection, definition, entry));
  for (const name of secretFields) delete fields[name];
  if (kind === 'user') fields.roles = (fields.roles as string[]).toSorted((a, b) => a.localeCompare(b));
  return isDeepStrictEqual(fields, entry.fields);
}
