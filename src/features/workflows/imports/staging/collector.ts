import { z } from 'zod';
import type { UpstreamDefinition } from '../../../authentication/connectors/schema.ts';
import { classifyHash } from '../../../authentication/passwords/foreign-hashes.ts';
import { attributeName, loginKey } from '../../../base/input/fields.ts';
import type { ClientDefinition } from '../../../directory/clients/schema.ts';
import { attributeValue, detailsIn, type Profile, profileSchema } from '../../../directory/users/profile.ts';
import { MAX_PASSWORD_LENGTH, userFields } from '../../../directory/users/schema.ts';
import type { AdviceCode } from './advice.ts';
import type { StagingDatabase } from './database.ts';
import { type ImportedUser, labelOf } from './imported-user.ts';
import type { RoleNames } from './role-names.ts';

/**
 * A valid `sub` (OpenID Connect Core §2), excluding values that would not survive in a URL's path or a
 * header.
 */
const SUBJECT = /^(?!\.\.?$)[!-~]([ -~]{0,253}[!-~])?$/;
const MAX_NOTED_FIELDS = 200;

const anyObject = z.record(z.string(), z.unknown());

export interface FromFile<Definition> {
  place: string;
  definition: Definition;
}

export type Note = (code: AdviceCode, detail?: string) => void;

/**
 * Receives the users, clients, upstreams, notes and errors from each format's reader, and validates users
 * before staging them. `place` is always a location in an input file, such as "users.csv:12".
 */
export class ImportCollector {
  hasAuth0Profiles = false;
  /** A client here may need a secret and have none, if the export masked it. */
  readonly clients: FromFile<ClientDefinition>[] = [];
  readonly upstreams: FromFile<UpstreamDefinition>[] = [];
  private readonly noted = new Set<string>();
  private read = 0;

  constructor(
    private readonly staging: StagingDatabase,
    readonly roles: RoleNames,
    /**
     * The API scopes in the database (`stored`) and in the config file (`declared`), and the built-in identity scopes that
     * no API has taken. Custom scopes are left out: one may release more than its namesake in the other system did.
     */
    readonly scopes: Record<'stored' | 'declared' | 'identity', Set<string>>,
    private readonly onProgress: (read: number) => void,
  ) {}

  note(code: AdviceCode, place: string, text: string): void {
    this.staging.report(code, place, text);
  }

  /** Returns a function that adds notes about one user or client, each prefixed with `label`. */
  about(place: string, label: string): Note {
    return (code, detail) => this.note(code, place, detail ? `${label}: ${detail}` : label);
  }

  /** Adds a note only the first time, for something that would otherwise be reported for every row. */
  noteOnce(code: AdviceCode, place: string, text: string): void {
    const key = `${code} ${text}`;
    if (this.noted.has(key)) return;
    this.noted.add(key);
    this.note(code, place, text);
  }

  /** Reports an error, which prevents the whole import. `message` must not contain a secret. */
  error(place: string, message: string): void {
    this.staging.report('error', place, message);
  }

  ignore(place: string, field: string): void {
    this.noteField('field_ignored', place, field);
  }

  private noteField(code: AdviceCode, place: string, field: string): void {
    if (this.noted.size < MAX_NOTED_FIELDS) this.noteOnce(code, place, field.slice(0, 100));
  }

  user(place: string, draft: ImportedUser): void {
    const person = this.validated(place, draft);
    this.hasAuth0Profiles ||= draft.id?.includes('|') === true;
    if (person) this.staging.add(place, person);
  }

  password(place: string, draft: ImportedUser): void {
    const person = this.validated(place, draft);
    if (person) this.staging.addPassword(place, person);
  }

  private validated(place: string, draft: ImportedUser): ImportedUser | undefined {
    this.onProgress(++this.read);
    const person = { ...this.withValidLogins(place, draft), details: this.validDetails(place, draft) };
    const problems = problemsOf(person);
    for (const problem of problems) this.error(place, `The ${problem}.`);
    if (problems.length > 0) return undefined;

    const verdict =
      typeof person.password === 'object' && 'hash' in person.password && classifyHash(person.password.hash);
    if (!verdict || verdict === 'usable') return person;
    this.note(`hash_${verdict}`, place, labelOf(person));
    return { ...person, password: 'lost' };
  }

  /** A value that is not valid is reported and left out: no one should lose their account over a date of birth. */
  private validDetails(place: string, person: ImportedUser): Partial<Profile> | undefined {
    const given = person.details;
    if (!given) return undefined;
    const { details, invalid } = detailsIn(given);
    if (details.phone_number && given.phone_number_verified === true) details.phone_number_verified = true;

    if (given.attributes !== undefined) {
      const { attributes: schema } = profileSchema.shape;
      const all = anyObject.safeParse(given.attributes).data;
      const kept = Object.entries(all ?? {}).filter(([name, value]) => {
        const isValid = attributeName.safeParse(name).success && attributeValue.safeParse(value).success;
        if (isValid) this.noteField('attribute_added', place, name);
        else if (value !== null) invalid.push(`the attribute ${name.slice(0, 100)}`);
        return isValid;
      });
      details.attributes = all && schema.safeParse(Object.fromEntries(kept)).data;
      if (!details.attributes) invalid.push('the attributes');
    }
    if (invalid.length > 0) this.note('detail_dropped', place, `${labelOf(person)}: ${invalid.join(', ')}`);
    return details;
  }

  /** Other servers allow usernames that Postern does not, most often the email itself. */
  private withValidLogins(place: string, person: ImportedUser): ImportedUser {
    const { email, username } = person;
    if (!username || !/[\s@]/.test(loginKey(username))) return person;
    if (!email) {
      if (!username.includes('@')) return person;
      this.note('username_is_email', place, username);
      return { ...person, email: username, emailVerified: false, username: undefined };
    }
    if (loginKey(email) !== loginKey(username))
      this.note('username_dropped', place, `${username} (${email})`);
    return { ...person, username: undefined };
  }
}

function problemsOf(person: ImportedUser): string[] {
  const problems: string[] = [];
  for (const field of ['email', 'username', 'name'] as const) {
    const value = person[field];
    const issue = value === undefined ? undefined : userFields.shape[field].safeParse(value).error?.issues[0];
    // The value is not quoted in the message: in a row whose cells have shifted, it may be the password.
    if (issue) problems.push(`${field} ${issue.message}`);
    else if (field !== 'name' && value?.includes('\uFFFD'))
      problems.push(`${field} has a character that was lost in saving`);
  }
  const { id, password, links } = person;
  if (id !== undefined && !SUBJECT.test(id))
    problems.push('id must be up to 255 printable ASCII characters, and not only dots');
  if (/^(\d([.,]\d+)?E\+\d+|\d+\.0)$/i.test(id ?? ''))
    problems.push(
      'id has been taken for a number by a spreadsheet. Format its column as text, and export again',
    );
  if (links.some(({ subject }) => !/^[ -~]{1,255}$/.test(subject)))
    problems.push('id at an upstream must be up to 255 printable ASCII characters');
  if (typeof password === 'object' && 'plain' in password && password.plain.length > MAX_PASSWORD_LENGTH)
    problems.push(`password must have at most ${MAX_PASSWORD_LENGTH} characters`);
  return problems;
}
