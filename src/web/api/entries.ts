import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { rotationSchema } from '../../features/directory/api-keys/schema.ts';
import type { Uses } from '../../features/features.ts';
import type { Saved } from '../../features/workflows/administration/administration.ts';
import {
  type Collection,
  type Kind,
  LABELS,
  listQueryOf,
  SOURCES,
  versionOf,
} from '../../features/workflows/administration/collections/collection.ts';
import { SETTINGS_ID } from '../../features/workflows/administration/collections/settings.ts';
import { SECTIONS } from '../../features/workflows/declared-config/schema.ts';
import { type JsonSchema, listOf, type Operation, operation, type Shape, toJsonSchema } from './operation.ts';

interface ObjectSchema extends JsonSchema {
  properties: Record<string, JsonSchema>;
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

type Needs = Uses<'administration' | 'warnings'>;

/** List, create, read, change and delete, for each kind of entry. */
export function entryOperations(features: Needs & Uses<'secrets'>): Operation[] {
  const { administration, secrets } = features;
  const { settings, api_key: apiKeys } = administration.collections;
  return [
    ...SECTIONS.flatMap(([kind, path]) => forCollection(features, kind, path)),
    ...forCollection(features, 'api_key', 'api-keys'),
    operation({
      method: 'POST',
      url: '/api-keys/:id/rotate',
      operationId: 'rotateApiKey',
      summary: 'Give the API key a new secret. Only this answer has it',
      body: rotationSchema,
      response: shapes(apiKeys).entry,
      versioned: true,
      handle: async ({ params, body, actor, version, reply }) =>
        present(features, apiKeys, await secrets.rotateKey(params.id, body, actor, version), reply),
    }),
    ...readAndUpdateOperations(features, settings, '/settings', 'Settings', () => SETTINGS_ID),
  ];
}

function forCollection(features: Needs, kind: Kind, path: string): Operation[] {
  const { administration } = features;
  const collection = administration.collections[kind];
  const [url, name] = [
    `/${path}`,
    kind.replaceAll(/(?:^|_)(.)/g, (_match, letter: string) => letter.toUpperCase()),
  ];
  return [
    operation({
      method: 'GET',
      url,
      operationId: `list${name}s`,
      summary: `List ${LABELS[kind]}s`,
      query: listQueryOf(kind),
      response: listOf(shapes(collection).entry),
      async handle({ query, visible }) {
        const page = await administration.list(kind, query);
        return {
          ...page,
          items: await Promise.all(
            page.items.map((entry) => present(features, collection, { entry: visible(entry) })),
          ),
        };
      },
    }),
    operation({
      method: 'POST',
      url,
      operationId: `create${name}`,
      summary: `Create a ${LABELS[kind]}`.replace(/a (?=API|up)/, 'an '),
      body: shapes(collection).creation,
      response: shapes(collection).entry,
      status: 201,
      async handle({ body, actor, reply }) {
        const saved = await administration.create(kind, body, actor);
        reply.header('location', `${reply.server.prefix}${url}/${encodeURIComponent(saved.entry.id)}`);
        return present(features, collection, saved, reply);
      },
    }),
    ...readAndUpdateOperations(features, collection, `${url}/:id`, name, ({ id }) => id),
    operation({
      method: 'DELETE',
      url: `${url}/:id`,
      operationId: `delete${name}`,
      summary: `Delete the ${LABELS[kind]}`,
      versioned: true,
      handle: ({ params, actor, version }) => administration.remove(kind, params.id, actor, version),
    }),
  ];
}

function readAndUpdateOperations(
  features: Needs,
  collection: Collection,
  url: string,
  name: string,
  idOf: (params: { id: string }) => string,
): Operation[] {
  const [{ administration }, { kind }] = [features, collection];
  const { entry: response, patch } = shapes(collection);
  return [
    operation({
      method: 'GET',
      url,
      operationId: `get${name}`,
      summary: `Read the ${LABELS[kind]}`,
      response,
      handle: async ({ params, visible, reply }) =>
        present(
          features,
          collection,
          { entry: visible(await administration.get(kind, idOf(params))) },
          reply,
        ),
    }),
    operation({
      method: 'PATCH',
      url,
      operationId: `update${name}`,
      summary: `Change the ${LABELS[kind]}. Each field given is replaced whole, and null returns one to its default`,
      body: patch,
      response,
      versioned: true,
      handle: async ({ params, body, actor, version, reply }) =>
        present(
          features,
          collection,
          await administration.update(kind, idOf(params), body, actor, version),
          reply,
        ),
    }),
  ];
}

async function present(
  features: Needs,
  { kind, generatedField = '' }: Collection,
  { entry, generated }: Saved,
  reply?: FastifyReply,
): Promise<object> {
  const warnings = (await features.warnings.of(kind, entry)).map(({ path, message }) => ({
    field: z.core.toDotPath(path),
    detail: message,
  }));
  const { id, fields, facts, source, declaredFields: declared } = entry;
  const version = versionOf(entry);
  reply?.header('etag', `"${version}"`);
  return {
    id,
    ...fields,
    ...(generated && { [generatedField]: generated }),
    ...facts,
    source,
    declared,
    warnings: warnings.length > 0 ? warnings : undefined,
    version,
  };
}

/** Derives the response, create and patch schemas of a kind of entry from its schema in the config file. */
function shapes({
  kind,
  schema,
  secretFields,
  generatedField,
  facts,
}: Collection): Record<'entry' | 'creation' | 'patch', Shape> {
  const view =
    (alter: (object: ObjectSchema) => JsonSchema): Shape =>
    () => {
      const json = toJsonSchema(schema);
      return Array.isArray(json.oneOf)
        ? { anyOf: (json.oneOf as ObjectSchema[]).map(alter) }
        : alter(json as ObjectSchema);
    };
  const without = ({ properties }: ObjectSchema, names: string[]): [string, JsonSchema][] =>
    Object.entries(properties).filter(([name]) => !names.includes(name));
  const notInRequests = kind === 'api_key' ? secretFields : ['keep_secret'];
  return {
    entry: view((object) => {
      const shown = toJsonSchema(z.object({ ...META, ...facts })) as ObjectSchema;
      const once = generatedField && {
        [generatedField]: { type: 'string', description: 'Only in the answer that makes it' },
      };
      return {
        ...object,
        properties: { ...shown.properties, ...Object.fromEntries(without(object, secretFields)), ...once },
        required: [...new Set([...(object.required ?? []), ...(shown.required ?? [])])],
      };
    }),
    creation: view((object) => ({
      ...object,
      properties: Object.fromEntries(without(object, notInRequests)),
      required: kind === 'client' ? undefined : object.required,
    })),
    patch: view((object) => ({
      type: 'object',
      properties: Object.fromEntries(
        without(object, notInRequests).map(([name, { default: _default, ...field }]) => [
          name,
          { anyOf: [field, { type: 'null' }] },
        ]),
      ),
    })),
  };
}
