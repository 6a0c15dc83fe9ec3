import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Client } from '../features/clients/clients.ts';
import type { Uses } from '../features/features.ts';
import type { Session } from '../features/sessions/sessions.ts';
import type { Interaction } from '../oidc/interactions.ts';
import type { Protocol } from '../oidc/protocol.ts';
import { OverloadError } from '../platform/errors.ts';
import type { Browser } from './browser.ts';
import type { Relay } from './relay.ts';
import { callerOf, formField, queryField, RequestError } from './requests.ts';
import { accountLabel, appLabel, destinationLabel, waitLabel } from './wording.ts';

const RETRY_WHEN_BUSY = 5;

/** One request to an interaction's page. */
interface Visit {
  reply: FastifyReply;
  client: Client;
  interaction: Interaction;
  session?: Session;
}

/** The pages between an authorization request and its response. Every answer goes back to the provider's policy. */
export class SignInPages {
  constructor(
    private readonly protocol: Protocol,
    private readonly relay: Relay,
    private readonly browser: Browser,
    private readonly features: Uses<'access' | 'clients' | 'consents' | 'events' | 'passwordSignIn'>,
  ) {}

  routes(server: FastifyInstance): void {
    server.get('/interaction/:uid', async (_request, reply) => {
      const visit = await this.visit(reply);
      return visit ? this.ask(visit) : this.relay.startAgain(reply);
    });
    server.post('/interaction/:uid', async (request, reply) => {
      const visit = await this.visit(reply);
      const decision = formField(request, 'decision');
      if (!decision) return this.signIn(reply, visit);
      if (visit) return this.decide(visit, decision);
      // Starting again could hand the app a code, which is the opposite of what was asked.
      return decision === 'deny' ? reply.viewAsync('sign-in/over') : this.relay.startAgain(reply);
    });
  }

  private async visit(reply: FastifyReply): Promise<Visit | undefined> {
    const interaction = await this.protocol.findInteraction(reply.request.raw, reply.raw);
    const client = interaction && (await this.features.clients.findActive(interaction.clientId));
    return client && { reply, client, interaction, session: await this.browser.session(reply.request) };
  }

  private async ask(visit: Visit): Promise<unknown> {
    const { reply, client, interaction, session } = visit;
    const { prompt } = interaction;
    if (queryField(reply.request, 'account') === 'other') return this.signInForm(reply, client, {});

    if (prompt.name === 'login') {
      // Another tab has signed in since.
      if (session && prompt.reasons.join() === 'no_session')
        return this.goOn(reply, await interaction.reconsider());
      const wrongAccount = prompt.signedInBefore && prompt.reasons.includes('id_token_hint');
      return this.signInForm(reply, client, {
        username: interaction.loginHint,
        problem: wrongAccount
          ? `${client.name} asked for a different account. Sign in with that one.`
          : undefined,
      });
    }
    if (!session || (prompt.name === 'consent' && prompt.userId !== session.user.id)) {
      return this.goOn(reply, await interaction.reconsider());
    }

    const page = { ...this.form(reply, client), account: accountLabel(session.user) };
    if (prompt.name === 'select_account') return reply.viewAsync('sign-in/select-account', page);

    const catalog = await this.features.access.catalog();
    const allowed = await this.features.consents.scopes(session.user.id, client.id);
    const scopes = prompt.scopes.map((scope) => ({
      words: catalog.describeScope(scope),
      api: catalog.apiOfScope(scope)?.name,
      isNew: allowed.length > 0 && !allowed.includes(scope),
    }));
    const destination = interaction.redirectUri && destinationLabel(interaction.redirectUri);
    return reply.viewAsync('sign-in/consent', { ...page, scopes, destination });
  }

