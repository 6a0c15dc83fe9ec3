import { STATUS_CODES } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Events } from '../../features/base/events/events.ts';
import { type Problem, Refusal } from '../../features/base/refusals/refusal.ts';
import { isDatabaseUnavailable, isDiskFailing } from '../../platform/database/errors.ts';
import { codeOf, OverloadError } from '../../platform/errors.ts';
import { callerOf, queryOf, requestRefusal } from './requests.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Send this route's errors as JSON: `true` for OAuth's error format, 'problem' for RFC 9457 problem details. */
    json?: true | 'problem';
  }
}

const RETRY_AFTER = 5;

export interface Failure {
  reason?: string;
  problems?: Problem[];
  status: number;
  /** An OAuth error code. */
  error: string;
  description?: string;
}

export function errorHandler(
  events: Events,
): (error: unknown, request: FastifyRequest, reply: FastifyReply) => Promise<unknown> {
  return async (error, request, reply) => {
    // If the client disconnected mid-request, the ECONNRESET must not be mistaken for a database outage.
    const cause =
      request.raw.complete || !request.raw.destroyed
        ? error
        : requestRefusal(408, 'incomplete', 'The request did not arrive in full.');
    const failure = classify(cause, request);
    const { status, reason } = failure;
    if (status >= 500 && reason !== 'overloaded') request.log.error({ err: error }, 'A request failed');
    if (status === 503) reply.header('retry-after', RETRY_AFTER);
    const refusal = cause instanceof Refusal ? cause : undefined;
    if (refusal?.retryAfter) reply.header('retry-after', refusal.retryAfter);
    const detail = `${request.method} ${request.routeOptions.url ?? ''}: ${refusal?.detail ?? failure.description}`;
    events.record(
      { type: 'request', outcome: 'failure', reason, ...refusal?.toEvent(), detail },
      callerOf(request),
    );
    return reply.send(
      await failureBody(reply, failure, reason === 'form_token' ? retryUrl(request) : undefined),
    );
  };
}

export async function notFoundHandler(reply: FastifyReply, advice?: string): Promise<unknown> {
  return reply.send(
    await failureBody(reply, {
      status: 404,
      error: 'not_found',
      description: `There is nothing at this address.${advice ? ` ${advice}` : ''}`,
    }),
  );
}

/**
 * Renders an error as HTML or JSON, depending on the route. The reference shown is the request id, which an admin
 * can search for in the events and the log.
 */
export async function failureBody(
  reply: FastifyReply,
  failure: Failure,
  retry?: string,
): Promise<object | string> {
  const { request } = reply;
  reply.code(failure.status).header('cache-control', 'no-store');
  const json = request.is404
    ? !request.headers.accept?.includes('text/html')
    : request.routeOptions.config.json;
  if (json === 'problem') return problemBody(reply, failure);
  if (json) return { error: failure.error, error_description: failure.description };
  return reply.viewAsync('error', { ...failure, retry, reference: request.id });
}

/** RFC 9457 */
export function problemBody(
  reply: FastifyReply,
  { status, reason, description, problems }: Omit<Failure, 'error'>,
): object {
  reply.code(status).type('application/problem+json');
  const errors = problems?.map(({ path, message }) => ({
    field: z.core.toDotPath(path),
    pointer: ['#', ...path.map((step) => String(step).replaceAll('~', '~0').replaceAll('/', '~1'))].join('/'),
    detail: message,
  }));
  return {
    type: 'about:blank',
    title: STATUS_CODES[status],
    status,
    detail: description,
    code: reason,
    reference: reply.request.id,
    errors: errors?.length ? errors : undefined,
  };
}

// Only the query, so that the link cannot lead anywhere but to the page that the form was on.
function retryUrl(request: FastifyRequest): string {
  return queryOf(request) || '?';
}

function classify(error: unknown, { routeOptions }: FastifyRequest): Failure {
  const refusal = (status: number, reason: string, description: string): Failure => ({
    status,
    reason,
    description,
    error:
      status === 503 || status === 429
        ? 'temporarily_unavailable'
        : status === 500
          ? 'server_error'
          : 'invalid_request',
  });
  if (error instanceof Refusal) {
    const { status = 400, description = 'The request was refused.', problems } = error;
    return { ...refusal(status, error.error ?? error.reason, description), problems };
  }
  if (error instanceof OverloadError) return refusal(503, 'overloaded', 'The server is busy.');
  if (isDiskFailing(error))
    return refusal(
      503,
      'disk_failing',
      'The server cannot write to its database: the disk is full or failing.',
    );
  if (isDatabaseUnavailable(error))
    return refusal(503, 'database_unavailable', 'The server cannot reach its database.');

  // Fastify's own refusals. Their messages may quote the request, so they are not passed on.
  const status = codeOf(error)?.startsWith('FST_')
    ? (error as { statusCode?: number }).statusCode
    : undefined;
  if (status === 413)
    return refusal(status, 'too_large', `The body is larger than ${routeOptions.bodyLimit} bytes.`);
  if (status && status < 500) return refusal(status, 'malformed_request', `${STATUS_CODES[status]}.`);
  return refusal(500, 'server_error', 'The server met an unexpected error.');
}
