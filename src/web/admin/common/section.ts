import type { Catalog } from '../../../features/directory/access/catalog.ts';
import type { Saved } from '../../../features/workflows/administration/administration.ts';
import type {
  Entry,
  Fields,
  Kind,
} from '../../../features/workflows/administration/collections/collection.ts';
import type { ConsoleRequest } from './console-request.ts';
import type { Field, Option } from './forms.ts';

/** A template for a new entry, such as "Single-page app" for a client. */
export interface Variant {
  key: string;
  title: string;
  text: string;
  /** The new entry's field values. For a field that the form shows, this is the initial value. */
  preset: Fields;
  /** The names of the fields that the form shows. By default it shows all of them. */
  asks?: string[];
}

/**
 * Handles a button on an entry's page. A returned object is shown on that page. If nothing is returned, the browser
 * is redirected back to the page.
 */
export type Action = (consoleRequest: ConsoleRequest, entry: Entry) => Promise<object | void>;

/** How the console shows one kind of entry. */
export interface Section {
  kind: Kind;
  path: string;
  title: string;
  intro: string;
  /** The label of the button that creates an entry, such as "Register a client". */
  adding?: string;
  variants?: Variant[];
  nameOf(entry: Entry): string;
  columns?: Record<string, (entry: Entry, catalog: Catalog) => string>;
  /** `values` are the entry's fields, or a variant's preset. */
  fields(catalog: Catalog, values: Fields): Field[];
  /** The fields and actions that cannot give anyone access, and so need no recent sign-in. */
  harmless?: string[];
  /** The text of the page that confirms a deletion. */
  deleting?: string;
  /** The data for the side panel's template, views/admin/panels/<kind>.eta. */
  panel?(consoleRequest: ConsoleRequest, entry: Entry): Promise<object>;
  actions?: Record<string, Action>;
  /** The actions that show a confirmation page first, by action name. */
  confirmations?: Record<string, { verb: string; text: string }>;
  /** Renders the page shown after an entry is created, instead of the usual redirect to the entry's page. */
  created?(consoleRequest: ConsoleRequest, saved: Saved): Promise<string>;
}

export function scopeOptions(catalog: Catalog, { identity }: { identity: boolean }): Option[] {
  const scopes = [
    ...(identity ? catalog.identityScopes : []),
    ...catalog.apis.flatMap((api) => Object.keys(api.scopes)),
  ];
  return scopes.map((value) => ({
    value,
    hint: catalog.apiOfScope(value)?.scopes[value] ?? catalog.customScope(value)?.description,
  }));
}

export function roleOptions(catalog: Catalog): Option[] {
  return catalog.roles.map(({ name, everyone }) => ({
    value: name,
    hint: everyone ? 'Assigned to all users' : undefined,
  }));
}

export function claimsField(where: string, placeholder: string): Field {
  return {
    name: 'claims',
    label: 'Custom claims',
    control: 'yaml',
    hint: `One "name: expression" per line, in CEL, over user, client and scopes. ${where} The token preview on a client's page shows the result.`,
    placeholder,
  };
}

export function textOf(value: unknown): string {
  return [(value ?? []) as string | string[]].flat().join(', ');
}

export const SECOND_FACTOR_HINT =
  'A user without a second factor is asked to enrol one at their next sign-in. Until they do, anyone who knows their password could enrol it.';
