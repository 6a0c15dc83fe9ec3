import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Uses } from '../features/features.ts';
import { Declined } from '../features/self-service/acting.ts';
import type { UserCodeProblem } from '../features/tokens/user-codes.ts';
import type { Browser } from './browser.ts';
import { callerOf, formField, queryField } from './requests.ts';
import { accountLabel, appLabel } from './labels.ts';
import { explain } from './words.ts';

const DETAILS: Record<UserCodeProblem, string> = {
  unknown_code: 'No device has that code.',
  expired_code: 'The code has expired.',
  used_code: 'The code was used before.',
  throttled: 'Too many wrong codes.',
};

export function showDeviceProblem(
  reply: FastifyReply,
  browser: Browser,
  { problem, retryAfter }: { problem: UserCodeProblem; retryAfter?: number },
  typed = '',
): Promise<string> {
  return reply.viewAsync('device/enter', {
    xsrf: browser.formToken(reply),
    typed,
    problem: explain(reply, new Declined(`device.${problem}`, {}, retryAfter)),
  });
}

/** RFC 8628 §3.3: entering a code and confirming the device. Sign-in and consent follow as for any app. */
export function deviceRoutes(
  server: FastifyInstance,
  browser: Browser,
  toProvider: (reply: FastifyReply, form: string) => Promise<unknown>,
  { events, userCodes }: Uses<'events' | 'userCodes'>,
): void {
  const withCode = async (reply: FastifyReply, typed: string, decision?: string): Promise<unknown> => {
    const caller = callerOf(reply.request);
    const found = await userCodes.lookUp(typed, caller.address);
    if (found.problem) {
      const { problem: reason, clientId } = found;
      events.record(
        { type: 'device_code', outcome: 'failure', reason, detail: DETAILS[reason], clientId },
        caller,
      );
      return showDeviceProblem(reply, browser, found, typed);
    }

    const form = { xsrf: browser.formToken(reply), user_code: found.userCode };
    const user = (await browser.session(reply.request))?.user;
    // If another tab has changed the account, the question is asked again with its name.
    const isShownAccount = !user || user.id === formField(reply.request, 'account');
    if ((decision === 'allow' && isShownAccount) || decision === 'deny') {
      return toProvider(
        reply,
        new URLSearchParams({ ...form, [decision === 'allow' ? 'confirm' : 'abort']: 'yes' }).toString(),
      );
    }
    // §5.4: a link with the code in it may have come from anyone, so it too only ever leads to this question.
    return reply.viewAsync('device/confirm', {
      ...form,
      app: appLabel(found.client),
      account: user && accountLabel(user),
    });
  };

  server.get('/device', (request, reply) => {
    const typed = queryField(request, 'user_code');
    // Otherwise any site could use up a visitor's guesses with a few image tags.
    const isPage = (request.headers['sec-fetch-dest'] ?? 'document') === 'document';
    return typed && isPage
      ? withCode(reply, typed)
      : reply.viewAsync('device/enter', { xsrf: browser.formToken(reply), typed });
  });
  server.post('/device', (request, reply) =>
    withCode(reply, formField(request, 'user_code'), formField(request, 'decision')),
  );
}
