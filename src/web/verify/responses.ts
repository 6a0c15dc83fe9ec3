import type { FastifyReply } from 'fastify';
import type { ForwardedClaims } from '../../features/authorization/claims/claims.ts';
import type { Refusal } from '../../features/base/refusals/refusal.ts';
import type { Api } from '../../features/directory/access/schema.ts';
import { CLIENT_ALGORITHMS } from '../../features/directory/clients/schema.ts';
import type { Digest } from '../../features/workflows/verify/digest.ts';
import { ACCEPT_SIGNATURE } from '../../features/workflows/verify/signatures.ts';
import { type Identity, realmOf } from '../../features/workflows/verify/verifier.ts';

const ERROR_BY_STATUS: Record<number, [error: string, description: string]> = {
  401: ['unauthorized', 'This needs a valid credential.'],
  403: ['forbidden', 'You may not do this.'],
  429: ['too_many_requests', 'Wait, then try again.'],
};

/**
 * Allows the request. Every X-Auth-* header is sent even when empty, so that the proxy overwrites any value that
 * the caller forged.
 */
export function admit(
  reply: FastifyReply,
  identity?: Identity,
  { email, name, username }: ForwardedClaims = {},
): void {
  const { subject, clientId, roles = [], scopes = [], method = 'preflight', bodyVerified } = identity ?? {};
  reply
    .headers({
      'x-auth-subject': encode(subject),
      'x-auth-client': encode(clientId),
      'x-auth-email': encode(email),
      'x-auth-name': encode(name),
      'x-auth-username': encode(username),
      'x-auth-roles': roles.map(encodeRole).join(','),
      'x-auth-scope': scopes.map(encode).join(' '),
      'x-auth-method': method,
      'x-auth-body': bodyVerified ? 'verified' : 'unchecked',
    })
    .send();
}

/**
 * Percent-encodes everything outside printable ASCII, plus the characters that are special to a proxy or in a list:
 * % , { }
 */
function encode(text: string | null | undefined): string {
  if (!text || /^[\w.:@-]+$/.test(text)) return text ?? '';
  return text.toWellFormed().replaceAll(/[^!-~]|[%,{}]/gu, encodeURIComponent);
}

/** A form decoder would read + as a space, and a list parser would give the others a meaning. */
function encodeRole(role: string): string {
  return encode(role).replaceAll(/[+";|]/g, encodeURIComponent);
}

export function refuse(
  reply: FastifyReply,
  refusal: Refusal,
  api: Api | undefined,
  digest: Digest,
): FastifyReply {
  const { request } = reply;
  const { status = 401, retryAfter } = refusal;
  const challenges = api
    ? challengesFor(refusal, api, digest, 'sec-fetch-site' in request.headers)
    : status === 401
      ? ['Bearer']
      : [];
  // Before version 1.23, nginx passes on only the first WWW-Authenticate header.
  if (challenges.length > 0)
    reply.header('www-authenticate', isNginx(reply) ? challenges.join(', ') : challenges);
  if (status === 401 && api?.accept.includes('signature')) reply.header('accept-signature', ACCEPT_SIGNATURE);
  if (retryAfter) reply.header('retry-after', retryAfter);

  const [error, description] = ERROR_BY_STATUS[status] ?? [];
  const forPerson = request.headers.accept?.includes('text/html');
  return withStatus(reply, status).send(
    forPerson
      ? `${description}\n\nReference: ${request.id}\n`
      : { error, error_description: description, reference: request.id },
  );
}

export function redirect(reply: FastifyReply, url: string): FastifyReply {
  // Node would refuse the raw bytes that some clients put in a path.
  const location = url.replaceAll(
    /[^!-~]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  return withStatus(reply, 302).header('location', location).send();
}

/**
 * nginx's auth_request treats any error status but 401 and 403 as a server error, so the real status goes in a
 * header.
 */
function withStatus(reply: FastifyReply, status: number): FastifyReply {
  return isNginx(reply)
    ? reply.code(status === 401 ? 401 : 403).header('x-auth-status', status)
    : reply.code(status);
}

function isNginx({ request }: FastifyReply): boolean {
  return (request.query as { proxy?: unknown }).proxy === 'nginx';
}

function challengesFor(
  { status = 401, reason, scope }: Refusal,
  api: Api,
  digest: Digest,
  fromBrowser: boolean,
): string[] {
  const realm = `realm="${realmOf(api)}"`;
  const accepts = (...methods: string[]): boolean => api.accept.some((method) => methods.includes(method));
  if (status !== 401) {
    const lacking = reason.startsWith('insufficient_') && accepts('token', 'api_key');
    return lacking ? [`Bearer ${realm}, error="insufficient_scope"${scope ? `, scope="${scope}"` : ''}`] : [];
  }
  // RFC 6750 §3.1: no error code if the request had no credentials.
  const error =
    reason === 'no_credential'
      ? ''
      : `, error="${reason === 'two_credentials' ? 'invalid_request' : 'invalid_token'}"`;
  const basic = `Basic ${realm}, charset="UTF-8"`;
  const challenges = [
    // Basic goes first, because browsers read only the first challenge in a header.
    accepts('password') && basic,
    accepts('token', 'api_key') && `Bearer ${realm}${error}`,
    accepts('token') &&
      `DPoP ${realm}${reason.startsWith('proof_') ? ', error="invalid_dpop_proof"' : ''}, algs="${CLIENT_ALGORITHMS.join(' ')}"`,
    // Some tools send an API key only after a Basic challenge. Browsers do not get one, as they would show a
    // password dialog.
    accepts('api_key') && !accepts('password') && !fromBrowser && basic,
    // Digest goes last, because curl reads everything after it as Digest parameters.
    accepts('digest') && digest.challenge(realmOf(api), reason === 'digest_stale'),
  ].filter((challenge) => challenge !== false);
  return challenges.length > 0 ? challenges : [`${accepts('signature') ? 'Signature' : 'Cookie'} ${realm}`];
}
