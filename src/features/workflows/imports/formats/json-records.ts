// Reads users from JSON objects: Auth0's profile export, its password export, or any similar records.
import type { ImportCollector } from '../staging/collector.ts';
import type { SourceFile } from '../staging/source-file.ts';
import { type Field, fieldOf, mayRepeat } from './columns.ts';
import { parseUserRecord } from './fields.ts';
import { isObject, parseObject } from './json.ts';
import { addDetail } from './profile-columns.ts';

/** Metadata fields in Auth0's password export, which are skipped without a note. */
const METADATA_FIELDS =
  /^(_id|_ID|alt_id|identifiers|tenant|connection|password_set_date|version|_tmp_is_unique)$/;

export function readJsonLines(collector: ImportCollector, file: SourceFile): Promise<void> {
  return file.eachLine((line, place) => readRecord(collector, place, parseObject(line)));
}

export function readRecord(collector: ImportCollector, place: string, record: unknown): void {
  if (!isObject(record)) return collector.error(place, 'This is not a JSON object, or is nested too deeply.');
  const objectId = record._id ?? record._ID;
  const isPasswordExport = isObject(objectId) && 'passwordHash' in record;
  const values: [Field, unknown][] = [];
  const details = {};
  for (const [name, value] of Object.entries(
    isPasswordExport ? { ...identifiersOf(record), ...record } : record,
  )) {
    const field = fieldOf(name);
    if (isPasswordExport && METADATA_FIELDS.test(name)) continue;
    if (!field) {
      if (!addDetail(details, name, value)) collector.ignore(place, name);
    } else if (!mayRepeat(field) && values.some(([known]) => known === field))
      return collector.error(place, `"${name}" means the same as another field. Remove or rename one.`);
    else values.push([field, field === 'id' && isObject(value) ? value.$oid : value]);
  }
  if (isPasswordExport) {
    const id = record.alt_id ?? objectId.$oid;
    if (typeof id !== 'string' && typeof id !== 'number')
      return collector.error(place, 'The record has neither alt_id nor _id.$oid.');
    values.unshift(['id', `auth0|${id}`]);
  }
  const person = parseUserRecord(collector, place, values, details);
  if (person) collector[isPasswordExport ? 'password' : 'user'](place, person);
}

function identifiersOf({ identifiers }: Record<string, unknown>): Record<string, unknown> {
  const find = (wanted: string): Record<string, unknown> | undefined =>
    (Array.isArray(identifiers) ? identifiers : []).filter(isObject).find(({ type }) => type === wanted);
  return {
    email: find('email')?.value,
    email_verified: find('email')?.verified,
    username: find('username')?.value,
  };
}
