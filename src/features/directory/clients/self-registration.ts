import { randomUUID } from 'node:crypto';
import { networkOf } from '../../../platform/addresses.ts';
import { after, DAY, HOUR } from '../../../platform/clock.ts';
import type { Changes } from '../../../platform/database/changes.ts';
import { randomSecret, safeEqual, type Sealer } from '../../../platform/sealing.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Limit, Throttles } from '../../base/throttles/throttles.ts';
import type { Access } from '../access/access.ts';
import type { Client, Clients } from './clients.ts';
import { type ClientMetadata, usesSecret } from './schema.ts';
import { invalidMetadata, parseUntrustedMetadata } from './self-description.ts';

const REGISTRATIONS: Limit = { name: 'registration', max: 30, window: HOUR };
export const KEEP_UNUSED_FOR = DAY;
const KEEP_IDLE_FOR = 90 * DAY;

export interface Registered {
  client: Client;
  /** The client secret. Present only right after registration, because only its hash is stored. */
  secret?: string;
  registrationToken: string;
}

interface Dependencies {
  sealer: Sealer;
  changes: Changes;
  settings: SettingsStore;
  access: Access;
  clients: Clients;
  throttles: Throttles;
}

/**
 * Dynamic client registration (RFC 7591) and management (RFC 7592). oidc-provider's implementation is not used,
 * because it needs secrets stored in plain text.
 */
export class SelfRegistration {
  constructor(private readonly deps: Dependencies) {}

  /** Counts a registration or an update against the rate limit. Returns the seconds to wait, or 0 if it is allowed. */
  countRequest(address: string): Promise<number> {
    return this.deps.throttles.take(REGISTRATIONS, networkOf(address));
  }

  async register(document: unknown): Promise<Registered | Refusal> {
    const metadata = parseUntrustedMetadata(await this.deps.access.catalog(), document);
    if (metadata instanceof Refusal) return metadata;
    const id = randomUUID();
    const registrationToken = randomSecret();
    const secret = usesSecret(metadata) ? randomSecret() : undefined;
    await this.deps.changes.commit(async (change) => {
      const registrationTokenHash = this.hashToken(registrationToken);
      const expiresAt = after(KEEP_UNUSED_FOR);
      await this.deps.clients.save(change, {
        id,
        source: 'registration',
        metadata,
        registrationTokenHash,
        expiresAt,
      });
      if (secret) await this.deps.clients.setSecrets(change, id, [{ secret, expiresAt: null }]);
    });
    return { client: (await this.deps.clients.find(id)) as Client, secret, registrationToken };
  }

  /** The client that a registration access token manages. */
  async findManaged(id: string, registrationToken: string): Promise<Client | undefined> {
    const client = await this.deps.clients.findActive(id);
    const hash = client?.registrationTokenHash;
    return hash && safeEqual(hash, this.hashToken(registrationToken)) ? client : undefined;
  }

  /** RFC 7592 §2.2: the document replaces the metadata. */
  async update(client: Client, document: Record<string, unknown>): Promise<Client | Refusal> {
    const { id } = client;
    if (document.client_id !== id) return invalidMetadata('client_id', "must be the client's own");
    const { client_secret: secret } = document;
    const isOwn = ({ hash }: { hash: string }): boolean =>
      typeof secret === 'string' && safeEqual(hash, this.deps.clients.hashSecret(id, secret));
    if (secret && !client.secrets.some(isOwn))
      return invalidMetadata('client_secret', "must be the client's own");

    const metadata = parseUntrustedMetadata(await this.deps.access.catalog(), document, client.metadata);
    if (metadata instanceof Refusal) return metadata;

    // Tokens issued under one kind of authentication must not be usable under a weaker one.
    const kind = (of: ClientMetadata): string => (usesSecret(of) ? 'secret' : of.token_endpoint_auth_method);
    if (kind(metadata) !== kind(client.metadata)) {
      return invalidMetadata('token_endpoint_auth_method', 'cannot change; register a new client');
    }
    await this.deps.changes.commit(async (change) => {
      const stillRegistered = await change.tx.client.count({ where: { id, source: 'registration' } });
      if (stillRegistered) await this.deps.clients.save(change, { id, source: 'registration', metadata });
    });
    return (await this.deps.clients.find(id)) ?? invalidMetadata('client_id', 'is no longer registered');
  }

  async unregister({ id }: Client): Promise<void> {
    await this.deps.changes.commit((change) => this.deps.clients.remove(change, id));
  }

  /** Extends a self-registered client's expiry when it is issued tokens. Writes at most once a day. */
  async noteUse({ id, expiresAt }: Client): Promise<void> {
    if (!expiresAt) return;
    const needed = after(Math.max(KEEP_IDLE_FOR, (await this.deps.settings.get()).refresh_token_ttl));
    if (expiresAt < needed)
      await this.deps.changes.commit((change) => this.deps.clients.setExpiry(change, id, after(DAY, needed)));
  }

  private hashToken(token: string): string {
    return this.deps.sealer.hash('registration access token', token);
  }
}
