// RFC 7662, for JWTs, opaque access tokens, refresh tokens and API keys.
// A request is first offered to `introspectWithoutProvider`, at the end of this file. Any that it declines reaches
// `introspection`.

import { isIP } from 'node:net';
import { claimsRequestOf } from '../../features/authorization/claims/selection.ts';
import {
  describeApiKey,
  describeJwt,
  describeStoredToken,
  type Introspection,
} from '../../features/authorization/claims/introspection.ts';
import { requireSomeScope } from '../../features/authorization/policy/policy.ts';
import { isJwt } from '../../features/authorization/tokens/access-tokens.ts';
import { storedCredential, storedTokenOf } from '../../features/authorization/tokens/stored-tokens.ts';
import type { Caller, ReportedCaller } from '../../features/base/events/events.ts';
import { orRefusal, Refusal } from '../../features/base/refusals/refusal.ts';
import type { Catalog } from '../../features/directory/access/catalog.ts';
import type { Api } from '../../features/directory/access/schema.ts';
import { looksLikeKey } from '../../features/directory/api-keys/format.ts';
import { type Client, isPublic } from '../../features/directory/clients/clients.ts';
import { usesSecret } from '../../features/directory/clients/schema.ts';
import type { Uses } from '../../features/features.ts';
import { type AfterStep, callOf, clientOf, type Context } from '../provider/call.ts';
import { plainBasic, type ProtocolRequest } from '../provider/request.ts';
import { tokenAfterAuthentication } from '../provider/workarounds.ts';

type Needs = Uses<
  | 'access'
  | 'accessTokens'
  | 'artifacts'
  | 'claims'
  | 'clientAuthentication'
  | 'clients'
  | 'refreshTokens'
  | 'keyChecks'
  | 'opaqueTokens'
  | 'policy'
>;

/** An introspection request from an authenticated client. */
interface IntrospectionRequest {
  issuer: string;
  catalog: Catalog;
  client: Client;
  token: string;
}

const SINGLE_JWT_BODY =
  /^(?:token_type_hint=access_token&token=([\w-]+\.[\w.-]+)|token=([\w-]+\.[\w.-]+)(?:&token_type_hint=access_token)?)$/;

/** Answers once the provider has authenticated the client (§2.1). */
export function introspection(features: Needs): AfterStep {
  return async (ctx) => {
    const token = tokenAfterAuthentication(ctx, 'introspection');
    if (token === undefined) return;
    const { catalog, outcome } = callOf(ctx);
    const question = { issuer: ctx.oidc.issuer, catalog, client: clientOf(ctx), token };

    let answer: Introspection | Refusal;
    if (looksLikeKey(token)) answer = await introspectApiKey(features, question, keyHolderOf(ctx));
    else if (isJwt(token)) answer = await introspectJwt(features, question);
    else answer = await introspectStoredToken(features, question);

    // §2.2: a token that the caller may not see looks the same as an inactive token. Only the event records the
    // reason.
    ctx.body = answer instanceof Refusal ? { active: false } : answer;
    if (answer instanceof Refusal) outcome.refusal = answer;
  };
}

/** A JWT can be introspected by the client that it was issued to, and by its API's introspection_clients. */
async function introspectJwt(
  { accessTokens, claims: builder }: Needs,
  { catalog, client, token }: IntrospectionRequest,
): Promise<Introspection | Refusal> {
  const live = requireSomeScope(await accessTokens.findLive(token));
  if (live instanceof Refusal) return live;
  const { claims } = live;
  const api = catalog.api(claims.aud);
  if (claims.client_id !== client.id && !isListed(api, client)) return notAllowed(claims.client_id);

  // A custom claim is worked out again, so that it does not go on stating a role that the user has lost.
  const built = await builder.build(
    catalog,
    { ...claimsRequestOf(live), apis: api ? [api] : [] },
    'introspection',
  );
  return built instanceof Refusal ? built : describeJwt(claims, live, built.claims);
}

