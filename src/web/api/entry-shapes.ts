import { z } from 'zod';
import {
  type Collection,
  type Kind,
  SOURCES,
} from '../../features/workflows/administration/collections/collection.ts';
import { type JsonSchema, requestSchema, responseSchema, type Shape } from './json-schema.ts';

type Properties = Record<string, JsonSchema>;

interface ObjectSchema extends JsonSchema {
  properties: Properties;
  required?: string[];
}

const META = {
  id: z.string(),
  source: z.enum(SOURCES).describe('Who defines it. Only one from database can be edited here'),
  version: z.string().describe('Also the ETag'),
  declared: z.array(z.string()).optional().describe('The settings that a config file has set'),
  warnings: z
    .array(z.object({ field: z.string(), detail: z.string() }))
    .optional()
    .describe('Relaxed defaults, and claims that users can influence'),
};

/** A null is dropped before the fields are checked, so it is the one value that an unknown field may have. */
const NULL = { type: 'null' };

// Not `readOnly`, which tells a client that the field must not be sent.
const IGNORED = { description: 'Ignored, so that an entry can be read, changed and sent back' };

const has = (name: string): JsonSchema => ({ required: [name], properties: { [name]: { type: 'string' } } });

/** Where a kind's rules for a request are not those of its schema in the config file. */
interface Differences {
  /** Postern makes it if a new entry has none. */
  generatedId?: true;
  /** A secret that every entry has, and that Postern cannot make. */
  requiredSecret?: string;
  /** A secret that every entry has, so that a change cannot set it to null. */
  lastingSecret?: string;
  /** Replace the schema's own fields. */
  creationFields?: Properties;
  patchFields?: Properties;
  /** Rules between the fields of a new entry. */
  creationRules?: JsonSchema;
}

const DIFFERENCES: Partial<Record<Kind, Differences>> = {
  client: { generatedId: true, creationFields: { keep_secret: { enum: [false, null] } } },
  user: { creationRules: { anyOf: [has('email'), has('username')] } },
  upstream: { requiredSecret: 'client_secret', lastingSecret: 'client_secret' },
  webhook: { lastingSecret: 'secret' },
  api_key: {
    creationFields: { secret: { ...NULL, description: 'Always made by Postern' } },
    patchFields: { secret: { not: {}, description: 'Refused. Rotate the key to get a new one' } },
    creationRules: { oneOf: [has('client_id'), has('user_id')] },
  },
};

export function entryShape({ schema, secretFields, generatedField, facts }: Collection): Shape {
  return () => {
    const shown = responseSchema(z.object({ ...META, ...facts })) as ObjectSchema;
    const once = generatedField && {
      [generatedField]: { type: 'string', description: 'Only in the answer that makes it' },
    };
    return eachVariant(responseSchema(schema), (object) => ({
      ...object,
      properties: {
        ...shown.properties,
        ...Object.fromEntries(
          Object.entries(object.properties).filter(([name]) => !secretFields.includes(name)),
        ),
        ...once,
      },
      required: [...new Set([...(object.required ?? []), ...(shown.required ?? [])])],
    }));
  };
}

export function creationShape({ kind, schema, idField }: Collection): Shape {
  const { generatedId, requiredSecret, creationFields, creationRules } = DIFFERENCES[kind] ?? {};
  return () =>
    eachVariant(requestSchema(schema), ({ properties, required: inFile = [] }) => {
      const required = inFile.filter((name) => !generatedId || name !== idField).concat(requiredSecret ?? []);
      const fields = mapFields(properties, (name, field) => {
        const value = name === idField ? { ...field, not: { enum: ['.', '..'] } } : field;
        return required.includes(name) ? value : orNull(value);
      });
      return {
        type: 'object',
        properties: { ...fields, ...creationFields },
        required,
        additionalProperties: NULL,
        ...creationRules,
      };
    });
}

export function patchShape({ kind, schema, idField, facts }: Collection): Shape {
  const { lastingSecret, patchFields } = DIFFERENCES[kind] ?? {};
  const ignored = Object.fromEntries(Object.keys({ ...META, ...facts }).map((name) => [name, IGNORED]));
  return () =>
    eachVariant(requestSchema(schema), ({ properties, required = [] }) => {
      // A field that is left out keeps its value, so no default applies.
      const fields = mapFields(properties, (name, { default: _default, ...field }) => {
        if (name === idField) return { ...field, description: 'Cannot be changed' };
        return required.includes(name) || name === lastingSecret ? field : orNull(field);
      });
      return {
        type: 'object',
        properties: { ...ignored, ...fields, ...patchFields },
        additionalProperties: NULL,
      };
    });
}

/** An upstream has a schema for each type. */
function eachVariant(json: JsonSchema, alter: (object: ObjectSchema) => JsonSchema): JsonSchema {
  return Array.isArray(json.oneOf)
    ? { anyOf: (json.oneOf as ObjectSchema[]).map(alter) }
    : alter(json as ObjectSchema);
}

function mapFields(
  properties: Properties,
  alter: (name: string, field: JsonSchema) => JsonSchema,
): Properties {
  return Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, alter(name, field)]));
}

function orNull({ description, default: byDefault, ...field }: JsonSchema): JsonSchema {
  return { description, default: byDefault, anyOf: [field, NULL] };
}
