import type { FastifyInstance } from 'fastify';

export function healthRoutes(server: FastifyInstance, checkDatabase: () => Promise<unknown>): void {
  let closing = false;
  server.addHook('preClose', (done) => {
    closing = true;
    done();
  });

  server.get('/healthz', (_request, reply) =>
    reply.header('cache-control', 'no-store').send({ status: 'alive' }),
  );
  server.get('/readyz', async (request, reply) => {
    reply.header('cache-control', 'no-store');
    if (closing) return reply.code(503).send({ status: 'shutting_down' });
    try {
      await checkDatabase();
      return { status: 'ready' };
    } catch (err) {
      request.log.error({ err }, 'The database does not answer');
      return reply.code(503).send({ status: 'database_unavailable' });
    }
  });
}
