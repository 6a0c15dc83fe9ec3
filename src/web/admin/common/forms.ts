// Converts an entry's fields to form controls, and submitted form values back to fields.
import { hash } from 'node:crypto';
import type { FastifyRequest } from 'fastify';
import { parse, stringify } from 'yaml';
import { splitScope } from '../../../features/base/input/fields.ts';
import { invalidFields } from '../../../features/base/refusals/for-admins.ts';
import type { Problem } from '../../../features/base/refusals/refusal.ts';
import type { Fields } from '../../../features/workflows/administration/collections/collection.ts';
import { formField, formFields } from '../../http/requests.ts';

export interface Option {
  value: string;
  label?: string;
  hint?: string;
}

export interface Field {
  name: string;
  label: string;
  control: keyof typeof CODECS;
  hint?: string;
  placeholder?: string;
  options?: Option[];
  /** The value to show when the field is unset, because it is the value that then applies. */
  implied?: unknown;
  /** The heading of the collapsible section that contains the field. */
  group?: string;
}

/** The text of each control, by field name. A checkbox group has one ticked value per line. */
export type FormValues = Record<string, string>;

interface Codec {
  show(value: never): string;
  /** Parses the submitted text. Returns null to reset the field to its default. */
  read(text: string): unknown;
}

const linesOf = (text: string): string[] =>
  text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);

const text: Codec = {
  show: (value?: string | number) => String(value ?? ''),
  read: (typed) => typed.trim() || null,
};
const list: Codec = { show: (values?: string[]) => values?.join('\n') ?? '', read: linesOf };
const yesOrNo: Codec = {
  show: (value?: boolean) => String(value ?? ''),
  read: (typed) => (typed ? typed === 'true' : null),
};

const CODECS = {
  text,
  select: text,
  logo: text,
  secret: { show: () => '', read: (typed) => typed || null },
  number: { ...text, read: (typed) => (/^\s*-?\d+\s*$/.test(typed) ? Number(typed) : text.read(typed)) },
  checkbox: { show: (value?: boolean) => (value ? 'true' : ''), read: (typed) => typed === 'true' },
  /** A select of true, false and unset. */
  either: yesOrNo,
  lines: list,
  choices: list,
  /** A checkbox group that is stored as one space-separated string, such as a `scope`. */
  words: {
    show: (value?: string) => splitScope(value).join('\n'),
    read: (typed) => linesOf(typed).join(' '),
  },
  /** A single value, or a comma-separated list. */
  oneOrMore: {
    show: (value?: string | string[]) => [value ?? []].flat().join(', '),
    read: (typed) => (typed.includes(',') ? typed.split(',') : text.read(typed)),
  },
  /** A name and its description on each line. */
  pairs: {
    show: (value?: object) =>
      Object.entries(value ?? {})
        .map((pair) => pair.join(' '))
        .join('\n'),
    read: (typed) =>
      Object.fromEntries(
        linesOf(typed).map((line) => [line.split(/\s/, 1)[0], line.replace(/^\S+\s+/, '')]),
      ) as Fields,
  },
  yaml: {
    show: (value?: object) => (value && Object.keys(value).length > 0 ? stringify(value).trimEnd() : ''),
    read: (typed) => parse(typed, { maxAliasCount: 0, logLevel: 'error' }) as unknown,
  },
} satisfies Record<string, Codec>;

export function show(fields: Field[], values: Fields): FormValues {
  return Object.fromEntries(
    fields.map(({ name, control, implied }) => [
      name,
      CODECS[control].show((values[name] ?? implied) as never),
    ]),
  );
}

export function submittedValues(request: FastifyRequest, fields: Field[], current: FormValues): FormValues {
  const typed = ({ name, control }: Field): string => {
    if (control === 'logo')
      return formField(request, name) || (formField(request, `${name}_remove`) ? '' : (current[name] ?? ''));
    if (control !== 'choices' && control !== 'words')
      return formField(request, name).replaceAll('\r\n', '\n');
    // Keep the stored order, so that an untouched checkbox group does not look like a change.
    const ticked = formFields(request, name);
    return [
      ...new Set([...linesOf(current[name] ?? '').filter((value) => ticked.includes(value)), ...ticked]),
    ].join('\n');
  };
  return Object.fromEntries(fields.map((field) => [field.name, typed(field)]));
}

export function read(fields: Field[], typed: FormValues): Fields {
  return Object.fromEntries(
    fields.map(({ name, control }) => {
      try {
        return [name, CODECS[control].read(typed[name] ?? '')];
      } catch {
        throw invalidFields([{ path: [name], message: 'is not valid YAML or JSON' }]);
      }
    }),
  );
}

/**
 * Hashes each field's value, for the form's hidden `base` field. On submit, the hashes tell the fields that this
 * admin edited from the fields that someone else has changed in the meantime.
 */
export function fingerprintsOf(fields: Field[], typed: FormValues): string {
  return fields.map((field) => fingerprintOf(field, typed)).join(' ');
}

/** The fields whose value in `typed` differs from the value that `base` (see `fingerprintsOf`) was made from. */
export function changedSince(base: string, fields: Field[], typed: FormValues): Field[] {
  return fields.filter((field) => !base.split(' ').includes(fingerprintOf(field, typed)));
}

function fingerprintOf({ name, control }: Field, typed: FormValues): string {
  const value =
    control === 'choices' || control === 'words'
      ? linesOf(typed[name] ?? '')
          .toSorted()
          .join('\n')
      : typed[name];
  return hash('sha256', `${name} ${value}`, 'base64url').slice(0, 12);
}

export interface Control extends Field {
  value: string;
  locked: boolean;
  problems: string[];
}

/** Builds the controls for the template. `stray` holds the validation problems that belong to no control. */
export function controlsOf(
  fields: Field[],
  typed: FormValues,
  problems: Problem[],
  isLocked: (name: string) => boolean,
): { controls: Control[]; stray: Problem[] } {
  const controls = fields.map((field) => {
    const value = typed[field.name] ?? '';
    // Keep showing a stored value that is no longer among the options, or saving would silently drop it.
    const unlisted =
      field.options && linesOf(value).filter((one) => !field.options?.some((option) => option.value === one));
    return {
      ...field,
      value,
      options: field.options && [...field.options, ...(unlisted ?? []).map((one) => ({ value: one }))],
      locked: isLocked(field.name),
      problems: problems
        .filter(({ path }) => path[0] === field.name)
        .map((problem) => describeProblem(field, problem)),
    };
  });
  return { controls, stray: problems.filter(({ path }) => !fields.some(({ name }) => name === path[0])) };
}

function describeProblem({ label, control }: Field, { path: [, ...within], message }: Problem): string {
  const steps = within.map((step) =>
    typeof step === 'number' ? `${control === 'lines' ? 'line' : 'item'} ${step + 1}` : String(step),
  );
  return `${[label, ...steps].join(', ')}${steps.length > 0 ? ',' : ''} ${message}.`;
}

export function optionsOf(values: readonly string[], labels: Record<string, string> = {}): Option[] {
  return values.map((value) => ({ value, label: labels[value] }));
}
