import { loginKey, MAX_PASSWORD_LENGTH } from '../users/schema.ts';
import { Declined } from './acting.ts';

const RUNS = ['01234567890123456789', 'abcdefghijklmnopqrstuvwxyz', 'qwertyuiopasdfghjklzxcvbnm'];

let common: Promise<Set<string>> | undefined;

/** `own` is what anyone would try for this account: its names, and the server's. */
export async function isGuessable(password: string, own: (string | null | undefined)[]): Promise<boolean> {
  common ??= import('@zxcvbn-ts/language-common').then(
    ({ dictionary }) => new Set(dictionary['passwords-common']),
  );
  const list = await common;
  const whole = loginKey(password);
  // Saying a weak one twice does not mend it.
  const unit = /^(.+?)\1*$/su.exec(whole)?.[1] ?? '';
  const names = own.flatMap((name) => (name ? [loginKey(name), loginKey(name).split('@')[0]] : []));
  return (
    unit.length <= 4 ||
    [whole, unit].some(
      (text) => list.has(text) || names.includes(text) || RUNS.some((run) => run.includes(text)),
    )
  );
}

/** NIST SP 800-63B §3.1.1.2: a length, a blocklist, and no rule on what it is made of. */
export async function checkNewPassword(
  password: string,
  min: number,
  own: (string | null | undefined)[],
): Promise<void> {
  if (password.length > MAX_PASSWORD_LENGTH)
    throw new Declined('password.too_long', { max: MAX_PASSWORD_LENGTH });
  if (Array.from(password.normalize('NFKC')).length < min) throw new Declined('password.too_short', { min });
  if (await isGuessable(password, own)) throw new Declined('password.common');
}