/** An opaque access token or a refresh token can be introspected only by the client that it was issued to. */
async function introspectStoredToken(
  features: Needs,
  { issuer, catalog, client, token: value }: IntrospectionRequest,
): Promise<Introspection | Refusal> {
  const { artifacts, claims, refreshTokens, opaqueTokens, policy } = features;
  const accessToken = await opaqueTokens.find(value);
  const stored = accessToken ?? (await artifacts.find('RefreshToken', value));
  // Anyone can introspect as a public client. If its used refresh token became inactive immediately, a thief could
  // poll to learn when it was rotated, replay it within the grace period, and get the new token.
  if (!stored || (stored.consumedAt && !(isPublic(client) && (await refreshTokens.isRepeatable(value)))))
    return new Refusal('inactive_token', 'The token is unknown, expired, used or revoked.');

  const [kind, token] = [accessToken ? 'access_token' : 'refresh_token', storedTokenOf(stored)] as const;
  const about = { userId: token.accountId };
  const rights = requireSomeScope(
    await policy.check(storedCredential(accessToken ? 'opaque_access_token' : 'refresh_token', token)),
  );
  if (rights instanceof Refusal) return rights.with({ about });
  if (token.clientId !== client.id)
    return new Refusal(
      'introspection_not_allowed',
      `The token belongs to ${token.clientId}. It is for no API, so no other client may introspect it.`,
      { about },
    );

  // A refresh token gets no claims, or a server that signs people in by `username` would take it for an access token.
  const built = accessToken && (await claims.build(catalog, claimsRequestOf(rights), 'introspection'));
  if (built instanceof Refusal) return built.with({ about });
  return describeStoredToken(issuer, kind, token, rights, built?.claims ?? {});
}

/**
 * An API key can be introspected by the client that owns it, and by its APIs' introspection_clients. Introspection
 * counts as a use of the key.
 */
async function introspectApiKey(
  { claims, clients, keyChecks }: Needs,
  { issuer, catalog, client, token }: IntrospectionRequest,
  holder: ReportedCaller,
): Promise<Introspection | Refusal> {
  const live = await orRefusal(keyChecks.byBearer(token));
  if (live instanceof Refusal) return live;
  const isOwner = !isPublic(client) && live.key.clientId === client.id;
  const apis = catalog
    .apisOfScopes(live.scopes)
    .filter((api) => api.accept.includes('api_key') && (isOwner || isListed(api, client)));
  if (apis.length === 0)
    return new Refusal(
      'introspection_not_allowed',
      'The API key has no scope of an API that accepts API keys and lists this client in introspection_clients.',
    );
  const refusal = await orRefusal(keyChecks.use(live, holder));
  if (refusal instanceof Refusal) return refusal;

  const owner = live.key.clientId ? await clients.find(live.key.clientId) : undefined;
  const built = await claims.buildForEachApi(catalog, { ...claimsRequestOf(live), client: owner, apis });
  return built instanceof Refusal ? built : describeApiKey(issuer, live.key, apis, live, built);
}

/** Only the API knows the address of whoever sent it the key, so it passes that on as `caller_ip`. */
function keyHolderOf(ctx: Context): ReportedCaller {
  const [{ caller }, address] = [callOf(ctx), ctx.oidc.body?.caller_ip];
  const isKnown = typeof address === 'string' && !address.includes('%') && isIP(address) !== 0;
  return isKnown
    ? { requestId: caller.requestId, address }
    : { ...caller, unreliableBecause: 'the API sent no caller_ip' };
}

function isListed(api: Api | undefined, client: Client): boolean {
  return !isPublic(client) && Boolean(api?.introspection_clients.includes(client.id));
}

function notAllowed(owner: string): Refusal {
  const detail = `The token belongs to ${owner}. Others may introspect it if its API lists them in introspection_clients.`;
  return new Refusal('introspection_not_allowed', detail);
}

/**
 * A fast path for the most common request: an API with a client secret introspects a valid JWT. The provider would
 * add nothing but a call back to Postern to check the secret. Returns undefined for any other request and for every
 * refusal, which then go through the provider.
 */
export async function introspectWithoutProvider(
  features: Needs,
  issuer: string,
  { method, url, headers, body = '' }: ProtocolRequest,
  caller: Caller,
): Promise<Introspection | undefined> {
  if (url !== '/introspect' || method !== 'POST' || headers.origin !== undefined) return undefined;
  const [, second, token = second] = SINGLE_JWT_BODY.exec(body) ?? [];
  const isForm = /^application\/x-www-form-urlencoded(; ?charset=utf-8)?$/i.test(
    headers['content-type'] ?? '',
  );
  const basic = token && isForm && plainBasic(headers.authorization);
  const client = basic && (await features.clients.findActive(basic.id));
  if (!client || !usesSecret(client.metadata) || client.selfRegistered) return undefined;
  if ((await features.clientAuthentication.bySecret(client, [basic.secret], caller)) instanceof Refusal)
    return undefined;
  const answer = await introspectJwt(features, {
    issuer,
    catalog: await features.access.catalog(),
    client,
    token,
  });
  return answer instanceof Refusal ? undefined : answer;
}
