import { networkOf } from '../../platform/addresses.ts';
import { HOUR, MINUTE } from '../../platform/clock.ts';
import type { Sealer } from '../../platform/sealing.ts';
import type { Explanation } from '../events/refusal.ts';
import type { Limit, Throttles } from '../throttles/throttles.ts';
import { isPasswordOf, LOST_PASSWORD } from './imported-passwords.ts';
import { type HashingQueue, hashPassword, isOutdated } from './passwords.ts';
import { loginKey, MAX_PASSWORD_LENGTH } from './schema.ts';
import type { Users } from './users.ts';

const FROM_KNOWN_BROWSER: Limit = { name: 'sign-in browser', max: 10, window: 15 * MINUTE };
const ON_ACCOUNT_FROM_NETWORK: Limit = { name: 'sign-in account network', max: 10, window: 15 * MINUTE };
const FROM_NETWORK: Limit = { name: 'sign-in network', max: 100, window: 15 * MINUTE };
// Reaching this locks no one out. It leaves each network fewer failures on the account.
const ON_ACCOUNT: Limit = { name: 'sign-in account', max: 30, window: HOUR };
const TRIES_UNDER_ATTACK = 3;

/** A browser in which these users have signed in before. */
export interface KnownBrowser {
  id: string;
  userIds: string[];
}

export interface Attempt {
  login: string;
  password: string;
  address: string;
  browser?: KnownBrowser;
}

export type SignInResult =
  | { accepted: true; userId: string; passwordHash: string }
  | ({ accepted: false; userId?: string; retryAfter?: number } & Explanation);

/** Checks passwords so that guessing is slow, and so that a stranger's guesses do not count against the owner. */
export class PasswordSignIn {
  constructor(
    private readonly sealer: Sealer,
    private readonly users: Users,
    private readonly throttles: Throttles,
    private readonly queue: HashingQueue,
  ) {}

  async attempt(attempt: Attempt): Promise<SignInResult> {
    const found = await this.users.findByLogin(attempt.login);
    const userId = found?.id;
    const counters = countersFor(attempt, userId);
    const throttled = async (): Promise<SignInResult | undefined> => {
      const retryAfter = await this.wait(counters);
      if (!retryAfter) return undefined;
      const detail = `Too many failed sign-ins from this address or browser. It can try again in ${retryAfter} seconds.`;
      return { accepted: false, userId, retryAfter, reason: 'throttled', detail };
    };

    const check = async (user = found): Promise<SignInResult> => {
      const { password } = attempt;
      const matches =
        password.length <= MAX_PASSWORD_LENGTH && (await isPasswordOf(this.sealer, user, password));
      if (matches && user?.passwordHash && !user.disabled) {
        let { passwordHash } = user;
        if (isOutdated(passwordHash)) {
          passwordHash = await hashPassword(password);
          // The other half of a double click may have got there first.
          if (!(await this.users.upgradePasswordHash(user.id, user.passwordHash, passwordHash)))
            return check({ ...user, passwordHash: await this.users.passwordHashOf(user.id) });
        }
        await this.throttles.clear(...counters.own);
        return { accepted: true, userId: user.id, passwordHash };
      }
      for (const counter of [counters.own, counters.network, counters.account]) {
        if (counter) await this.throttles.add(...counter);
      }
      return { accepted: false, userId, ...explain(user, matches) };
    };

    // Asked before the queue, to keep the throttled out of it, and again in it, to count the guesses ahead.
    return (
      (await throttled()) ??
      this.queue.run(networkOf(attempt.address), async () => (await throttled()) ?? check())
    );
  }

  private async wait({ own, network, account }: Counters): Promise<number> {
    const { count, remaining } = await this.throttles.read(...own);
    if (count >= own[0].max) return remaining;
    if (count >= TRIES_UNDER_ATTACK && account && (await this.throttles.wait(...account))) return remaining;
    return network ? this.throttles.wait(...network) : 0;
  }
}

type Counter = [Limit, key: string];

interface Counters {
  own: Counter;
  network?: Counter;
  account?: Counter;
}

function countersFor({ login, address, browser }: Attempt, userId?: string): Counters {
  if (userId && browser?.userIds.includes(userId))
    return { own: [FROM_KNOWN_BROWSER, `${browser.id} ${userId}`] };
  // Keyed by what was typed, so that the limits act alike whether or not the account exists.
  const [account, network] = [loginKey(login), networkOf(address)];
  return {
    own: [ON_ACCOUNT_FROM_NETWORK, `${network} ${account}`],
    network: [FROM_NETWORK, network],
    account: [ON_ACCOUNT, account],
  };
}

function explain(user: { passwordHash: string | null } | undefined, matches: boolean): Explanation {
  if (!user) return { reason: 'unknown_user', detail: 'No account has that email or username.' };
  if (!user.passwordHash) return { reason: 'no_password', detail: 'The account has no password.' };
  if (user.passwordHash === LOST_PASSWORD)
    return {
      reason: 'no_password',
      detail: 'The import could not carry the password over. It has to be reset.',
    };
  if (!matches) return { reason: 'wrong_password', detail: 'The password is wrong.' };
  return { reason: 'user_disabled', detail: 'The password is right, but the account is disabled.' };
}
