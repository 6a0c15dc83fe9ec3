// Converts a flat record (a CSV row or a JSON object) into an `ImportedUser`.
import { GOOGLE_ISSUER } from '../../../authentication/connectors/schema.ts';
import type { ImportCollector } from '../staging/collector.ts';
import { type ImportedUser, labelOf } from '../staging/imported-user.ts';
import type { Field } from './columns.ts';
import { parseObject } from './json.ts';
import { passwordIn } from './password-cell.ts';

const YES = /^(true|t|yes|y|1|x|on|wahr|ja|verdadero|s[ií]|vrai|oui)$/i;
const NO = /^(false|f|no|n|0|off|falsch|nein|falso|faux|non)$/i;
const NO_FACTOR = /^"?(false|no?|0|off|none|null|\[\])"?$/i;
/** The zero dates that MySQL, Go and .NET write for a date that is not set. */
const NO_DATE = /^(0000-00-00|0001-01-01)/;
const STATES: Record<string, boolean> = {
  active: true,
  enabled: true,
  inactive: false,
  disabled: false,
  blocked: false,
  locked: false,
  suspended: false,
};

class BadValue extends Error {}

/** Returns undefined, after reporting an error or a note, if the record cannot be imported as a user. */
export function parseUserRecord(
  collector: ImportCollector,
  place: string,
  values: [Field, unknown][],
  details: Record<string, unknown>,
): ImportedUser | undefined {
  try {
    const person = read(
      collector,
      place,
      values.filter(
        ([field, value]) => value !== null && value !== undefined && (value !== '' || field === 'enabled'),
      ),
    );
    const verified = YES.test(String(details.phone_number_verified));
    return (
      person && {
        ...person,
        details: { ...details, ...person.details, phone_number_verified: verified || undefined },
      }
    );
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    collector.error(place, error.message);
    return undefined;
  }
}

function read(
  collector: ImportCollector,
  place: string,
  values: [Field, unknown][],
): ImportedUser | undefined {
  const all = (wanted: Field): unknown[] =>
    values.flatMap(([field, value]) => (field === wanted ? [value] : []));
  const text = (field: Field): string | undefined => textOf(field, all(field)[0]);
  const flags = (field: Field): boolean[] => all(field).map((value) => flagOf(field, value));
  const dates = (field: Field): string[] =>
    all(field)
      .flatMap((value) => textOf(field, typeof value === 'boolean' ? String(value) : value) ?? [])
      .filter((date) => !NO.test(date) && !NO_DATE.test(date));
  const id = text('id');
  const person: ImportedUser = {
    id,
    email: text('email'),
    username: text('username'),
    name: text('name') ?? ([text('givenName'), text('familyName')].filter(Boolean).join(' ') || undefined),
    details: { given_name: text('givenName'), family_name: text('familyName') },
    emailVerified: flags('emailVerified')[0],
    disabled:
      flags('disabled').includes(true) ||
      flags('enabled').includes(false) ||
      dates('disabledAt').length > 0 ||
      dates('disabledUntil').some((date) => (timeOf(date) ?? Infinity) > Date.now()),
    createdAt: timeOf(all('createdAt')[0]),
    roles: [...listOf('roles', all('roles')[0]), ...listOf('groups', all('groups')[0])].map((role) =>
      collector.roles.nameOf(place, role),
    ),
    links: [],
  };
  person.password = passwordOf(collector, place, person, all('hash')[0], all('password')[0]);
  if (all('createdAt').length > 0 && !person.createdAt)
    collector.ignore(place, 'a date of creation that is not in ISO 8601');
  if (id?.includes('|')) addAuth0Identities(collector, place, person, all('identities')[0]);
  if (!person.email && !person.username && person.links.length === 0) {
    if (!id?.includes('|')) throw new BadValue('A user needs an email or a username.');
    collector.note('user_unreachable', place, id);
    return undefined;
  }
  if (all('multifactor').some((value) => !NO_FACTOR.test(JSON.stringify(value)))) {
    collector.note('factor_lost', place, labelOf(person));
    person.disabled = true;
  }
  return person;
}

/**
 * An Auth0 user id has the form `provider|id`, as in `google-oauth2|123`. `identities` also lists the user's
 * linked accounts.
 */
