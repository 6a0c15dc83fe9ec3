import { after, isPast } from '../../../platform/clock.ts';
import type { Requester } from '../../../platform/database/changes.ts';
import type { Database, Transaction } from '../../../platform/database/types.ts';
import { userRefusal } from '../../base/refusals/for-users.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Settings } from '../../base/settings/schema.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Access } from '../../directory/access/access.ts';
import type { Catalog } from '../../directory/access/catalog.ts';
import { describeAllowedRoles, hasAllowedRole } from '../../directory/access/requests.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { ApiKeys } from '../../directory/api-keys/api-keys.ts';
import type { Client, Clients } from '../../directory/clients/clients.ts';
import { hasSecondFactor, type Users } from '../../directory/users/users.ts';
import type { Consents } from '../grants/consents.ts';
import type { Grants } from '../grants/grants.ts';
import type { RevokedTokens } from '../grants/revoked-tokens.ts';
import type { Sessions } from '../sessions/sessions.ts';
import { type Credential, type Rights, RULES } from './credential.ts';
import { authorizationNeedsSecondFactor } from './sign-in-rules.ts';

/** The scopes whose claims /verify passes on. */
export const PERSONAL_SCOPES = ['email', 'profile'] as const;
export type PersonalScope = (typeof PERSONAL_SCOPES)[number];

interface Dependencies {
  access: Access;
  apiKeys: ApiKeys;
  clients: Clients;
  consents: Consents;
  db: Database;
  grants: Grants;
  revokedTokens: RevokedTokens;
  sessions: Sessions;
  settings: SettingsStore;
  users: Users;
}

/** The records that a credential depends on, after all of them have been found valid. */
type CredentialContext = Pick<Rights, 'user' | 'clients' | 'grant' | 'key' | 'endsAt'> & {
  keyOwner?: Client;
};

/**
 * Decides whether a credential is still valid, and which scopes and roles it has now. Every kind of credential goes
 * through this class, at every endpoint. docs/security.md has the resulting table. With warm caches, a check needs no
 * database query, unless the credential names an upstream.
 */
export class Policy {
  constructor(private readonly deps: Dependencies) {}

  /** With `tx`, bypasses the caches and reads in that transaction, so that a write can safely depend on the result. */
  async check(credential: Credential, tx?: Transaction): Promise<Rights | Refusal> {
    const context = await this.loadContext(credential, tx);
    if (context instanceof Refusal) return context;
    const catalog = await this.deps.access.catalog(tx);
    return checkUserRequirements(catalog, credential, context) ?? currentRights(catalog, credential, context);
  }

  /** Builds the requester for `Changes#commitAs`, which checks the credential again inside the change's transaction. */
  requester(credential: Credential): Required<Requester> {
    return {
      authorize: async (tx) => {
        if ((await this.check(credential, tx)) instanceof Refusal)
          throw userRefusal(credential.kind === 'link' ? 'link.invalid' : 'sign_in.fresh');
      },
    };
  }

  /**
   * The personal scopes (`email`, `profile`) whose claims /verify must not reveal for this access token. `granted` is
   * the token's own scope list.
   */
  async withheldFrom(
    catalog: Catalog,
    { user, clients, grant }: Rights,
    granted: string[],
  ): Promise<PersonalScope[]> {
    const holder = clients.at(-1);
    const [original] = clients;
    const withheld: PersonalScope[] = [];
    for (const scope of PERSONAL_SCOPES) {
      const isAllowed =
        user &&
        holder &&
        original &&
        catalog.scopesOfClient(holder).includes(scope) &&
        (granted.includes(scope) ||
          !grant ||
          original.metadata.skip_consent ||
          (!holder.selfRegistered &&
            (await this.deps.consents.cachedScopes(user.id, original.id)).includes(scope)));
      if (!isAllowed) withheld.push(scope);
    }
    return withheld;
  }

