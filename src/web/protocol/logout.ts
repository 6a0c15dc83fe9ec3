import type { Event } from '../../features/base/events/events.ts';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import {
  type LogoutParameters,
  type LogoutRequest,
  mayEndSessionByHint,
} from '../../features/authorization/sessions/logout-requests.ts';
import type { Session } from '../../features/authorization/sessions/sessions.ts';
import type { Uses } from '../../features/features.ts';
import type { Browser } from '../http/browser.ts';
import { accountLabel, appLabel } from '../http/labels.ts';
import { callerOf, formField } from '../http/requests.ts';

const PURPOSE = 'logout request';

/** What the confirmation form carries, sealed. */
interface Confirmation {
  clientId?: string;
  returnTo?: string;
}

interface Dependencies extends Uses<'events' | 'logoutRequests' | 'sealer' | 'sessions'> {
  browser: Browser;
}

/**
 * OpenID Connect RP-Initiated Logout 1.0. A faulty request never stops a user from signing out, and no caller is told of
 * a sign-out that has not happened.
 */
export class LogoutPages {
  constructor(private readonly deps: Dependencies) {}

  async begin(reply: FastifyReply, params: URLSearchParams): Promise<unknown> {
    const { browser, logoutRequests, sealer } = this.deps;
    const { request } = reply;
    reply.header('cache-control', 'no-store');
    const session = await browser.uncheckedSession(request);
    const logout = await logoutRequests.read(parametersOf(params), session?.id);
    const { client, returnTo, hinted, problems } = logout;
    for (const problem of problems)
      this.record(request, { ...problem.toEvent(), clientId: client?.id, userId: session?.user.id });

    const isHintedSession = session !== undefined && hinted?.sessionId === session.id;
    const hasEnded = isHintedSession ? false : await this.endHintedSession(request, logout);
    if (!session) return this.answerWithoutSession(reply, logout, hasEnded);
    if (isHintedSession && !client?.metadata.confirm_logout)
      return this.signOut(reply, session, { clientId: client?.id, returnTo });

    return reply.viewAsync('logout/confirm', {
      app: client && appLabel(client),
      account: accountLabel(session.user),
      destination: returnTo && request.translator.destination(returnTo),
      reference: problems.length > 0 && request.id,
      xsrf: browser.formToken(reply),
      request: sealer.sealText(PURPOSE, { clientId: client?.id, returnTo } satisfies Confirmation),
    });
  }

  routes(server: FastifyInstance): void {
    server.get('/logout/confirm', (_request, reply) => reply.redirect(`${server.prefix}/logout`, 303));
    server.post('/logout/confirm', async (request, reply) => {
      const confirmed = (this.deps.sealer.unsealText(PURPOSE, formField(request, 'request')) ??
        {}) as Confirmation;
      return this.signOut(reply, await this.deps.browser.uncheckedSession(request), confirmed);
    });
  }

  private async signOut(
    reply: FastifyReply,
    session: Session | undefined,
    { clientId, returnTo }: Confirmation,
  ): Promise<FastifyReply> {
    if (session) {
      await this.deps.browser.signOut(reply, session);
      this.record(reply.request, { outcome: 'success', clientId, userId: session.user.id });
    }
    return reply.redirect(returnTo ?? `${reply.server.basePath}/logout`, 303);
  }

  /** Ends the session that the hint names, if its client may. Returns whether that session is now over. */
  private async endHintedSession(
    request: FastifyRequest,
    { client, hinted }: LogoutRequest,
  ): Promise<boolean> {
    if (!client || !hinted) return false;
    if (!(await this.deps.sessions.exists(hinted.sessionId))) return true;
    if (!mayEndSessionByHint(client)) return false;
    await this.deps.sessions.signOut(hinted.sessionId);
    const detail = 'The app ended the session by its id_token_hint.';
    this.record(request, { outcome: 'success', clientId: client.id, userId: hinted.userId, detail });
    return true;
  }

  private answerWithoutSession(
    reply: FastifyReply,
    logout: LogoutRequest,
    hasEnded: boolean,
  ): Promise<string> | FastifyReply {
    const { request } = reply;
    const { client, returnTo, hinted, hintUnusable, problems } = logout;
    const page = { returnTo, destination: returnTo && request.translator.destination(returnTo) };

    // Having no cookie shows that the user is signed out only in a browser window. A frame or a script of another site is
    // not given the cookie, and an app's server never has it.
    const { 'sec-fetch-dest': destination, 'sec-fetch-site': site } = request.headers;
    const isWindow = destination === 'document';
    const isCookieWithheld = site !== undefined && site !== 'same-origin' && !isWindow;
    if (hasEnded || !(hinted ?? (isCookieWithheld || (hintUnusable && !isWindow)))) {
      // Self-registered clients get no automatic redirect, because they could use it as an open redirect.
      return returnTo && !client?.selfRegistered
        ? reply.redirect(returnTo, 303)
        : reply.viewAsync('logout/done', page);
    }

    if (problems.length === 0) {
      const detail = 'The request came without the session cookie, so no session was ended.';
      this.record(request, {
        outcome: 'failure',
        reason: 'logout_without_cookie',
        detail,
        clientId: client?.id,
        userId: hinted?.userId,
      });
    }
    return reply.code(400).viewAsync('logout/not-done', { ...page, reference: request.id });
  }

  private record(request: FastifyRequest, event: Omit<Event, 'type'>): void {
    this.deps.events.record({ type: 'sign_out', ...event }, callerOf(request));
  }
}

function parametersOf(params: URLSearchParams): LogoutParameters {
  const first = (name: string): string | undefined => params.get(name) || undefined;
  return {
    idTokenHint: first('id_token_hint'),
    clientId: first('client_id'),
    // Auth0's libraries call it returnTo.
    postLogoutRedirectUri: first('post_logout_redirect_uri') ?? first('returnTo'),
    state: first('state'),
  };
}
