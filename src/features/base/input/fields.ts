import { z } from 'zod';
import { isHttpsOrLoopback } from '../../../platform/addresses.ts';

// Field types that several features' schemas share.

/** A single line of text for display. Rejects control characters and bidirectional overrides, which allow spoofing. */
export function displayText(max: number): z.ZodString {
  return z
    .string()
    .trim()
    .min(1, 'must not be empty')
    .max(max, `must have at most ${max} characters`)
    .refine(
      (text) => !/[\p{Cc}\p{Cs}\u202A-\u202E\u2066-\u2069]/u.test(text),
      'must not have control characters',
    );
}

/** RFC 6749 §3.3 */
export const scopeToken = z
  .string()
  .regex(/^[!#-[\]-~]{1,200}$/, 'must be up to 200 ASCII characters, with no spaces, quotes or backslashes');

/** Any printable text, since apps expect the names of their own groups, such as "Domain Admins". */
export const roleName = displayText(255).refine(
  (name) => !/[\p{Zl}\p{Zp}\u200B\u2060\uFEFF]/u.test(name),
  'must not have invisible characters',
);

/** The same for two names that a reader could not tell apart by their spacing or by invisible characters. */
export function appearanceOf(name: string): string {
  return name
    .normalize('NFKC')
    .replaceAll(/\p{Default_Ignorable_Code_Point}/gu, '')
    .replaceAll(/\s+/g, ' ')
    .trim();
}

export const attributeName = displayText(100).refine(
  (name) => !['__proto__', 'constructor', 'prototype'].includes(name),
  'is a name that cannot be used',
);

export const domainName = z
  .string()
  .trim()
  .toLowerCase()
  .regex(/^(?=.{1,253}$)[a-z\d-]+(\.[a-z\d-]+)+$/, 'must be a domain name, such as example.com');

/** An id that needs no escaping in a URL. */
export const shortId = z
  .string()
  .regex(/^[a-z\d][a-z\d_-]{0,49}$/, 'must be up to 50 lower-case letters, digits, hyphens or underscores');

/** RFC 6749 §A.1, except that spaces are not allowed. */
export const CLIENT_ID = /^[!-~]{1,512}$/;

export const clientId = z.string().regex(CLIENT_ID, 'must be up to 512 ASCII characters, with no spaces');

/** RFC 6749 §A.2 */
export const sharedSecret = z
  .string()
  .min(16, 'must have at least 16 characters')
  .regex(/^[ -~]{0,512}$/, 'must be up to 512 printable ASCII characters');

/** `keep_secret: true` replaces a secret in the config file, and means "keep the secret that is already stored". */
export const keepSecret = z.boolean().optional();

/** An ISO 8601 date, or a date and time with a UTC offset. */
export const moment = z
  .union(
    [z.iso.datetime({ offset: true }), z.iso.date()],
    'must be a date such as 2030-01-31 or 2030-01-31T12:00:00Z',
  )
  .refine(
    (text) => new Date(text).getUTCFullYear() >= 1 && new Date(text).getUTCFullYear() <= 9999,
    'must be in the years 1 to 9999',
  );

export const signingAlgorithm = z.enum(['RS256', 'ES256', 'PS256', 'EdDSA']);
export type SigningAlgorithm = z.infer<typeof signingAlgorithm>;

function url(allowed: (parsed: URL) => boolean, message: string): z.ZodString {
  return z.string().refine((text) => {
    const parsed = /^https?:\/\/[!-~]{1,2000}$/.test(text) ? URL.parse(text) : null;
    return parsed !== null && !text.includes('#') && !parsed.username && !parsed.password && allowed(parsed);
  }, message);
}

export const webUrl = url(() => true, 'must be an http:// or https:// URL with no fragment or password');
export const secureUrl = url(isHttpsOrLoopback, 'must be an https:// URL (plain HTTP is only for loopback)');

export function splitScope(scope = ''): string[] {
  return [...new Set(scope.split(' ').filter(Boolean))];
}

/** Normalises an email or username for comparison: trimmed, NFKC-normalised and in lower case. */
export function loginKey(login: string): string {
  return login.trim().normalize('NFKC').toLowerCase();
}
