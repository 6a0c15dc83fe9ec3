import { isDeepStrictEqual } from 'node:util';
import { oauthRefusal } from '../../base/refusals/for-clients.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Catalog } from '../../directory/access/catalog.ts';
import { type Destination, DESTINATIONS } from '../../directory/access/claim-definitions.ts';
import type { User, Users } from '../../directory/users/users.ts';
import type { Consents } from '../grants/consents.ts';
import type { PersonalScope } from '../policy/policy.ts';
import type { Evaluation } from './cel.ts';
import { fieldConsent, fieldsReadBy, isCovered } from './disclosure.ts';
import { variablesOf } from './expressions.ts';
import {
  allowsUsernameFallback,
  type ClaimsRequest,
  customClaimsFor,
  nameIn,
  scopesReachedByName,
  standardClaimsFor,
} from './selection.ts';
import { PREFERRED_USERNAME } from './standard.ts';

export interface BuiltClaims {
  claims: Record<string, unknown>;
  /** One sentence for each claim that was left out. */
  leftOut: string[];
  /** Set if the user has no preferred_username because it is someone else's. */
  warning?: Refusal;
}

/** Proxies refuse larger headers, and an access token travels in one. */
const MAX_CUSTOM_BYTES = 8 * 1024;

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
    const built: BuiltClaims = { claims: {}, leftOut: [] };
    await this.addStandard(built, catalog, request, destination);
    return this.addCustom(built, catalog, request, destination);
  }

  /**
   * The introspection claims of an API key, which can be for several APIs. It is refused if two of them give one claim
   * different values, because the caller could not tell which is its own.
   */
  async buildForEachApi(catalog: Catalog, request: ClaimsRequest): Promise<BuiltClaims['claims'] | Refusal> {
    const all: BuiltClaims['claims'] = {};
    const defined = new Map<string, unknown>();
    for (const api of request.apis ?? []) {
      const built = await this.build(catalog, { ...request, apis: [api] }, 'introspection');
      if (built instanceof Refusal) return built;
      for (const name of Object.keys(api.claims)) {
        if (defined.has(name) && !isDeepStrictEqual(defined.get(name), built.claims[name]))
          return oauthRefusal(
            'claim_failed',
            `Two of the key's APIs give the claim ${name} different values.`,
          );
        defined.set(name, built.claims[name]);
      }
      Object.assign(all, built.claims, Object.fromEntries(defined));
    }
    return all;
  }

  /** The refusal that any of an authorization's tokens would meet for a custom claim. */
  async tryCustom(catalog: Catalog, request: ClaimsRequest): Promise<Refusal | undefined> {
    for (const destination of ['id_token', 'userinfo', 'access_token'] as const) {
      // A grant can cover several APIs, while a token is for one. The token endpoint tries the claims of each.
      const one = { ...request, apis: request.apis?.length === 1 ? request.apis : [], dryRun: true };
      const built = await this.addCustom({ claims: {}, leftOut: [] }, catalog, one, destination);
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
    const fields = DESTINATIONS.flatMap((destination) =>
      [
        ...standardClaimsFor(catalog, request, destination).map(({ field }) => field),
        ...forEachToken.flatMap((one) => customClaimsFor(catalog, one, destination).flatMap(fieldsReadBy)),
      ].filter((field) => !isDisclosed(catalog, request, destination, field)),
    );
    return [...scopesReachedByName(catalog, request), ...[...new Set(fields)].map(fieldConsent)];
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
    catalog: Catalog,
    request: ClaimsRequest,
    destination: Destination,
  ): Promise<void> {
    const { user, roles, dryRun } = request;
    if (!user) return;
    for (const claim of standardClaimsFor(catalog, request, destination)) {
      const isUsername = claim.name === PREFERRED_USERNAME;
      const value = isUsername
        ? await this.deps.users.preferredUsername(user, {
            orEmail: allowsUsernameFallback(catalog, request),
            dryRun,
          })
        : claim.value(user, roles);
      if (value instanceof Refusal) built.warning = value;
      else if (value !== undefined) built.claims[nameIn(destination, claim)] = value;
      else if (isUsername)
        built.leftOut.push(`The claim ${claim.name} was left out: ${whyNoUsername(user, request)}.`);
    }
  }

  private async addCustom(
    built: BuiltClaims,
    catalog: Catalog,
    request: ClaimsRequest,
    destination: Destination,
  ): Promise<BuiltClaims | Refusal> {
    const { user, dryRun } = request;
    const custom = customClaimsFor(catalog, request, destination);
    if (custom.length === 0) return built;
    const variables = variablesOf(catalog, request);
    let bytes = 0;
    for (const claim of custom) {
      const { name, expression, required } = claim;
      const fields = fieldsReadBy(claim);
      const unconsented = await this.withoutConsent(catalog, request, destination, fields);
      const result: Evaluation = unconsented
        ? { missing: `the user has not consented to ${unconsented}, and is asked at their next sign-in` }
        : (expression?.evaluate(variables) ?? { failure: `it ${claim.problem}` });

      if ('failure' in result)
        return oauthRefusal('claim_failed', `The claim ${name} failed: ${result.failure}.`);
      if ('missing' in result) {
        if (required)
          return oauthRefusal(
            unconsented ? 'claim_needs_consent' : 'claim_failed',
            `The claim ${name} is required, and ${result.missing}.`,
          );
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
    destination: Destination,
    fields: string[],
  ): Promise<string | undefined> {
    const { user, authorized, dryRun } = request;
    if (!user || !authorized || authorized.metadata.skip_consent || dryRun) return undefined;
    const open = fields.filter((field) => !isDisclosed(catalog, request, destination, field));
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

function whyNoUsername(user: User, { client, scopes }: ClaimsRequest): string {
  if (!user.emailVerified) return 'the user has no username and no verified email';
  if (!client?.metadata.username_fallback)
    return 'the user has no username, and the client no username_fallback';
  return scopes.includes('email')
    ? 'the user has no username, and a custom claim replaces their email'
    : 'the user has no username, and their email stands in only with the scope email';
}

/** Whether the token discloses the field anyway. An API is always told the user's roles. */
function isDisclosed(
  catalog: Catalog,
  { scopes, apis = [] }: ClaimsRequest,
  destination: Destination,
  field: string,
): boolean {
  const isForApi = apis.length > 0 && (destination === 'access_token' || destination === 'introspection');
  return isCovered(catalog, field, scopes) || (field === 'roles' && isForApi);
}
