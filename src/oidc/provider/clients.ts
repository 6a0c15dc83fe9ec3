import { type Configuration, errors } from 'oidc-provider';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import {
  type Client,
  isActive,
  isPublic,
  reachOf,
  shownClientId,
} from '../../features/directory/clients/clients.ts';
import { isDocumentUrl, isOutage } from '../../features/directory/clients/metadata-documents.ts';
import {
  explainMismatch,
  isRegistered,
  isRegisteredOrigin,
} from '../../features/directory/clients/redirect-uris.ts';
import { responseTypesOf, usesSecret } from '../../features/directory/clients/schema.ts';
import type { Uses } from '../../features/features.ts';
import { expiringMap } from '../../platform/bounded.ts';
import { DAY, epochSeconds } from '../../platform/clock.ts';
import { messageOf } from '../../platform/errors.ts';
import type { Outbound } from '../../platform/outbound.ts';
import { type AfterStep, callOf, clientOf, type Context, currentContext } from './call.ts';
import { formDecode } from './request.ts';
import type { Overrides } from './workarounds.ts';

const REFETCH_KEYS_AFTER = 30;
const STARTS_AUTHORIZATION = new Set([
  'authorization',
  'pushed_authorization_request',
  'device_authorization',
]);

/**
 * Loads a client as oidc-provider metadata. If there is no usable client, records the reason in the call's outcome.
 */
export async function findClient(
  features: Uses<'clients' | 'metadataDocuments'>,
  id: string,
): Promise<Record<string, unknown> | undefined> {
  const call = callOf();
  const documentProblem = isDocumentUrl(id) ? await refreshDocument(features, id) : undefined;
  const known = await features.clients.find(id);
  if (known) call.clients.set(id, known);
  if (known && !documentProblem && isActive(known)) return providerMetadata(known);

  call.outcome.refusal =
    documentProblem ??
    (known
      ? new Refusal('client_disabled', `The client ${known.disabled ? 'is disabled' : 'expired unused'}.`)
      : new Refusal('unknown_client', `No client has the id ${shownClientId(id)}`));
  return undefined;
}

async function refreshDocument(
  features: Uses<'clients' | 'metadataDocuments'>,
  id: string,
): Promise<Refusal | undefined> {
  const known = await features.clients.find(id);
  if (known && (known.source !== 'metadata_document' || known.disabled)) return undefined;

  const { settings, caller, clients, outcome } = callOf();
  // The provider looks the client up again while it handles an error. Do not fetch the document a second time.
  if (outcome.refusal?.reason === 'metadata_document_refused' && !clients.has(id)) return outcome.refusal;
  if (settings.dynamic_registration !== 'open') {
    return new Refusal(
      'registration_closed',
      'A URL as client_id needs the setting dynamic_registration: open.',
    );
  }
  const problem = await features.metadataDocuments.refresh(id, caller.address);
  // If the metadata document's host is down, refuse new sign-ins, but let existing tokens keep working.
  return isOutage(problem) && known && !STARTS_AUTHORIZATION.has(currentContext().oidc.route)
    ? undefined
    : problem;
}

function providerMetadata({ id, metadata }: Client): Record<string, unknown> {
  return {
    client_id: id,
    // Never compared: see checkSecret.
    client_secret: usesSecret(metadata) ? 'hashed' : undefined,
    token_endpoint_auth_method: metadata.token_endpoint_auth_method,
    token_endpoint_auth_signing_alg: metadata.token_endpoint_auth_signing_alg,
    grant_types: [...metadata.grant_types],
    response_types: responseTypesOf(metadata),
    redirect_uris: metadata.redirect_uris,
    jwks: metadata.jwks,
    jwks_uri: metadata.jwks_uri,
    id_token_signed_response_alg: metadata.id_token_signed_response_alg,
    request_object_signing_alg: metadata.request_object_signing_alg,
    dpop_bound_access_tokens: metadata.dpop_bound_access_tokens,
    require_pushed_authorization_requests: metadata.require_pushed_authorization_requests,
    require_signed_request_object: metadata.require_signed_request_object,
  };
}

