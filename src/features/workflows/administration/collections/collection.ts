import { hash } from 'node:crypto';
import type { z } from 'zod';
import type { Change } from '../../../../platform/database/changes.ts';
import type { Transaction } from '../../../../platform/database/types.ts';
import type { Actor } from '../../../base/events/events.ts';
import { masked } from '../../../base/events/masking.ts';
import { roleName } from '../../../base/input/fields.ts';
import { type Page, pageOf, pageQuery, positionOf, queryText } from '../../../base/input/paging.ts';
import type { Problem } from '../../../base/refusals/refusal.ts';

export type Kind =
  'api' | 'scope' | 'role' | 'client' | 'user' | 'upstream' | 'webhook' | 'api_key' | 'settings';

export const SOURCES = [
  'database',
  'config',
  'environment',
  'built_in',
  'registration',
  'metadata_document',
] as const;

/** Where an entry is defined. Admins can fully edit only the entries whose source is `database`. */
export type Source = (typeof SOURCES)[number];

/** Every source except those of clients that registered themselves. */
export const MANAGED: Source[] = ['built_in', 'config', 'environment', 'database'];

export type Fields = Record<string, unknown>;

/** One object (a client, a user, a role…) as an admin sees it. */
export interface Entry {
  id: string;
  source: Source;
  /** The editable fields, in config file form, without secrets. */
  fields: Fields;
  /**
   * For each secret field that is set, a value that changes when the secret does. Fingerprints are never
   * shown.
   */
  fingerprints: Record<string, string>;
  /** Output-only fields, such as `created_at`. */
  facts: Fields;
  /** Only for the settings entry: the fields that the config file declares, which admins cannot edit. */
  declaredFields?: string[];
}

const listQuery = pageQuery.extend({ q: queryText.trim().optional().describe('Text to search for') });

export type ListQuery = z.infer<typeof listQuery> & { role?: string; client_id?: string; user_id?: string };

/** The schema of the query parameters for listing entries of a kind. */
export function listQueryOf(kind: Kind): z.ZodType<ListQuery> {
  const id = queryText.optional();
  if (kind === 'user') return listQuery.extend({ role: roleName.optional() });
  if (kind === 'client') return listQuery.extend({ client_id: id });
  return kind === 'api_key' ? listQuery.extend({ client_id: id, user_id: id }) : listQuery;
}

export interface SaveOptions {
  before?: Entry;
  source: Source;
  /**
   * The names of the fields that an admin has changed. Undefined for a whole definition from a config file or
   * an import, except for the settings, where it lists those that the file mentions.
   */
  changed?: string[];
  actor?: Actor;
}

/**
 * Reads and writes one kind of entry. The console, the admin API and the config file all go through this
 * interface.
 */
export interface Collection<Definition extends Fields = Fields> {
  kind: Kind;
  schema: z.ZodType<Definition>;
  /** The field that holds an entry's id. If undefined, Postern generates the id. */
  idField?: string;
  defaults: Fields;
  /** The fields that can be written, and are never read back. */
  secretFields: string[];
  /** Beside `disabled`, the fields that keep their stored value when a definition leaves them out. */
  keptFields?: string[];
  /** The secret field for which `complete` generates a value when none is given. */
  generatedField?: string;
  facts: z.ZodRawShape;

  read(tx: Transaction, id: string): Promise<Entry | undefined>;
  list(tx: Transaction, query: ListQuery): Promise<Page<Entry>>;
  allFrom(tx: Transaction, sources: Source[]): Promise<Entry[]>;
  /**
   * Whether saving `definition` would leave the entry's secrets unchanged, so that the save can be skipped. A
   * kind that has secrets and lacks this method is always saved.
   */
  hasSecretsOf?(entry: Entry, definition: Definition): boolean;

  /** Fills in values that an admin may omit, such as a generated id or secret. Runs before validation. */
  complete?(fields: Fields, given: Fields, before?: Entry): Fields;
  /** Does slow work, such as hashing a password, before the transaction begins. */
  prepare?(definition: Definition): Promise<Definition>;
  /** The signing algorithms that the definition needs keys for. */
  algorithms?(definition: Definition): unknown[];
  /** Validates the definition against what is already stored. Example: the email belongs to another user. */
  problems?(tx: Transaction, definition: Definition, saving: SaveOptions): Promise<Problem[]>;
  /** Returns the id. If the definition omitted one of `keptFields`, the journal has filled in the stored value. */
  save(change: Change, definition: Definition, saving: SaveOptions): Promise<string>;
  /** Skips validation, so that even an entry that is no longer valid can be disabled in an emergency. */
  setDisabled(change: Change, entry: Entry, disabled: boolean): Promise<void>;
  remove(change: Change, id: string): Promise<void>;
}

export const LABELS: Record<Kind, string> = {
  api: 'API',
  scope: 'scope',
  role: 'role',
  client: 'client',
  user: 'user',
  upstream: 'upstream',
  webhook: 'webhook',
  api_key: 'API key',
  settings: 'settings',
};

/** An entry's version, for optimistic locking. It changes whenever anything editable does. */
export function versionOf({ source, fields, fingerprints, declaredFields }: Entry): string {
  return hash('sha256', JSON.stringify([source, fields, fingerprints, declaredFields]), 'base64url').slice(
    0,
    16,
  );
}

/** An entry as a read-only admin sees it, with sensitive values masked. */
export function forAuditor(entry: Entry): Entry {
  const fields = Object.entries(entry.fields).map(([name, value]) => [name, masked(name, value)]);
  return { ...entry, fields: Object.fromEntries(fields) as Fields };
}

/**
 * Whether admins are barred from editing a field. An entry that is defined elsewhere (such as in the config
 * file) is read-only apart from `disabled` and `password`. A built-in entry is entirely read-only.
 */
export function isReadOnly({ source, declaredFields }: Entry, field: string): boolean {
  if (declaredFields) return declaredFields.includes(field);
  return source === 'built_in' || (source !== 'database' && field !== 'disabled' && field !== 'password');
}

/** A JSON copy, which drops undefined properties so that two objects can be compared for deep equality. */
export function plain(fields: object): Fields {
  return JSON.parse(JSON.stringify(fields)) as Fields;
}

export function defaultsOf(...shapes: z.ZodRawShape[]): Fields {
  const fields = shapes.flatMap((shape) => Object.entries(shape as Record<string, z.ZodType>));
  return plain({
    ...Object.fromEntries(fields.map(([name, field]) => [name, field.safeParse(undefined).data])),
    disabled: false,
  });
}

/** Implements the read methods for a collection that is small enough to load whole. */
export function fromAll(
  all: (tx: Transaction) => Promise<Entry[]>,
): Pick<Collection, 'read' | 'list' | 'allFrom'> {
  return {
    read: async (tx, id) => (await all(tx)).find((entry) => entry.id === id),
    async list(tx, { q = '', cursor, limit }) {
      const last = positionOf(cursor)?.[1] ?? '';
      const matches = ({ id, fields: { name } }: Entry): boolean =>
        id > last && `${id} ${typeof name === 'string' ? name : ''}`.toLowerCase().includes(q.toLowerCase());
      const entries = (await all(tx)).filter(matches).toSorted((a, b) => (a.id < b.id ? -1 : 1));
      return pageOf(entries, limit, ({ id }) => ['', id]);
    },
    allFrom: async (tx, sources) => (await all(tx)).filter(({ source }) => sources.includes(source)),
  };
}

export function noStoredSecret(field: string): Problem {
  return { path: ['keep_secret'], message: `has no stored secret to keep. Give ${field} instead` };
}
