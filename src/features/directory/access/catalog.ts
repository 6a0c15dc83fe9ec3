import { memoized } from '../../../platform/bounded.ts';
import { splitScope } from '../../base/input/fields.ts';
import { type AdminRight, adminRight, BUILT_IN_SCOPES, DEFAULT_SCOPES } from './built-in.ts';
import { RoleGraph } from './role-graph.ts';
import { ADMIN_SCOPES, type Api, type CustomScope, type Role } from './schema.ts';

const API_CONSENT = 'resource ';

/**
 * Normalises an API identifier for lookup. Clients often pass identifiers through a URL parser, which turns
 * "https://api.example.com" into "https://api.example.com/".
 */
export const identifierKey = memoized((identifier) => URL.parse(identifier)?.href ?? identifier);

/**
 * The consent entry for an API that was requested without any of its scopes, such as "resource
 * https://api.example.com". It cannot collide with a scope, because scopes contain no spaces.
 */
export function apiConsent(identifier: string): string {
  return `${API_CONSENT}${identifier}`;
}

const origins = new WeakMap<Api, string[]>();

/** The API's origins, normalised to the form that browsers send in the Origin header. */
export function originsOf(api: Api): string[] {
  if (!origins.has(api))
    origins.set(
      api,
      api.origins.map((url) => new URL(url).origin),
    );
  return origins.get(api) ?? [];
}

/** The fields of a client that decide which scopes it may request. */
export interface ScopedClient {
  selfRegistered: boolean;
  metadata: { scope?: string };
}

/** All that is defined, whether it is enabled or not. */
export interface Definitions {
  apis: Api[];
  roles: Role[];
  scopes: CustomScope[];
  adminsRequireSecondFactor: boolean;
}

/**
 * A snapshot of the enabled APIs, roles and custom scopes. Answers which scopes a client may request and a user may
 * grant.
 */
export class Catalog {
  readonly apis: Api[];
  readonly roles: Role[];
  readonly customScopes: CustomScope[];
  /** The scopes that belong to no API, whether built in or custom. Any user can grant them. */
  readonly identityScopes: ReadonlySet<string>;
  private readonly graph: RoleGraph;
  private readonly everyonesRoles: string[];
  private readonly byIdentifier: Map<string, Api>;
  private readonly byScope: Map<string, Api>;
  private readonly byClient = new WeakMap<ScopedClient, string[]>();
  private readonly byAssignedRoles = new WeakMap<string[], Role[]>();
  private singleFactor?: Catalog;

  constructor(private readonly definitions: Definitions) {
    const isEnabled = ({ disabled }: { disabled?: boolean }): boolean => !disabled;
    this.apis = definitions.apis.filter(isEnabled);
    this.roles = definitions.roles.filter(isEnabled);
    this.customScopes = definitions.scopes.filter(isEnabled);
    this.graph = new RoleGraph(this.roles);
    this.everyonesRoles = this.roles.filter(({ everyone }) => everyone).map(({ name }) => name);
    this.byIdentifier = new Map(this.apis.map((api) => [identifierKey(api.identifier), api]));
    this.byScope = new Map(this.apis.flatMap((api) => Object.keys(api.scopes).map((scope) => [scope, api])));
    // A disabled API keeps its `phone` too. Otherwise its clients would start to get users' phone numbers.
    this.identityScopes = new Set([
      ...BUILT_IN_SCOPES.filter((scope) => !definitions.apis.some((api) => Object.hasOwn(api.scopes, scope))),
      ...this.customScopes.map(({ name }) => name),
    ]);
  }

  customScope(name: string): CustomScope | undefined {
    return this.customScopes.find((scope) => scope.name === name);
  }

  api(identifier: string): Api | undefined {
    return this.byIdentifier.get(identifierKey(identifier));
  }

  isDisabledApi(identifier: string): boolean {
    return this.definitions.apis.some((api) => api.disabled && api.identifier === identifier);
  }

  apisAt(origin: string | undefined): Api[] {
    return this.apis.filter((api) => originsOf(api).includes(origin ?? ''));
  }

  apiOfScope(scope: string): Api | undefined {
    return this.byScope.get(scope);
  }

  apisOfScopes(scopes: readonly string[]): Api[] {
    return [...new Set(scopes.flatMap((scope) => this.byScope.get(scope) ?? []))];
  }

  /** The API's display name if `entry` was made by `apiConsent`, or undefined if `entry` is an ordinary scope. */
  apiNamedBy(entry: string): string | undefined {
    const identifier = entry.slice(API_CONSENT.length);
    return entry.startsWith(API_CONSENT) ? (this.api(identifier)?.name ?? identifier) : undefined;
  }

