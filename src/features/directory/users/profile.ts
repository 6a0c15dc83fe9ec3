import { z } from 'zod';
import { memoized } from '../../../platform/bounded.ts';
import type { Row } from '../../../platform/database/types.ts';
import { attributeName, displayText, loginKey } from '../../base/input/fields.ts';

export const email = displayText(254).regex(/^[^\s@]+@[^\s@]+$/, 'must be an email address');

// Usernames cannot contain @, so a login is either an email or a username, and never matches two accounts.
const username = displayText(100).refine(
  (text) => !/[\s@]/.test(loginKey(text)),
  'must have no spaces and no @',
);

/** Where one attribute stands among the fields of a user, its name has this prefix. */
export const ATTRIBUTE_PREFIX = 'attributes.';

const MAX_ATTRIBUTES = 100;
const MAX_ATTRIBUTE_BYTES = 16 * 1024;

const pageUrl = z
  .string()
  .trim()
  .refine((text) => {
    const url = /^https?:\/\/[!-~]{1,2000}$/.test(text) && !/["<>\\]/.test(text) ? URL.parse(text) : null;
    return url !== null && !url.username && !url.password;
  }, 'must be an http:// or https:// URL');

const isoDate = z.iso.date();

/** OpenID Connect Core §5.1 also allows a year alone, and 0000 for a year that is withheld. */
const birthdate = z
  .string()
  .trim()
  .refine(
    (text) => /^\d{4}$/.test(text) || isoDate.safeParse(text).success,
    'must be a date such as 1990-01-31, or a year',
  );

const timeZone = displayText(64).refine(isTimeZone, 'must be a time zone such as Europe/Paris');

const locale = displayText(35).regex(
  /^[a-z]{2,3}([-_][a-z\d]{1,8})*$/i,
  'must be a language tag such as en-GB',
);

const phoneNumber = displayText(40).regex(
  /^\+?[\d ()./-]*\d[\d ()./-]*((;ext=|x|ext\.? ?)\d+)?$/i,
  'must be a phone number such as +1 555 0100',
);

const oneLine = displayText(500);

/** Text that may have several lines. */
const lines = z
  .string()
  .trim()
  .min(1, 'must not be empty')
  .max(500)
  .refine(
    (text) => oneLine.safeParse(text.replaceAll(/\r?\n/g, ' ')).success,
    'must not have control characters',
  );

/** OpenID Connect Core §5.1.1 */
const addressSchema = z.strictObject({
  formatted: lines.optional(),
  street_address: lines.optional(),
  locality: displayText(100).optional(),
  region: displayText(100).optional(),
  postal_code: displayText(20).optional(),
  country: displayText(100).optional(),
});

/** Another system's address may have other members, which are dropped. */
const foreignAddress = z.object(addressSchema.shape);

const scalar = z.union([
  z
    .string()
    .max(2000)
    .regex(/^(?:[^\p{Cc}\p{Cs}]|[\t\r\n])*$/u, 'must not have control characters'),
  z.number(),
  z.boolean(),
]);

export const attributeValue = z.union(
  [scalar, z.array(scalar).max(500)],
  'must be text of up to 2000 characters, a number, true or false, or a list of these',
);

const attributes = z
  .record(attributeName, attributeValue)
  .refine((all) => Object.keys(all).length <= MAX_ATTRIBUTES, `must have at most ${MAX_ATTRIBUTES} names`)
  .refine(
    (all) => Buffer.byteLength(JSON.stringify(all)) <= MAX_ATTRIBUTE_BYTES,
    `must be at most ${MAX_ATTRIBUTE_BYTES / 1024} KB in all`,
  );

export type Attributes = z.infer<typeof attributes>;

interface ProfileField {
  /** The field's column in the User model. The fields without one share the JSON column `profile`. */
  column?: keyof ProfileColumns;
  schema: z.ZodType;
  /** The scope that releases the field, as a claim of the same name. */
  scope?: string;
  /** The claim is left out unless this other field is set. */
  onlyWith?: string;
  /** Users can change it at /account, so an app must not base rights on it. */
  editable?: true;
  /** How the field appears in the console's user form. */
  form: {
    label: string;
    control: 'text' | 'checkbox' | 'yaml';
    hint?: string;
    placeholder?: string;
    group?: string;
  };
}

const MORE = 'More profile fields';

/** A text field of the scope `profile` that users can edit. */
function detail<Schema extends z.ZodType>(
  schema: Schema,
  label: string,
  placeholder?: string,
): ProfileField & { schema: z.ZodOptional<Schema> } {
  return {
    schema: schema.optional(),
    scope: 'profile',
    editable: true,
    form: { label, control: 'text', placeholder, group: MORE },
  };
}

/**
 * The user profile fields, keyed by their names in the config file and the admin API, which are those of OpenID Connect
 * Core §5.1. The schemas, the stored row, the forms, the claims, and what imports and upstreams can set are all derived
 * from this table.
 */
export const PROFILE_FIELDS = {
  name: {
    column: 'name',
    schema: displayText(200).optional(),
    scope: 'profile',
    editable: true,
    form: { label: 'Name', control: 'text' },
  },
  email: {
    column: 'email',
    schema: email.optional(),
    scope: 'email',
    form: { label: 'Email', control: 'text' },
  },
  email_verified: {
    column: 'emailVerified',
    schema: z.boolean().default(false),
    scope: 'email',
    onlyWith: 'email',
    form: {
      label: 'Email verified',
      control: 'checkbox',
      hint: 'Tick this if you know that the address is theirs: many apps refuse an unverified one. Whoever proves the address at an identity provider then gets into this account. Changing the address unticks it.',
    },
  },
  username: {
    column: 'username',
    schema: username.optional(),
    scope: 'profile',
    form: {
      label: 'Username',
      control: 'text',
      hint: 'A user has an email, a username or both. Apps that key accounts on the username will take a new one for a new person.',
    },
  },
  given_name: detail(displayText(100), 'Given name'),
  middle_name: detail(displayText(100), 'Middle name'),
  family_name: detail(displayText(100), 'Family name'),
  nickname: detail(displayText(100), 'Nickname'),
  picture: detail(pageUrl, 'Picture URL'),
  profile: detail(pageUrl, 'Profile page'),
  website: detail(pageUrl, 'Website'),
  gender: detail(displayText(50), 'Gender'),
  birthdate: detail(birthdate, 'Date of birth', '1990-01-31'),
  zoneinfo: detail(timeZone, 'Time zone', 'Europe/Paris'),
  locale: detail(locale, 'Locale', 'en-GB'),
  phone_number: { ...detail(phoneNumber, 'Phone number', '+1 555 0100'), scope: 'phone' },
  phone_number_verified: {
    schema: z.boolean().default(false),
    scope: 'phone',
    onlyWith: 'phone_number',
    form: {
      label: 'Phone number verified',
      control: 'checkbox',
      hint: 'Changing the number unticks it.',
      group: MORE,
    },
  },
  address: {
    schema: addressSchema.optional(),
    scope: 'address',
    editable: true,
    form: {
      label: 'Address',
      control: 'yaml',
      hint: 'YAML, with any of street_address, locality, region, postal_code, country and formatted.',
      placeholder: 'street_address: 1 Main Street\nlocality: Springfield',
      group: MORE,
    },
  },
  attributes: {
    schema: attributes.default({}),
    form: {
      label: 'Attributes',
      control: 'yaml',
      hint: 'One "name: value" per line. Apps get an attribute only through a claim that reads it.',
      placeholder: 'department: Ops',
    },
  },
} as const satisfies Record<string, ProfileField>;

type Fields = typeof PROFILE_FIELDS;

export const profileFields = Object.entries(PROFILE_FIELDS) as [keyof Fields, ProfileField][];

export const profileSchema = z.object(
  Object.fromEntries(profileFields.map(([name, { schema }]) => [name, schema])) as {
    -readonly [Name in keyof Fields]: Fields[Name]['schema'];
  },
);

export type Profile = z.infer<typeof profileSchema>;

export type ProfileColumns = Pick<Row.User, 'name' | 'email' | 'emailVerified' | 'username' | 'profile'>;

export const EDITABLE_FIELDS = profileFields.filter(([, { editable }]) => editable).map(([name]) => name);

export function profileOf(row: ProfileColumns): Profile {
  const rest = {
    phone_number_verified: false,
    attributes: {},
    ...JSON.parse(row.profile ?? '{}'),
  } as Partial<Profile>;
  const values = profileFields.map(([name, { column }]) => [name, column ? row[column] : rest[name]]);
  return Object.fromEntries(values.filter(([, value]) => value !== null && value !== undefined)) as Profile;
}

export function columnsOf(profile: Partial<Profile>): ProfileColumns {
  const { name = null, email: address = null, email_verified = false, username: login = null } = profile;
  const isSet = (value: unknown): boolean =>
    typeof value === 'object' && value !== null ? Object.keys(value).length > 0 : Boolean(value);
  const rest = profileFields
    .filter(([field, { column }]) => !column && isSet(profile[field]))
    .map(([field]) => [field, profile[field]]);
  return {
    name,
    email: address,
    emailVerified: email_verified,
    username: login,
    profile: rest.length > 0 ? JSON.stringify(Object.fromEntries(rest)) : null,
  };
}

/** The name, or else the given and family names. */
export function fullName({ name, given_name, family_name }: Partial<Profile>): string | undefined {
  return name ?? ([given_name, family_name].filter(Boolean).join(' ') || undefined);
}

/**
 * The valid ones among the fields that users can edit, from another system's record. The names of those that are there
 * but not valid are in `invalid`.
 */
export function detailsIn(record: Record<string, unknown>): { details: Partial<Profile>; invalid: string[] } {
  const [details, invalid]: [Record<string, unknown>, string[]] = [{}, []];
  for (const name of EDITABLE_FIELDS) {
    if ((record[name] ?? '') === '') continue;
    const schema = name === 'address' ? foreignAddress : profileSchema.shape[name];
    const { data, success } = schema.safeParse(record[name]);
    if (success) details[name] = data;
    else invalid.push(name);
  }
  return { details, invalid };
}

const knownTimeZone = memoized((name) => {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions().timeZone;
  } catch {
    return '';
  }
});

function isTimeZone(name: string): boolean {
  return /^[A-Za-z]/.test(name) && knownTimeZone(name) !== '';
}
