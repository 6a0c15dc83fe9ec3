// Which claims a request gets, in which place.

import type { Catalog } from '../../directory/access/catalog.ts';
import { type Destination, DESTINATIONS } from '../../directory/access/claim-definitions.ts';
import type { Api } from '../../directory/access/schema.ts';
import type { Client } from '../../directory/clients/clients.ts';
import type { User } from '../../directory/users/users.ts';
import type { RequestedClaims } from '../grants/grants.ts';
import type { Rights } from '../policy/credential.ts';
import { type CustomClaim, customClaimsOf } from './custom.ts';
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

const INTROSPECTED = new Set([PREFERRED_USERNAME, 'email', 'email_verified']);

/** The claims request for a credential that the policy has accepted. */
export function claimsRequestOf({ user, clients, grant, scopes, roles }: Rights): ClaimsRequest {
  const authorized = clients.find(({ id }) => id === grant?.clientId);
  return { user, client: clients.at(-1), authorized, scopes, roles, requested: grant?.claims };
}

/** The standard claims that go to a place, apart from those that a custom claim replaces. */
export function standardClaimsFor(
  catalog: Catalog,
  request: ClaimsRequest,
  destination: Destination,
): StandardClaim[] {
  const { user, client, requested, idTokenOnly } = request;
  if (!user || destination === 'access_token' || !isReachable(request, destination)) return [];
  const replaced = replacedNames(catalog, request, destination);
  const released = STANDARD_CLAIMS.filter(
    (claim) =>
      isReleased(catalog, request, destination, claim.name, claim.scope) &&
      !replaced.has(nameIn(destination, claim)) &&
      // email_verified says nothing about an address that an expression gave.
      !replaced.has(claim.describes ?? claim.name),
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
export function customClaimsFor(
  catalog: Catalog,
  request: ClaimsRequest,
  destination: Destination,
): CustomClaim[] {
  if (!isReachable(request, destination)) return [];
  const all = definedClaims(catalog, request, destination);
  const goesHere = (claim: CustomClaim): boolean =>
    claim.in.includes(destination) || (destination === 'introspection' && claim.in.includes('access_token'));
  return all.length > 0
    ? [...new Map(all.filter(goesHere).map((claim) => [claim.name, claim])).values()]
    : all;
}

/**
 * Whether the email may stand in for a missing username: only where the client is told the real address anyway.
 */
export function allowsUsernameFallback(catalog: Catalog, request: ClaimsRequest): boolean {
  return (
    Boolean(request.client?.metadata.username_fallback) &&
    request.scopes.includes('email') &&
    !replacedNames(catalog, request, 'userinfo').has('email')
  );
}

/**
 * The names in the parameter `claims` that the client may have now. Only these are stored with a grant, since the user is
 * asked about no others.
 */
export function grantedByName(catalog: Catalog, request: ClaimsRequest): RequestedClaims | undefined {
  if (!request.requested) return undefined;
  const namesFor = (destination: Destination): string[] => {
    const given = [
      ...standardClaimsFor(catalog, request, destination),
      ...customClaimsFor(catalog, request, destination),
    ];
    return (
      request.requested?.[destination]?.filter((name) => given.some((claim) => claim.name === name)) ?? []
    );
  };
  return { id_token: namesFor('id_token'), userinfo: namesFor('userinfo') };
}

/** The custom scopes that were not asked for, and have a claim that was asked for by name. */
export function scopesReachedByName(catalog: Catalog, request: ClaimsRequest): string[] {
  return catalog.customScopes
    .filter(({ name, claims }) =>
      DESTINATIONS.some((destination) =>
        Object.keys(claims).some((claim) => isReleased(catalog, request, destination, claim, name)),
      ),
    )
    .map(({ name }) => name)
    .filter((name) => !request.scopes.includes(name));
}

/** RFC 7662 §2.2 has a name of its own for the username. */
export function nameIn(destination: Destination, { name }: StandardClaim): string {
  return destination === 'introspection' && name === PREFERRED_USERNAME ? 'username' : name;
}

/**
 * A custom claim replaces the standard one even if it has no value, because it may be there to show less. For the same
 * reason, a client cannot get at introspection what is replaced at userinfo.
 */
function replacedNames(catalog: Catalog, request: ClaimsRequest, destination: Destination): Set<string> {
  const places = destination === 'introspection' ? [destination, 'access_token', 'userinfo'] : [destination];
  return new Set(
    definedClaims(catalog, request, destination)
      .filter((claim) => claim.in.some((place) => places.includes(place)))
      .map(({ name }) => name),
  );
}

function definedClaims(catalog: Catalog, request: ClaimsRequest, destination: Destination): CustomClaim[] {
  return [
    ...catalog.customScopes.flatMap((scope) =>
      customClaimsOf('scope', scope.claims).filter(({ name }) =>
        isReleased(catalog, request, destination, name, scope.name),
      ),
    ),
    ...(request.client ? customClaimsOf('client', request.client.metadata.claims) : []),
    ...(request.apis ?? []).flatMap((api) => customClaimsOf('api', api.claims)),
  ];
}

/** Whether a scope's claim is released: with its scope, or by name to a client that could have asked for the scope. */
function isReleased(
  catalog: Catalog,
  { client, scopes, requested }: ClaimsRequest,
  destination: Destination,
  name: string,
  scope: string,
): boolean {
  if (!catalog.identityScopes.has(scope)) return false;
  if (scopes.includes(scope)) return true;
  return Boolean(
    client && requested?.[destination]?.includes(name) && catalog.scopesOfClient(client).includes(scope),
  );
}

function isReachable({ scopes }: ClaimsRequest, destination: Destination): boolean {
  return destination === 'access_token' || destination === 'introspection' || scopes.includes('openid');
}
