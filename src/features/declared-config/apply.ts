import type { Transaction } from '../../platform/database/types.ts';
import { identifierKey } from '../access/catalog.ts';
import type { Api } from '../access/schema.ts';
import type { Administration, Transacting } from '../administration/administration.ts';
import { type Fields, type Kind, LABELS } from '../administration/collection.ts';
import { SETTINGS_ID } from '../administration/collections/settings.ts';
import { type Difference, nameOf } from '../administration/differences.ts';
import { type Journal, managedEntries } from '../administration/journal.ts';
import { type FieldPath, Rejection } from '../rejection.ts';
import type { UpstreamDefinition } from '../upstreams/schema.ts';
import type { UserDefinition } from '../users/schema.ts';
import type { Users } from '../users/users.ts';
import type { ConfigFile } from './config-file.ts';
import { SECTIONS } from './schema.ts';

export interface Applying extends Pick<Transacting, 'dryRun' | 'mayRemoveLastAdmin'> {
  /** Also removes what a file once declared and this one does not. */
  prune?: boolean;
}

export interface Applied {
  differences: Difference[];
  /** What pruning would remove. */
  leftovers: Pick<Difference, 'kind' | 'id' | 'name'>[];
}

interface Item {
  kind: Kind;
  definition: Fields;
  path: FieldPath;
}

/** Makes the database hold what a config file declares, all or nothing. A plan is the same work, undone. */
export class DeclaredConfig {
  constructor(
    private readonly db: Transaction,
    private readonly administration: Administration,
    private readonly users: Users,
  ) {}

  async apply(file: ConfigFile, { prune, ...how }: Applying = {}): Promise<Applied> {
    const { collections } = this.administration;
    const items = await this.prepare(file, how.dryRun);
    const actor = { name: `config file ${file.name}` };

    return this.administration.transact({ ...how, actor, eventType: 'config' }, async (journal) => {
      const { tx } = journal.change;
      const userIds = await this.matchUsers(file, tx);
      await this.releaseScopes(journal, file.config.apis);

      const saved = new Set<string>();
      for (const { kind, definition, path } of items) {
        const { idField } = collections[kind];
        const id =
          kind === 'settings'
            ? SETTINGS_ID
            : idField
              ? (definition[idField] as string)
              : userIds[path[1] as number];
        const before = id === undefined ? undefined : await collections[kind].read(tx, id);
        const changed = kind === 'settings' ? file.mentionedSettings : undefined;
        const entry = await located(file, path, () =>
          journal.save(kind, definition, { before, source: 'config', changed }),
        );
        saved.add(`${kind} ${entry.id}`);
      }

      const leftovers: Applied['leftovers'] = [];
      for (const [kind] of SECTIONS.toReversed()) {
        for (const id of await collections[kind].idsFrom(tx, ['config'])) {
          const entry = saved.has(`${kind} ${id}`) ? undefined : await collections[kind].read(tx, id);
          if (entry && prune) await journal.remove(kind, entry);
          else if (entry) leftovers.push({ kind, id, name: nameOf(kind, entry) });
        }
      }
      return { differences: journal.differences, leftovers };
    });
  }

  /** Makes the upstreams that come from variables match them. */
  async applyEnvironment(wanted: UpstreamDefinition[]): Promise<void> {
    const how: Transacting = {
      actor: { name: 'environment' },
      eventType: 'config',
      mayRemoveLastAdmin: true,
    };
    await this.administration.transact(how, async (journal) => {
      const stored = await managedEntries(journal.change.tx, this.administration.collections.upstream);
      // The variables may be set for the sake of an entry in the file, whose restrictions a twin would undo.
      const isTaken = ({ id, type, client_id }: UpstreamDefinition): boolean =>
        stored.some(
          ({ source, fields }) =>
            source !== 'environment' &&
            (fields.id === id || (fields.type === type && fields.client_id === client_id)),
        );
      const kept = wanted.filter((upstream) => !isTaken(upstream));
      for (const entry of stored) {
        if (entry.source === 'environment' && !kept.some(({ id }) => id === entry.id))
          await journal.remove('upstream', entry);
      }
      for (const upstream of kept) {
        await journal.save('upstream', upstream, {
          before: stored.find(({ id }) => id === upstream.id),
          source: 'environment',
        });
      }
    });
  }

