import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { validate } from '../../features/base/input/validate.ts';
import type { Features } from '../../features/features.ts';
import { forAuditor } from '../../features/workflows/administration/collections/collection.ts';
import { problemBody } from '../http/errors.ts';
import { isReading, requestRefusal } from '../http/requests.ts';
import {
  appOperations,
  clientOperations,
  eventOperations,
  keyOperations,
  testOperations,
  userOperations,
} from './actions.ts';
import { type ApiCaller, authenticate } from './authentication.ts';
import { entryOperations } from './entries.ts';
import { openApiDocument } from './openapi.ts';
import { BODY_TYPES, type Call } from './operation.ts';

const NO_QUERY = z.strictObject({});
const METHODS = ['GET', 'HEAD', 'POST', 'PATCH', 'DELETE'];

interface Dependencies extends Features {
  issuer: string;
}

export async function adminApiRoutes(
  server: FastifyInstance,
  { issuer, ...features }: Dependencies,
): Promise<void> {
  const groups = [
    clientOperations,
    appOperations,
    userOperations,
    testOperations,
    keyOperations,
    eventOperations,
  ];
  const operations = [...entryOperations(features), ...groups.flatMap((group) => group(features))];

  refuseOtherMethods(server);
  let document: object | undefined;
  server.get(
    '/openapi.json',
    { config: { json: 'problem' } },
    () => (document ??= openApiDocument(issuer, operations)),
  );
  server.setNotFoundHandler((_request, reply) =>
    reply.send(
      problemBody(reply, {
        status: 404,
        reason: 'not_found',
        description: 'There is nothing at this address.',
      }),
    ),
  );

  // The operations get their own Fastify scope, so that the authentication hook covers every route in it.
  await server.register((guarded, _options, done) => {
    acceptJson(guarded);
    const callers = new WeakMap<FastifyRequest, ApiCaller>();
    guarded.addHook('onRequest', async (request, reply) => {
      reply.header('cache-control', 'no-store');
      callers.set(request, await authenticate(request, reply, issuer, features));
    });

    for (const operation of operations) {
      const { method, url, query = NO_QUERY, response, status = 200 } = operation;
      guarded.route<{ Params: Call<unknown>['params'] }>({
        method,
        url,
        config: { json: 'problem' },
        async handler(request, reply) {
          const { params, body, headers } = request;
          // Some proxies weaken an ETag when they compress.
          const version =
            headers['if-match'] === '*' ? undefined : headers['if-match']?.replaceAll(/^W\/|"/g, '');
          const { actor, mayWrite, recheck } = callers.get(request) as ApiCaller;
          // Check the token again: the sender could have delayed the body until after the token was revoked.
          if (!isReading(request)) await recheck();
          const result = await operation.handle({
            params,
            body,
            actor,
            visible: (entry) => (mayWrite ? entry : forAuditor(entry)),
            version,
            reply,
            query: validate(query, { ...(request.query as object) }),
          });
          return response ? reply.code(status).send(result) : reply.code(204).send();
        },
      });
    }
    done();
  });
}

/**
 * Answers 405 before the token or the body is looked at, since the document tells anyone which methods a path has. A
 * hook, because the not-found handler runs only after the body is parsed, and never for DELETE /keys/rotate.
 */
function refuseOtherMethods(server: FastifyInstance): void {
  server.addHook('onRequest', (request, reply, done) => {
    const allowed = methodsAt(server, request.url);
    if (allowed.length === 0 || allowed.includes(request.method)) return done();
    const allow = allowed.join(', ');
    const description = `This address takes only ${allow}.`;
    void reply
      .header('allow', allow)
      .send(problemBody(reply, { status: 405, reason: 'method_not_allowed', description }));
  });
}

/** As in OpenAPI, a literal path wins over a template: /keys/rotate does not have the methods of /keys/{id}. */
function methodsAt(server: FastifyInstance, url: string): string[] {
  const matches = METHODS.flatMap((method) => {
    const route = server.findRoute({ method, url }) as { params: object } | null;
    return route ? [{ method, parameters: Object.keys(route.params).length }] : [];
  });
  const fewest = Math.min(...matches.map(({ parameters }) => parameters));
  return matches.filter(({ parameters }) => parameters === fewest).map(({ method }) => method);
}

function acceptJson(server: FastifyInstance): void {
  const parse = server.getDefaultJsonParser('error', 'error');
  server.removeAllContentTypeParsers();
  server.addContentTypeParser<string>(BODY_TYPES, { parseAs: 'string' }, (request, body, done) => {
    // Many clients send a JSON content type even when there is no body.
    if (!body) return done(null, undefined);
    void parse(request, body, (error, value) =>
      done(error && requestRefusal(400, 'malformed_request', 'The body is not valid JSON.'), value),
    );
  });
}
