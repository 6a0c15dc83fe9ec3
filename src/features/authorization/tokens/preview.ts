import { z } from 'zod';
import { epochSeconds } from '../../../platform/clock.ts';
import type { SigningAlgorithm } from '../../base/input/fields.ts';
import { queryText } from '../../base/input/paging.ts';
import { TOKEN_USE } from '../../base/keys/key-set.ts';
import type { SigningKeys } from '../../base/keys/signing-keys.ts';
import { invalid, isForAdmin, notFound } from '../../base/refusals/for-admins.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Access } from '../../directory/access/access.ts';
import type { Catalog } from '../../directory/access/catalog.ts';
import type { Destination } from '../../directory/access/claim-definitions.ts';
import {
  narrowToUser,
  resolveServiceRequest,
  resolveUserRequest,
  scopesAtApi,
} from '../../directory/access/requests.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { Client, Clients } from '../../directory/clients/clients.ts';
import { lifetimesOf } from '../../directory/clients/lifetimes.ts';
import { DEVICE_CODE } from '../../directory/clients/schema.ts';
import type { User, Users } from '../../directory/users/users.ts';
import { accessTokenClaims, disclosedRoles, jwtShapeOf } from '../claims/access-token.ts';
import type { Claims } from '../claims/claims.ts';
import type { ClaimsRequest } from '../claims/selection.ts';
import { authorizationNeedsSecondFactor, signInNeedsSecondFactor } from '../policy/sign-in-rules.ts';
import { acrOf, withSecondFactor } from '../sessions/assurance.ts';

export const previewQuery = z.strictObject({
  user: queryText
    .trim()
    .optional()
    .describe("A user's id, email or username. Without it, the client's own token"),
  scope: z.string().max(10_000).optional().describe("The default is all of the client's scopes"),
});

const members = z.record(z.string(), z.unknown());
const token = z.object({ header: members, claims: members });

export const previewRecord = z.object({
  refusal: z.string().optional().describe('Why there would be no tokens'),
  scopes: z.array(z.string()),
  dropped: z.array(z.string()).describe('Why scopes or claims would be left out'),
  id_token: token.optional(),
  access_tokens: z.array(token).describe('The JWTs, one for each API. With none, the access token is opaque'),
  refresh_token: z.boolean(),
  userinfo: members.optional(),
  introspection: members.optional().describe("What introspection says beyond the token's own claims"),
});

export type Preview = z.infer<typeof previewRecord>;

/** The tokens being previewed. `notes` collects why scopes and claims are left out. */
interface Draft extends ClaimsRequest {
  catalog: Catalog;
  client: Client;
  apis: Api[];
  acr?: string;
  notes: Set<string>;
}

interface Dependencies {
  issuer: string;
  access: Access;
  claims: Claims;
  clients: Clients;
  users: Users;
  settings: SettingsStore;
  keys: SigningKeys;
}

/**
 * Shows an admin the claims that a client's tokens would have, using the same rules as real token issuance. Nothing
 * is signed, so the result cannot be used as a token.
 */
export class TokenPreview {
  constructor(private readonly deps: Dependencies) {}

  async preview(clientId: string, query: z.infer<typeof previewQuery>): Promise<Preview> {
    try {
      return await this.build(clientId, query);
    } catch (error) {
      if (!(error instanceof Refusal) || isForAdmin(error)) throw error;
      return refused(error.detail);
    }
  }

  private async build(
    clientId: string,
    { user: login, scope }: z.infer<typeof previewQuery>,
  ): Promise<Preview> {
    const { access, clients, users } = this.deps;
    const client = await clients.find(clientId);
    if (!client) throw notFound('client');
    if (!(await clients.findActive(clientId))) return refused('The client is disabled.');
    const catalog = await access.catalog();
    if (!login) return this.forService(catalog, client, scope);

    const userId = (await users.findByLogin(login))?.id ?? login;
    const user = await users.find(userId);
    if (!user) throw invalid('user', 'is no one’s email, username or id');
    return user.disabled ? refused('The user is disabled.') : this.forUser(catalog, client, user, scope);
  }

  private async forService(catalog: Catalog, client: Client, scope?: string): Promise<Preview> {
    if (!client.metadata.grant_types.includes('client_credentials'))
      return refused('The client does not have the grant type client_credentials. Choose a user.');
    const resolved = resolveServiceRequest(catalog, client, { scope, resources: [] });
    if (resolved instanceof Refusal) return refused(resolved.detail);
    const { scopes, apis } = resolved;
    const draft = {
      catalog,
      client,
      scopes,
      apis,
      roles: catalog.rolesOfService(client),
      notes: new Set<string>(),
    };
    return { ...(await this.accessTokens(draft)), scopes, dropped: [...draft.notes], refresh_token: false };
  }

