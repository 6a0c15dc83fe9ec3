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
  versionOf,
} from '../../features/workflows/administration/collections/collection.ts';
import { SETTINGS_ID } from '../../features/workflows/administration/collections/settings.ts';
import { SECTIONS } from '../../features/workflows/declared-config/schema.ts';
import { creationShape, entryShape, patchShape } from './entry-shapes.ts';
import { listOf, type Operation, operation } from './operation.ts';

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
      optionalBody: rotationSchema,
      response: entryShape(apiKeys),
      headers: ['ETag'],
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
      response: listOf(entryShape(collection)),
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
      body: creationShape(collection),
      response: entryShape(collection),
      status: 201,
      headers: ['ETag', 'Location'],
      conflicts: collection.idField !== undefined,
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
      conflicts: canConflict(kind),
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
  const response = entryShape(collection);
  return [
    operation({
      method: 'GET',
      url,
      operationId: `get${name}`,
      summary: `Read the ${LABELS[kind]}`,
      response,
      headers: ['ETag'],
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
      body: patchShape(collection),
      response,
      headers: ['ETag'],
      conflicts: canConflict(kind),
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

/** No config file declares an API key, and nothing refers to one. */
function canConflict(kind: Kind): boolean {
  return kind !== 'api_key';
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