export function clientOverrides({
  clientAuthentication,
  workloadIdentities,
}: Uses<'clientAuthentication' | 'workloadIdentities'>): Pick<Overrides, 'checkSecret' | 'checkRedirect'> {
  return {
    async checkSecret(id, secret) {
      const call = callOf();
      const client = clientOf(undefined, id);
      const candidates = [...new Set([secret, formDecode(secret) ?? secret, secret.trim()])];
      const { workloadToken } = call.original;
      const result = workloadToken
        ? await workloadIdentities.authenticate(client, workloadToken)
        : await clientAuthentication.bySecret(client, candidates, call.caller);
      if (result instanceof Refusal) call.outcome.refusal = result;
      return result === client;
    },
    checkRedirect(id, uri) {
      const { metadata } = clientOf(undefined, id);
      if (isRegistered(metadata, metadata.redirect_uris, uri)) return true;
      callOf().outcome.refusal = new Refusal(
        'redirect_uri_mismatch',
        explainMismatch(metadata.redirect_uris, uri),
      );
      return false;
    },
  };
}

export function clientConfiguration(outbound: Outbound): Configuration {
  // The provider caches only successes, so anyone could make it call a failing URL once for each request.
  const recent = expiringMap<Promise<Response>>(100, REFETCH_KEYS_AFTER);
  return {
    clientAuthMethods: ['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none'],
    clientBasedCORS: (ctx, origin, { clientId }) => allowsOrigin(ctx, clientOf(ctx, clientId), origin),
    assertJwtClientAuthClaimsAndHeader(_ctx, { exp, jti }) {
      // The assertion's jti is stored until it expires, to detect replays, so its lifetime is capped.
      if (typeof exp !== 'number' || exp > epochSeconds() + DAY || typeof jti !== 'string') {
        throw new errors.InvalidClientAuth('the client_assertion must have a jti and expire within a day');
      }
    },
    // The provider only ever fetches the current client's jwks_uri.
    async fetch(input) {
      const [{ url }, reach] = [new Request(input), reachOf(clientOf())];
      const key = `${reach} ${url}`;
      const response = recent.get(key) ?? outbound(url, reach, { headers: { accept: 'application/json' } });
      if (!recent.has(key)) recent.set(key, response);
      try {
        const answer = await response;
        if (!answer.ok) noteUnreachableKeys(`answered ${answer.status}`);
        return answer.clone();
      } catch (error) {
        noteUnreachableKeys(`was not fetched: ${messageOf(error)}`);
        throw error;
      }
    },
  };
}

/**
 * These endpoints ignore cookies, so a page gets nothing from them unless it has a credential. The origin is checked for
 * a public client, which has none, and for a client that lists allowed_origins.
 */
function allowsOrigin(ctx: Context, client: Client, origin: string): boolean {
  const { metadata } = client;
  const hasCredential = !isPublic(client) || ctx.oidc.route === 'userinfo';
  if (hasCredential && metadata.allowed_origins.length === 0) return true;
  if (isRegisteredOrigin(metadata, [...metadata.redirect_uris, ...metadata.allowed_origins], origin))
    return true;
  callOf(ctx).outcome.refusal = new Refusal(
    'origin_not_allowed',
    `A page at ${origin.slice(0, 200)} made the request. That origin is not among the client's allowed_origins, nor that of a redirect URI.`,
  );
  return false;
}

function noteUnreachableKeys(what: string): void {
  const limit = clientOf().selfRegistered
    ? " A self-registered client's keys must be at a public address, or in its jwks."
    : '';
  callOf().outcome.refusal = new Refusal('jwks_unreachable', `The client's jwks_uri ${what}.${limit}`);
}

/** Counts failed client authentications, and answers 429 once there are too many. */
export function throttleClientFailures({ clientAuthentication }: Uses<'clientAuthentication'>): AfterStep {
  return async (ctx) => {
    const call = callOf(ctx);
    if (!(call.outcome.error instanceof errors.InvalidClientAuth)) return;
    const retryAfter = await clientAuthentication.countFailure(
      ctx.oidc.client?.clientId,
      call.caller.address,
    );
    if (!retryAfter) return;
    ctx.status = 429;
    ctx.remove('www-authenticate');
    ctx.set('retry-after', String(retryAfter));
    ctx.body = {
      error: 'temporarily_unavailable',
      error_description: 'too many failed client authentications',
    };
  };
}
