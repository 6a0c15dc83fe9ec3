import type { FastifyReply, HTTPMethods } from 'fastify';
import type { z } from 'zod';
import type { Actor } from '../../features/base/events/events.ts';
import type { Entry } from '../../features/workflows/administration/collections/collection.ts';
import { responseSchema, type Shape } from './json-schema.ts';

/** Both are read as plain JSON, whatever the method. */
export const BODY_TYPES = ['application/json', 'application/merge-patch+json'];

export type HeaderName =
  'X-Request-Id' | 'ETag' | 'Location' | 'Content-Disposition' | 'WWW-Authenticate' | 'Retry-After';

export interface Call<Query> {
  params: { id: string; part: string };
  query: Query;
  body: unknown;
  actor: Actor;
  /** Redacts an entry if the caller has read-only access. */
  visible: (entry: Entry) => Entry;
  /** From If-Match. */
  version?: string;
  reply: FastifyReply;
}

/**
 * One route of the admin API. The body's shape is only for the OpenAPI document: the features validate the
 * body, so that the API, the console and the config file share the same rules.
 */
export interface Operation<Query = unknown> {
  method: HTTPMethods;
  url: string;
  operationId: string;
  summary: string;
  query?: z.ZodType<Query>;
  body?: Shape;
  /** In place of `body`, if it may be left out or be null. */
  optionalBody?: Shape;
  /** If omitted, the route responds with 204. */
  response?: Shape;
  status?: number;
  /** The headers that `handle` sets. */
  headers?: HeaderName[];
  /** Can respond with 409. */
  conflicts?: boolean;
  /** Takes If-Match. */
  versioned?: boolean;
  /** Media types other than JSON. */
  produces?: string[];
  handle(call: Call<Query>): Promise<unknown>;
}

/** An identity function that lets TypeScript infer the type of the query. */
export function operation<Query>(definition: Operation<Query>): Operation {
  return definition;
}

export function listOf(item: Shape): Shape {
  return () => ({
    type: 'object',
    required: ['items', 'next_cursor'],
    properties: {
      items: { type: 'array', items: responseSchema(item) },
      next_cursor: { type: ['string', 'null'] },
    },
  });
}

/** Wraps a short list, which needs no pagination, in the paginated response format. */
export function singlePage<Item>(items: Item[]): { items: Item[]; next_cursor: null } {
  return { items, next_cursor: null };
}