  /**
   * Loads the clients, grant, API key, user, upstream and session behind a credential, and refuses if any has ended.
   */
  private async loadContext(credential: Credential, tx?: Transaction): Promise<CredentialContext | Refusal> {
    const { clients, db, grants, revokedTokens, sessions, settings, users } = this.deps;
    const { kind, expiresAt, upstreamId, revision, apiKey } = credential;
    const ended = (detail: string): Refusal => new Refusal(RULES[kind].ended, detail);
    if (expiresAt && isPast(expiresAt))
      return kind === 'link'
        ? ended('The link has expired.')
        : new Refusal('inactive_token', 'The token has expired.');
    const context: CredentialContext = { clients: [], endsAt: expiresAt?.getTime() ?? Infinity };

    for (const { jti, client_id: clientId, grant_id: grantId } of credential.holders ?? []) {
      if (jti && (await revokedTokens.has(jti, tx))) return ended('The token was revoked.');
      const client = await clients.findActive(clientId, tx);
      if (!client) return ended('Its client is disabled or removed.');
      context.clients.push(client);
      if (client.epoch === grantId) continue;
      const grant = await grants.find(grantId, tx);
      if (!grant) return ended('Its grant was revoked, or ended when the user signed out or was disabled.');
      if (isPast(grant.expiresAt)) return ended('Its grant has expired.');
      if (grant.clientEpoch !== client.epoch) return ended('Its client has been disabled or removed since.');
      context.grant = grant;
    }

    if (apiKey) {
      const found = await this.findValidKey(apiKey, tx);
      if (found instanceof Refusal) return kind === 'api_key' ? found : ended(found.detail);
      Object.assign(context, found, { endsAt: Math.min(context.endsAt, found.endsAt) });
    }

    const { grant, key } = context;
    const userId = grant?.userId ?? key?.userId ?? credential.userId;
    context.user = userId ? await users.findActive(userId, tx) : undefined;
    if (userId && !context.user)
      return ended(
        key ? `The API key ${key.name} belongs to a user that is disabled.` : 'Its user is disabled.',
      );
    if (context.user && revision !== undefined && context.user.securityRevision > revision)
      return ended("The user's credentials have changed since, or they were signed out everywhere.");
    if (upstreamId && !(await (tx ?? db).upstream.count({ where: { id: upstreamId, disabled: false } })))
      return ended('Its upstream is disabled.');

    const sessionId = grant?.sessionId ?? credential.sessionId;
    if (sessionId && !(await sessions.isLive(sessionId, tx)))
      return ended('The browser session has ended. The scope offline_access gives tokens that outlive it.');

    if (kind === 'refresh_token' && grant) {
      const end = refreshEndsAt(await settings.get(tx), grant.signedInAt ?? grant.createdAt);
      if (end <= Date.now())
        return new Refusal(
          'refresh_token_too_old',
          'The user signed in more than refresh_token_max_ttl ago.',
        );
      context.endsAt = Math.min(context.endsAt, end);
    }
    return context;
  }

  private async findValidKey(
    reference: string,
    tx?: Transaction,
  ): Promise<Pick<CredentialContext, 'key' | 'keyOwner' | 'endsAt'> | Refusal> {
    const [id, secretId] = reference.split('.');
    const key = await this.deps.apiKeys.find(id, tx);
    const secret = key?.secrets.find((candidate) => candidate.id === secretId);
    if (!key || !secret) return new Refusal('key_unknown', 'Its API key has been deleted or rotated.');
    const refused = (reason: string, what: string): Refusal =>
      new Refusal(reason, `The API key ${key.name} ${what}.`);
    if (key.disabled) return refused('key_disabled', 'is disabled');
    if (key.expiresAt && isPast(key.expiresAt))
      return refused('key_expired', `expired at ${key.expiresAt.toISOString()}`);
    if (secret.until && isPast(new Date(secret.until)))
      return refused('key_rotated', 'was rotated, and this is its old secret');
    const keyOwner = key.clientId ? await this.deps.clients.findActive(key.clientId, tx) : undefined;
    if (key.clientId && !keyOwner)
      return refused('key_owner_disabled', 'belongs to a client that is disabled');
    return {
      key,
      keyOwner,
      endsAt: Math.min(key.expiresAt?.getTime() ?? Infinity, secret.until ?? Infinity),
    };
  }
}

/** When the refresh tokens that come from a sign-in stop working, in milliseconds since the epoch. */
export function refreshEndsAt({ refresh_token_max_ttl: max }: Settings, signedInAt: Date): number {
  return max === undefined ? Infinity : after(max, signedInAt).getTime();
}

