import type { Adapter, AdapterFactory, AdapterPayload } from 'oidc-provider';
import { IDENTITY_SCOPES } from '../features/access/built-in.ts';
import { Refusal } from '../features/events/refusal.ts';
import type { Uses } from '../features/features.ts';
import { splitScope } from '../features/fields.ts';
import { isJwt } from '../features/tokens/access-tokens.ts';
import type { Artifact, NewArtifact } from '../features/tokens/artifacts.ts';
import { standingOf } from '../features/tokens/standing.ts';
import { after, epochSeconds } from '../platform/clock.ts';
import { accepted, callOf, currentContext, refuse } from './call.ts';
import { findClient } from './clients.ts';

type Needs = Uses<
  'accessTokens' | 'artifacts' | 'clients' | 'families' | 'grants' | 'metadataDocuments' | 'opaqueTokens'
>;

/** Stores each of the provider's models through the feature that owns it. */
export function createAdapter(features: Needs): AdapterFactory {
  const adapters: Record<string, typeof ArtifactAdapter> = {
    AccessToken: AccessTokenAdapter,
    AuthorizationCode: CodeAdapter,
    Client: ClientAdapter,
    ClientCredentials: ClientCredentialsAdapter,
    DeviceCode: DeviceCodeAdapter,
    Grant: GrantAdapter,
    Interaction: InteractionAdapter,
    PushedAuthorizationRequest: PushedRequestAdapter,
    RefreshToken: RefreshTokenAdapter,
  };
  return (kind) => new (adapters[kind] ?? ArtifactAdapter)(kind, features);
}

class ArtifactAdapter implements Adapter {
  constructor(
    protected readonly kind: string,
    protected readonly features: Needs,
  ) {}

  async upsert(id: string, payload: AdapterPayload, expiresIn = 0): Promise<void> {
    await this.features.artifacts.save(this.kind, id, toArtifact(payload, expiresIn));
  }

  async find(id: string): Promise<AdapterPayload | undefined> {
    const artifact = await this.stored(id);
    if (!artifact) return undefined;
    // A used one may be kept past its own expiry, so that a replay is still seen for what it is.
    const exp = artifact.consumedAt && { exp: epochSeconds(artifact.expiresAt) };
    return { ...artifact.payload, ...exp, jti: id, consumed: this.consumed(artifact) };
  }

  async destroy(id: string): Promise<void> {
    await this.features.artifacts.remove(this.kind, id);
  }

  // The provider follows this by destroying the Grant, which ends them all in one commit.
  async revokeByGrantId(): Promise<void> {}

  consume(_id: string): Promise<void> {
    return this.unsupported('consume');
  }

  findByUserCode(_userCode: string): Promise<AdapterPayload | undefined> {
    return this.unsupported('findByUserCode');
  }

  findByUid(): Promise<undefined> {
    return this.unsupported('findByUid');
  }

  protected stored(id: string): Promise<Artifact | undefined> {
    return this.features.artifacts.find(this.kind, id);
  }

  protected consumed({ consumedAt }: Artifact): number | undefined {
    return consumedAt ? epochSeconds(consumedAt) : undefined;
  }

  private unsupported(method: string): Promise<never> {
    return Promise.reject(new Error(`${this.kind} does not support ${method}`));
  }
}

/** The jti is the token's own value. Left out, it cannot be recovered even with the master key. */
function toArtifact({ jti: _value, ...payload }: AdapterPayload, expiresIn: number): NewArtifact {
  return { payload, expiresAt: after(expiresIn), grantId: payload.grantId };
}

class ClientAdapter extends ArtifactAdapter {
  override find(id: string): Promise<AdapterPayload | undefined> {
    return findClient(this.features, id);
  }
}

class GrantAdapter extends ArtifactAdapter {
  /** Gives the grant as it stands today: without the scopes that its client or its user has since lost. */
  override async find(id: string): Promise<AdapterPayload | undefined> {
    const { grants, clients } = this.features;
    const call = callOf();
    const grant = await grants.findLive(id);
    if (typeof grant === 'string') {
      call.explanation = { reason: 'grant_ended', detail: grant };
      return undefined;
    }
    const [client, user] = [await clients.findActive(grant.clientId), grant.user];
    if (!client) return undefined;

    const granted = splitScope(grant.scope);
    const ofClient = call.catalog.scopesOfClient(client);
    const scopes = call.catalog.grantableBy(user, granted).filter((scope) => ofClient.includes(scope));
    const lost = granted.filter((scope) => !scopes.includes(scope));
    if (lost.length > 0) call.dropped.push(`The client or the user no longer has ${lost.join(' ')}.`);
    if (scopes.length === 0) {
      call.explanation = { reason: 'no_scope_granted', detail: call.dropped.join(' ') };
      return undefined;
    }
    return {
      jti: id,
      accountId: user.id,
      clientId: client.id,
      exp: epochSeconds(grant.expiresAt),
      openid: { scope: scopes.filter((scope) => IDENTITY_SCOPES.has(scope)).join(' ') },
      resources: Object.fromEntries(grant.resources.map((resource) => [resource, scopes.join(' ')])),
    };
  }

