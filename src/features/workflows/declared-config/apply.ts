import type { Row, Transaction } from '../../../platform/database/types.ts';
import type { UpstreamDefinition } from '../../authentication/connectors/schema.ts';
import { loginKey } from '../../base/input/fields.ts';
import { isForAdmin } from '../../base/refusals/for-admins.ts';
import type { FieldPath } from '../../base/refusals/refusal.ts';
import { identifierKey } from '../../directory/access/catalog.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { Users } from '../../directory/users/users.ts';
import type { Administration, TransactionOptions } from '../administration/administration.ts';
import {
  type Entry,
  type Fields,
  type Kind,
  LABELS,
  MANAGED,
} from '../administration/collections/collection.ts';
import { SETTINGS_ID } from '../administration/collections/settings.ts';
import type { PreparedUser } from '../administration/collections/users.ts';
import { type Difference, nameOf } from '../administration/differences.ts';
import type { Journal } from '../administration/journal.ts';
import type { Warnings } from '../administration/warnings.ts';
import type { ConfigFile } from './config-file.ts';
import { SECTIONS } from './schema.ts';
import { NOT_APPLIED, type Takeover, type UserTakeovers, withOwnFields } from './takeovers.ts';

export interface ApplyOptions extends Pick<TransactionOptions, 'dryRun' | 'mayRemoveLastAdmin'> {
  /** Also deletes the entries that an earlier config file declared and this one does not. */
  prune?: boolean;
}

export interface Applied {
  differences: Difference[];
  takeovers: Takeover[];
  /** The warnings about the entries that have changed. */
  warnings: string[];
  /** Entries that an earlier config file declared, that this one does not, and that were not pruned. */
  leftovers: Pick<Difference, 'kind' | 'id' | 'name'>[];
}

interface Item {
  kind: Kind;
  definition: Fields;
  path: FieldPath;
}

interface Dependencies {
  db: Transaction;
  administration: Administration;
  users: Users;
  userTakeovers: UserTakeovers;
  warnings: Warnings;
}

/** Applies a config file to the database in one transaction. A dry run does the same work and rolls it back. */
export class DeclaredConfig {
  constructor(private readonly deps: Dependencies) {}

  async apply(file: ConfigFile, { prune, ...options }: ApplyOptions = {}): Promise<Applied> {
    const { collections } = this.deps.administration;
    const items = await this.prepare(file, options.dryRun);
    const actor = { name: `config file ${file.name}`, eventType: 'config' } as const;

    return this.deps.administration.transact({ ...options, actor }, async (journal) => {
      const { tx } = journal.change;
      const users = await this.matchUsers(file, tx);
      await this.releaseScopes(journal, file.config.apis);

      // All stored entries that came from a config file, keyed by "kind id". The loop below removes each one
      // that this file declares, which leaves the leftovers.
      const declared = new Map<string, [Kind, Entry]>();
      for (const [kind] of SECTIONS.toReversed()) {
        for (const entry of await collections[kind].allFrom(tx, ['config']))
          declared.set(`${kind} ${entry.id}`, [kind, entry]);
      }
      const disabled: { subject: string }[] = [];
      const takeovers: Takeover[] = [];
      for (const { kind, definition, path } of items) {
        const { idField } = collections[kind];
        const id =
          kind === 'settings'
            ? SETTINGS_ID
            : idField
              ? (definition[idField] as string)
              : users[path[1] as number]?.id;
        const before =
          id === undefined
            ? undefined
            : (declared.get(`${kind} ${id}`)?.[1] ?? (await collections[kind].read(tx, id)));
        const takeover = before
          ? await this.takeOver(journal, kind, before, definition)
          : kind === 'user'
            ? await this.deps.userTakeovers.checkNew(tx, definition as PreparedUser)
            : undefined;
        if (takeover) takeovers.push(takeover);
        if (takeover && NOT_APPLIED.includes(takeover.outcome)) continue;
        const changed = kind === 'settings' ? file.mentionedSettings : undefined;
        const source = takeover?.outcome === 'updated' ? 'database' : 'config';
        const account = kind === 'user' && users[path[1] as number];
        const whole = account ? withOwnFields(definition as PreparedUser, account, source) : definition;
        const entry = await withLineNumbers(file, path, () =>
          journal.save(kind, whole, { before, source, changed }),
        );
        declared.delete(`${kind} ${entry.id}`);
        if (definition.disabled) disabled.push({ subject: `${kind} ${entry.id}` });
      }
      await tx.declaredDisabled.deleteMany();
      await tx.declaredDisabled.createMany({ data: disabled });

      const leftovers: Applied['leftovers'] = [];
      for (const [kind, entry] of declared.values()) {
        // Users are pruned only if the file has a `users` section. An exported config has none, and applying
        // it must not delete accounts.
        if (prune && (kind !== 'user' || file.mentionsUsers)) await journal.remove(kind, entry);
        else leftovers.push({ kind, id: entry.id, name: nameOf(kind, entry) });
      }
      const { differences } = journal;
      // A change of settings can bring on a warning about any entry.
      const hasChanged = (kind: Kind, id: string): boolean =>
        differences.some((one) => one.kind === 'settings' || (one.kind === kind && one.id === id));
      const warnings = differences.length > 0 ? await this.deps.warnings.all(tx, hasChanged) : [];
      return { differences, takeovers, warnings, leftovers };
    });
  }

