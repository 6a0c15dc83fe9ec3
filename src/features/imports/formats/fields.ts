// A user as a flat record, from a CSV's row or a line of JSON, under whatever names its author chose.
import { GOOGLE_ISSUER } from '../../upstreams/schema.ts';
import type { Intake } from '../intake.ts';
import { labelOf, type Person } from '../person.ts';
import { parseObject } from './json.ts';

/** In lower case, without spaces or punctuation. */
const SPELLINGS = {
  id: 'id userid sub subject uuid',
  email:
    'email emailaddress mail mailaddress useremail primaryemail emailadresse correo correoelectronico courriel',
  username: 'username user login loginname userlogin preferredusername benutzername usuario',
  name: 'name fullname displayname',
  givenName: 'givenname firstname forename vorname',
  familyName: 'familyname lastname surname nachname',
  emailVerified: 'emailverified verified emailconfirmed isverified isemailverified',
  password: 'password pass passwd pwd passwort kennwort',
  hash: 'passwordhash hash hashedpassword encryptedpassword passworddigest custompasswordhash',
  roles: 'roles role',
  groups: 'groups group',
  disabled:
    'disabled blocked locked suspended inactive banned deleted isdisabled isblocked islocked isdeleted isbanned issuspended deactivated archived',
  disabledAt: 'deletedat disabledat bannedat blockedat suspendedat lockedat deactivatedat banneduntil',
  enabled: 'enabled active isenabled isactive accountenabled status',
  createdAt: 'createdat created',
  multifactor: 'multifactor mfafactors mfa mfaenabled 2fa twofactorenabled',
  identities: 'identities',
};

export type Field = keyof typeof SPELLINGS;

const FIELDS = new Map(
  Object.entries(SPELLINGS).flatMap(([field, names]) =>
    names.split(' ').map((name) => [name, field as Field]),
  ),
);
const YES = /^(true|t|yes|y|1|x|on|wahr|ja|verdadero|s[ií]|vrai|oui)$/i;
const NO = /^(false|f|no|n|0|off|falsch|nein|falso|faux|non)$/i;
const NO_FACTOR = /^"?(false|no?|0|off|none|null|\[\])"?$/i;
const STATES: Record<string, boolean> = {
  active: true,
  enabled: true,
  inactive: false,
  disabled: false,
  blocked: false,
  locked: false,
  suspended: false,
};
/** Taken for the password itself, a hash would let in whoever has seen the file. */
const LOOKS_HASHED = [
  /^!*(\$[\w-]+\$|\{[A-Z\d-]+\}|(pbkdf2|bcrypt|argon2|scrypt|sha\d+|md5)\w*[$:]).{16,}$/i,
  // Hex or base64 as long as a digest, and Django's mark for an account that has none.
  /^(\*|0x)?[\da-f]{32,}([:$].*)?$/i,
  /^([A-Za-z\d+/]{22}==|[A-Za-z\d+/]{27}=|!?[A-Za-z\d+/]{40,}=*)$/,
];

export function fieldOf(name: string): Field | undefined {
  return FIELDS.get(
    name
      .normalize('NFKD')
      .toLowerCase()
      .replace(/(?<=\S)\s*(\[[^\]]*\]|\([^)]*\))\s*$/, '')
      .replaceAll(/[^a-z\d]/g, ''),
  );
}

/** Of these, a record may have several, and any one of them counts. */
export function mayRepeat(field: Field): boolean {
  return ['disabled', 'disabledAt', 'enabled', 'multifactor'].includes(field);
}

class BadValue extends Error {}

/** Undefined, with an error or a note, if the record describes no one who can be imported. */
export function personOf(intake: Intake, place: string, values: [Field, unknown][]): Person | undefined {
  try {
    return read(
      intake,
      place,
      values.filter(
        ([field, value]) => value !== null && value !== undefined && (value !== '' || field === 'enabled'),
      ),
    );
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    intake.error(place, error.message);
    return undefined;
  }
}

function read(intake: Intake, place: string, values: [Field, unknown][]): Person | undefined {
  const all = (wanted: Field): unknown[] =>
    values.flatMap(([field, value]) => (field === wanted ? [value] : []));
  const text = (field: Field): string | undefined => textOf(field, all(field)[0]);
  const flags = (field: Field): boolean[] => all(field).map((value) => flagOf(field, value));
  const id = text('id');
  const person: Person = {
    id,
    email: text('email'),
    username: text('username'),
    name: text('name') ?? ([text('givenName'), text('familyName')].filter(Boolean).join(' ') || undefined),
    emailVerified: flags('emailVerified')[0],
    disabled:
      flags('disabled').includes(true) ||
      flags('enabled').includes(false) ||
      all('disabledAt').some((value) => textOf('disabledAt', value)),
    createdAt: timeOf(all('createdAt')[0]),
    roles: [...listOf('roles', all('roles')[0]), ...listOf('groups', all('groups')[0])].map((role) =>
      intake.roles.nameOf(place, role),
    ),
    password: passwordOf(all('hash')[0], all('password')[0]),
    links: [],
  };
  if (all('createdAt').length > 0 && !person.createdAt)
    intake.ignore(place, 'a date of creation that is not in ISO 8601');
  if (id?.includes('|')) addAuth0Identities(intake, place, person, all('identities')[0]);
  if (!person.email && !person.username && person.links.length === 0) {
    if (!id?.includes('|')) throw new BadValue('A user needs an email or a username.');
    intake.note('user_unreachable', place, id);
    return undefined;
  }
  if (all('multifactor').some((value) => !NO_FACTOR.test(JSON.stringify(value)))) {
    intake.note('factor_lost', place, labelOf(person));
    person.disabled = true;
  }
  return person;
}

/** An Auth0 id is the provider, a bar, and the id there. `identities` also has the accounts linked to it. */
function addAuth0Identities(intake: Intake, place: string, person: Person, identities: unknown): void {
  // A CSV has them as JSON in a cell.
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
    else intake.note('link_dropped', place, `${labelOf(person)}: ${provider}`);
  }
  person.mayShareEmail = true;
}

function passwordOf(hash: unknown, password: unknown): Person['password'] {
  if (hash !== undefined) return { hash: typeof hash === 'string' ? hash.trim() : '' };
  if (password === undefined) return undefined;
  if (typeof password !== 'string') throw new BadValue('The password must be text.');
  // As systems mark an account that has none.
  if (/^(\*+|!+|x+|•+|\[.*\]|<.*>|\$\{.*\}|redacted|hidden|null|\\N|n\/a|none|-)$/i.test(password))
    return undefined;
  return LOOKS_HASHED.some((form) => form.test(password.trim()))
    ? { hash: password.trim() }
    : { plain: password };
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
  const items = Array.isArray(value)
    ? (value as unknown[])
    : (textOf(field, value)
        ?.replace(/^\[(.*)\]$/, '$1')
        .split(/[,;|\n]/) ?? []);
  return items.flatMap((item) => textOf(field, item)?.replace(/^"(.*)"$/, '$1') || []);
}

function timeOf(value: unknown): number | undefined {
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(Z|[+-]\d\d:\d\d)?)?$/.exec(
      typeof value === 'string' ? value.trim() : '',
    ) ?? [];
  return Date.parse(`${day}T${time}${zone}`) || undefined;
}

function wordsFor(field: Field): string {
  return field.replaceAll(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}