  override async destroy(id: string): Promise<void> {
    await this.features.families.revoke(id);
  }
}

class InteractionAdapter extends ArtifactAdapter {
  // Without its session and grant, an interaction survives a change of account and of tab.
  override async upsert(id: string, payload: AdapterPayload, expiresIn = 0): Promise<void> {
    const artifact = toArtifact({ ...payload, session: undefined, grantId: undefined }, expiresIn);
    if (payload.result) await this.features.artifacts.update(this.kind, id, artifact);
    else await this.features.artifacts.save(this.kind, id, artifact);
  }
}

class PushedRequestAdapter extends ArtifactAdapter {
  override async consume(id: string): Promise<void> {
    if (await this.features.artifacts.consume(this.kind, id)) return;
    refuse(new Refusal('request_uri_replayed', 'The request_uri was used by two requests at once.'));
  }
}

class CodeAdapter extends ArtifactAdapter {
  override async consume(id: string): Promise<void> {
    accepted(await this.features.families.redeemCode(this.kind, id, callOf().caller));
  }

  // The provider would read this and then write. `consume` decides instead, in one step.
  protected override consumed(): undefined {
    return undefined;
  }
}

class DeviceCodeAdapter extends CodeAdapter {
  override async upsert(id: string, payload: AdapterPayload, expiresIn = 0): Promise<void> {
    const { artifacts } = this.features;
    const artifact = {
      // The jti stays, for findByUserCode. Without inFlight, a person who closes the tab can enter the code again.
      payload: { ...payload, inFlight: undefined },
      expiresAt: after(expiresIn),
      grantId: payload.grantId,
      userCode: payload.userCode,
    };
    if (currentContext().oidc.route === 'device_authorization') await artifacts.save(this.kind, id, artifact);
    else if (!(await artifacts.update(this.kind, id, artifact))) {
      refuse(new Refusal('code_replayed', 'The device was answered in another browser at the same moment.'));
    }
  }

  override async findByUserCode(userCode: string): Promise<AdapterPayload | undefined> {
    return (await this.features.artifacts.findByUserCode(userCode))?.payload;
  }
}

/** Using a token and storing its successor are one commit, made in `upsert`. */
class RefreshTokenAdapter extends ArtifactAdapter {
  override async upsert(id: string, payload: AdapterPayload, expiresIn = 0): Promise<void> {
    const rotated = currentContext().oidc.entities.RotatedRefreshToken;
    if (!rotated) return super.upsert(id, payload, expiresIn);
    accepted(
      await this.features.families.rotate(rotated.jti, toArtifact(payload, expiresIn), callOf().caller),
    );
  }

  override async consume(): Promise<void> {}

  // The provider goes on to end the grant. Were the token gone first, a retry could not find the grant.
  override async destroy(): Promise<void> {}

  // Introspection looks a token up as each kind at once.
  protected override async stored(id: string): Promise<Artifact | undefined> {
    const isOther =
      currentContext().oidc.route === 'introspection' && (await this.features.opaqueTokens.find(id));
    return isOther ? undefined : super.stored(id);
  }

  protected override consumed(artifact: Artifact): number | undefined {
    return currentContext().oidc.route === 'token' ? undefined : super.consumed(artifact);
  }
}

class OpaqueTokenAdapter extends ArtifactAdapter {
  override destroy(id: string): Promise<void> {
    return this.features.opaqueTokens.revoke(this.kind, id);
  }

  protected override async stored(id: string): Promise<Artifact | undefined> {
    const found = await this.features.opaqueTokens.find(id);
    return found?.kind === this.kind ? found : undefined;
  }
}

class AccessTokenAdapter extends OpaqueTokenAdapter {
  /** A JWT gets here from userinfo alone, where it is shown as the opaque token that it would otherwise be. */
  override async find(id: string): Promise<AdapterPayload | undefined> {
    if (!isJwt(id) || currentContext().oidc.route !== 'userinfo') return super.find(id);
    const [call, token] = [callOf(), await this.features.accessTokens.findLive(id)];
    if (typeof token === 'string') {
      call.explanation = { reason: 'inactive_token', detail: token };
      return undefined;
    }
    const standing = standingOf(call.catalog, token);
    if ('reason' in standing) {
      call.explanation = standing;
      return undefined;
    }
    const { jti, iat, exp, scope, client_id: clientId, grant_id: grantId, cnf, acr } = token.claims;
    return {
      jti,
      iat,
      exp,
      scope,
      clientId,
      grantId,
      accountId: token.user?.id,
      jkt: cnf?.jkt,
      extra: { acr },
    };
  }
}

class ClientCredentialsAdapter extends OpaqueTokenAdapter {
  override async find(id: string): Promise<AdapterPayload | undefined> {
    const payload = await super.find(id);
    const client = payload?.clientId ? await this.features.clients.findActive(payload.clientId) : undefined;
    return client && client.epoch === payload?.extra?.grant_id ? payload : undefined;
  }
}
