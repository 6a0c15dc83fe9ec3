import { networkOf } from '../../platform/addresses.ts';
import { isPast, MINUTE } from '../../platform/clock.ts';
import type { Client, Clients } from '../clients/clients.ts';
import type { Limit, Throttles } from '../throttles/throttles.ts';
import type { Artifacts } from './artifacts.ts';

/** RFC 8628 §5.1: the codes are short, so only a limit on guesses protects them. */
const WRONG_CODES: Limit = { name: 'user code', max: 10, window: 15 * MINUTE };

export type UserCodeProblem = 'throttled' | 'unknown_code' | 'expired_code' | 'used_code';

export type UserCodeLookup =
  | { problem: UserCodeProblem; retryAfter?: number; clientId?: string }
  | { problem?: undefined; client: Client; userCode: string };

/** Finds the device that is waiting behind the code that a person typed. */
export class UserCodes {
  constructor(
    private readonly artifacts: Artifacts,
    private readonly clients: Clients,
    private readonly throttles: Throttles,
  ) {}

  async lookUp(typed: string, address: string): Promise<UserCodeLookup> {
    const network = networkOf(address);
    const retryAfter = await this.throttles.take(WRONG_CODES, network);
    if (retryAfter) return { problem: 'throttled', retryAfter };

    // RFC 8628 §6.1: case and punctuation do not matter.
    const code = typed
      .normalize('NFKC')
      .toUpperCase()
      .replaceAll(/[^A-Z0-9]/g, '');
    const stored = await this.artifacts.findByUserCode(code);
    const client = stored && (await this.clients.findActive(String(stored.payload.clientId)));
    if (!stored || !client) return { problem: 'unknown_code' };

    await this.throttles.giveBack(WRONG_CODES, network);
    if (stored.payload.accountId ?? stored.payload.error)
      return { problem: 'used_code', clientId: client.id };
    if (isPast(stored.expiresAt)) return { problem: 'expired_code', clientId: client.id };
    return { client, userCode: `${code.slice(0, 4)}-${code.slice(4)}` };
  }
}
