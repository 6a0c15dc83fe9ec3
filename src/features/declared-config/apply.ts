import type { Change, Changes } from '../../platform/changes.ts';
import type { Row } from '../../platform/database/types.ts';
import type { Access } from '../access/access.ts';
import { identifierKey } from '../access/catalog.ts';
import type { Clients } from '../clients/clients.ts';
import type { Event, Events } from '../events/events.ts';
import type { SigningKeys } from '../keys/signing-keys.ts';
import type { SettingsStore } from '../settings/settings.ts';
import type { UpstreamDefinition } from '../upstreams/schema.ts';
import type { Upstreams } from '../upstreams/upstreams.ts';
import type { Accounts } from '../users/accounts.ts';
import { hashPassword } from '../users/passwords.ts';
import type { UserDefinition } from '../users/schema.ts';
import type { Users } from '../users/users.ts';
import type { ConfigFile } from './config-file.ts';
import type { Config } from './schema.ts';

type Applied = Pick<Event, 'detail' | 'clientId' | 'userId'>;

/** Makes the database hold what a config file declares, all or nothing. What the file omits is left alone. */
export class DeclaredConfig {
  constructor(
    private readonly changes: Changes,
    private readonly events: Events,
    private readonly stores: {
      settings: SettingsStore;
      access: Access;
      clients: Clients;
      users: Users;
      accounts: Accounts;
      keys: SigningKeys;
      upstreams: Upstreams;
    },
  ) {}

  async apply(file: ConfigFile): Promise<void> {
    const { settings, access, clients, upstreams } = this.stores;
    await this.matchUsers(file);
    // The slow parts come before the transaction.
    const passwordHashes = await this.hashFirstPasswords(file.config.users);
    await this.ensureKeys(file.config);

    await this.changes.commit(async (change) => {
      const applied: Applied[] = [];
      if (await settings.declare(change, file.settings))
        applied.push({ detail: 'The settings were applied.' });
      applied.push(...(await this.applyApis(change, file)));
      for (const role of file.config.roles) {
        if (await access.declareRole(change, role))
          applied.push({ detail: `The role ${role.name} was applied.` });
      }
      for (const client of file.config.clients) {
        const clientId = client.client_id;
        if (await clients.declare(change, client))
          applied.push({ clientId, detail: 'The client was applied.' });
      }
      applied.push(...(await this.applyUsers(change, file, passwordHashes)));
      for (const upstream of file.config.upstreams) {
        if (await upstreams.save(change, upstream, 'config'))
          applied.push({ detail: `The upstream ${upstream.id} was applied.` });
      }
      for (const entry of applied)
        await this.events.recordIn(change.tx, { type: 'config', outcome: 'success', ...entry });
    });
  }

  /** Makes the upstreams that come from variables match them. One of the same id from elsewhere wins. */
  async applyEnvironment(wanted: UpstreamDefinition[]): Promise<void> {
    const { upstreams } = this.stores;
    await this.changes.commit(async (change) => {
      const record = (detail: string): Promise<void> =>
        this.events.recordIn(change.tx, { type: 'config', outcome: 'success', detail });
      const stored = await upstreams.read(change.tx);
      for (const { id, source } of stored) {
        if (source !== 'environment' || wanted.some((upstream) => upstream.id === id)) continue;
        await upstreams.remove(change, id);
        await record(`The upstream ${id} was removed, since its variables are not set.`);
      }
      for (const upstream of wanted) {
        const taken = stored.some(({ id, source }) => id === upstream.id && source !== 'environment');
        if (!taken && (await upstreams.save(change, upstream, 'environment')))
          await record(`The upstream ${upstream.id} was applied from the environment.`);
      }
    });
  }

  private async ensureKeys({ settings, apis, clients }: Config): Promise<void> {
    const algorithms = new Set([
      settings.access_token_alg,
      ...apis.flatMap((api) => api.access_token_alg ?? []),
      ...clients.map((client) => client.id_token_signed_response_alg),
    ]);
    for (const alg of algorithms) await this.stores.keys.ensure(alg);
  }

  private async hashFirstPasswords(users: UserDefinition[]): Promise<Map<UserDefinition, string>> {
    const hashes = new Map<UserDefinition, string>();
    for (const user of users) {
      if (user.password && !(await this.matches(user))[0]?.passwordHash)
        hashes.set(user, await hashPassword(user.password));
    }
    return hashes;
  }

  private async applyApis(change: Change, file: ConfigFile): Promise<Applied[]> {
    const { access } = this.stores;
    const { apis } = file.config;
    const applied: Applied[] = [];

    // A scope belongs to one API. If the file has moved it from one that it no longer lists, that one gives it up.
    const claimed = new Set(apis.flatMap((api) => Object.keys(api.scopes)));
    for (const stored of (await access.read(change.tx)).apis) {
      const twin = apis.find((api) => identifierKey(api.identifier) === identifierKey(stored.identifier));
      if (twin?.identifier === stored.identifier) continue;
      const kept = Object.entries(stored.scopes).filter(([scope]) => !claimed.has(scope));
      if (!twin && kept.length === Object.keys(stored.scopes).length) continue;
      if (twin || kept.length === 0) await access.removeApi(change, stored.identifier);
      else await access.declareApi(change, { ...stored, scopes: Object.fromEntries(kept) });
      applied.push({ detail: `The API ${stored.identifier} gave up its scopes to another.` });
    }

    for (const api of apis) {
      if (await access.declareApi(change, api))
        applied.push({ detail: `The API ${api.identifier} was applied.` });
    }
    return applied;
  }

  private async applyUsers(
    change: Change,
    file: ConfigFile,
    hashes: Map<UserDefinition, string>,
  ): Promise<Applied[]> {
    const { users, accounts } = this.stores;
    const applied: Applied[] = [];
    for (const { user, stored } of await this.matchUsers(file, change)) {
      const passwordHash = hashes.get(user);
      const userId = stored?.id ?? (await users.create(change, user, { passwordHash, declared: true }));
      const changed = [
        !stored || (await users.declare(change, stored, user, passwordHash)),
        user.disabled !== undefined && (await accounts.setDisabled(change, userId, user.disabled)),
      ];
      if (changed.includes(true)) applied.push({ userId, detail: 'The user was applied.' });
    }
    return applied;
  }

  /** Pairs every entry with its account before any is written, or refuses the file. */
  private async matchUsers(
    file: ConfigFile,
    change?: Change,
  ): Promise<{ user: UserDefinition; stored?: Row.User }[]> {
    const seen = new Set<string>();
    const entries = [];
    for (const [i, user] of file.config.users.entries()) {
      const [stored, other] = await this.matches(user, change);
      if (other || (stored && seen.has(stored.id))) {
        const message =
          'the email and the username belong to different accounts. Change one of them at a time';
        throw file.refuse([{ path: ['users', i], message }]);
      }
      if (stored) seen.add(stored.id);
      entries.push({ user, stored });
    }
    return entries;
  }

  /** The accounts that have an entry's email or its username. */
  private async matches({ email, username }: UserDefinition, change?: Change): Promise<Row.User[]> {
    const found = new Map<string, Row.User>();
    for (const login of [email, username]) {
      const user = login === undefined ? undefined : await this.stores.users.findByLogin(login, change?.tx);
      if (user) found.set(user.id, user);
    }
    return [...found.values()];
  }
}
