import Fastify from 'fastify';

await Fastify()
  .get('/', (_request, reply) => reply.send())
  .listen({ host: '127.0.0.1', port: Number(process.env.PORT) });
