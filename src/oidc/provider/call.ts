import { type ErrorOut, errors, type KoaContextWithOIDC, Provider } from 'oidc-provider';
import type { TokenSubject } from '../../features/authorization/claims/access-token.ts';
import type { BuiltClaims } from '../../features/authorization/claims/claims.ts';
import type { StoredToken } from '../../features/authorization/claims/introspection.ts';
import type { Rights } from '../../features/authorization/policy/credential.ts';
import type { Session } from '../../features/authorization/sessions/sessions.ts';
import type { NewArtifact } from '../../features/base/artifacts/artifacts.ts';
import type { ReportedCaller } from '../../features/base/events/events.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import type { Settings } from '../../features/base/settings/schema.ts';
import type { Catalog } from '../../features/directory/access/catalog.ts';
import type { Client } from '../../features/directory/clients/clients.ts';
import type { Page } from './page.ts';

export type Context = KoaContextWithOIDC;
/** Runs after the provider has built its response, and before the response is sent. */
export type AfterStep = (ctx: Context) => Promise<void> | void;

/** Postern's side of one request to the provider. Endpoints and the provider's hooks share it. */
export interface Call {
  readonly caller: ReportedCaller;
  readonly session?: Session;
  readonly formToken?: string;
  // Loaded up front, because several of the provider's hooks are synchronous.
  readonly settings: Settings;
  readonly catalog: Catalog;
  /**
   * The clients that the provider has looked up, including disabled and expired clients that the adapter withheld.
   */
  readonly clients: Map<string, Client>;
  /** Parts of the request that the provider does not expose to its hooks. Only workarounds.ts sets them. */
  readonly original: {
    params?: URLSearchParams;
    alias?: string;
    scope?: string;
    workloadToken?: string;
    requestObject?: Record<string, unknown>;
  };
  /**
   * The code or token that the endpoint has looked up. The adapter returns no other code or token to the provider.
   */
  presented?: PresentedToken;
  /** Whom the access token that is about to be issued is for. */
  subject?: TokenSubject;
  /** The claims about the user for the ID token or the userinfo response that is about to be made. */
  userClaims?: Record<string, unknown>;
  readonly outcome: Outcome;
}

export interface PresentedToken {
  value: string;
  token: StoredToken;
  /** Undefined when the provider will reject the token anyway, such as an expired code. */
  rights?: Pick<Rights, 'grant' | 'scopes' | 'user'>;
  /**
   * Consumes the code or refresh token. Called after the provider has validated the request. For a refresh token,
   * `successor` is the new token to store.
   */
  use?: (successor?: NewArtifact) => Promise<void>;
}

/** How the request ended, for its event and for the web layer. */
export interface Outcome {
  /** Whose code or token was presented, even if it was refused. */
  userId?: string;
  /** Why scopes were left out. */
  dropped: string[];
  /** Why claims were left out. */
  leftOut?: string[];
  /** What the operator should know, although the request succeeded. */
  warnings?: Refusal[];
  /** The scopes of the grant that this request stored. */
  authorized?: string[];
  /** Set when the answer is a page, which Fastify renders. */
  page?: Page;
  /** What the provider threw. */
  error?: unknown;
  /** True if the error is a server error instead of a refusal, and no response has been sent yet. */
  failed?: boolean;
  /** Postern's reason, which says more than the provider's error does. */
  refusal?: Refusal;
}

export function currentContext(): Context {
  const { ctx } = Provider;
  if (!ctx) throw new Error('The provider is not handling a request');
  return ctx;
}

export function callOf(ctx: Context = currentContext()): Call {
  return (ctx.req as unknown as { call: Call }).call;
}

/** Postern's record of the client that the provider has identified. */
export function clientOf(ctx: Context = currentContext(), id = ctx.oidc.client?.clientId): Client {
  const client = callOf(ctx).clients.get(id ?? '');
  if (!client) throw new Error('The provider has not identified a client');
  return client;
}

/** A request parameter that is present once. */
export function param(ctx: Context, name: string): string | undefined {
  const value = ctx.oidc.params?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** Replaces request parameters before the provider acts on them. */
export function setParams(ctx: Context, values: Record<string, string | string[] | undefined>): void {
  Object.assign(ctx.oidc.params ?? {}, values);
}

/** RFC 8707's `resource`, and `audience`, which means the same to many clients. */
export function requestedResources(ctx: Context): string[] {
  return [ctx.oidc.params?.resource ?? [], ctx.oidc.params?.audience ?? []].flat().map(String);
}

/** Passes a feature's result through, or throws its refusal as the provider's kind of error. */
export function accepted<T>(result: T | Refusal): T {
  if (result instanceof Refusal) refuse(result);
  return result;
}

/** Like `accepted`, for the result of `Claims#build`. What it says for the operator goes into the request's event. */
export function acceptedClaims(ctx: Context, built: BuiltClaims | Refusal): Record<string, unknown> {
  const { claims, leftOut, warning } = accepted(built);
  const { outcome } = callOf(ctx);
  if (leftOut.length > 0) outcome.leftOut = [...new Set([...(outcome.leftOut ?? []), ...leftOut])];
  if (warning) (outcome.warnings ??= []).push(warning);
  return claims;
}

/**
 * Throws a refusal as an OAuth error. Policy refusals have no error code of their own, and become a generic
 * invalid_grant (RFC 6749 §5.2), which tells an attacker nothing.
 */
export function refuse(refusal: Refusal): never {
  const { error = 'invalid_grant', description = 'grant request is invalid' } = refusal;
  callOf().outcome.refusal = refusal;
  throw new errors.CustomOIDCProviderError(error, description);
}

/** Replaces the provider's own error page with a page for the web layer to render. */
export function renderError(
  ctx: Context,
  { error, error_description: description }: ErrorOut,
  cause?: Error,
): void {
  callOf(ctx).outcome.page =
    cause instanceof errors.SessionNotFound
      ? { name: 'interaction_over' }
      : { name: 'error', status: Math.max(ctx.status, 400), error, description };
}
