import { oauthRefusal } from '../../base/refusals/for-clients.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Catalog } from '../../directory/access/catalog.ts';
import { type Destination, DESTINATIONS } from '../../directory/access/claim-definitions.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { Client } from '../../directory/clients/clients.ts';
import type { User, Users } from '../../directory/users/users.ts';
import type { Consents } from '../grants/consents.ts';
import type { RequestedClaims } from '../grants/grants.ts';
import type { Rights } from '../policy/credential.ts';
import type { PersonalScope } from '../policy/policy.ts';
import type { Evaluation } from './cel.ts';
import { type CustomClaim, customClaimsOf } from './custom.ts';
import { fieldConsent, fieldsReadBy, isCovered } from './disclosure.ts';
import { variablesOf } from './expressions.ts';
import { PREFERRED_USERNAME, STANDARD_CLAIMS, type StandardClaim } from './standard.ts';

/** Whom and what the claims are for. */
export interface ClaimsRequest {
  user?: User;
  /** The client that holds the token. */
  client?: Client;
  /** The client that the user authorized. After a token exchange it is not `client`, and an API key has none. */
  authorized?: Client;
  /** The scopes and roles that the credential has now. */
  scopes: string[];
  roles: string[];
  apis?: Api[];
  requested?: RequestedClaims;
  /** Set for response_type=id_token, where no access token could fetch the claims from userinfo. */
  idTokenOnly?: boolean;
  /** Records nothing, and assumes that the user consents. */
  dryRun?: boolean;
}

export interface BuiltClaims {
  claims: Record<string, unknown>;
  /** One sentence for each claim that was left out. */
  leftOut: string[];
  /** Set if the user has no preferred_username because it is someone else's. */
  warning?: Refusal;
}

/** Proxies refuse larger headers, and an access token travels in one. */
const MAX_CUSTOM_BYTES = 8 * 1024;

const INTROSPECTED = new Set([PREFERRED_USERNAME, 'email', 'email_verified']);

/** The claims request for a credential that the policy has accepted. */
export function claimsRequestOf({ user, clients, grant, scopes, roles }: Rights): ClaimsRequest {
  const authorized = clients.find(({ id }) => id === grant?.clientId);
  return { user, client: clients.at(-1), authorized, scopes, roles, requested: grant?.claims };
}

interface Dependencies {
  consents: Consents;
  users: Users;
}

/**
 * Builds the standard and custom claims for ID tokens, userinfo, access tokens, introspection and the preview. A custom
 * claim that has no value is left out. One that fails refuses the token, because an app may rely on it to deny access.
 */
export class Claims {
  constructor(private readonly deps: Dependencies) {}

  async build(
    catalog: Catalog,
    request: ClaimsRequest,
    destination: Destination,
  ): Promise<BuiltClaims | Refusal> {
    const custom = customClaimsFor(catalog, request, destination);
    const built: BuiltClaims = { claims: {}, leftOut: [] };
    // A custom claim replaces the standard one even if it has no value: it may be there to show less.
    for (const claim of standardClaimsFor(catalog, request, destination))
      if (!custom.some(({ name }) => name === nameIn(destination, claim)))
        await this.addStandard(built, claim, request, destination);
    return custom.length > 0 ? this.addCustom(built, custom, catalog, request) : built;
  }

  /** The refusal that any of an authorization's tokens would meet for a custom claim. */
  async tryCustom(catalog: Catalog, request: ClaimsRequest): Promise<Refusal | undefined> {
    for (const destination of ['id_token', 'userinfo', 'access_token'] as const) {
      // A grant can cover several APIs, while a token is for one. The token endpoint tries the claims of each.
      const one = { ...request, apis: request.apis?.length === 1 ? request.apis : [], dryRun: true };
      const custom = customClaimsFor(catalog, one, destination);
      const built =
        custom.length > 0 && (await this.addCustom({ claims: {}, leftOut: [] }, custom, catalog, one));
      if (built instanceof Refusal) return built;
    }
    return undefined;
  }

