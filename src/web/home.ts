import type { FastifyInstance } from 'fastify';
import { ADMIN_ROLE } from '../features/access/built-in.ts';
import type { Browser } from './browser.ts';
import { accountLabel } from './wording.ts';

export function homeRoutes(server: FastifyInstance, browser: Browser, issuer: string): void {
  server.get('/', async (request, reply) => {
    const user = (await browser.session(request))?.user;
    return reply.viewAsync('home', {
      issuer,
      account: user && accountLabel(user),
      isAdmin: user?.roles.includes(ADMIN_ROLE),
    });
  });
}
