import type { Storage } from '../../../platform/database/open.ts';
import type { Environment } from '../../../platform/environment.ts';
import type { Outbound } from '../../../platform/outbound.ts';
import type { UpstreamSignIn } from '../../authentication/upstreams/upstream-sign-in.ts';
import type { Upstreams } from '../../authentication/upstreams/upstreams.ts';
import type { SigningKeys } from '../../base/keys/signing-keys.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Access } from '../../directory/access/access.ts';
import type { Secrets } from '../administration/secrets.ts';
import type { Warnings } from '../administration/warnings.ts';

export interface Finding {
  check: string;
  status: 'ok' | 'skip' | 'warn' | 'fail';
  /** What was found, and what to change. */
  message: string;
}

export interface DoctorDependencies {
  environment: Environment;
  storage: Storage;
  features: {
    access: Access;
    keys: SigningKeys;
    secrets: Secrets;
    settings: SettingsStore;
    upstreams: Upstreams;
    upstreamSignIn: UpstreamSignIn;
    warnings: Warnings;
  };
  outbound: Outbound;
}

export function findingsOf(check: string): Record<Finding['status'], (message: string) => Finding> {
  const as = (status: Finding['status']) => (message: string) => ({ check, status, message });
  return { ok: as('ok'), skip: as('skip'), warn: as('warn'), fail: as('fail') };
}

/** Checks for clock skew. `time` was read from the other clock at some moment between `from` and now. */
export function compareClock(whose: string, time: number, from: number, toleranceSeconds: number): Finding {
  const { ok, fail } = findingsOf('clock');
  const apart = Math.round(Math.max(from - time, time - Date.now(), 0) / 1000);
  return apart > toleranceSeconds
    ? fail(
        `This machine's clock and that of ${whose} are ${apart} seconds apart. Turn on time synchronisation.`,
      )
    : ok(`This machine's clock agrees with that of ${whose}.`);
}