  /** The consent entries that an authorization needs beside its scopes, for what its claims disclose about the user. */
  consentsFor(catalog: Catalog, request: ClaimsRequest): string[] {
    // One API at a time, because the claims of one replace those of another that have the same names.
    const forEachToken = [[], ...(request.apis ?? []).map((api) => [api])].map((apis) => ({
      ...request,
      apis,
    }));
    const fields = DESTINATIONS.flatMap((destination) => [
      ...standardClaimsFor(catalog, request, destination).map(({ field }) => field),
      ...forEachToken.flatMap((one) => customClaimsFor(catalog, one, destination).flatMap(fieldsReadBy)),
    ]);
    return [...new Set(fields)].filter((field) => !isDisclosed(catalog, request, field)).map(fieldConsent);
  }

  /**
   * The claims that /verify forwards as headers. There is no header for `email_verified`, so an email that is only an
   * upstream's unverified claim is left out.
   */
  async forwarded(user: User, withheld: readonly PersonalScope[] = []): Promise<ForwardedClaims> {
    const [email, profile] = [!withheld.includes('email'), !withheld.includes('profile')];
    const username = profile ? await this.deps.users.preferredUsername(user, { orEmail: email }) : undefined;
    return {
      email: email && user.holdsEmail ? user.email : undefined,
      name: profile ? user.name : undefined,
      username: username instanceof Refusal ? undefined : username,
    };
  }

  private async addStandard(
    built: BuiltClaims,
    claim: StandardClaim,
    { user, client, scopes, roles, dryRun }: ClaimsRequest,
    destination: Destination,
  ): Promise<void> {
    if (!user) return;
    // The email stands in for the username only where the token discloses the email anyway.
    const orEmail = Boolean(client?.metadata.username_fallback) && scopes.includes('email');
    const value =
      claim.name === PREFERRED_USERNAME
        ? await this.deps.users.preferredUsername(user, { orEmail, dryRun })
        : claim.value(user, roles);
    if (value instanceof Refusal) built.warning = value;
    else if (value !== undefined) built.claims[nameIn(destination, claim)] = value;
    else if (claim.name === PREFERRED_USERNAME)
      built.leftOut.push(`The claim ${claim.name} was left out: ${whyNoUsername(user, client, scopes)}.`);
  }

  private async addCustom(
    built: BuiltClaims,
    custom: CustomClaim[],
    catalog: Catalog,
    request: ClaimsRequest,
  ): Promise<BuiltClaims | Refusal> {
    const { user, dryRun } = request;
    const variables = variablesOf(catalog, request);
    let bytes = 0;
    for (const claim of custom) {
      const { name, expression, required } = claim;
      const fields = fieldsReadBy(claim);
      const unconsented = await this.withoutConsent(catalog, request, fields);
      const result: Evaluation = unconsented
        ? { missing: `the user has not consented to ${unconsented}, and is asked at their next sign-in` }
        : (expression?.evaluate(variables) ?? { failure: `it ${claim.problem}` });

      if ('failure' in result)
        return oauthRefusal('claim_failed', `The claim ${name} failed: ${result.failure}.`);
      if ('missing' in result) {
        if (required)
          return oauthRefusal('claim_failed', `The claim ${name} is required, and ${result.missing}.`);
        built.leftOut.push(`The claim ${name} was left out: ${result.missing}.`);
        continue;
      }
      bytes += Buffer.byteLength(name + JSON.stringify(result.value));
      if (bytes > MAX_CUSTOM_BYTES)
        return oauthRefusal(
          'claim_failed',
          `With ${name}, the custom claims are larger than ${MAX_CUSTOM_BYTES / 1024} KB.`,
        );
      built.claims[name] = result.value;
      // Apps may key accounts on this claim, so the username counts as issued.
      if (user && fields.includes('username'))
        await this.deps.users.preferredUsername(user, { orEmail: false, dryRun });
    }
    return built;
  }

