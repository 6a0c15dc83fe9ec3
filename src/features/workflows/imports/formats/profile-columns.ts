// Maps the columns and properties that hold the rest of a profile. Unlike those of columns.ts, they decide nothing about
// who can sign in, so a file is never refused for them.

import { memoized } from '../../../../platform/bounded.ts';
import { plainName } from './columns.ts';
import { isObject, parseObject } from './json.ts';

/** The accepted names for each field, as `plainName` gives them. */
const SPELLINGS = {
  middle_name: 'middlename',
  nickname: 'nickname',
  picture: 'picture pictureurl avatarurl photourl imageurl',
  profile: 'profile profileurl',
  website: 'website homepage',
  gender: 'gender',
  birthdate: 'birthdate birthday dateofbirth',
  zoneinfo: 'zoneinfo timezone',
  locale: 'locale language preferredlanguage',
  phone_number: 'phonenumber phone mobilephone mobile telephonenumber',
  address: 'address',
  'address.formatted': 'formatted addressformatted',
  'address.street_address': 'streetaddress street addressstreetaddress',
  'address.locality': 'locality city addresslocality',
  'address.region': 'region addressregion',
  'address.postal_code': 'postalcode postcode zipcode addresspostalcode',
  'address.country': 'country addresscountry',
  phone_number_verified: 'phonenumberverified phoneverified phonenumberconfirmed',
  // Auth0's user_metadata is not here: users can edit it, while apps trust attributes.
  attributes: 'attributes appmetadata',
};

const DETAILS = new Map(
  Object.entries(SPELLINGS).flatMap(([detail, names]) => names.split(' ').map((name) => [name, detail])),
);

/** Where a column belongs in a profile, such as ['address', 'country'] or ['attributes', 'department']. */
const detailOf = memoized((column): string[] => {
  const [, attribute] = /^(?:attributes?|app_metadata)[.:](.+)$/i.exec(column) ?? [];
  return attribute ? ['attributes', attribute] : (DETAILS.get(plainName(column))?.split('.') ?? []);
});

/** Puts a value into `details`. Returns false if the column is not one of a profile, or another has filled the field. */
export function addDetail(details: Record<string, unknown>, column: string, given: unknown): boolean {
  const [field, member] = detailOf(column);
  if (!field) return false;
  if (
    given === null ||
    given === undefined ||
    /^(null|\\N|)$/i.test(typeof given === 'string' ? given.trim() : '-')
  )
    return true;

  // In a CSV file, an object is JSON within one cell, and an address can be plain text.
  const isNested = field === 'attributes' || field === 'address';
  const text = isNested && !member && typeof given === 'string' ? given : undefined;
  const value = member
    ? { [member]: given }
    : text === undefined
      ? given
      : (parseObject(text) ?? (field === 'address' ? { formatted: text } : text));
  const known = details[field];
  if (known === undefined) details[field] = value;
  else if (
    isNested &&
    isObject(known) &&
    isObject(value) &&
    !Object.keys(value).some((name) => Object.hasOwn(known, name))
  )
    details[field] = { ...known, ...value };
  else return false;
  return true;
}
