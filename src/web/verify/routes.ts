import type { FastifyInstance, FastifyReply } from 'fastify';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import type { Api } from '../../features/directory/access/schema.ts';
import type { Uses } from '../../features/features.ts';
import { refuseCrossSiteRequest } from '../../features/workflows/verify/forgery.ts';
import type { OriginalRequest } from '../../features/workflows/verify/original-request.ts';
import { apiOf, type Rule } from '../../features/workflows/verify/rule.ts';
import { callerOf } from '../http/requests.ts';
import { AppCookies } from './app-cookies.ts';
import { isNavigation, isPreflight, readOriginalRequest, readRule } from './forwarded-request.ts';
import { admit, refuse } from './responses.ts';

type Needs = Uses<'access' | 'appSessions' | 'claims' | 'digest' | 'events' | 'settings' | 'verifier'>;

interface Dependencies extends Needs {
  issuer: string;
}

export function verifyRoutes(server: FastifyInstance, { issuer, ...features }: Dependencies): void {
  const { access, claims, digest, events, verifier } = features;
  // Leave the body unparsed. Only the signature check reads it, as a stream.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', (_request, _payload, done) => done(null));

  const answer = async (
    reply: FastifyReply,
    originalRequest: OriginalRequest,
    api: Api,
    rule: Rule,
  ): Promise<FastifyReply | void> => {
    if (isPreflight(originalRequest)) {
      if (rule.passesPreflight) return admit(reply);
      throw new Refusal(
        'preflight_refused',
        'A CORS preflight has no credential. If the app answers OPTIONS by itself, add preflight=pass to the rule.',
      );
    }
    const cookies = AppCookies.at(reply, originalRequest, api, features);
    if (await cookies?.handleCallback()) return reply;
    const cookie = await cookies?.rights();
    try {
      const identity = await verifier.verify({
        asked: originalRequest,
        api,
        rule,
        cookie,
      });
      const { method, clientId, user } = identity;
      if (['cookie', 'password', 'digest'].includes(method))
        refuseCrossSiteRequest(originalRequest, api, user?.id);
      events.count(
        { type: 'verify', outcome: 'success', reason: method, clientId },
        originalRequest.from,
        'debug',
      );
      return admit(reply, identity, user && (await claims.forwarded(user, identity.withheld)));
    } catch (error) {
      // A person who is not signed in may still arrive with a foreign credential, such as a CDN's signature.
      const isSignedOut = (): boolean =>
        error instanceof Refusal &&
        !cookie &&
        error.reason !== 'key_in_query' &&
        verifier.ownCredentials(originalRequest).length === 0;
      if (cookies && isNavigation(originalRequest) && isSignedOut()) return cookies.sendToSignIn(issuer);
      throw error;
    }
  };

  server.all(
    '/verify',
    { config: { json: true, skipSecurityHeaders: true, streamsBody: true } },
    async (request, reply) => {
      reply.header('cache-control', 'no-store');
      let [originalRequest, api]: [OriginalRequest?, Api?] = [];
      try {
        originalRequest = readOriginalRequest(request);
        const rule = readRule(request, originalRequest);
        api = apiOf(await access.catalog(), rule, originalRequest);
        return await answer(reply, originalRequest, api, rule);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        const { clientId, userId, subject = api && `api ${api.identifier}` } = error.about ?? {};
        const where = originalRequest?.origin ?? api?.identifier;
        const detail = `${where ? `At ${where}: ` : ''}${error.message}`;
        events.record(
          { type: 'verify', outcome: 'failure', reason: error.reason, detail, clientId, userId, subject },
          callerOf(request),
        );
        return refuse(reply, error, api, digest);
      }
    },
  );
}
