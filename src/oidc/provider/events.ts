import type { EventEmitter } from 'node:events';
import { errors, type Provider } from 'oidc-provider';
import type { Event } from '../../features/base/events/events.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import type { Uses } from '../../features/features.ts';
import { expiringMap } from '../../platform/bounded.ts';
import { HOUR } from '../../platform/clock.ts';
import { messageOf } from '../../platform/errors.ts';
import { type AfterStep, type Call, callOf, type Context, param } from './call.ts';
import { explainProviderError } from './error-reasons.ts';
import { basicPair, formDecode } from './request.ts';

/** The event type of each of the provider's routes. */
const EVENT_TYPES: Record<string, string> = {
  authorization: 'authorization',
  resume: 'authorization',
  code_verification: 'authorization',
  device_resume: 'authorization',
  device_authorization: 'device_authorization',
  pushed_authorization_request: 'pushed_authorization',
  token: 'token',
  userinfo: 'userinfo',
  introspection: 'introspection',
  revocation: 'revocation',
};

/**
 * These grants happen once per sign-in, so each gets its own event. A client can repeat the other grants in a loop,
 * so they are only counted.
 */
const SIGN_IN_GRANT_TYPES = new Set<unknown>(['authorization_code', 'device_code']);

const ERROR_EVENTS = [
  'server_error',
  'authorization.error',
  'code_verification.error',
  'device_authorization.error',
  'device_resume.error',
  'grant.error',
  'introspection.error',
  'pushed_authorization_request.error',
  'revocation.error',
  'userinfo.error',
];

/**
 * The provider turns errors into responses before any middleware sees them, but it emits an event for each error.
 */
export function captureErrors(provider: Provider): void {
  for (const name of ERROR_EVENTS) {
    (provider as EventEmitter).on(
      name,
      (ctx: Context, error: unknown) => (callOf(ctx).outcome.error = error),
    );
  }
}

/** Whether the error is an unexpected server error, as opposed to an OAuth error that is meant for the client. */
export function isFault(error: unknown): boolean {
  return error !== undefined && !(error instanceof Error && 'expose' in error && error.expose === true);
}

export function recordOutcome({ clients, events }: Uses<'clients' | 'events'>): AfterStep {
  // A warning is about a user and a client, not about one request, so it is not repeated at each refresh.
  const warned = expiringMap<true>(10_000, HOUR);
  return async (ctx) => {
    const call = callOf(ctx);
    const type = EVENT_TYPES[ctx.oidc?.route];
    if (!type || isFault(call.outcome.error) || call.outcome.error instanceof errors.AuthorizationPending)
      return;

    const [client] = call.clients.values();
    const userId = call.outcome.userId ?? call.session?.user.id;
    const event = { type, clientId: client?.id, userId };

    const refusal = refusalOf(ctx, call);
    if (refusal) {
      // Prefer the client that made the request. Userinfo has no client authentication, so use the token's client
      // there.
      const clientId =
        client?.id ?? refusal.about?.clientId ?? (await clients.find(claimedClientId(ctx)))?.id;
      events.record({ ...event, ...refusal.toEvent(), clientId }, call.caller);
      return;
    }
    // No warning at the token endpoint, where it would repeat on every refresh for the life of the grant.
    if (call.outcome.dropped.length > 0 && type !== 'token') {
      events.record(
        { ...event, outcome: 'warning', reason: 'scope_dropped', detail: call.outcome.dropped.join(' ') },
        call.caller,
      );
    }
    for (const { reason, detail } of call.outcome.warnings ?? []) {
      const key = `${reason} ${userId} ${client?.id}`;
      if (warned.has(key)) continue;
      warned.set(key, true);
      events.record({ ...event, outcome: 'warning', reason, detail }, call.caller);
    }

    const success = successOf(ctx, call);
    if (!success) return;
    const routine =
      type === 'revocation' ? !userId : type === 'token' && !SIGN_IN_GRANT_TYPES.has(success.reason);
    if (routine) events.count({ ...event, ...success }, call.caller);
    else events.record({ ...event, ...success }, call.caller);
  };
}

/** The client that a request names, for one that was refused before the provider looked the client up. */
function claimedClientId(ctx: Context): string {
  return (
    callOf(ctx).original.params?.get('client_id') ??
    formDecode(basicPair(ctx.headers.authorization).split(':')[0] ?? '') ??
    ''
  );
}

function refusalOf(ctx: Context, { outcome: { error, refusal } }: Call): Refusal | undefined {
  // An inactive token is no error to the caller of introspection, but the operator wants to know why.
  if (!error) return ctx.oidc.route === 'introspection' ? refusal : undefined;
  if (refusal) return refusal;
  return error instanceof errors.OIDCProviderError
    ? explainProviderError(ctx, error)
    : new Refusal('invalid_request', messageOf(error));
}

function successOf(ctx: Context, call: Call): Pick<Event, 'outcome' | 'reason' | 'detail'> | undefined {
  const { route } = ctx.oidc;
  const granted = (scope?: string): string =>
    [`Granted: ${scope || 'no scope'}.`, ...call.outcome.dropped, ...(call.outcome.leftOut ?? [])].join(' ');
  if (route === 'token') {
    const reason = param(ctx, 'grant_type')?.split(':').at(-1);
    return { outcome: 'success', reason, detail: granted((ctx.body as { scope?: string }).scope) };
  }
  if (route === 'revocation') return { outcome: 'success' };
  if (call.outcome.authorized)
    return { outcome: 'success', detail: granted(call.outcome.authorized.join(' ')) };
  return undefined;
}
