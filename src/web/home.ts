import type { FastifyInstance } from 'fastify';
import type { Uses } from '../features/features.ts';
import type { Browser } from './browser.ts';
import { accountLabel } from './labels.ts';

export function homeRoutes(server: FastifyInstance, browser: Browser, { access }: Uses<'access'>): void {
  server.get('/', async (request, reply) => {
    const user = (await browser.session(request))?.user;
    return reply.viewAsync('home', {
      account: user && accountLabel(user),
      isAdmin: user && (await access.catalog()).adminRightOf(user),
    });
  });
}