  private async forUser(catalog: Catalog, client: Client, user: User, scope?: string): Promise<Preview> {
    const {
      grant_types: grants,
      response_types: responses,
      id_token_signed_response_alg: alg,
    } = client.metadata;
    if (!grants.includes('authorization_code') && !grants.includes(DEVICE_CODE) && !responses?.length)
      return refused('The client has no grant type with which a user signs in.');
    const resolved = resolveUserRequest(catalog, client, {
      scope: scope || catalog.scopesOfClient(client).join(' '),
      resources: [],
    });
    const admitted = resolved instanceof Refusal ? resolved : narrowToUser(catalog, client, user, resolved);
    if (admitted instanceof Refusal) return refused(admitted.detail);

    const { scopes, apis, dropped } = admitted;
    const needsSecondFactor =
      signInNeedsSecondFactor(catalog, user) || authorizationNeedsSecondFactor(client, user, scopes);
    const amr = needsSecondFactor ? withSecondFactor(['pwd'], 'otp') : ['pwd'];
    const acr = acrOf(amr);
    const draft = {
      catalog,
      client,
      user,
      scopes,
      apis,
      acr,
      roles: catalog.rolesOf(user),
      notes: new Set(dropped),
    };
    const preview = {
      ...(await this.accessTokens(draft)),
      scopes,
      refresh_token: grants.includes('refresh_token'),
    };
    if (!scopes.includes('openid')) return { ...preview, dropped: [...draft.notes] };

    const iat = epochSeconds();
    const claims = {
      sub: user.id,
      ...(await this.claimsOf(draft, 'id_token')),
      token_use: TOKEN_USE.id,
      auth_time: iat,
      amr,
      acr,
      sid: '…',
      aud: client.id,
      iss: this.deps.issuer,
      iat,
      exp: iat + lifetimesOf(client, await this.deps.settings.get()).idToken,
    };
    const userinfo = { sub: user.id, ...(await this.claimsOf(draft, 'userinfo')) };
    return {
      ...preview,
      dropped: [...draft.notes],
      userinfo,
      id_token: { header: await this.header(alg), claims },
    };
  }

  private async accessTokens(draft: Draft): Promise<Pick<Preview, 'access_tokens' | 'introspection'>> {
    const { catalog, client, user, acr, apis } = draft;
    const settings = await this.deps.settings.get();
    const tokens = [];
    for (const api of apis.length === 0 && client.metadata.access_token_format === 'jwt'
      ? [undefined]
      : apis) {
      const scopes = scopesAtApi(catalog, draft.scopes, api);
      const one = { ...draft, scopes, apis: api ? [api] : [] };
      const subject = {
        grantId: '…',
        acr,
        roles: disclosedRoles(catalog, one),
        claims: await this.claimsOf(one, 'access_token'),
      };
      const [{ aud, alg, typ }, iat] = [jwtShapeOf(client, api, settings), epochSeconds()];
      tokens.push({
        header: { ...(await this.header(alg)), typ },
        claims: {
          sub: user?.id ?? client.id,
          ...accessTokenClaims(subject, 'jwt'),
          scope: scopes.join(' ') || undefined,
          client_id: client.id,
          aud,
          iss: this.deps.issuer,
          iat,
          exp: iat + lifetimesOf(client, settings).accessToken,
          jti: '…',
        },
      });
    }
    return { access_tokens: tokens, introspection: await this.claimsOf(draft, 'introspection') };
  }

  private async claimsOf(
    { catalog, notes, ...request }: Draft,
    destination: Destination,
  ): Promise<Record<string, unknown>> {
    const built = await this.deps.claims.build(catalog, { ...request, dryRun: true }, destination);
    if (built instanceof Refusal) throw built;
    for (const note of [...built.leftOut, ...(built.warning ? [built.warning.detail] : [])]) notes.add(note);
    return built.claims;
  }

  private async header(alg: SigningAlgorithm): Promise<Record<string, unknown>> {
    return { alg, kid: (await this.deps.keys.current()).find(alg, 'current')[0]?.kid };
  }
}

function refused(refusal: string): Preview {
  return { refusal, scopes: [], dropped: [], access_tokens: [], refresh_token: false };
}
