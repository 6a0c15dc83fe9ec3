// Token exchange (RFC 8693). The new token has the same subject and API, no additional scopes, and no later expiry.
import { decodeProtectedHeader } from 'jose';
import { epochSeconds, MINUTE } from '../../../platform/clock.ts';
import type { ReportedCaller } from '../../base/events/events.ts';
import { splitScope } from '../../base/input/fields.ts';
import { oauthRefusal } from '../../base/refusals/for-clients.ts';
import { orRefusal, Refusal } from '../../base/refusals/refusal.ts';
import type { Access } from '../../directory/access/access.ts';
import type { Api } from '../../directory/access/schema.ts';
import { looksLikeKey } from '../../directory/api-keys/format.ts';
import type { Client } from '../../directory/clients/clients.ts';
import type { AccessTokenClaims, TokenSubject } from '../claims/access-token.ts';
import type { Claims } from '../claims/claims.ts';
import { claimsRequestOf } from '../claims/selection.ts';
import type { Credential } from '../policy/credential.ts';
import type { Policy } from '../policy/policy.ts';
import { type AccessTokens, jwtCredential, type LiveToken } from './access-tokens.ts';
import type { KeyChecks } from './key-checks.ts';

const MAX_DEPTH = 5;
/**
 * The lifetime of a token obtained with an API key. It is short, because the key's IP allowlist and rate limit do not
 * apply to the token.
 */
const KEY_TOKEN_TTL = 5 * MINUTE;

export interface ExchangeRequest {
  subjectToken: string;
  actorToken?: string;
  scope?: string;
  resources: string[];
  /** The maximum lifetime of the new access token, in seconds. */
  lifetime: number;
  /** The JWK thumbprint of the key in the request's DPoP proof. */
  jkt?: string;
  from: ReportedCaller;
}

/** The `subject_token`, which is either an access token or an API key. */
interface Subject extends Pick<
  AccessTokenClaims,
  'sub' | 'aud' | 'exp' | 'acr' | 'act' | 'api_key' | 'exchanged_from'
> {
  credential: Credential;
  /** The roles in the subject token. Undefined for an API key, which gets the user's current roles. */
  roles?: string[];
}

export interface Exchanged extends TokenSubject {
  api: Api;
  scopes: string[];
  sub: string;
  userId?: string;
  exp: number;
}

interface Dependencies {
  accessTokens: AccessTokens;
  claims: Claims;
  access: Access;
  policy: Policy;
  keyChecks: KeyChecks;
}

export class TokenExchange {
  constructor(private readonly deps: Dependencies) {}

  async evaluate(client: Client, request: ExchangeRequest): Promise<Exchanged | Refusal> {
    const subject = await (looksLikeKey(request.subjectToken)
      ? this.keyAsSubject(request)
      : this.tokenAsSubject(request));
    if (subject instanceof Refusal) return subject;
    const actor = request.actorToken
      ? await this.validateToken('actor_token', request.actorToken, request.jkt)
      : undefined;
    if (actor instanceof Refusal) return actor;
    if (actor && (actor.claims.client_id !== client.id || actor.claims.act)) {
      return refused('The actor_token must have been issued directly to the client that makes the exchange.');
    }

    const catalog = await this.deps.access.catalog();
    const api = catalog.api(subject.aud);
    if (!api || request.resources.some((resource) => catalog.api(resource) !== api)) {
      return oauthRefusal(
        'exchange_changes_api',
        api
          ? `The subject_token is for ${subject.aud}, and so is any exchange of it.`
          : 'The subject_token is for no API.',
      );
    }

    // Run the policy check that the new token will face on every use, with this client added to the exchange chain.
    const { credential } = subject;
    const holders = [...(credential.holders ?? []), { client_id: client.id, grant_id: client.epoch }];
    const rights = await this.deps.policy.check({ ...credential, holders });
    if (rights instanceof Refusal) return refused(rights.detail);
    const available = rights.scopes.filter((scope) => catalog.apiOfScope(scope) === api);
    const scopes = request.scope ? splitScope(request.scope) : available;
    if (scopes.length === 0 || !scopes.every((scope) => available.includes(scope))) {
      const list = available.join(' ') || 'none';
      return oauthRefusal(
        'exchange_widens_scope',
        `The scopes that the subject_token and the client share are: ${list}.`,
      );
    }

    const roles = rights.roles.filter((role) => subject.roles?.includes(role) ?? true);
    const built = await this.deps.claims.build(
      catalog,
      { ...claimsRequestOf(rights), scopes, apis: [api] },
      'access_token',
    );
    if (built instanceof Refusal) return built;

    return {
      api,
      scopes,
      claims: built.claims,
      userId: rights.user?.id,
      exp: Math.min(subject.exp, epochSeconds() + request.lifetime),
      sub: subject.sub,
      grantId: client.epoch,
      roles,
      acr: subject.acr,
      exchange: {
        act: { sub: actor?.claims.sub ?? client.id, act: subject.act },
        api_key: subject.api_key,
        exchanged_from: subject.exchanged_from,
      },
    };
  }

  private async tokenAsSubject({ subjectToken, jkt }: ExchangeRequest): Promise<Subject | Refusal> {
    const token = await this.validateToken('subject_token', subjectToken, jkt);
    if (token instanceof Refusal) return token;
    const { claims } = token;
    const { jti, client_id, grant_id } = claims;
    const chain = [
      ...(claims.exchanged_from ?? []),
      { jti, client_id, grant_id, kid: decodeProtectedHeader(subjectToken).kid },
    ];
    if (chain.length > MAX_DEPTH) return refused(`A token can be exchanged ${MAX_DEPTH} times at most.`);
    return { ...claims, roles: claims.roles ?? [], credential: jwtCredential(claims), exchanged_from: chain };
  }

  private async keyAsSubject({
    subjectToken,
    resources,
    scope,
    from,
  }: ExchangeRequest): Promise<Subject | Refusal> {
    const live = await orRefusal(this.deps.keyChecks.byBearer(subjectToken));
    if (live instanceof Refusal) return refused(live.detail);
    const catalog = await this.deps.access.catalog();
    const [api, other] = resources[0]
      ? [catalog.api(resources[0])]
      : catalog.apisOfScopes(scope ? splitScope(scope) : live.scopes);
    if (other)
      return oauthRefusal('several_apis', 'The API key has scopes of several APIs. Name one with resource.');
    if (!api?.accept.includes('api_key'))
      return refused('The API key has no scope of an API that accepts API keys.');
    const denied = await orRefusal(this.deps.keyChecks.use(live, from));
    if (denied) return refused(denied.detail);

    const { key, reference, endsAt } = live;
    const exp = Math.min(epochSeconds() + KEY_TOKEN_TTL, Math.floor(endsAt / 1000));
    return {
      sub: (key.userId ?? key.clientId) as string,
      credential: { kind: 'api_key', apiKey: reference },
      aud: api.identifier,
      exp,
      api_key: reference,
    };
  }

  private async validateToken(name: string, jwt: string, jkt?: string): Promise<LiveToken | Refusal> {
    const token = await this.deps.accessTokens.findLive(jwt);
    if (token instanceof Refusal)
      return refused(`The ${name} is not a live access token for an API. ${token.detail}`);
    // Otherwise a stolen DPoP-bound token could be exchanged for a token that is not bound to the key.
    if (token.claims.cnf && token.claims.cnf.jkt !== jkt)
      return refused(`The ${name} needs a DPoP proof by its key.`);
    return token;
  }
}

function refused(detail: string): Refusal {
  return oauthRefusal('exchange_token_refused', detail);
}
