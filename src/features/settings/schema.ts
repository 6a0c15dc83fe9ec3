import { z } from 'zod';
import { DAY, HOUR, MINUTE } from '../../platform/clock.ts';
import { displayText, sharedSecret, signingAlgorithm } from '../fields.ts';

const UNITS: Record<string, number> = { s: 1, m: MINUTE, h: HOUR, d: DAY };

function toSeconds(value: string | number): number {
  return typeof value === 'number' ? value : parseInt(value) * (UNITS[value.slice(-1)] ?? 1);
}

function duration(min: string, max: string): z.ZodType<number, string | number> {
  const form = 'must be a duration such as 30s, 15m, 12h or 7d';
  return z
    .union([z.string().regex(/^\d+[smhd]?$/, form), z.int()], form)
    .transform(toSeconds)
    .refine(
      (seconds) => seconds >= toSeconds(min) && seconds <= toSeconds(max),
      `must be from ${min} to ${max}`,
    );
}

/** No signed token outlives this, so it is also how long a retired key stays published. */
export const LONGEST_TOKEN_LIFE = DAY;

export const settingsSchema = z.strictObject({
  access_token_ttl: duration('1s', `${LONGEST_TOKEN_LIFE / HOUR}h`).prefault('15m'),
  refresh_token_ttl: duration('1s', '3650d').prefault('7d'),
  refresh_grace: duration('0s', '5m').prefault('10s'),
  session_ttl: duration('1m', '365d').prefault('14d'),
  access_token_alg: signingAlgorithm.default('RS256'),
  key_rotation: duration('1d', '3650d').prefault('90d'),
  signup: z.enum(['closed', 'open']).default('closed'),
  contact: displayText(200).optional(),
  dynamic_registration: z.enum(['closed', 'open', 'token']).default('closed'),
  initial_access_tokens: z.array(sharedSecret).default([]),
});

/** Durations are in seconds. Once stored, `initial_access_tokens` holds hashes. */
export type Settings = z.infer<typeof settingsSchema>;