  /** The scopes that a client may ask for. */
  scopesOfClient(client: ScopedClient): readonly string[] {
    const known = this.byClient.get(client) ?? this.computeScopes(client);
    this.byClient.set(client, known);
    return known;
  }

  /** The scopes for a request that names none. */
  defaultScopesOf(client: ScopedClient): readonly string[] {
    const [allowed, { scope: listed }] = [this.scopesOfClient(client), client.metadata];
    return listed === undefined
      ? allowed.filter((scope) => DEFAULT_SCOPES.includes(scope) || this.byScope.has(scope))
      : splitScope(listed).filter((scope) => allowed.includes(scope));
  }

  private computeScopes({ selfRegistered, metadata }: ScopedClient): string[] {
    // A self-registered client chose its own `scope`, and could register again with more, so that limits nothing.
    if (selfRegistered)
      return [...this.identityScopes, ...this.byScope.keys()].filter(
        (scope) => (this.byScope.get(scope) ?? this.customScope(scope))?.self_registered_clients ?? true,
      );
    return metadata.scope === undefined
      ? BUILT_IN_SCOPES.filter((scope) => this.identityScopes.has(scope))
      : splitScope(metadata.scope).filter(
          (scope) => this.identityScopes.has(scope) || this.byScope.has(scope),
        );
  }

  /** A user's own roles, those that everyone has, and all that these include. */
  rolesOf(user: { roles: string[] }): string[] {
    return this.effectiveRoles(user).map((role) => role.name);
  }

  /** The roles of a client that acts for itself. They give it no scopes, and "everyone" means users only. */
  rolesOfService({ metadata }: { metadata: { roles: string[] } }): string[] {
    return metadata.roles.length > 0 ? this.graph.withIncluded(metadata.roles).map(({ name }) => name) : [];
  }

  /** The roles that match, or that include one that does. */
  rolesLeadingTo(matches: (role: Role) => boolean): Role[] {
    return this.graph.leadingTo(matches);
  }

  /** Filters `scopes` to the identity scopes and the scopes that the user's roles hold. */
  grantableBy(user: { roles: string[] }, scopes: readonly string[]): string[] {
    const held = new Set(this.effectiveRoles(user).flatMap((role) => role.scopes));
    return scopes.filter((scope) => this.identityScopes.has(scope) || held.has(scope));
  }

  /** Every scope of any API that a user's roles hold. */
  apiScopesOf(user: { roles: string[] }): string[] {
    return [...new Set(this.effectiveRoles(user).flatMap((role) => role.scopes))].filter((scope) =>
      this.byScope.has(scope),
    );
  }

  /** Filters `scopes` to the scopes that an API key can have: API scopes, except those of the admin API. */
  forKeys(scopes: readonly string[]): string[] {
    return scopes.filter((scope) => this.byScope.has(scope) && !Object.hasOwn(ADMIN_SCOPES, scope));
  }

  requiresSecondFactor(user: { roles: string[] }): boolean {
    return this.effectiveRoles(user).some((role) => this.needsSecondFactor(role));
  }

  /** The catalog without the roles that require a second factor, or include a role that does. */
  singleFactorOnly(): Catalog {
    if (this.singleFactor) return this.singleFactor;
    const guarded = new Set(this.rolesLeadingTo((role) => this.needsSecondFactor(role)));
    const roles = this.roles.filter((role) => !guarded.has(role));
    return (this.singleFactor = new Catalog({ ...this.definitions, roles }));
  }

  adminRightOf(user: { roles: string[] }): AdminRight | undefined {
    return adminRight(this.apiScopesOf(user));
  }

  /** Whether the user could grant the client at least one scope of the API. If not, no token is issued for that API. */
  canGrantAnyScopeOf(api: Api, client: ScopedClient, user: { roles: string[] }): boolean {
    return this.apisOfScopes(this.grantableBy(user, this.scopesOfClient(client))).includes(api);
  }

  private needsSecondFactor({ require_second_factor: required, scopes }: Role): boolean {
    return required || (this.definitions.adminsRequireSecondFactor && adminRight(scopes) !== undefined);
  }

  private effectiveRoles({ roles: assigned }: { roles: string[] }): Role[] {
    const known = this.byAssignedRoles.get(assigned);
    if (known) return known;
    const roles = this.graph.withIncluded([...this.everyonesRoles, ...assigned]);
    this.byAssignedRoles.set(assigned, roles);
    return roles;
  }
}
