import { z } from 'zod';
import { toSeconds } from '../../features/base/settings/schema.ts';
import { redirectUri } from '../../features/directory/clients/redirect-uris.ts';

export type JsonSchema = Record<string, unknown>;

/** A zod schema, or a function that builds a JSON Schema when the OpenAPI document is first requested. */
export type Shape = z.ZodType | (() => JsonSchema);

type Check = z.core.$ZodCheck<never>;

/** What a check asks of a text, as a pattern, and of anything else, as other keywords. */
type Rule = JsonSchema & { pattern?: RegExp };

const CONTROLS = String.raw`\x00-\x1F\x7F-\x9F`;
const HIDDEN = String.raw`${CONTROLS}\u202A-\u202E\u2066-\u2069`;
const SCHEME = String.raw`[a-zA-Z][a-zA-Z\d+.-]*:`;

/**
 * Zod cannot see into a `refine`, so each is restated here, and found by how its message begins.
 * test/admin/openapi.test.js holds them to the server. Where a pattern cannot say it all, it allows too much.
 */
const REFINEMENTS: Record<string, Rule> = {
  'must not have invisible characters': { pattern: /^[^\u2028\u2029\u200B\u2060\uFEFF]*$/ },
  'must have no spaces and no @': { pattern: /^[^\s@]*$/ },
  'is a name that cannot be used': { not: { enum: ['__proto__', 'constructor', 'prototype'] } },
  'must be an http:// or https:// URL with no fragment': { pattern: /^https?:\/\/[!"$-~]{1,2000}$/ },
  'must be an http:// or https:// URL': { pattern: /^https?:\/\/[!#-;=?-[\]-~]{1,2000}$/ },
  'must be an https:// URL': {
    pattern:
      /^(https:\/\/[!"$-~]{1,2000}|http:\/\/([lL][oO][cC][aA][lL][hH][oO][sS][tT]|127\.0\.0\.1|\[::1\])([:/?][!"$-~]*)?)$/,
  },
  'must be the issuer': { pattern: /^[^?]*$/, not: { pattern: String.raw`/\.well-known/` } },
  'must be an absolute URI': { pattern: new RegExp(`^${SCHEME}[!"$-~]*$`), maxLength: 512 },
  'must be an origin': { pattern: new RegExp(String.raw`^${SCHEME}//[\w.:\[\]-]{1,260}/?$`) },
  "must be the app's address": {
    pattern: /^https?:\/\/([\w.-]+|\[[\da-f:]+\])(:\d+)?(\/[\w.~/-]*)?$/i,
    maxLength: 500,
  },
  'must be a date such as 1990-01-31, or a year': {
    pattern: /^\d{4}(-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01]))?$/,
  },
  'must be an IPv4 or IPv6 address': {
    pattern: /^(\d{1,3}(\.\d{1,3}){3}|[\da-fA-F]*:[\da-fA-F:.]+(%\w+)?)(\/\d+)?$/,
  },
  'must be common, ': { pattern: /^(common|organizations|consumers|[\da-f-]{36}|[a-z\d-]+(\.[a-z\d-]+)+)$/ },
  'must have at least one scope': { pattern: /[^ ]/ },
  'must include openid': { pattern: /^(.* )?openid( .*)?$/ },
};

const REDIRECT_URI: Rule = { pattern: new RegExp(String.raw`^${SCHEME}[!"$-)+-\[\]-~]*$`), maxLength: 2000 };

/** What the server accepts. */
export function requestSchema(shape: Shape): JsonSchema {
  return convert(shape, addRules);
}

/**
 * What the server answers. The limits on a text that is sent do not hold for one that is read: it may be masked for an
 * auditor, or have come from an upstream or an older version.
 */
export function responseSchema(shape: Shape): JsonSchema {
  return convert(shape, (_checks, json) => {
    if (json.type === 'string')
      for (const key of ['minLength', 'maxLength', 'pattern', 'allOf']) delete json[key];
  });
}

function convert(shape: Shape, amend: (checks: Check[], json: JsonSchema) => void): JsonSchema {
  if (typeof shape === 'function') return shape();
  const { $schema: _dialect, ...schema } = z.toJSONSchema(shape, {
    io: 'input',
    override: ({ zodSchema, jsonSchema }) => amend(zodSchema._zod.def.checks ?? [], jsonSchema),
  });
  return schema;
}

/** Zod also drops a pattern's flags, and forgets that a text is trimmed or put in lower case before it is checked. */
function addRules(checks: Check[], json: JsonSchema): void {
  const patterns: string[] = [];
  let [trimmed, lowered] = [false, false];
  for (const check of checks) {
    const { def } = (check as z.core.$ZodChecks)._zod;
    if (def.check === 'overwrite') {
      trimmed ||= def.tx(' a') === 'a';
      lowered ||= def.tx('A') === 'a';
    }
    const { pattern, ...keywords } = ruleOf(check) ?? {};
    for (const [key, value] of Object.entries(keywords)) json[key] ??= value;
    if (!pattern) continue;
    const source = portable(lowered || pattern.ignoreCase ? ignoringCase(pattern.source) : pattern.source);
    patterns.push(trimmed ? source.replace(/^\^(.*)\$$/, String.raw`^\s*(?:$1)\s*$$`) : source);
  }
  if (patterns.length === 0) return;
  json.pattern = patterns.pop();
  delete json.allOf;
  if (patterns.length > 0) json.allOf = patterns.map((pattern) => ({ pattern }));
}

function ruleOf(check: Check): Rule | undefined {
  const { def } = check._zod;
  if ('pattern' in def) return { pattern: def.pattern as RegExp };
  if (redirectUri.def.checks?.some((own) => own === check)) return REDIRECT_URI;
  const message = def.check === 'custom' ? def.error?.({} as never) : undefined;
  if (typeof message !== 'string') return undefined;

  const [, least, most] = /^must be from (\w+) to (\w+)$/.exec(message) ?? [];
  if (least && most)
    return { minimum: toSeconds(least), maximum: toSeconds(most), description: `From ${least} to ${most}` };
  const [, count] = /^must have at most (\d+) (?:names|claims)$/.exec(message) ?? [];
  if (count) return { maxProperties: Number(count) };
  if (message === 'must not have control characters') {
    // A line and an address have the same message, and only the address may have line breaks.
    const breaks = (def as z.core.$ZodCustomDef<string>).fn('a\nb') ? String.raw`(\r?\n[^${HIDDEN}]*)*` : '';
    return { pattern: new RegExp(String.raw`^[^\s${HIDDEN}][^${HIDDEN}]*${breaks}$`) };
  }
  return Object.entries(REFINEMENTS).find(([start]) => message.startsWith(start))?.[1];
}

/** Many tools cannot read Unicode properties, and have no way to name a lone surrogate. */
function portable(source: string): string {
  return source.replaceAll(String.raw`\p{Cc}\p{Cs}`, CONTROLS);
}

/** JSON Schema's patterns have no flags, so each lower-case letter or range gets its capitals beside it. */
function ignoringCase(source: string): string {
  return source.replaceAll(/\\.|\[(?:\\.|[^\]])*\]|[a-z]/g, (token) => {
    if (token.length === 1) return `[${token}${token.toUpperCase()}]`;
    return token.replaceAll(
      /\\.|([a-z](?:-[a-z])?)/g,
      (part, letters = '') => part + String(letters).toUpperCase(),
    );
  });
}
