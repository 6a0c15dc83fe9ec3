import type { FastifyInstance, FastifyReply } from 'fastify';
import { z } from 'zod';
import { isGuessable } from '../../features/authentication/passwords/password-rules.ts';
import { isForAdmin } from '../../features/base/refusals/for-admins.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import { email, profileSchema } from '../../features/directory/users/profile.ts';
import { MIN_PASSWORD_LENGTH, password } from '../../features/directory/users/schema.ts';
import type { Uses } from '../../features/features.ts';
import { setupLinkInvalid } from '../../features/workflows/setup/first-admin.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import { CONSOLE_TITLE } from '../admin/common/console-request.ts';
import type { Browser } from '../http/browser.ts';
import { callerOf, formField, queryField } from '../http/requests.ts';
import type { SignInCompletion } from '../sign-in/completion.ts';

const detailsSchema = profileSchema
  .pick({ name: true, username: true, email_verified: true })
  .extend({ email, password });

interface Dependencies extends Uses<'events' | 'firstAdmin' | 'settings'> {
  protocol: Protocol;
  browser: Browser;
  signInCompletion: SignInCompletion;
}

/** The first run: the one-time link that the server prints leads to the form that makes the first admin. */
export function setupRoutes(
  server: FastifyInstance,
  { protocol, browser, signInCompletion, events, firstAdmin, settings }: Dependencies,
): void {
  const refuseLink = (reply: FastifyReply): Promise<string> => {
    events.record({ type: 'setup', ...setupLinkInvalid().toEvent() }, callerOf(reply.request));
    return reply.code(403).viewAsync('setup/invalid');
  };
  const showForm = (reply: FastifyReply, token: string, values = {}, problems = {}): Promise<string> =>
    reply.viewAsync('setup/form', {
      token,
      values,
      problems,
      minLength: MIN_PASSWORD_LENGTH,
      xsrf: browser.formToken(reply),
    });

  server.get('/setup', async (request, reply) => {
    const token = queryField(request, 'token');
    return (await firstAdmin.accepts(token)) ? showForm(reply, token) : refuseLink(reply);
  });

  server.post('/setup', async (request, reply) => {
    const token = queryField(request, 'token');
    if (!(await firstAdmin.accepts(token))) return refuseLink(reply);

    const values = {
      name: formField(request, 'name').trim() || undefined,
      username: formField(request, 'username').trim() || undefined,
      email: formField(request, 'email'),
      email_verified: formField(request, 'email_verified') === 'true',
    };
    const { data, error } = detailsSchema.safeParse({ ...values, password: formField(request, 'password') });
    if (error) return showForm(reply.code(400), token, values, z.flattenError(error).fieldErrors);

    if (await isGuessable(data.password, data, await settings.get(), 'chosen'))
      return showForm(reply.code(400), token, values, { password: ['is too easy to guess'] });

    const result = await firstAdmin.create(token, data, callerOf(request));
    if (isForAdmin(result))
      return showForm(
        reply.code(400),
        token,
        values,
        Object.fromEntries(result.problems.map(({ path, message }) => [String(path[0]), [message]] as const)),
      );
    if (result instanceof Refusal) return refuseLink(reply);
    const restart = protocol.sealRestart({ title: CONSOLE_TITLE, path: '/admin', uiLocales: 'en' });
    return signInCompletion.complete(reply, {
      proof: result,
      event: { reason: 'setup' },
      place: { restart },
      isSetup: true,
    });
  });
}