  /** Does the slow parts, which must come before the transaction. */
  private async prepare(file: ConfigFile, dryRun = false): Promise<Item[]> {
    const items: Item[] = [
      { kind: 'settings', definition: file.config.settings, path: ['settings'] },
      ...SECTIONS.flatMap(([kind, section]) =>
        file.config[section].map((definition, i) => ({ kind, definition, path: [section, i] })),
      ),
    ];
    await this.matchUsers(file, this.db);
    for (const item of items) {
      const { kind, definition } = item;
      // Only a first password is used, so no other is worth hashing.
      const hasPassword =
        kind === 'user' && (await this.matches(definition as UserDefinition, this.db))[0]?.passwordHash;
      if (!hasPassword)
        item.definition = (await this.administration.collections[kind].prepare?.(definition)) ?? definition;
    }
    if (!dryRun)
      for (const { kind, definition } of items) await this.administration.ensureKeys(kind, definition);
    return items;
  }

  /** A scope belongs to one API. If the file has moved it, the API that had it gives it up first. */
  private async releaseScopes(journal: Journal, apis: Api[]): Promise<void> {
    const owners = new Map(
      apis.flatMap((api) => Object.keys(api.scopes).map((scope) => [scope, api.identifier])),
    );
    for (const before of await managedEntries(journal.change.tx, this.administration.collections.api)) {
      if (before.source !== 'config') continue;
      const stored = before.fields as Api;
      const twin = apis.find((api) => identifierKey(api.identifier) === identifierKey(before.id));
      const kept = Object.entries(stored.scopes).filter(
        ([scope]) => (owners.get(scope) ?? before.id) === before.id,
      );
      const losesScopes = kept.length < Object.keys(stored.scopes).length;
      if (twin ? twin.identifier !== before.id : losesScopes && kept.length === 0)
        await journal.remove('api', before);
      else if (losesScopes)
        await journal.save(
          'api',
          { ...stored, scopes: Object.fromEntries(kept) },
          { before, source: 'config' },
        );
    }
  }

  /** The id of each entry's account, if it has one. Refuses a file that leaves that in doubt. */
  private async matchUsers(file: ConfigFile, tx: Transaction): Promise<(string | undefined)[]> {
    const ids: (string | undefined)[] = [];
    for (const [i, user] of file.config.users.entries()) {
      const [stored, other] = await this.matches(user, tx);
      if (other || (stored && ids.includes(stored.id))) {
        const message =
          'the email and the username belong to different accounts. Change one of them at a time';
        throw file.refuse([{ path: ['users', i], message }]);
      }
      ids.push(stored?.id);
    }
    return ids;
  }

  /** The accounts that have an entry's email or its username. */
  private async matches(
    { email, username }: UserDefinition,
    tx: Transaction,
  ): Promise<{ id: string; passwordHash: string | null }[]> {
    const found = [];
    for (const login of [email, username])
      found.push(login === undefined ? undefined : await this.users.findByLogin(login, tx));
    return [...new Map(found.flatMap((user) => (user ? [[user.id, user] as const] : []))).values()];
  }
}

export function describeLeftovers(leftovers: Applied['leftovers']): string {
  const names = leftovers.map(({ kind, name }) => `${LABELS[kind]} ${name}`).join(', ');
  return `No longer in the config file, and still there: ${names}. "postern apply --prune" deletes them.`;
}

/** Gives a Rejection's problems their lines in the file. */
async function located<T>(file: ConfigFile, at: FieldPath, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Rejection) || error.problems.length === 0) throw error;
    throw file.refuse(error.problems.map(({ path, message }) => ({ path: [...at, ...path], message })));
  }
}