function addAuth0Identities(
  collector: ImportCollector,
  place: string,
  person: ImportedUser,
  identities: unknown,
): void {
  // In a CSV export, the identities are JSON within one cell.
  const list =
    typeof identities === 'string' ? parseObject(`{"list":${identities}}`)?.list : (identities ?? []);
  if (!Array.isArray(list)) throw new BadValue('The identities must be a list in JSON.');
  const linked = list.map((identity) => {
    const { provider, user_id: id } = Object(identity) as Record<string, unknown>;
    return `${textOf('identities', provider)}|${textOf('identities', id)}`;
  });
  for (const id of new Set([person.id ?? '', ...linked])) {
    const [provider, subject = ''] = id.split('|');
    if (provider === 'auth0') person.passwordId ??= id;
    else if (provider === 'google-oauth2')
      person.links.push({ upstreamId: 'google', issuer: GOOGLE_ISSUER, subject });
    else collector.note('link_dropped', place, `${labelOf(person)}: ${provider}`);
  }
  person.mayShareEmail = true;
  // The provider `email` is Auth0's passwordless sign-in, so the mailbox already gave access to such an
  // account.
  // That holds only for the primary identity: a linked one may use a different address from the profile's.
  const hasWayIn =
    person.passwordId || person.password || person.links.length > 0 || person.id?.startsWith('email|');
  if (hasWayIn || (!person.email && !person.username)) return;
  collector.note('only_link_dropped', place, labelOf(person));
  person.disabled = true;
}

function passwordOf(
  collector: ImportCollector,
  place: string,
  person: ImportedUser,
  hash: unknown,
  password: unknown,
): ImportedUser['password'] {
  // A hash that is not a string has an unknown format. The empty hash makes the collector report it as such.
  if (hash !== undefined && typeof hash !== 'string') return { hash: '' };
  const hashed = textOf('hash', hash);
  if (hashed) return { hash: hashed };
  if (password === undefined) return undefined;
  if (typeof password !== 'string') throw new BadValue('The password must be text.');
  const found = passwordIn(password);
  if (found === 'masked') {
    collector.note('password_masked', place, labelOf(person));
    return undefined;
  }
  if (found && 'plain' in found) collector.noteOnce('password_plain', place, 'from here on');
  return found;
}

function textOf(field: Field, value: unknown): string | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== 'string' && (typeof value !== 'number' || !Number.isSafeInteger(value)))
    throw new BadValue(`The ${wordsFor(field)} must be text.`);
  const text = String(value).trim();
  return text === '' || text === 'NULL' || text === '\\N' ? undefined : text;
}

function flagOf(field: Field, value: unknown): boolean {
  const text =
    typeof value === 'boolean'
      ? String(value)
      : (textOf(field, value) ?? (field === 'enabled' ? '' : 'false'));
  if (YES.test(text) || NO.test(text)) return YES.test(text);
  if (field === 'enabled' && Object.hasOwn(STATES, text.toLowerCase()))
    return STATES[text.toLowerCase()] === true;
  throw new BadValue(`The value for "${wordsFor(field)}" must be true or false.`);
}

function listOf(field: Field, value: unknown): string[] {
  const given =
    typeof value === 'string' && value.trim().startsWith('[')
      ? (parseObject(`{"list":${value}}`)?.list ?? value)
      : value;
  const items = Array.isArray(given)
    ? (given as unknown[])
    : (textOf(field, given)
        ?.replace(/^\[(.*)\]$/, '$1')
        // The commas of a directory's name for a group, as in cn=staff,ou=groups, are part of it.
        .split(/[;|\n]|(?<!=[^,;|\n]{0,255}),|,(?! ?(?!cn=)\w{1,10}=)/i) ?? []);
  return items.flatMap((item) => textOf(field, item)?.replace(/^"(.*)"$/, '$1') || []);
}

function timeOf(value: unknown): number | undefined {
  const [, day, time = '00:00', hours = '+00', minutes = '00'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(?:Z|([+-]\d\d):?(\d\d)?)?)?$/.exec(
      typeof value === 'string' ? value.trim() : '',
    ) ?? [];
  return Date.parse(`${day}T${time}${hours}:${minutes}`) || undefined;
}

function wordsFor(field: Field): string {
  if (field === 'enabled') return 'enabled or active';
  return field.replaceAll(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}
