import { networkOf } from '../../platform/addresses.ts';
import { isPast, MINUTE } from '../../platform/clock.ts';
import type { Database } from '../../platform/database/types.ts';
import { expiringMap } from '../../platform/bounded.ts';
import { safeEqual } from '../../platform/sealing.ts';
import type { Caller } from '../events/events.ts';
import type { KnownAddresses } from '../events/known-addresses.ts';
import type { Explanation } from '../events/refusal.ts';
import type { Limit, Throttles } from '../throttles/throttles.ts';
import type { Client, Clients } from './clients.ts';

const FAILURES: Limit = { name: 'client authentication', max: 20, window: 5 * MINUTE };
/** Also the precision of a secret's last-used time. */
const NOTE_USE_EVERY = MINUTE;

/**
 * Checks client secrets. After too many failures from a network, even the right secret is refused there, unless
 * the client has authenticated from it before: so neither a stranger nor one stale replica can lock a client out.
 */
export class ClientAuthentication {
  private readonly noted = expiringMap<true>(10_000, NOTE_USE_EVERY);

  constructor(
    private readonly db: Database,
    private readonly clients: Clients,
    private readonly throttles: Throttles,
    private readonly knownAddresses: KnownAddresses,
  ) {}

  /** Undefined when one of `spellings` is accepted. */
  async checkSecret(client: Client, spellings: string[], caller: Caller): Promise<Explanation | undefined> {
    const hashes = spellings.map((secret) => this.clients.hashSecret(client.id, secret));
    const secret = client.secrets.find((stored) => hashes.some((hash) => safeEqual(stored.hash, hash)));
    if (!secret)
      return { reason: 'wrong_secret', detail: "The secret sent is none of the client's secrets." };
    if (secret.expiresAt && isPast(secret.expiresAt)) {
      return {
        reason: 'secret_expired',
        detail: `The secret sent expired at ${secret.expiresAt.toISOString()}.`,
      };
    }

    const [owner, network] = [`client ${client.id}`, networkOf(caller.address)];
    const key = `${secret.hash} ${network}`;
    if (this.noted.has(key)) return undefined;

    const throttled = await this.throttles.wait(FAILURES, `${network} ${client.id}`);
    if (throttled && !(await this.knownAddresses.has(owner, caller.address))) {
      return {
        reason: 'throttled',
        detail: 'The secret is right, but too many wrong ones came from this new address.',
      };
    }
    this.noted.set(key, true);
    await this.knownAddresses.note(owner, "The client's secret", { clientId: client.id }, caller);
    await this.db.clientSecret.updateMany({
      where: { clientId: client.id, hash: secret.hash },
      data: { lastUsedAt: new Date() },
    });
    return undefined;
  }

  /** Counts a failure of any method. Returns the seconds to wait once there are too many. */
  countFailure(clientId: string | undefined, address: string): Promise<number> {
    return this.throttles.take(FAILURES, `${networkOf(address)} ${clientId ?? ''}`);
  }
}
