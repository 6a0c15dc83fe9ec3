import type { FastifyRequest } from 'fastify';
import type { Uses } from '../../features/features.ts';
import { ROUTES } from '../../oidc/create-provider.ts';
import { splitUrl } from '../../oidc/provider/request.ts';
import { callerOf } from '../http/requests.ts';

/** How other servers end the path of each endpoint. The first match counts. */
const ENDINGS: [ending: RegExp, path: string][] = [
  [/openid[-_]configuration|oauth-authorization-server/, '/.well-known/openid-configuration'],
  [/\/(introspect|introspection|token_?info|check_token)$/, ROUTES.introspection],
  [/\/(revoke|revocation|revoke[-_]token)$/, ROUTES.revocation],
  [/\/(device\/(code|auth\w*)|auth\/device|device[-_]?(code|authori[sz]\w*))$/, ROUTES.device_authorization],
  [/\/(access[-_]?)?tokens?$/, ROUTES.token],
  [/\/(auth|authori[sz]e|authori[sz]ation)$/, ROUTES.authorization],
  [/\/(user[-_]?info|oauth2?\/(user|me))$/, ROUTES.userinfo],
  [/\/(jwks?(\.json|_uri)?|certs|(oauth2?|v[\d.]+)\/keys)$/, ROUTES.jwks],
  [/\/(log[-_]?out|sign[-_]?out|end[-_]?session)$/, ROUTES.end_session],
  [/\/(par|pushed[\w-]+)$/, ROUTES.pushed_authorization_request],
  [/\/(oauth2?|oidc|connect)\/register$/, '/register'],
];

/**
 * For a path that does not exist, but looks like a protocol endpoint: records an event that names the right URL, and
 * returns the same advice for the caller.
 */
export function explainWrongEndpoint(
  request: FastifyRequest,
  { events, issuer }: Uses<'events' | 'issuer'>,
): string | undefined {
  const [path] = splitUrl(request.url);
  const [, meant] =
    ENDINGS.find(([ending]) => ending.test(path.slice(-200).toLowerCase().replace(/\/+$/, ''))) ?? [];
  if (!meant || request.method === 'OPTIONS') return undefined;

  const advice = `The right URL is probably ${issuer}${meant}`;
  // A long segment could be a token.
  const shown = path.slice(0, 200).replaceAll(/[^/]{32,}/g, '…');
  const detail = `There is nothing at ${request.method} ${shown}. ${advice}`;
  events.record({ type: 'request', outcome: 'failure', reason: 'wrong_endpoint', detail }, callerOf(request));
  return advice;
}
