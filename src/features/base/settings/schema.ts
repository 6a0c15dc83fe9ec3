import { z } from 'zod';
import { DAY, HOUR, MINUTE } from '../../../platform/clock.ts';
import { attributeName, displayText, domainName, sharedSecret, signingAlgorithm } from '../input/fields.ts';

const UNITS: Record<string, number> = { d: DAY, h: HOUR, m: MINUTE, s: 1 };

export const MAX_LOGO_BYTES = 30 * 1024;

export function toSeconds(value: string | number): number {
  return typeof value === 'number' ? value : parseInt(value) * (UNITS[value.slice(-1)] ?? 1);
}

export function formatDuration(seconds: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, of]) => seconds >= of && seconds % of === 0) ?? [
    's',
    1,
  ];
  return `${seconds / size}${unit}`;
}

export function duration(min: string, max: string): z.ZodType<number, string | number> {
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

export const DURATIONS = {
  access_token_ttl: duration('1s', `${LONGEST_TOKEN_LIFE / HOUR}h`).prefault('15m'),
  refresh_token_ttl: duration('1s', '3650d').prefault('7d'),
  refresh_token_max_ttl: duration('1m', '3650d').optional(),
  refresh_grace: duration('0s', '5m').prefault('10s'),
  session_ttl: duration('1m', '365d').prefault('14d'),
  session_idle_ttl: duration('1m', '365d').optional(),
  key_rotation: duration('1d', '3650d').prefault('90d'),
  event_retention: duration('1d', '3650d').prefault('90d'),
};

const logo = z
  .string()
  .regex(
    /^data:image\/(png|jpeg|webp|svg\+xml);base64,[A-Za-z\d+/]+={0,2}$/,
    'must be a PNG, JPEG, WebP or SVG image, as a data: URI in base64',
  )
  .refine(
    (uri) => Buffer.byteLength(uri.split(',')[1] ?? '', 'base64') <= MAX_LOGO_BYTES,
    `must be at most ${MAX_LOGO_BYTES / 1024} KB`,
  );

export const settingsSchema = z.strictObject({
  ...DURATIONS,
  access_token_alg: signingAlgorithm.default('RS256'),
  signup: z.enum(['closed', 'open']).default('closed'),
  signup_domains: z.array(domainName).default([]),
  reserved_usernames: z.array(displayText(100)).max(1000).default([]),
  user_editable_attributes: z.array(attributeName).max(100).default([]),
  password_min_length: z.int().min(8).max(64).default(15),
  password_blocklist: z.array(displayText(100)).max(1000).default([]),
  admins_require_second_factor: z.boolean().default(false),
  contact: displayText(200).optional(),
  dynamic_registration: z.enum(['closed', 'open', 'token']).default('closed'),
  initial_access_tokens: z.array(sharedSecret).default([]),
  max_failure_events: z.int().min(100).max(10_000_000).default(100_000),
  brand_name: displayText(60).default('Postern'),
  brand_color: z
    .string()
    .regex(/^#[\da-fA-F]{6}$/, 'must be a colour such as #0f6b5c')
    .optional(),
  brand_logo: logo.optional(),
});

/** Durations are in seconds. In settings read from the database, `initial_access_tokens` holds hashes of the tokens. */
export type Settings = z.infer<typeof settingsSchema>;

export const DEFAULT_SETTINGS = settingsSchema.parse({});

export function allowsDomain({ signup_domains: domains }: Settings, email: string | undefined): boolean {
  return domains.length === 0 || domains.includes(email?.split('@')[1]?.toLowerCase() ?? '');
}

/** Whether self-service sign-up is open to this email. The caller is responsible for verifying the email. */
export function admitsSignUp(settings: Settings, email: string | undefined): boolean {
  return settings.signup === 'open' && allowsDomain(settings, email);
}
