import { isInRanges, networkOf } from '../../platform/addresses.ts';
import { isPast, MINUTE } from '../../platform/clock.ts';
import { expiringMap } from '../../platform/bounded.ts';
import { safeEqual } from '../../platform/sealing.ts';
import type { Access } from '../access/access.ts';
import type { Clients } from '../clients/clients.ts';
import type { DoubtedCaller } from '../events/events.ts';
import type { KnownAddresses } from '../events/known-addresses.ts';
import type { Throttles } from '../throttles/throttles.ts';
import type { User, Users } from '../users/users.ts';
import { Denial } from '../verify/denial.ts';
import type { ApiKey, ApiKeys, KeySecret } from './api-keys.ts';
import { keyIdOf } from './format.ts';
import type { KeyKind } from './schema.ts';

/** A key that is in force, with what its owner may do today. */
export interface LiveKey {
  key: ApiKey;
  /** Finds it again, for as long as the same secret is in force. */
  reference: string;
  user?: User;
  scopes: string[];
  /** When it, or the secret that was used, stops working. */
  endsAt: number;
}

/** Decides whether an API key counts. Each method throws a Denial. Warm, none asks the database unless there is a rate limit. */
export class KeyChecks {
  private readonly noted = expiringMap<true>(20_000, MINUTE);

  constructor(
    private readonly apiKeys: ApiKeys,
    private readonly stores: {
      access: Access;
      clients: Clients;
      users: Users;
      throttles: Throttles;
      knownAddresses: KnownAddresses;
    },
  ) {}

  async byBearer(secret: string): Promise<LiveKey> {
    const id = keyIdOf(secret);
    if (!id)
      throw new Denial('key_malformed', 'The API key is cut short or mistyped: its checksum does not hold.');
    const hash = this.apiKeys.hash(secret);
    return this.byProof(id, 'bearer', (stored) => safeEqual(stored, hash));
  }

  /** `proves` is asked of each of the key's secrets. */
  async byProof(id: unknown, kind: KeyKind, proves: (secret: string) => boolean): Promise<LiveKey> {
    const key = await this.apiKeys.find(id);
    if (!key) throw new Denial('key_unknown', 'No API key has that id. It may have been deleted.');
    if (key.kind !== kind)
      throw denial(key, 'key_wrong_kind', `is of the kind ${key.kind}, and was used as ${kind}`);
    const secret = key.secrets.find(({ value }) => proves(value));
    if (!secret)
      throw denial(
        key,
        'key_wrong_secret',
        kind === 'bearer' ? 'has another secret' : 'did not make this signature or response',
      );
    return this.inForce(key, secret);
  }

  async byReference(reference: string): Promise<LiveKey> {
    const [id, secretId] = reference.split('.');
    const key = await this.apiKeys.find(id);
    const secret = key?.secrets.find((one) => one.id === secretId);
    if (!key || !secret) throw new Denial('key_unknown', 'Its API key has been deleted or rotated.');
    return this.inForce(key, secret);
  }

  /** Holds one use to the key's addresses and rate limit, and notes it. */
  async use({ key }: LiveKey, origin: DoubtedCaller): Promise<void> {
    const { address, doubt } = origin;
    if (key.allowedIps.length > 0 && (doubt ?? !isInRanges(address, key.allowedIps))) {
      const why = doubt ?? `the caller is at ${address}`;
      throw denial(
        key,
        'key_address_not_allowed',
        `works only from ${key.allowedIps.join(', ')}, and ${why}`,
        { status: 403 },
      );
    }
    const retryAfter =
      key.rateLimit &&
      (await this.stores.throttles.take({ name: 'api key', max: key.rateLimit, window: MINUTE }, key.id));
    if (retryAfter)
      throw denial(key, 'key_rate_limited', `is past its ${key.rateLimit} requests a minute`, {
        status: 429,
        retryAfter,
      });

    const place = `${key.id} ${networkOf(address)}`;
    if (this.noted.has(place)) return;
    this.noted.set(place, true);
    await this.apiKeys.noteUse(key.id, address);
    await this.stores.knownAddresses.note(
      `api key ${key.id}`,
      `The API key ${key.name}`,
      ownerOf(key),
      origin,
    );
  }

  private async inForce(key: ApiKey, secret: KeySecret): Promise<LiveKey> {
    const { access, clients, users } = this.stores;
    if (key.disabled) throw denial(key, 'key_disabled', 'is disabled');
    if (key.expiresAt && isPast(key.expiresAt))
      throw denial(key, 'key_expired', `expired at ${key.expiresAt.toISOString()}`);
    if (secret.until && isPast(new Date(secret.until)))
      throw denial(key, 'key_rotated', 'was rotated, and this is its old secret');

    const catalog = await access.catalog();
    const user = key.userId ? await users.findActive(key.userId) : undefined;
    const client = key.clientId ? await clients.findActive(key.clientId) : undefined;
    const held = user ? catalog.grantableBy(user, key.scopes) : client && catalog.scopesOfClient(client);
    if (!held)
      throw denial(
        key,
        'key_owner_disabled',
        `belongs to a ${key.userId ? 'user' : 'client'} that is disabled`,
      );
    return {
      key,
      reference: `${key.id}.${secret.id}`,
      user,
      scopes: key.scopes.filter((scope) => held.includes(scope) && catalog.apiOfScope(scope)),
      endsAt: Math.min(key.expiresAt?.getTime() ?? Infinity, secret.until ?? Infinity),
    };
  }
}

export function ownerOf({ id, clientId, userId }: ApiKey): {
  clientId?: string;
  userId?: string;
  subject: string;
} {
  return { clientId: clientId ?? undefined, userId: userId ?? undefined, subject: `api_key ${id}` };
}

function denial(key: ApiKey, reason: string, what: string, more?: Denial['more']): Denial {
  return new Denial(reason, `The API key ${key.name} ${what}.`, { ...ownerOf(key), ...more });
}
