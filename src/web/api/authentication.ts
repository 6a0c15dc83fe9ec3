import type { FastifyReply, FastifyRequest } from 'fastify';
import { ADMIN_API_PATH, adminRight } from '../../features/access/built-in.ts';
import type { Actor } from '../../features/events/events.ts';
import type { Uses } from '../../features/features.ts';
import { actorName } from '../../features/users/users.ts';
import { Denial } from '../../features/verify/denial.ts';
import { callerOf, isReading, RequestError } from '../requests.ts';

/** Who is calling. Throws unless their token, and their rights as they stand today, allow the request's method. */
export async function authenticate(
  request: FastifyRequest,
  reply: FastifyReply,
  issuer: string,
  { tokenChecks }: Uses<'tokenChecks'>,
): Promise<Actor> {
  const [identifier, caller] = [issuer + ADMIN_API_PATH, callerOf(request)];
  const needed = isReading(request) ? 'admin:read' : 'admin:write';
  try {
    const [, scheme, token] = /^(bearer|dpop) +(.+)$/i.exec(request.headers.authorization ?? '') ?? [];
    if (!scheme || !token) throw new Denial('no_credential', 'No access token was sent.');
    const { method, url: target, raw } = request;
    const asked = {
      method,
      origin: new URL(issuer).origin,
      target,
      headers: raw.headersDistinct,
      from: caller,
      body: raw,
    };
    const { subject, user, clientId, scopes } = await tokenChecks.check(asked, scheme.toLowerCase(), token, {
      identifier,
    });
    const right = adminRight(scopes);
    if (!right || (right === 'read' && !isReading(request))) {
      const detail = `The token, its client and its user share only: ${scopes.join(' ') || 'no scope'}.`;
      throw new Denial('insufficient_scope', detail, { status: 403, clientId, userId: user?.id });
    }
    return {
      id: subject,
      name: user ? `${actorName(user)} through ${clientId}` : `client ${clientId}`,
      caller,
    };
  } catch (error) {
    if (!(error instanceof Denial)) throw error;
    const { status, reason, message: detail, more } = error;
    const code = status === 403 ? 'insufficient_scope' : 'invalid_token';
    reply.header(
      'www-authenticate',
      `Bearer ${reason === 'no_credential' ? '' : `error="${code}", `}scope="${needed}"`,
    );
    const message =
      status === 403 ? `This needs the scope ${needed}.` : `This needs an access token for ${identifier}.`;
    throw new RequestError(status, code, message, {
      reason,
      detail,
      clientId: more.clientId,
      userId: more.userId,
    });
  }
}
