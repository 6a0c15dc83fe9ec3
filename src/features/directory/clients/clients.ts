import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { isPast } from '../../../platform/clock.ts';
import type { Cache, Change, Changes } from '../../../platform/database/changes.ts';
import type { Storage } from '../../../platform/database/open.ts';
import type { Row, Transaction } from '../../../platform/database/types.ts';
import type { Reach } from '../../../platform/outbound.ts';
import { CLIENT_ID } from '../../base/input/fields.ts';
import { type ClientMetadata, metadataSchema } from './schema.ts';

export type ClientSource = 'config' | 'database' | 'registration' | 'metadata_document';

const SELF_REGISTERED: ClientSource[] = ['registration', 'metadata_document'];

export interface Client extends Omit<Row.Client, 'metadata' | 'source'> {
  source: ClientSource;
  /** True for a client from dynamic registration or a metadata document, which no admin has reviewed. */
  selfRegistered: boolean;
  metadata: ClientMetadata;
  secrets: Row.ClientSecret[];
}

export interface ClientRecord extends Partial<Pick<Row.Client, 'registrationTokenHash' | 'expiresAt'>> {
  id: string;
  source: ClientSource;
  metadata: ClientMetadata;
}

export interface Secret {
  secret: string;
  expiresAt: Date | null;
}

export function isActive({ disabled, expiresAt }: Client): boolean {
  return !disabled && !(expiresAt && isPast(expiresAt));
}

/** A public client has no credentials, so anyone can use its client_id. */
export function isPublic({ metadata }: Client): boolean {
  return metadata.token_endpoint_auth_method === 'none';
}

/** SSRF protection: URLs that a self-registered client supplied may lead only to public addresses. */
export function reachOf(client: Client | undefined): Reach {
  return client && !client.selfRegistered ? 'anywhere' : 'public';
}

export function toClient(row: Row.Client & { secrets: Row.ClientSecret[] }): Client {
  const source = row.source as ClientSource;
  const selfRegistered = SELF_REGISTERED.includes(source);
  return { ...row, source, selfRegistered, metadata: metadataSchema.parse(JSON.parse(row.metadata)) };
}

interface Dependencies {
  storage: Storage;
  changes: Changes;
}

export class Clients {
  private readonly cache: Cache<Client>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    this.cache = changes.cache('client', 5000, async (id, db) => {
      const row = await db.client.findUnique({ where: { id }, include: { secrets: true } });
      return row ? toClient(row) : undefined;
    });
  }

  /** Also finds disabled and expired clients. `id` may be unvalidated input from a request. */
  find(id: string, tx?: Transaction): Promise<Client | undefined> {
    return CLIENT_ID.test(id) ? this.cache.get(id, tx) : Promise.resolve(undefined);
  }

  async findActive(id: string, tx?: Transaction): Promise<Client | undefined> {
    const client = await this.find(id, tx);
    return client && isActive(client) ? client : undefined;
  }

  hashSecret(id: string, secret: string): string {
    return this.deps.storage.sealer.hash('client secret', `${id} ${secret}`);
  }

  async save(change: Change, { id, metadata, ...rest }: ClientRecord): Promise<void> {
    const data = { ...rest, name: metadata.client_name ?? id, metadata: JSON.stringify(metadata) };
    const stored = await change.tx.client.findUnique({ where: { id } });
    if (stored && isDeepStrictEqual(stored, { ...stored, ...data })) return;
    if (stored) await change.tx.client.updateMany({ where: { id }, data });
    else
      await change.tx.client.createMany({
        data: { id, ...data, epoch: randomUUID(), createdAt: new Date() },
      });
    change.invalidate(this.cache, id);
  }

  /** Replaces the client's secrets. A secret that was already stored keeps its creation and last-used times. */
  async setSecrets(change: Change, id: string, secrets: Secret[]): Promise<void> {
    const { clientSecret } = change.tx;
    const wanted = new Map(secrets.map(({ secret, expiresAt }) => [this.hashSecret(id, secret), expiresAt]));
    const stored = await clientSecret.findMany({ where: { clientId: id } });
    if (isDeepStrictEqual(wanted, new Map(stored.map(({ hash, expiresAt }) => [hash, expiresAt])))) return;

    await clientSecret.deleteMany({ where: { clientId: id, hash: { notIn: [...wanted.keys()] } } });
    for (const [hash, expiresAt] of wanted) {
      const key = { clientId: id, hash };
      const create = { ...key, expiresAt, createdAt: new Date() };
      await clientSecret.upsert({ where: { clientId_hash: key }, create, update: { expiresAt } });
    }
    change.invalidate(this.cache, id);
  }

  async addSecret(change: Change, id: string, { secret, expiresAt }: Secret): Promise<string> {
    const hash = this.hashSecret(id, secret);
    await change.tx.clientSecret.createMany({
      data: { clientId: id, hash, expiresAt, createdAt: new Date() },
    });
    change.invalidate(this.cache, id);
    return hash;
  }

  /** Makes every secret of the client expire no later than `expiresAt`. */
  async expireSecrets(change: Change, id: string, expiresAt: Date): Promise<void> {
    await change.tx.clientSecret.updateMany({
      where: { clientId: id, OR: [{ expiresAt: null }, { expiresAt: { gt: expiresAt } }] },
      data: { expiresAt },
    });
    change.invalidate(this.cache, id);
  }

  async removeSecret(change: Change, id: string, hash: string): Promise<void> {
    await change.tx.clientSecret.deleteMany({ where: { clientId: id, hash } });
    change.invalidate(this.cache, id);
  }

  /**
   * Also replaces the client's epoch, a random value that all its tokens and grants are tied to. Existing tokens
   * therefore stay invalid even if the client is enabled again.
   */
  async setDisabled(change: Change, id: string, disabled: boolean): Promise<void> {
    const { count } = await change.tx.client.updateMany({
      where: { id, disabled: !disabled },
      data: { disabled, epoch: randomUUID() },
    });
    if (count) change.invalidate(this.cache, id);
  }

  async setExpiry(change: Change, id: string, expiresAt: Date): Promise<void> {
    await change.tx.client.updateMany({ where: { id, expiresAt: { not: null } }, data: { expiresAt } });
    change.invalidate(this.cache, id);
  }

  async remove(change: Change, id: string): Promise<void> {
    await change.tx.client.deleteMany({ where: { id } });
    change.invalidate(this.cache, id);
  }
}

/** An unknown client_id, for an event. A long one is cut short: it could be a secret that was sent in the wrong field. */
export function shownClientId(id: string): string {
  return id.length < 16 ? id : `${id.slice(0, 8)}…`;
}
