// RFC 8693. An exchange yields a token for the same subject and API, with no more scope and no longer life.
import { decodeProtectedHeader } from 'jose';
import { epochSeconds } from '../../platform/clock.ts';
import type { Access } from '../access/access.ts';
import { missingRole } from '../access/requests.ts';
import type { Api } from '../access/schema.ts';
import type { Client } from '../clients/clients.ts';
import { Refusal } from '../events/refusal.ts';
import { splitScope } from '../fields.ts';
import type { Users } from '../users/users.ts';
import type { AccessTokenClaims, AccessTokens, LiveToken } from './access-tokens.ts';

const MAX_DEPTH = 5;

export interface ExchangeRequest {
  subjectToken: string;
  actorToken?: string;
  scope?: string;
  resources: string[];
  /** Seconds that a new access token lasts. */
  lifetime: number;
  /** The thumbprint of the DPoP key that the request proved. */
  jkt?: string;
}

export interface Exchanged {
  api: Api;
  scopes: string[];
  userId?: string;
  exp: number;
  claims: Pick<AccessTokenClaims, 'sub' | 'roles' | 'grant_id' | 'act' | 'exchanged_from'>;
}

export class TokenExchange {
  constructor(
    private readonly accessTokens: AccessTokens,
    private readonly access: Access,
    private readonly users: Users,
  ) {}

  async evaluate(client: Client, request: ExchangeRequest): Promise<Exchanged | Refusal> {
    const subject = await this.presented('subject_token', request.subjectToken, request.jkt);
    if (subject instanceof Refusal) return subject;
    const actor = request.actorToken
      ? await this.presented('actor_token', request.actorToken, request.jkt)
      : undefined;
    if (actor instanceof Refusal) return actor;
    if (actor && (actor.claims.client_id !== client.id || actor.claims.act)) {
      return refused('The actor_token must have been issued directly to the client that makes the exchange.');
    }

    const { claims, userId } = subject;
    const lineage = [
      ...(claims.exchanged_from ?? []),
      { ...claims, kid: decodeProtectedHeader(request.subjectToken).kid },
    ];
    if (lineage.length > MAX_DEPTH) return refused(`A token can be exchanged ${MAX_DEPTH} times at most.`);

    const catalog = await this.access.catalog();
    const api = catalog.api(claims.aud);
    if (!api || request.resources.some((resource) => catalog.api(resource) !== api)) {
      return new Refusal(
        'exchange_changes_api',
        `The subject_token is for ${claims.aud}, and so is any exchange of it.`,
      );
    }

    const user = userId === undefined ? undefined : await this.users.findActive(userId);
    const barred =
      userId !== undefined && (user ? missingRole(catalog, client.metadata, user) : 'The user is disabled.');
    if (barred) return refused(barred);

    const ofClient = catalog.scopesOfClient(client);
    const shared = splitScope(claims.scope).filter(
      (scope) => catalog.apiOfScope(scope) === api && ofClient.includes(scope),
    );
    const available = user ? catalog.grantableBy(user, shared) : shared;
    const scopes = request.scope ? splitScope(request.scope) : available;
    if (scopes.length === 0 || !scopes.every((scope) => available.includes(scope))) {
      const list = available.join(' ') || 'none';
      return new Refusal(
        'exchange_widens_scope',
        `The scopes that the subject_token and the client share are: ${list}.`,
      );
    }

    return {
      api,
      scopes,
      userId,
      exp: Math.min(claims.exp, epochSeconds() + request.lifetime),
      claims: {
        sub: claims.sub,
        roles: user ? catalog.rolesOf(user).filter((role) => claims.roles.includes(role)) : [],
        grant_id: client.epoch,
        act: { sub: actor?.claims.sub ?? client.id, act: claims.act },
        exchanged_from: lineage.map(({ jti, client_id, grant_id, kid }) => ({
          jti,
          client_id,
          grant_id,
          kid,
        })),
      },
    };
  }

  private async presented(name: string, jwt: string, jkt?: string): Promise<LiveToken | Refusal> {
    const token = await this.accessTokens.findLive(jwt);
    if (typeof token === 'string')
      return refused(`The ${name} is not a live access token for an API. ${token}`);
    // Otherwise a stolen token could shed its binding here.
    if (token.claims.cnf && token.claims.cnf.jkt !== jkt)
      return refused(`The ${name} needs a DPoP proof by its key.`);
    return token;
  }
}

function refused(detail: string): Refusal {
  return new Refusal('exchange_token_refused', detail);
}
