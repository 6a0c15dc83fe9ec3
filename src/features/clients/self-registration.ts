import { randomUUID } from 'node:crypto';
import { networkOf } from '../../platform/addresses.ts';
import type { Changes } from '../../platform/changes.ts';
import { after, DAY, HOUR } from '../../platform/clock.ts';
import { randomSecret, safeEqual, type Sealer } from '../../platform/sealing.ts';
import type { Access } from '../access/access.ts';
import type { SettingsStore } from '../settings/settings.ts';
import type { Limit, Throttles } from '../throttles/throttles.ts';
import type { Client, Clients } from './clients.ts';
import { type ClientMetadata, usesSecret } from './schema.ts';
import { admitSelfDescription, InvalidMetadata } from './self-description.ts';

const REGISTRATIONS: Limit = { name: 'registration', max: 30, window: HOUR };
export const KEEP_UNUSED_FOR = DAY;
const KEEP_IDLE_FOR = 90 * DAY;

export interface Registered {
  client: Client;
  /** Only when it is new. */
  secret?: string;
  registrationToken: string;
}

/** RFC 7591 and RFC 7592. The provider's own version needs every secret in plain text. */
export class SelfRegistration {
  constructor(
    private readonly sealer: Sealer,
    private readonly changes: Changes,
    private readonly settings: SettingsStore,
    private readonly access: Access,
    private readonly clients: Clients,
    private readonly throttles: Throttles,
  ) {}

  /** Counts a registration or an update, and returns the seconds to wait once there are too many. */
  countRequest(address: string): Promise<number> {
    return this.throttles.take(REGISTRATIONS, networkOf(address));
  }

  async register(document: unknown): Promise<Registered | InvalidMetadata> {
    const metadata = admitSelfDescription(await this.access.catalog(), document);
    if (metadata instanceof InvalidMetadata) return metadata;
    const id = randomUUID();
    const registrationToken = randomSecret();
    const secret = usesSecret(metadata) ? randomSecret() : undefined;
    await this.changes.commit(async (change) => {
      const registrationTokenHash = this.hashToken(registrationToken);
      const expiresAt = after(KEEP_UNUSED_FOR);
      await this.clients.save(change, {
        id,
        source: 'registration',
        metadata,
        registrationTokenHash,
        expiresAt,
      });
      if (secret) await this.clients.setSecrets(change, id, [{ secret, expiresAt: null }]);
    });
    return { client: (await this.clients.find(id)) as Client, secret, registrationToken };
  }

  /** The client that a registration access token manages. */
  async findManaged(id: string, registrationToken: string): Promise<Client | undefined> {
    const client = await this.clients.findActive(id);
    const hash = client?.registrationTokenHash;
    return hash && safeEqual(hash, this.hashToken(registrationToken)) ? client : undefined;
  }

  /** RFC 7592 §2.2: the document replaces the metadata. */
  async update(client: Client, document: Record<string, unknown>): Promise<Client | InvalidMetadata> {
    const { id } = client;
    if (document.client_id !== id) return new InvalidMetadata('client_id', "must be the client's own");
    const { client_secret: secret } = document;
    const isOwn = ({ hash }: { hash: string }): boolean =>
      typeof secret === 'string' && safeEqual(hash, this.clients.hashSecret(id, secret));
    if (secret && !client.secrets.some(isOwn))
      return new InvalidMetadata('client_secret', "must be the client's own");

    const metadata = admitSelfDescription(await this.access.catalog(), document);
    if (metadata instanceof InvalidMetadata) return metadata;
    // Tokens issued under one kind of authentication must not be usable under a weaker one.
    const kind = (of: ClientMetadata): string => (usesSecret(of) ? 'secret' : of.token_endpoint_auth_method);
    if (kind(metadata) !== kind(client.metadata)) {
      return new InvalidMetadata('token_endpoint_auth_method', 'cannot change; register a new client');
    }
    await this.changes.commit(async (change) => {
      const stillRegistered = await change.tx.client.count({ where: { id, source: 'registration' } });
      if (stillRegistered) await this.clients.save(change, { id, source: 'registration', metadata });
    });
    return (await this.clients.find(id)) ?? new InvalidMetadata('client_id', 'is no longer registered');
  }

  async unregister({ id }: Client): Promise<void> {
    await this.changes.commit((change) => this.clients.remove(change, id));
  }

  /** Puts off a client's expiry when it is issued tokens, at most once a day. */
  async noteUse({ id, expiresAt }: Client): Promise<void> {
    if (!expiresAt) return;
    const needed = after(Math.max(KEEP_IDLE_FOR, (await this.settings.get()).refresh_token_ttl));
    if (expiresAt < needed)
      await this.changes.commit((change) => this.clients.setExpiry(change, id, after(DAY, needed)));
  }

  private hashToken(token: string): string {
    return this.sealer.hash('registration access token', token);
  }
}