  private async decide({ reply, client, interaction, session }: Visit, decision: string): Promise<unknown> {
    const { prompt } = interaction;
    const caller = callerOf(reply.request);
    if (decision === 'deny') return this.goOn(reply, await interaction.denied());
    if (decision === 'continue') {
      const isShownAccount = formField(reply.request, 'account') === session?.user.id;
      return this.goOn(
        reply,
        await (isShownAccount ? interaction.accountSelected() : interaction.reconsider()),
      );
    }
    if (decision !== 'allow')
      throw new RequestError(400, 'unknown_decision', 'The decision must be allow or deny.');

    // The answer counts only for the account that the page named.
    if (prompt.name !== 'consent' || prompt.userId !== session?.user.id) {
      return this.goOn(reply, await interaction.reconsider());
    }
    const { userId, scopes } = prompt;
    await this.features.consents.add(userId, client.id, scopes);
    const detail = `Allowed: ${scopes.join(' ')}.`;
    this.features.events.record(
      { type: 'consent', outcome: 'success', clientId: client.id, userId, detail },
      caller,
    );
    return this.goOn(reply, await interaction.consented());
  }

  /** Works without a live interaction too, so that a page left open overnight need not be filled in twice. */
  private async signIn(reply: FastifyReply, visit?: Visit): Promise<unknown> {
    const { request } = reply;
    const { clients, events, passwordSignIn } = this.features;
    const restart = this.protocol.openRestart(queryField(request, 'restart'));
    const client = visit?.client ?? (restart && (await clients.findActive(restart.clientId)));
    if (!client) return this.relay.startAgain(reply);

    const [username, password] = [formField(request, 'username'), formField(request, 'password')];
    const again = (status: number, problem: string, retryAfter?: number): Promise<unknown> => {
      if (retryAfter) reply.header('retry-after', retryAfter);
      return this.signInForm(reply.code(status), client, { username, problem });
    };
    if (!username.trim() || !password) return again(400, 'Enter your email or username, and your password.');

    const caller = callerOf(request);
    const event = { type: 'sign_in', clientId: client.id };
    const attempt = {
      login: username,
      password,
      address: caller.address,
      browser: this.browser.known(request),
    };
    let result;
    try {
      result = await passwordSignIn.attempt(attempt);
    } catch (error) {
      if (!(error instanceof OverloadError)) throw error;
      events.record(
        { ...event, outcome: 'failure', reason: 'overloaded', detail: `${error.message}.` },
        caller,
      );
      return again(503, 'The server is busy. Try again in a few seconds.', RETRY_WHEN_BUSY);
    }

    if (!result.accepted) {
      const { reason, detail, userId, retryAfter } = result;
      events.record({ ...event, outcome: 'failure', reason, detail, userId }, caller);
      return retryAfter
        ? again(429, `Too many failed attempts. Try again in ${waitLabel(retryAfter)}.`, retryAfter)
        : again(400, 'That email, username or password is not right.');
    }
    const sessionId = await this.browser.signIn(reply, result.userId, ['pwd']);
    events.record({ ...event, outcome: 'success', reason: 'password', userId: result.userId }, caller);
    return visit
      ? this.goOn(reply, await visit.interaction.signedIn(sessionId))
      : this.relay.startAgain(reply, { justSignedIn: true });
  }

  private signInForm(
    reply: FastifyReply,
    client: Client,
    state: { username?: string; problem?: string },
  ): Promise<string> {
    return reply.viewAsync('sign-in/password', { ...this.form(reply, client), ...state });
  }

  private form(reply: FastifyReply, client: Client): object {
    const { uid } = reply.request.params as { uid: string };
    const action = `${reply.server.prefix}/interaction/${encodeURIComponent(uid)}${restartQuery(reply)}`;
    return { app: appLabel(client), action, xsrf: this.browser.formToken(reply) };
  }

  private goOn(reply: FastifyReply, resumeUrl: string): FastifyReply {
    return reply.redirect(resumeUrl + restartQuery(reply), 303);
  }
}

function restartQuery({ request }: FastifyReply): string {
  return `?restart=${encodeURIComponent(queryField(request, 'restart'))}`;
}
