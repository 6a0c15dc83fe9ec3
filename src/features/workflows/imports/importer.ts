import { setTimeout as sleep } from 'node:timers/promises';
import type { Changes } from '../../../platform/database/changes.ts';
import type { Storage } from '../../../platform/database/open.ts';
import { OperatorError } from '../../../platform/errors.ts';
import type { Artifacts } from '../../base/artifacts/artifacts.ts';
import type { Actor, Events } from '../../base/events/events.ts';
import { loginKey } from '../../base/input/fields.ts';
import type { Access } from '../../directory/access/access.ts';
import { BUILT_IN_SCOPES } from '../../directory/access/built-in.ts';
import { type ClientMetadata, usesSecret } from '../../directory/clients/schema.ts';
import type { IssuedUsernames } from '../../directory/users/issued-usernames.ts';
import type { Users } from '../../directory/users/users.ts';
import type { Administration } from '../administration/administration.ts';
import type { Entry, Kind } from '../administration/collections/collection.ts';
import type { Journal } from '../administration/journal.ts';
import type { Config } from '../declared-config/schema.ts';
import { type FileRead, readFiles } from './read-files.ts';
import type { AdviceCode } from './staging/advice.ts';
import { ImportCollector } from './staging/collector.ts';
import type { StagingDatabase } from './staging/database.ts';
import { RoleNames } from './staging/role-names.ts';
import { UserWriter } from './user-writer.ts';

/**
 * After each batch, the import pauses for this fraction of the batch's time. SQLite's lock is not fair, so a
 * running server would otherwise rarely get it.
 */
const SHARE_LEFT_FREE = 0.3;
/** The key of the artifact which records that Auth0 profiles have been imported into this database. */
const AUTH0_PROFILES = ['Imported', 'Auth0 profiles'] as const;
const NEVER = new Date('9999-01-01');

export interface ImportOptions {
  actor: Actor;
  dryRun?: boolean;
  codePage?: string;
  /**
   * The server's config file. The import avoids clashes with it, because applying it takes over entries of
   * the same name.
   */
  config?: Config;
  onProgress: (step: 'reading' | 'writing', done: number, total?: number) => void;
}

interface CheckedFiles {
  files: FileRead[];
  collector: ImportCollector;
  staging: StagingDatabase;
}

export interface ImportSummary {
  files: FileRead[];
  /** Undefined if the files have errors, in which case nothing was written. */
  created?: Record<'users' | 'roles' | 'clients' | 'upstreams', number>;
}

interface Dependencies {
  storage: Storage;
  changes: Changes;
  administration: Administration;
  access: Access;
  artifacts: Artifacts;
  events: Events;
  issuedUsernames: IssuedUsernames;
  users: Users;
}

/**
 * Imports users, roles, clients and upstreams from other servers' exports. All files are validated before
 * anything is written. Existing data is not overwritten, so an import can safely be repeated.
 */
export class Importer {
  constructor(private readonly deps: Dependencies) {}

  /**
   * Reads and validates the files, and writes nothing to Postern's database. Errors and notes go into
   * `staging`.
   */
  async check(
    paths: string[],
    staging: StagingDatabase,
    { config, codePage, onProgress }: ImportOptions,
  ): Promise<CheckedFiles> {
    const { access } = this.deps;
    const catalog = await access.catalog();
    const roles = (await access.roles(this.deps.storage.db)).map(({ definition }) => definition);
    const scopes = catalog.forKeys(catalog.apis.flatMap((api) => Object.keys(api.scopes)));
    const declared = new Set(config?.apis.flatMap((api) => Object.keys(api.scopes)));
    const identity = BUILT_IN_SCOPES.filter(
      (scope) => catalog.identityScopes.has(scope) && !declared.has(scope),
    );
    const roleNames = new RoleNames(staging, roles, config?.roles ?? []);
    const collector = new ImportCollector(
      staging,
      roleNames,
      { stored: new Set(scopes), declared, identity: new Set(identity) },
      (read) => onProgress('reading', read),
    );

    const files = await readFiles(collector, paths, codePage);
    await staging.settle();
    await this.checkIds(collector, staging);
    return { files, collector, staging };
  }

  /** Returns how many of each kind are new, or undefined if the files have errors. */
  async write(
    { files, collector, staging }: CheckedFiles,
    options: ImportOptions,
  ): Promise<ImportSummary['created']> {
    if (staging.tally().has('error')) return undefined;
    const { events } = this.deps;
    const { db } = this.deps.storage;
    const paths = files.map(({ path }) => path);
    const declared = options.config?.users.flatMap(({ email, username }) =>
      [email ?? [], username ?? []].flat(),
    );
    const limits = {
      declaredLogins: new Set(declared?.map(loginKey)),
      needsProfile: await this.hasAuth0Profiles(collector, options),
    };
    const entries = await this.saveEntries(collector, options);
    const created = {
      users: await this.saveUsers(staging, new UserWriter({ ...this.deps, limits }), options),
      ...entries,
    };
    const completed = staging.tally().get('password_added') ?? 0;
    if (!options.dryRun && created.users + completed > 0) {
      const detail = `${created.users} users were imported from ${paths.join(', ')}, and ${completed} were given their password.`;
      await db.$transaction((tx) =>
        events.recordIn(tx, {
          type: 'admin',
          outcome: 'success',
          reason: 'users_imported',
          detail,
          actor: options.actor,
        }),
      );
    }
    return created;
  }

