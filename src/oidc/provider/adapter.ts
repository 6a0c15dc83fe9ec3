// oidc-provider's storage adapter. It makes no decisions: the endpoints look up codes and tokens, and the policy
// validates them.

import type { Adapter, AdapterFactory, AdapterPayload } from 'oidc-provider';
import type { NewArtifact } from '../../features/base/artifacts/artifacts.ts';
import { oauthRefusal } from '../../features/base/refusals/for-clients.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import { quotaKeyOf } from '../../features/base/throttles/storage-quota.ts';
import { isPublic } from '../../features/directory/clients/clients.ts';
import type { Uses } from '../../features/features.ts';
import { networkOf } from '../../platform/addresses.ts';
import { after, epochSeconds } from '../../platform/clock.ts';
import { callOf, clientOf, currentContext, type PresentedToken, refuse } from './call.ts';
import { findClient } from './clients.ts';

type Needs = Uses<'artifacts' | 'clients' | 'metadataDocuments'>;

/** `findAccessToken` is for userinfo, where it is the provider that takes the token out of the request. */
export function createAdapter(
  features: Needs,
  findAccessToken: (value: string) => Promise<PresentedToken | undefined>,
): AdapterFactory {
  const { artifacts } = features;

  const findStored = async (kind: string, id: string): Promise<AdapterPayload | undefined> => {
    const artifact = await artifacts.find(kind, id);
    if (!artifact) return undefined;
    return {
      ...artifact.payload,
      jti: id,
      consumed: artifact.consumedAt ? epochSeconds(artifact.consumedAt) : undefined,
    };
  };
  /**
   * The adapter for a code or a token. Payloads never have `consumed`, because the provider would read it and then
   * write it, which is a race. `use` does both atomically.
   */
  const token = (kind: string): Partial<Adapter> => ({
    upsert: (id, payload, expiresIn) => artifacts.save(kind, id, toArtifact(payload, expiresIn)),
    find: (id) => Promise.resolve(payloadOf(callOf().presented, id)),
    consume: async () => callOf().presented?.use?.(),
  });

  const adapters: Record<string, Partial<Adapter>> = {
    Client: { find: (id) => findClient(features, id) },
    Grant: { find: (id) => Promise.resolve(grantOf(callOf().presented?.rights, id)) },
    AuthorizationCode: token('AuthorizationCode'),
    ClientCredentials: token('ClientCredentials'),
    AccessToken: {
      ...token('AccessToken'),
      async find(id) {
        if (currentContext().oidc.route !== 'userinfo') return undefined;
        return payloadOf((callOf().presented = await findAccessToken(id)), id);
      },
    },
    RefreshToken: {
      ...token('RefreshToken'),
      // Using a token and storing its successor are one commit, made in `upsert`.
      async consume() {},
      async upsert(id, payload, expiresIn) {
        const artifact = toArtifact(payload, expiresIn);
        if (currentContext().oidc.entities.RotatedRefreshToken) await callOf().presented?.use?.(artifact);
        else await artifacts.save('RefreshToken', id, artifact);
      },
    },
    DeviceCode: {
      ...token('DeviceCode'),
      find: (id) =>
        currentContext().oidc.route === 'token'
          ? Promise.resolve(payloadOf(callOf().presented, id))
          : findStored('DeviceCode', id),
      findByUserCode: async (userCode) => (await artifacts.findByUserCode(userCode))?.payload,
      async upsert(id, payload, expiresIn) {
        const artifact = {
          ...toArtifact(payload, expiresIn),
          // The jti stays, for findByUserCode. Without inFlight, a user who closes the tab can enter the code again.
          payload: { ...payload, inFlight: undefined },
          userCode: payload.userCode,
        };
        if (currentContext().oidc.route === 'device_authorization')
          await artifacts.save('DeviceCode', id, { ...artifact, chargeTo: quotaKeyOfClientRequest() });
        else if (!(await artifacts.update('DeviceCode', id, artifact)))
          refuse(
            new Refusal('code_replayed', 'The device was answered in another browser at the same moment.'),
          );
      },
    },
    PushedAuthorizationRequest: {
      find: (id) => findStored('PushedAuthorizationRequest', id),
      upsert: (id, payload, expiresIn) =>
        artifacts.save('PushedAuthorizationRequest', id, {
          ...toArtifact(payload, expiresIn),
          chargeTo: quotaKeyOfClientRequest(),
        }),
      async consume(id) {
        if (await artifacts.consume('PushedAuthorizationRequest', id)) return;
        refuse(oauthRefusal('request_uri_replayed', 'The request_uri was used by two requests at once.'));
      },
    },
    Interaction: {
      async find(id) {
        const payload = await findStored('Interaction', id);
        // The provider would apply its clock tolerance, which is not needed for an expiry that it set itself.
        return payload && Number(payload.exp) > epochSeconds() ? payload : undefined;
      },
      async upsert(id, payload, expiresIn) {
        // Without its session and grant, an interaction survives a change of account and of tab.
        const artifact = toArtifact({ ...payload, session: undefined, grantId: undefined }, expiresIn);
        if (payload.result) await artifacts.update('Interaction', id, artifact);
        else await artifacts.save('Interaction', id, { ...artifact, chargeTo: quotaKeyOfBrowserRequest() });
      },
      destroy: (id) => artifacts.remove('Interaction', id),
    },
  };
  return (kind) => ({ ...unsupported(kind), ...adapters[kind] });
}

/** An upgrade of the provider that starts to call one of these fails loudly. */
function unsupported(kind: string): Adapter {
  const methods = [
    'upsert',
    'find',
    'findByUserCode',
    'findByUid',
    'consume',
    'destroy',
    'revokeByGrantId',
  ] as const;
  const fail = (method: string) => () => Promise.reject(new Error(`${kind} does not support ${method}`));
  return Object.fromEntries(methods.map((method) => [method, fail(method)])) as unknown as Adapter;
}

/** The jti is the token itself. It is not stored, so the token cannot be recovered even with the master key. */
function toArtifact({ jti: _value, ...payload }: AdapterPayload, expiresIn = 0): NewArtifact {
  return { payload, expiresAt: after(expiresIn), groupId: payload.grantId };
}

function payloadOf(presented: PresentedToken | undefined, id: string): AdapterPayload | undefined {
  return presented?.value === id ? { ...presented.token, jti: id } : undefined;
}

/** The grant, without the scopes that its client or its user has lost since it was created. */
function grantOf(rights: PresentedToken['rights'], id: string): AdapterPayload | undefined {
  if (rights?.grant?.id !== id) return undefined;
  const { grant, scopes } = rights;
  return {
    jti: id,
    accountId: grant.userId,
    clientId: grant.clientId,
    exp: epochSeconds(grant.expiresAt),
    openid: { scope: scopes.filter((scope) => callOf().catalog.identityScopes.has(scope)).join(' ') },
    resources: Object.fromEntries(grant.resources.map((resource) => [resource, scopes.join(' ')])),
  };
}

/**
 * Whose storage quota a pushed request or a device code counts against. Only public and self-registered clients are
 * limited, by caller address, because anyone can act as such a client.
 */
function quotaKeyOfClientRequest(): string | undefined {
  const client = clientOf();
  return isPublic(client) || client.selfRegistered
    ? `${networkOf(callOf().caller.address)} program`
    : undefined;
}

function quotaKeyOfBrowserRequest(): string {
  const { caller, session } = callOf();
  return quotaKeyOf(caller.address, currentContext().headers['sec-fetch-dest'], session?.user.id);
}
