import type { Event } from '../../features/base/events/events.ts';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type {
  LogoutParameters,
  LogoutRequest,
} from '../../features/authorization/sessions/logout-requests.ts';
import type { Session } from '../../features/authorization/sessions/sessions.ts';
import type { Uses } from '../../features/features.ts';
import type { Browser } from '../http/browser.ts';
import { accountLabel, appLabel } from '../http/labels.ts';
import { callerOf, formField } from '../http/requests.ts';

/** Auth0's libraries say returnTo for post_logout_redirect_uri. */
export const LOGOUT_PARAMETERS = [
  'id_token_hint',
  'client_id',
  'post_logout_redirect_uri',
  'returnTo',
  'state',
  'ui_locales',
];

const PURPOSE = 'logout request';

/** What the confirmation form carries, sealed. */
interface Confirmation {
  clientId?: string;
  returnTo?: string;
}

/** The session that a hint names: ended by this request, gone before it, or as far as is known still live. */
type HintedSession = 'ended' | 'gone' | 'live';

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
    const hintedSession = isHintedSession ? 'live' : await this.endHintedSession(request, logout);
    if (!session) return this.answerWithoutSession(reply, logout, hintedSession);
    if (isHintedSession && !client?.metadata.confirm_logout) {
      await this.signOut(reply, session, client?.id);
      return returnTo ? reply.redirect(returnTo, 303) : reply.viewAsync('logout/done', {});
    }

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
      const session = await this.deps.browser.uncheckedSession(request);
      if (session) await this.signOut(reply, session, confirmed.clientId);
      return reply.redirect(confirmed.returnTo ?? `${reply.server.basePath}/logout`, 303);
    });
  }

  private async signOut(reply: FastifyReply, session: Session, clientId?: string): Promise<void> {
    await this.deps.browser.signOut(reply, session);
    this.record(reply.request, { outcome: 'success', clientId, userId: session.user.id });
  }

  /** Ends the session that the hint names, if its client may. */
  private async endHintedSession(
    request: FastifyRequest,
    { client, hinted }: LogoutRequest,
  ): Promise<HintedSession> {
    const { logoutRequests, sessions } = this.deps;
    if (!client || !hinted) return 'live';
    if (!(await sessions.exists(hinted.sessionId))) return 'gone';
    if (!(await logoutRequests.mayEndByHint(client, hinted.sessionId))) return 'live';
    await sessions.signOut(hinted.sessionId);
    const detail = 'The app ended the session by its id_token_hint.';
    this.record(request, { outcome: 'success', clientId: client.id, userId: hinted.userId, detail });
    return 'ended';
  }

  private answerWithoutSession(
    reply: FastifyReply,
    logout: LogoutRequest,
    hintedSession: HintedSession,
  ): Promise<string> | FastifyReply {
    const { request } = reply;
    const { client, returnTo, hinted, hintUnusable, problems } = logout;
    const page = { returnTo, destination: returnTo && request.translator.destination(returnTo) };

    // Having no cookie shows that the user is signed out only in a browser window. A frame or a script of another site is
    // not given the cookie, and an app's server never has it.
    const { 'sec-fetch-dest': destination, 'sec-fetch-site': site } = request.headers;
    const isWindow = destination === 'document';
    const isCookieWithheld = site !== undefined && site !== 'same-origin' && !isWindow;
    const mayBeSignedIn = isCookieWithheld || (hinted ? hintedSession === 'live' : hintUnusable && !isWindow);
    if (hintedSession === 'ended' || !mayBeSignedIn) {
      // Self-registered clients get no automatic redirect, because they could use it as an open redirect.
      return returnTo && !client?.selfRegistered
        ? reply.redirect(returnTo, 303)
        : reply.viewAsync('logout/done', page);
    }

    if (problems.length === 0) {
      const detail =
        'The request came with neither the session cookie nor an id_token_hint that can end a session.';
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

export function namesToken(params: URLSearchParams): boolean {
  return params.has('id_token_hint') || params.has('refresh_token');
}

function parametersOf(params: URLSearchParams): LogoutParameters {
  const first = (name: string): string | undefined => params.get(name) || undefined;
  return {
    idTokenHint: first('id_token_hint'),
    namesToken: namesToken(params),
    clientId: first('client_id'),
    postLogoutRedirectUri: first('post_logout_redirect_uri') ?? first('returnTo'),
    state: first('state'),
  };
}