  /**
   * Whether these files, or those of an earlier import, contain Auth0 profiles. Stores the answer for later
   * imports.
   */
  private async hasAuth0Profiles(collector: ImportCollector, { dryRun }: ImportOptions): Promise<boolean> {
    const { artifacts } = this.deps;
    if (await artifacts.find(...AUTH0_PROFILES)) return true;
    if (collector.hasAuth0Profiles && !dryRun)
      await artifacts.save(...AUTH0_PROFILES, { payload: {}, expiresAt: NEVER });
    return collector.hasAuth0Profiles;
  }

  private async checkIds(collector: ImportCollector, staging: StagingDatabase): Promise<void> {
    const seen = new Set<string>();
    const once = (place: string, name: string): void => {
      if (seen.has(name)) collector.error(place, `The file has the ${name} twice.`);
      seen.add(name);
    };
    for (const { place, definition } of collector.upstreams) once(place, `upstream ${definition.id}`);
    for (const {
      place,
      definition: { client_id: id },
    } of collector.clients) {
      once(place, `client ${id}`);
      if (/^\.\.?$/.test(id)) collector.error(place, "A client's id must not be only dots.");
      const { access, storage } = this.deps;
      if (
        (await access.sameIdentifier(storage.db, id)) &&
        !(await storage.db.client.count({ where: { id } }))
      )
        collector.error(
          place,
          `${id} is also an API's identifier, so the client's ID tokens would be addressed to that API.`,
        );
      if (staging.hasId(id) || (await this.deps.storage.db.user.count({ where: { id } })))
        collector.error(
          place,
          `${id} is also a user's id, so the client's tokens would pass for that user's.`,
        );
    }
  }

  private async saveEntries(
    collector: ImportCollector,
    { actor, dryRun }: ImportOptions,
  ): Promise<Record<'roles' | 'clients' | 'upstreams', number>> {
    const { collections } = this.deps.administration;
    const created = { roles: 0, clients: 0, upstreams: 0 };
    if (collector.roles.created.length + collector.clients.length + collector.upstreams.length === 0)
      return created;
    if (!dryRun)
      for (const { definition } of collector.clients)
        await this.deps.administration.ensureKeys('client', definition);

    await this.deps.administration.transact({ actor, dryRun }, async (journal: Journal) => {
      const stored = (kind: Kind, id: string): Promise<Entry | undefined> =>
        collections[kind].read(journal.change.tx, id);
      const source = 'database';
      for (const role of collector.roles.created) {
        if (await stored('role', role.name))
          throw new OperatorError(`The role ${role.name} was made during the import. Run it again.`);
        await journal.save('role', role, { source });
        created.roles++;
      }
      for (const { place, definition } of collector.clients) {
        const { client_id: id, client_secrets } = definition;
        const before = await stored('client', id);
        const note = (code: AdviceCode): void => collector.note(code, place, id);
        if (!before) {
          await journal.save('client', definition, { source });
          created.clients++;
        } else if (client_secrets.length > 0 && awaitsSecret(before)) {
          await journal.save('client', { ...before.fields, client_secrets }, { source, before });
          note('client_secret_added');
        } else note('client_exists');
      }
      for (const { place, definition } of collector.upstreams) {
        const exists = await stored('upstream', definition.id);
        collector.note(exists ? 'upstream_exists' : 'upstream_added', place, definition.id);
        if (exists) continue;
        await journal.save('upstream', definition, { source });
        created.upstreams++;
      }
    });
    return created;
  }

  private async saveUsers(
    staging: StagingDatabase,
    writer: UserWriter,
    { dryRun, onProgress }: ImportOptions,
  ): Promise<number> {
    const total = staging.size;
    let [done, created] = [0, 0];
    for await (const batch of staging.people()) {
      const start = performance.now();
      for (const { staged, result, notes } of await writer[dryRun ? 'rehearse' : 'write'](batch)) {
        if (result === 'created') created++;
        for (const [code, text] of notes) staging.report(code, staged.place, text);
      }
      onProgress('writing', (done += batch.length), total);
      if (!dryRun && done < total && this.deps.storage.dialect === 'sqlite')
        await sleep(Math.min(100, (performance.now() - start) * SHARE_LEFT_FREE));
    }
    return created;
  }
}

/** Whether a client needs a secret and has none, as after importing an export whose secrets were masked. */
function awaitsSecret({ source, fields, fingerprints }: Entry): boolean {
  const metadata = fields as ClientMetadata;
  return (
    source === 'database' &&
    usesSecret(metadata) &&
    !fingerprints.client_secret &&
    metadata.workload_identities.length === 0
  );
}
