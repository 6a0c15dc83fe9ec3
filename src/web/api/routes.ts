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
import { registerOpenApi } from './openapi.ts';
import type { Call } from './operation.ts';

const NO_QUERY = z.strictObject({});

interface Dependencies extends Features {
  issuer: string;
}

export async function adminApiRoutes(
  server: FastifyInstance,
  { issuer, ...features }: Dependencies,
): Promise<void> {
  await registerOpenApi(server, issuer);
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

    const groups = [
      clientOperations,
      appOperations,
      userOperations,
      testOperations,
      keyOperations,
      eventOperations,
    ];
    for (const operation of [...entryOperations(features), ...groups.flatMap((group) => group(features))]) {
      const { method, url, query = NO_QUERY, response, status = 200 } = operation;
      guarded.route<{ Params: Call<unknown>['params'] }>({
        method,
        url,
        config: { json: 'problem', operation },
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

function acceptJson(server: FastifyInstance): void {
  const parse = server.getDefaultJsonParser('error', 'error');
  server.removeAllContentTypeParsers();
  server.addContentTypeParser<string>(
    ['application/json', 'application/merge-patch+json'],
    { parseAs: 'string' },
    (request, body, done) => {
      // Many clients send a JSON content type even when there is no body.
      if (!body) return done(null, undefined);
      void parse(request, body, (error, value) =>
        done(error && requestRefusal(400, 'malformed_request', 'The body is not valid JSON.'), value),
      );
    },
  );
}