/**
 * Whether an API accepts an access token that was issued for it but has none of its scopes. Never true for a
 * self-registered client, or for a token obtained with an API key, which is limited to the key's scopes.
 */
export function acceptsTokenWithoutScope(
  catalog: Catalog,
  api: Api,
  { user, clients, key }: Rights,
): boolean {
  const holder = clients.at(-1);
  if (!holder || key || clients.some(({ selfRegistered }) => selfRegistered)) return false;
  return user
    ? catalog.canGrantAnyScopeOf(api, holder, user)
    : catalog.apisOfScopes(catalog.scopesOfClient(holder)).includes(api);
}

/** Refuses a token that has lost every scope that it was granted. */
export function requireSomeScope<Left extends Rights>(rights: Left | Refusal): Left | Refusal {
  if (rights instanceof Refusal || rights.scopes.length > 0 || rights.dropped.length === 0) return rights;
  return new Refusal('no_scope_granted', rights.dropped.join(' '));
}

/**
 * An API key cannot be prompted for a second factor. A key created without one therefore keeps working, but without
 * the roles that require a second factor.
 */
function effectiveCatalog(catalog: Catalog, { key }: CredentialContext): Catalog {
  return key && !key.multiFactor ? catalog.singleFactorOnly() : catalog;
}

/**
 * Refuses a credential whose user lacks a role that a client requires, or whose sign-in lacks a required second
 * factor.
 */
function checkUserRequirements(
  catalog: Catalog,
  { kind, multiFactor, scopes = [] }: Credential,
  context: CredentialContext,
): Refusal | undefined {
  const { user, clients, key } = context;
  if (!user) return undefined;
  const forbiddenClient = clients.find(
    (client) => !hasAllowedRole(effectiveCatalog(catalog, context), client, user),
  );
  if (forbiddenClient) return new Refusal('role_lost', describeAllowedRoles(forbiddenClient));
  const { secondFactor } = RULES[kind];
  if (multiFactor || secondFactor === 'pending') return undefined;
  if (secondFactor === 'enrolled' && (hasSecondFactor(user) || catalog.requiresSecondFactor(user)))
    return new Refusal(
      'second_factor_missing',
      'The password is right, but the user has or needs a second factor.',
    );
  const isRequired =
    // Apply the authorization endpoint's rule to refresh tokens too. Otherwise an old refresh token with
    // `admin:write` would bypass a second factor that the admin enrolled later.
    clients.some((client) =>
      authorizationNeedsSecondFactor(client, user, kind === 'refresh_token' ? scopes : []),
    ) ||
    (!key && catalog.requiresSecondFactor(user));
  const detail =
    'The client, or a role of the user, requires a second factor, and this comes from a sign-in without one.';
  return isRequired ? new Refusal('second_factor_missing', detail) : undefined;
}

/** Intersects the granted scopes with those that the user, the API key and every client in the chain still have. */
function currentRights(catalog: Catalog, credential: Credential, context: CredentialContext): Rights {
  const { user, clients, grant, key, keyOwner, endsAt } = context;
  const effective = effectiveCatalog(catalog, context);
  const granted = credential.scopes ?? key?.scopes ?? (user ? catalog.apiScopesOf(user) : []);

  let scopes = user ? effective.grantableBy(user, granted) : granted;
  if (key) scopes = scopes.filter((scope) => key.scopes.includes(scope) && catalog.apiOfScope(scope));
  for (const client of keyOwner ? [keyOwner, ...clients] : clients) {
    const allowed = catalog.scopesOfClient(client);
    scopes = scopes.filter((scope) => allowed.includes(scope));
  }

  const dropped: string[] = [];
  if (user && effective !== catalog && catalog.requiresSecondFactor(user))
    dropped.push('The API key was made without a second factor, so it lacks the roles that require one.');
  else if (scopes.length < granted.length)
    dropped.push(
      `The client or the user no longer has ${granted.filter((scope) => !scopes.includes(scope)).join(' ')}.`,
    );
  // Without a user, the subject is the key's client, or the client that the first token was issued to.
  const service = keyOwner ?? clients[0];
  const roles = user ? effective.rolesOf(user) : service ? catalog.rolesOfService(service) : [];
  return { user, clients, grant, key, scopes, roles, dropped, endsAt };
}
