import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Uses } from '../features/features.ts';
import { MIN_PASSWORD_LENGTH, password as passwordSchema } from '../features/users/schema.ts';
import type { Browser } from './browser.ts';
import { callerOf, formField, queryField } from './requests.ts';
import { accountLabel } from './wording.ts';

/** Where the link from `postern recover` leads. Only the form uses it up, so a link preview does not. */
export function recoverRoutes(
  server: FastifyInstance,
  browser: Browser,
  { access, events, recovery }: Uses<'access' | 'events' | 'recovery'>,
): void {
  const show = async (reply: FastifyReply, problem?: string): Promise<string> => {
    const token = queryField(reply.request, 'token');
    const user = await recovery.findUser(token);
    if (user) {
      const page = { token, problem, account: accountLabel(user), minLength: MIN_PASSWORD_LENGTH };
      return reply.viewAsync('recover/form', { ...page, xsrf: browser.formToken(reply) });
    }
    const detail = 'The link is wrong, used or expired, or its user is disabled.';
    events.record(
      { type: 'recovery', outcome: 'failure', reason: 'link_invalid', detail },
      callerOf(reply.request),
    );
    return reply.code(403).viewAsync('recover/invalid');
  };

  server.get('/recover', (_request, reply) => show(reply));
  server.post('/recover', async (request, reply) => {
    const password = formField(request, 'password') || undefined;
    const problem = passwordSchema.optional().safeParse(password).error?.issues[0]?.message;
    if (problem) return show(reply.code(400), `The password ${problem}.`);
    const user = await recovery.redeem(queryField(request, 'token'), password, callerOf(request));
    if (!user) return show(reply);
    await browser.signIn(reply, { userId: user.id, amr: ['otp'] });
    return reply.redirect(
      server.prefix + ((await access.catalog()).adminRightOf(user) ? '/admin' : '/'),
      303,
    );
  });
}
