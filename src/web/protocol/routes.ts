import type { FastifyInstance, FastifyReply, HTTPMethods } from 'fastify';
import type { Uses } from '../../features/features.ts';
import { ROUTES } from '../../oidc/create-provider.ts';
import { convertToForm } from '../../oidc/provider/lenient-requests.ts';
import { callerOf, queryOf, requestRefusal } from '../http/requests.ts';
import { LOGOUT_PARAMETERS, type LogoutPages, namesToken } from './logout.ts';
import type { ProviderBridge } from './provider-bridge.ts';

const MAX_POSTED_QUERY = 8192;
const DISCOVERY = ['/.well-known/openid-configuration', '/.well-known/oauth-authorization-server'];

const JSON_ENDPOINTS: [path: string, methods: HTTPMethods[]][] = [
  ...DISCOVERY.map((path): [string, HTTPMethods[]] => [path, ['GET']]),
  [ROUTES.jwks, ['GET']],
  [ROUTES.userinfo, ['GET', 'POST']],
  [ROUTES.token, ['POST']],
  [ROUTES.introspection, ['POST']],
  [ROUTES.revocation, ['POST']],
  [ROUTES.pushed_authorization_request, ['POST']],
  [ROUTES.device_authorization, ['POST']],
];
/** Paths that libraries assume, mostly after Auth0, when they are given only a host. */
const ALIASES: Record<string, string> = {
  [ROUTES.token]: '/oauth/token',
  [ROUTES.revocation]: '/oauth/revoke',
  [ROUTES.jwks]: '/.well-known/jwks.json',
};

const ALL_METHODS: HTTPMethods[] = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

interface Dependencies extends Uses<'events'> {
  logoutPages: LogoutPages;
  issuer: string;
  basePath: string;
  providerBridge: ProviderBridge;
}

/**
 * Routes the protocol endpoints to oidc-provider. Each is listed explicitly, so that its other routes are
 * unreachable.
 */
export function protocolRoutes(
  server: FastifyInstance,
  { issuer, basePath, events, logoutPages, providerBridge }: Dependencies,
): void {
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', { parseAs: 'string' }, (_request, body, done) => done(null, body));

  const addJsonEndpoint = (url: string, path: string, methods: HTTPMethods[], alias?: string): void => {
    server.route<{ Body?: string }>({
      method: [...methods, 'OPTIONS'],
      url,
      config: { json: true },
      handler: (request, reply) =>
        providerBridge.fromClient(reply, path + queryOf(request), request.body, alias),
    });
    server.route({
      method: ALL_METHODS.filter((method) => !methods.includes(method)),
      url,
      config: { json: true },
      handler(request, reply) {
        const detail = `The request was ${request.method} ${url}. That endpoint takes ${methods.join(' or ')}.`;
        events.record(
          { type: 'request', outcome: 'failure', reason: 'wrong_method', detail },
          callerOf(request),
        );
        return reply
          .code(405)
          .header('allow', methods.join(', '))
          .send({ error: 'invalid_request', error_description: `use ${methods.join(' or ')}` });
      },
    });
  };
  for (const [path, methods] of JSON_ENDPOINTS) {
    addJsonEndpoint(basePath + path, path, methods);
    const alias = ALIASES[path];
    if (alias) addJsonEndpoint(basePath + alias, path, methods, alias);
  }
  // RFC 8414 §3.1 puts the issuer's path last.
  if (basePath) for (const path of DISCOVERY) addJsonEndpoint(path + basePath, path, ['GET']);

  // A cross-site POST carries no SameSite=Lax cookie, so redirect it to a GET, which does.
  const redirectToGet = (reply: FastifyReply, path: string, params: URLSearchParams): FastifyReply => {
    const query = params.toString();
    if (query.length <= MAX_POSTED_QUERY) return reply.redirect(`${issuer}${path}?${query}`, 303);
    throw requestRefusal(
      413,
      'too_large',
      `The request is longer than ${MAX_POSTED_QUERY} bytes.${path === ROUTES.end_session ? '' : ' Push it to /par.'}`,
    );
  };

  for (const path of [ROUTES.authorization, '/oauth/authorize']) {
    server.get(basePath + path, (request, reply) =>
      providerBridge.fromBrowser(reply, ROUTES.authorization + queryOf(request)),
    );
    server.post<{ Body?: string }>(basePath + path, (request, reply) =>
      redirectToGet(reply, ROUTES.authorization, new URLSearchParams(request.body)),
    );
  }

  for (const path of [ROUTES.end_session, '/v2/logout']) {
    server.get(basePath + path, (request, reply) =>
      logoutPages.begin(reply, new URLSearchParams(queryOf(request))),
    );
    server.post<{ Body?: string }>(basePath + path, async (request, reply) => {
      const posted = { body: request.body, headers: { ...request.headers } };
      await convertToForm(posted);
      const params = new URLSearchParams(`${queryOf(request)}&${posted.body ?? ''}`);
      // An app's server has no cookie to gain from a redirect, and might not follow it.
      const { origin, cookie, 'sec-fetch-site': site } = request.headers;
      if (namesToken(params) && !origin && !site && !cookie) return logoutPages.begin(reply, params);
      // The rest may be secrets, which do not belong in a URL.
      const known = [...params].filter(([name]) => LOGOUT_PARAMETERS.includes(name));
      return redirectToGet(reply, ROUTES.end_session, new URLSearchParams(known));
    });
  }

  for (const path of [ROUTES.authorization, ROUTES.code_verification]) {
    server.get<{ Params: { uid: string } }>(`${basePath}${path}/:uid`, (request, reply) =>
      providerBridge.fromBrowser(reply, `${path}/${encodeURIComponent(request.params.uid)}`),
    );
  }
}
