import type { FastifyInstance, FastifyReply } from 'fastify';
import type { OpenedLink, Purpose } from '../../features/authentication/links/links.ts';
import { isForUser } from '../../features/base/refusals/for-users.ts';
import { hasSecondFactor } from '../../features/directory/users/users.ts';
import type { Uses } from '../../features/features.ts';
import { REDEEMABLE } from '../../features/workflows/self-service/recovery.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import { safeEqual } from '../../platform/sealing.ts';
import type { Browser } from '../http/browser.ts';
import { accountLabel } from '../http/labels.ts';
import { callerOf, formField, queryField, queryOf } from '../http/requests.ts';
import { explainRefusal, visitorOf } from '../http/translator.ts';
import type { PendingSignIn, SignInCompletion } from '../sign-in/completion.ts';
import type { Resume } from './request-link.ts';

interface Dependencies extends Uses<
  'access' | 'clients' | 'links' | 'mail' | 'recovery' | 'settings' | 'signUp'
> {
  protocol: Protocol;
  browser: Browser;
  signInCompletion: SignInCompletion;
}

/**
 * The pages behind sign-up, invitation and password reset links. Only submitting the form consumes the link, so a
 * mail scanner that opens it does no harm.
 */
export class LinkPages {
  constructor(private readonly deps: Dependencies) {}

  routes(server: FastifyInstance): void {
    const purposes: Record<string, Purpose[]> = {
      '/join': ['signup'],
      '/recover': REDEEMABLE,
    };
    for (const [url, allowed] of Object.entries(purposes))
      server.route({
        method: ['GET', 'POST'],
        url,
        handler: (_request, reply) => this.handle(reply, allowed),
      });
  }

  private async handle(reply: FastifyReply, purposes: Purpose[]): Promise<unknown> {
    const { request } = reply;
    let link: OpenedLink | undefined;
    try {
      link = await this.deps.links.open(queryField(request, 'token'), purposes, callerOf(request));
      // Use the link's language only if the link was emailed. For a link that an admin copied, the browser's
      // language is the better guess.
      if (link.email) request.preferredLanguage = link.language;
      return await (request.method === 'POST' ? this.submit(reply, link) : this.show(reply, link));
    } catch (error) {
      if (!isForUser(error)) throw error;
      const problem = explainRefusal(reply, error);
      if (link && error.text.key !== 'link.invalid') return this.show(reply, link, problem);
      const { mail, settings, signUp } = this.deps;
      const again = purposes.includes('signup')
        ? (await signUp.isOffered()) && '/sign-up'
        : mail.offered && '/forgot';
      return reply.code(error.retryAfter ? 429 : 403).viewAsync('join/invalid', {
        problem,
        again: again && reply.server.prefix + again,
        contact: request.translator.contact(await settings.get()),
      });
    }
  }

  private async show(
    reply: FastifyReply,
    { purpose, user, email }: OpenedLink,
    problem?: string,
  ): Promise<string> {
    const { request } = reply;
    return reply.viewAsync('join/password', {
      purpose,
      problem,
      account: user && accountLabel(user),
      login: email ?? user?.email ?? user?.username,
      name: formField(request, 'name'),
      username: formField(request, 'username'),
      minLength: (await this.deps.settings.get()).password_min_length,
      action: (request.routeOptions.url ?? '') + queryOf(request),
      xsrf: this.deps.browser.formToken(reply),
    });
  }

  private async submit(reply: FastifyReply, link: OpenedLink): Promise<unknown> {
    const { recovery, signUp } = this.deps;
    const { request } = reply;
    const [token, password, visitor] = [
      queryField(request, 'token'),
      formField(request, 'password'),
      visitorOf(request),
    ];
    const account = link.user
      ? { userId: link.user.id, revision: link.revision ?? 0 }
      : await signUp.complete(
          token,
          { name: formField(request, 'name'), username: formField(request, 'username'), password },
          visitor,
        );
    const pending: PendingSignIn = {
      proof: { ...account, amr: ['link'], signedInWith: [link.email ? 'mailed_link' : 'link'] },
      review: link.purpose === 'reset' || (link.purpose === 'recovery' && password !== ''),
      event: { reason: `${link.purpose}_link` },
      ...(await this.destinationOf(reply, link)),
    };
    if (!link.user) return this.deps.signInCompletion.complete(reply, pending);
    const reset = await recovery.prepare(token, password, visitor);
    // If the user has a second factor, the link alone must not change the password. Defer that until they pass it.
    if (reset.passwordHash && hasSecondFactor(link.user))
      return this.deps.signInCompletion.askForSecondFactor(reply, { ...pending, reset });
    const revision = await recovery.redeem(reset, visitor);
    return this.deps.signInCompletion.complete(reply, { ...pending, proof: { ...pending.proof, revision } });
  }

  private async destinationOf(
    reply: FastifyReply,
    { purpose, user, resume }: OpenedLink,
  ): Promise<Pick<PendingSignIn, 'place' | 'uid' | 'next'>> {
    const { access, clients } = this.deps;
    const { place: location, browser = '', clientId = '' } = (resume ?? {}) as Resume;
    if (location)
      return safeEqual(browser, this.deps.browser.formToken(reply))
        ? { place: location, uid: location.uid }
        : { place: { restart: location.restart } };
    const isAdmin = purpose === 'recovery' && user && (await access.catalog()).adminRightOf(user);
    const restart = this.deps.protocol.sealRestart({
      title: reply.request.translator.text('account.title'),
      path: isAdmin ? '/admin' : '/account',
      uiLocales: reply.request.preferredLanguage,
    });
    return { place: { restart }, next: (await clients.findActive(clientId))?.metadata.client_uri };
  }
}
