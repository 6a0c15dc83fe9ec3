import type { FastifyReply } from 'fastify';
import type { Session } from '../../features/authorization/sessions/sessions.ts';
import { userCodeRefusal } from '../../features/authorization/tokens/user-codes.ts';
import { splitScope } from '../../features/base/input/fields.ts';
import type { Clients } from '../../features/directory/clients/clients.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import type { Page } from '../../oidc/provider/page.ts';
import type { ProtocolRequest } from '../../oidc/provider/request.ts';
import type { Browser } from '../http/browser.ts';
import { failureBody } from '../http/errors.ts';
import { appLabel } from '../http/labels.ts';
import { nulRefusal, queryField, reportedCallerOf } from '../http/requests.ts';
import { showDeviceProblem } from './device-problem.ts';

interface RestartOptions {
  /** A sealed `Restart`. `startAgain` defaults to the request's `restart` query parameter. */
  restart?: string;
  justSignedIn?: boolean;
  /** The upstream that the person has chosen. */
  idpHint?: string;
}

interface Dependencies {
  issuer: string;
  protocol: Protocol;
  browser: Browser;
  clients: Clients;
}

/** Passes requests to oidc-provider, and renders the pages that it asks for. */
export class ProviderBridge {
  constructor(private readonly deps: Dependencies) {}

  /** For endpoints that clients call directly, such as /token. `url` is relative to the issuer. */
  fromClient(reply: FastifyReply, url: string, body?: string, alias?: string): Promise<unknown> {
    // Some HTTP clients accept HTML by default, and oidc-provider would then send its errors as HTML.
    reply.request.headers.accept = 'application/json';
    return this.forward(reply, { url, body, alias }, {});
  }

  async fromBrowser(reply: FastifyReply, url: string, body?: string): Promise<unknown> {
    const { request } = reply;
    request.headers.accept = 'text/html';
    const formToken = body === undefined ? undefined : this.deps.browser.formToken(reply);
    return this.forward(
      reply,
      { url, body },
      { session: await this.deps.browser.session(request), formToken },
    );
  }

  restartUrl(options: RestartOptions): string | undefined {
    const path = this.deps.protocol.openRestart(options.restart)?.path;
    return path && this.deps.issuer + withRestartOptions(path, options);
  }

  /**
   * Restarts the original request when its interaction has finished, has expired or belongs to another browser. If
   * an automatic restart is not possible, shows a page that asks the user to start again.
   */
  async startAgain(reply: FastifyReply, options: RestartOptions = {}): Promise<unknown> {
    const sealed = options.restart ?? queryField(reply.request, 'restart');
    const [restart, url] = [
      this.deps.protocol.openRestart(sealed),
      this.restartUrl({ ...options, restart: sealed }),
    ];
    // If the browser blocks cookies, an automatic restart would be a redirect loop.
    if (url && this.deps.browser.keepsCookies(reply.request)) return reply.redirect(url, 303);

    this.deps.browser.formToken(reply);
    const client = await this.deps.clients.findActive(restart?.clientId ?? '');
    const app = client ? appLabel(client) : restart?.title && { name: restart.title };
    return reply.code(400).viewAsync('sign-in/start-again', { app, url, appUrl: restart?.appUrl });
  }

  private async forward(
    reply: FastifyReply,
    { url, body, alias }: Pick<ProtocolRequest, 'url' | 'body' | 'alias'>,
    from: { session?: Session; formToken?: string },
  ): Promise<unknown> {
    const { request } = reply;
    if ([url, body].some((text) => text?.includes('%00') || text?.includes('\0'))) throw nulRefusal();
    const { method, headers } = request;
    const page = await this.deps.protocol.handle({ method, url, headers, body, alias }, reply.raw, {
      ...from,
      caller: reportedCallerOf(request),
    });
    if (page) return this.show(reply.code(200).header('cache-control', 'no-store'), page);
    reply.hijack();
    return undefined;
  }

  private show(reply: FastifyReply, page: Page): Promise<unknown> {
    switch (page.name) {
      case 'error':
        return failureBody(reply, page);
      case 'interaction_over':
        return this.startAgain(reply);
      case 'form_post':
        return reply.viewAsync('sign-in/form-post', page);
      case 'device_connected':
        return reply.viewAsync('device/connected', { app: appLabel(page.client) });
      case 'device_declined':
        return reply.viewAsync('device/declined');
      case 'device_problem':
        return showDeviceProblem(reply, this.deps.browser, userCodeRefusal(page.problem));
    }
  }
}

function withRestartOptions(path: string, { justSignedIn, idpHint }: RestartOptions): string {
  if (!path.startsWith('/authorize?')) return path;
  const params = new URLSearchParams(path.slice(path.indexOf('?')));
  if (justSignedIn) {
    const prompts = splitScope(params.get('prompt') ?? '').filter(
      (prompt) => prompt !== 'login' && prompt !== 'create',
    );
    params.delete('prompt');
    if (prompts.length > 0) params.set('prompt', prompts.join(' '));
  }
  if (idpHint) params.set('idp_hint', idpHint);
  return `/authorize?${params.toString()}`;
}
