import type { FastifyReply, FastifyRequest } from 'fastify';
import { ADMIN_API_PATH, adminRight } from '../../features/access/built-in.ts';
import type { Actor, Event } from '../../features/events/events.ts';
import type { Uses } from '../../features/features.ts';
import { splitScope } from '../../features/fields.ts';
import { bearerToken, callerOf, isReading, RequestError } from '../requests.ts';
import { actorName } from '../wording.ts';

type Needs = Uses<'access' | 'accessTokens' | 'clients' | 'users'>;

/** Who is calling. Throws unless their token, and their rights as they stand today, allow the request's method. */
export async function authenticate(
  request: FastifyRequest,
  reply: FastifyReply,
  issuer: string,
  features: Needs,
): Promise<Actor> {
  const refusal = (
    error: string | undefined,
    reason: string,
    detail: string,
    who?: Pick<Event, 'clientId' | 'userId'>,
  ): RequestError => {
    const lacksScope = error === 'insufficient_scope';
    const scope = isReading(request) ? 'admin:read' : 'admin:write';
    reply.header(
      'www-authenticate',
      error ? `Bearer error="${error}", scope="${scope}"` : `Bearer scope="${scope}"`,
    );
    const message = lacksScope
      ? `This needs the scope ${scope}.`
      : `This needs a bearer token for ${issuer}${ADMIN_API_PATH}.`;
    return new RequestError(lacksScope ? 403 : 401, reason, message, { detail, ...who });
  };

  const jwt = bearerToken(request);
  if (!jwt) throw refusal(undefined, 'token_missing', 'No bearer token was sent.');
  const token = await features.accessTokens.findLive(jwt);
  if (typeof token === 'string') throw refusal('invalid_token', 'inactive_token', token);

  const { claims, userId } = token;
  const who = { clientId: claims.client_id, userId };
  if (claims.aud !== issuer + ADMIN_API_PATH)
    throw refusal('invalid_token', 'wrong_audience', `The token is for ${claims.aud}.`, who);
  if (claims.cnf)
    throw refusal(
      'invalid_token',
      'proof_missing',
      'The token is bound to a DPoP key, and the admin API takes bearer tokens.',
      who,
    );

  const catalog = await features.access.catalog();
  const user = userId === undefined ? undefined : await features.users.findActive(userId);
  let scopes = splitScope(claims.scope);
  if (userId !== undefined) scopes = user ? catalog.grantableBy(user, scopes) : [];
  for (const { client_id: id } of [...(claims.exchanged_from ?? []), claims]) {
    const client = await features.clients.findActive(id);
    scopes = scopes.filter((scope) => client && catalog.scopesOfClient(client).includes(scope));
  }
  const right = adminRight(scopes);
  if (!right || (right === 'read' && !isReading(request))) {
    throw refusal(
      'insufficient_scope',
      'insufficient_scope',
      `The token, its client and its user share only: ${scopes.join(' ') || 'no scope'}.`,
      who,
    );
  }
  const name = user ? `${actorName(user)} through ${claims.client_id}` : `client ${claims.client_id}`;
  return { id: claims.sub, name, caller: callerOf(request) };
}