  /** The first of the fields that the user has not consented to, as when the claim was defined after they consented. */
  private async withoutConsent(
    catalog: Catalog,
    request: ClaimsRequest,
    fields: string[],
  ): Promise<string | undefined> {
    const { user, authorized, dryRun } = request;
    if (!user || !authorized || authorized.metadata.skip_consent || dryRun) return undefined;
    const open = fields.filter((field) => !isDisclosed(catalog, request, field));
    if (open.length === 0) return undefined;
    const outside = (allowed: string[]): string | undefined =>
      open.find((field) => !isCovered(catalog, field, allowed));
    const { consents } = this.deps;
    // A consent that was just given on another node may not be in the cache yet.
    return (
      outside(await consents.cachedScopes(user.id, authorized.id)) &&
      outside(await consents.scopes(user.id, authorized.id))
    );
  }
}

export interface ForwardedClaims {
  email?: string | null;
  name?: string | null;
  username?: string;
}

function whyNoUsername(user: User, client: Client | undefined, scopes: string[]): string {
  if (!user.emailVerified) return 'the user has no username and no verified email';
  if (!client?.metadata.username_fallback)
    return 'the user has no username, and the client no username_fallback';
  return scopes.includes('email')
    ? 'the user has no username'
    : 'the user has no username, and their email stands in only with the scope email';
}

/** Whether the token discloses the field anyway. An access token for an API always has the user's roles. */
function isDisclosed(catalog: Catalog, { scopes, apis = [] }: ClaimsRequest, field: string): boolean {
  return isCovered(catalog, field, scopes) || (field === 'roles' && apis.length > 0);
}

/** Whether a scope's claim is released: with its scope, or by name to a client that could have asked for the scope. */
function isReleased(
  catalog: Catalog,
  request: ClaimsRequest,
  destination: Destination,
  name: string,
  scope: string,
): boolean {
  const { client, scopes, requested } = request;
  if (!catalog.identityScopes.has(scope)) return false;
  if (scopes.includes(scope)) return true;
  return Boolean(
    client && requested?.[destination]?.includes(name) && catalog.scopesOfClient(client).includes(scope),
  );
}

function standardClaimsFor(
  catalog: Catalog,
  request: ClaimsRequest,
  destination: Destination,
): StandardClaim[] {
  const { user, client, requested, idTokenOnly } = request;
  if (!user || destination === 'access_token' || !isReachable(request, destination)) return [];
  const released = STANDARD_CLAIMS.filter(({ name, scope }) =>
    isReleased(catalog, request, destination, name, scope),
  );
  // Whoever introspects signs people in by these alone, as Dovecot does, so an address that is only claimed is left out.
  if (destination === 'introspection')
    return released.filter(
      ({ name, scope }) => INTROSPECTED.has(name) && (scope !== 'email' || user.holdsEmail),
    );
  if (destination === 'userinfo' || client?.metadata.id_token_profile_claims || idTokenOnly) return released;
  return released.filter(({ name }) => name === 'groups' || requested?.id_token?.includes(name));
}

/** Of two claims of one name, an API's replaces a client's, and a client's replaces a scope's. */
function customClaimsFor(catalog: Catalog, request: ClaimsRequest, destination: Destination): CustomClaim[] {
  if (!isReachable(request, destination)) return [];
  const all = [
    ...catalog.customScopes.flatMap((scope) =>
      customClaimsOf('scope', scope.claims).filter(({ name }) =>
        isReleased(catalog, request, destination, name, scope.name),
      ),
    ),
    ...(request.client ? customClaimsOf('client', request.client.metadata.claims) : []),
    ...(request.apis ?? []).flatMap((api) => customClaimsOf('api', api.claims)),
  ];
  const goesHere = (claim: CustomClaim): boolean =>
    claim.in.includes(destination) || (destination === 'introspection' && claim.in.includes('access_token'));
  return all.length > 0
    ? [...new Map(all.filter(goesHere).map((claim) => [claim.name, claim])).values()]
    : all;
}

function isReachable({ scopes }: ClaimsRequest, destination: Destination): boolean {
  return destination === 'access_token' || destination === 'introspection' || scopes.includes('openid');
}

/** RFC 7662 §2.2 has a name of its own for the username. */
function nameIn(destination: Destination, { name }: StandardClaim): string {
  return destination === 'introspection' && name === PREFERRED_USERNAME ? 'username' : name;
}
