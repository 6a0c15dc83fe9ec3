import { splitScope } from '../fields.ts';
import { IDENTITY_SCOPES } from './built-in.ts';
import type { Api, Role } from './schema.ts';

/** Clients pass identifiers through URL parsers, which add a slash to a bare origin. */
export function identifierKey(identifier: string): string {
  return URL.parse(identifier)?.href ?? identifier;
}

export interface ScopeHolder {
  selfRegistered: boolean;
  metadata: { scope?: string };
}

/** The APIs and roles at one moment, and what follows from them. */
export class Catalog {
  private readonly byIdentifier: Map<string, Api>;
  private readonly byScope: Map<string, Api>;

  constructor(
    readonly apis: Api[],
    private readonly roles: Role[],
  ) {
    this.byIdentifier = new Map(apis.map((api) => [identifierKey(api.identifier), api]));
    this.byScope = new Map(apis.flatMap((api) => Object.keys(api.scopes).map((scope) => [scope, api])));
  }

  api(identifier: string): Api | undefined {
    return this.byIdentifier.get(identifierKey(identifier));
  }

  apiOfScope(scope: string): Api | undefined {
    return this.byScope.get(scope);
  }

  apisOfScopes(scopes: string[]): Api[] {
    return [...new Set(scopes.flatMap((scope) => this.byScope.get(scope) ?? []))];
  }

  describeScope(scope: string): string {
    return IDENTITY_SCOPES.get(scope) ?? this.byScope.get(scope)?.scopes[scope] ?? scope;
  }

  /** The scopes that a client may ask for. */
  scopesOfClient({ selfRegistered, metadata }: ScopeHolder): string[] {
    const everything = selfRegistered ? this.byScope.keys() : [];
    const scopes =
      metadata.scope === undefined ? [...IDENTITY_SCOPES.keys(), ...everything] : splitScope(metadata.scope);
    return scopes.filter((scope) => {
      const api = this.byScope.get(scope);
      return api ? !selfRegistered || api.self_registered_clients : IDENTITY_SCOPES.has(scope);
    });
  }

  /** A user's own roles and those that everyone has. */
  rolesOf(user: { roles: string[] }): string[] {
    return this.heldBy(user).map((role) => role.name);
  }

  /** Those of `scopes` that a user can grant. */
  grantableBy(user: { roles: string[] }, scopes: string[]): string[] {
    const held = new Set(this.heldBy(user).flatMap((role) => role.scopes));
    return scopes.filter((scope) => IDENTITY_SCOPES.has(scope) || held.has(scope));
  }

  private heldBy(user: { roles: string[] }): Role[] {
    return this.roles.filter((role) => role.everyone || user.roles.includes(role.name));
  }
}
