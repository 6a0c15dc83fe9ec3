import { z } from 'zod';
import { ADMIN_API_PATH } from '../../features/directory/access/built-in.ts';
import { ADMIN_SCOPES } from '../../features/directory/access/schema.ts';
import { packageVersion } from '../../platform/package-files.ts';
import { type JsonSchema, requestSchema, responseSchema } from './json-schema.ts';
import { BODY_TYPES, type HeaderName, type Operation } from './operation.ts';

const DESCRIPTION = [
  'A query parameter that is unknown or repeated gets 400.',
  'So can a request that fits its schema, since some rules span several fields or depend on what is stored.',
  'Where a pattern allows white space around a text, that is dropped before its length is counted.',
  'Every GET also answers HEAD. A method that a path does not have gets 405, with Allow.',
  'A token that is bound to a key is sent with the scheme DPoP and its proof.',
].join(' ');

const problem = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  code: z.string(),
  reference: z.string(),
  errors: z.array(z.object({ field: z.string(), pointer: z.string(), detail: z.string() })).optional(),
});

/** From the router or from Node.js, which refuse a request before it is known to be for this API. */
const earlyError = z.object({ error: z.string(), error_description: z.string().optional() });

const HEADERS: Record<HeaderName, string> = {
  'X-Request-Id': 'The reference of this request in the events and the log',
  ETag: "The entry's version, for If-Match",
  Location: 'The path of the new entry',
  'Content-Disposition': 'The name of the file',
  'WWW-Authenticate': 'The scope that is needed (RFC 6750)',
  'Retry-After': 'How many seconds to wait',
};

interface Failure {
  name: string;
  description: string;
  headers?: HeaderName[];
  /** Whether it comes as an `earlyError`, which has no request id. */
  early?: 'sometimes' | 'always';
  /** If omitted, any operation can fail in this way. */
  of?: (operation: Operation) => boolean | undefined;
}

// Fastify reads the body of a write even if the operation has no use for one.
const writes = ({ method }: Operation): boolean => method !== 'GET';

const FAILURES: Record<string, Failure> = {
  400: { name: 'Invalid', description: 'The URL or the body is not valid', early: 'sometimes' },
  401: { name: 'Unauthorized', description: 'There is no valid token', headers: ['WWW-Authenticate'] },
  403: { name: 'Forbidden', description: 'The token lacks the scope', headers: ['WWW-Authenticate'] },
  404: { name: 'NotFound', description: 'There is no such thing', of: ({ url }) => url.includes(':') },
  409: {
    name: 'Conflict',
    description: 'It exists already, is read-only or is in use, or no admin would be left',
    of: ({ conflicts }) => conflicts,
  },
  412: { name: 'Stale', description: 'Someone else has changed it', of: ({ versioned }) => versioned },
  413: { name: 'TooLarge', description: 'The body is too large', of: writes },
  415: { name: 'NotJson', description: 'The body is not of a JSON media type', of: writes },
  431: { name: 'HeadersTooLarge', description: 'The URL and the headers are too long', early: 'always' },
  503: {
    name: 'Unavailable',
    description: 'The server is busy, or cannot use its database',
    headers: ['Retry-After'],
  },
  default: { name: 'Problem', description: 'An RFC 9457 problem' },
};

const IF_MATCH = {
  in: 'header',
  name: 'if-match',
  description: 'The one ETag that was read, or * for any. If it has changed, the answer is 412',
  schema: { type: 'string' },
};

export function openApiDocument(issuer: string, operations: Operation[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of operations)
    (paths[operation.url.replaceAll(/:(\w+)/g, '{$1}')] ??= {})[operation.method.toLowerCase()] =
      describe(operation);
  const flow = { tokenUrl: `${issuer}/token`, scopes: ADMIN_SCOPES };
  return {
    openapi: '3.1.0',
    info: { title: 'Postern admin API', version: packageVersion(), description: DESCRIPTION },
    servers: [{ url: issuer + ADMIN_API_PATH }],
    paths,
    components: {
      responses: Object.fromEntries(
        Object.values(FAILURES).map((failure) => [failure.name, failureResponse(failure)]),
      ),
      securitySchemes: {
        postern: {
          type: 'oauth2',
          flows: {
            clientCredentials: flow,
            authorizationCode: { ...flow, authorizationUrl: `${issuer}/authorize` },
          },
        },
      },
    },
  };
}

function describe(operation: Operation): object {
  const { method, url, operationId, summary, response, status = 200, produces, headers } = operation;
  const failures = Object.entries(FAILURES)
    .filter(([, { of }]) => !of || of(operation))
    .map(([code, { name }]) => [code, { $ref: `#/components/responses/${name}` }] as const);
  return {
    operationId,
    summary,
    tags: [url.split('/')[1]],
    security: (method === 'GET' ? ['admin:read', 'admin:write'] : ['admin:write']).map((scope) => ({
      postern: [scope],
    })),
    parameters: parametersOf(operation),
    requestBody: requestBodyOf(operation),
    responses: {
      [response ? status : 204]: {
        description: 'Done',
        headers: headersOf(headers),
        content: response && content(produces ?? ['application/json'], responseSchema(response)),
      },
      ...Object.fromEntries(failures),
    },
  };
}

function parametersOf({ url, query, versioned }: Operation): object[] {
  const { properties = {}, required = [] } = (query ? requestSchema(query) : {}) as {
    properties?: Record<string, JsonSchema>;
    required?: string[];
  };
  return [
    ...[...url.matchAll(/:(\w+)/g)].map(([, name]) => ({
      in: 'path',
      name,
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(properties).map(([name, { description, ...schema }]) => ({
      in: 'query',
      name,
      description,
      required: required.includes(name),
      schema,
    })),
    ...(versioned ? [IF_MATCH] : []),
  ];
}

function requestBodyOf({ body, optionalBody }: Operation): object | undefined {
  if (body) return { required: true, content: content(BODY_TYPES, requestSchema(body)) };
  return (
    optionalBody && {
      required: false,
      content: content(BODY_TYPES, { ...requestSchema(optionalBody), type: ['object', 'null'] }),
    }
  );
}

function failureResponse({ description, headers, early }: Failure): object {
  const earlyContent = early && content(['application/json'], responseSchema(earlyError));
  if (early === 'always') return { description, content: earlyContent };
  return {
    description,
    headers: headersOf(headers, !early),
    content: { ...content(['application/problem+json'], responseSchema(problem)), ...earlyContent },
  };
}

function headersOf(names: HeaderName[] = [], required = true): object {
  return Object.fromEntries(
    ['X-Request-Id' as const, ...names].map((name) => [
      name,
      { description: HEADERS[name], required, schema: { type: 'string' } },
    ]),
  );
}

function content(types: string[], schema: JsonSchema): object {
  return Object.fromEntries(types.map((type) => [type, { schema }]));
}