  /** Updates the stored upstreams whose source is `environment` to match the environment variables. */
  async applyEnvironment(wanted: UpstreamDefinition[]): Promise<void> {
    const options: TransactionOptions = {
      actor: { name: 'environment', eventType: 'config' },
      mayRemoveLastAdmin: true,
    };
    await this.deps.administration.transact(options, async (journal) => {
      const { tx } = journal.change;
      const stored = await this.deps.administration.collections.upstream.allFrom(tx, MANAGED);
      await tx.upstream.updateMany({ data: { hides: null } });
      const kept: UpstreamDefinition[] = [];
      for (const upstream of wanted) {
        // An upstream with the same id or the same client overrides the one from the variables. They may be
        // set only for the config file to refer to, and a duplicate upstream would bypass that entry's
        // restrictions.
        const { id, type, client_id } = upstream;
        const overriding = stored.filter(
          ({ source, fields }) =>
            source !== 'environment' &&
            (fields.id === id || (fields.type === type && fields.client_id === client_id)),
        );
        if (overriding.length === 0) kept.push(upstream);
        else
          await tx.upstream.updateMany({
            where: { id: { in: overriding.map((entry) => entry.id) } },
            data: { hides: id },
          });
      }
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

  /**
   * Handles an entry in the file that already exists from another source, such as the console. Returns
   * undefined if there is nothing to take over.
   */
  private async takeOver(
    journal: Journal,
    kind: Kind,
    before: Entry,
    definition: Fields,
  ): Promise<Takeover | undefined> {
    if (before.source === 'config' || kind === 'settings') return undefined;
    const { id } = before;
    const outcome =
      kind === 'user'
        ? await this.deps.userTakeovers.prepare(journal.change, id, definition as PreparedUser)
        : 'taken_over';
    if (outcome === 'skipped' && definition.disabled) {
      await this.deps.administration.collections.user.setDisabled(journal.change, before, true);
      await journal.note(kind, id, before);
    }
    return { kind, id, name: nameOf(kind, before), outcome };
  }

  /** Does the slow work (hashing passwords, generating keys) before the transaction begins. */
  private async prepare(file: ConfigFile, dryRun = false): Promise<Item[]> {
    const items: Item[] = [
      { kind: 'settings', definition: file.config.settings, path: ['settings'] },
      ...SECTIONS.flatMap(([kind, section]) =>
        file.config[section].map((definition, i) => ({ kind, definition, path: [section, i] })),
      ),
    ];
    const users = await this.matchUsers(file, this.deps.db);
    for (const item of items) {
      const { kind, definition, path } = item;
      // The file sets only a user's initial password, so skip the hashing for a declared user who has one.
      const stored = kind === 'user' ? users[path[1] as number] : undefined;
      if (stored?.declared && stored.passwordHash) continue;
      item.definition =
        (await this.deps.administration.collections[kind].prepare?.(definition)) ?? definition;
    }
    if (!dryRun)
      for (const { kind, definition } of items) await this.deps.administration.ensureKeys(kind, definition);
    return items;
  }

  /**
   * A scope belongs to only one API. If the file moves a scope to another API, remove it from the old API
   * first.
   */
  private async releaseScopes(journal: Journal, apis: Api[]): Promise<void> {
    const byKey = new Map(apis.map((api) => [identifierKey(api.identifier), api]));
    const owners = new Map(
      apis.flatMap((api) => Object.keys(api.scopes).map((scope) => [scope, api.identifier])),
    );
    for (const before of await this.deps.administration.collections.api.allFrom(journal.change.tx, [
      'config',
    ])) {
      const stored = before.fields as Api;
      const inFile = byKey.get(identifierKey(before.id));
      const kept = Object.entries(stored.scopes).filter(
        ([scope]) => (owners.get(scope) ?? before.id) === before.id,
      );
      const losesScopes = kept.length < Object.keys(stored.scopes).length;
      if (inFile ? inFile.identifier !== before.id : losesScopes && kept.length === 0)
        await journal.remove('api', before);
      else if (losesScopes)
        await journal.save(
          'api',
          { ...stored, scopes: Object.fromEntries(kept) },
          { before, source: 'config' },
        );
    }
  }

  /**
   * Matches each user in the file to an existing account, if any, by email or username. Throws if a match is
   * ambiguous.
   */
  private async matchUsers(file: ConfigFile, tx: Transaction): Promise<(Row.User | undefined)[]> {
    const logins = file.config.users.map(({ email, username }) =>
      [email, username].filter((login) => login !== undefined),
    );
    const holders = await this.deps.users.findByLogins(logins.flat(), tx);
    const seen = new Set<string>();
    return logins.map((own, i) => {
      const [stored, other = stored] = own.flatMap((login) => holders.get(loginKey(login)) ?? []);
      // An entry that was skipped for a stranger's username must not stop a start once its own user has signed up.
      if (stored && !stored.declared && other?.usernameChosen && !other.declared && other.id !== stored.id)
        return other;
      if (stored && (other?.id !== stored.id || seen.has(stored.id))) {
        const message =
          'the email and the username belong to different accounts. Change one of them at a time';
        throw file.refuse([{ path: ['users', i], message }]);
      }
      if (stored) seen.add(stored.id);
      return stored;
    });
  }
}

export function describeLeftovers(leftovers: Applied['leftovers']): string {
  const names = leftovers.map(({ kind, name }) => `${LABELS[kind]} ${name}`).join(', ');
  return `No longer in the config file, and still there: ${names}. "postern apply --prune" deletes them${leftovers.some(({ kind }) => kind === 'user') ? ' (users only if the file has that section)' : ''}.`;
}

/** Runs `work`, and rethrows any validation problems with their line numbers in the config file. */
async function withLineNumbers<T>(file: ConfigFile, at: FieldPath, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!isForAdmin(error) || error.problems.length === 0) throw error;
    throw file.refuse(error.problems.map(({ path, message }) => ({ path: [...at, ...path], message })));
  }
}
