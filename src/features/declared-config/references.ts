import { ADMIN_SCOPES, adminApi, BUILT_IN_ROLES, IDENTITY_SCOPES } from '../access/built-in.ts';
import { identifierKey } from '../access/catalog.ts';
import { splitScope } from '../fields.ts';
import { loginKey } from '../users/schema.ts';
import type { Config, FieldPath, Problem } from './schema.ts';

type Named = [name: string | undefined, path: FieldPath];

/**
 * Checks that nothing is declared twice and that every name refers to something. A file must stand by itself,
 * so it can be checked whole before the database is opened, and gives the same server on an empty one.
 */
export function checkReferences(config: Config, issuer: string): Problem[] {
  const { apis, roles, clients, users, upstreams, settings } = config;
  const problems: Problem[] = [];

  const declare = (entries: Named[], builtIn: Iterable<string> = []): Set<string> => {
    const reserved = new Set(builtIn);
    const names = new Set(reserved);
    for (const [name, path] of entries) {
      if (name === undefined) continue;
      if (names.has(name)) {
        problems.push({ path, message: `${name} is ${reserved.has(name) ? 'built in' : 'declared twice'}` });
      }
      names.add(name);
    }
    return names;
  };
  const refer = (names: string[], known: Set<string>, path: FieldPath, kind: string): void => {
    for (const name of names) {
      if (!known.has(name)) problems.push({ path, message: `${name} is not ${kind} in this file` });
    }
  };

  declare(
    apis.map((api, i) => [identifierKey(api.identifier), ['apis', i, 'identifier']]),
    [adminApi(issuer).identifier],
  );
  const scopes = declare(
    apis.flatMap((api, i) =>
      Object.keys(api.scopes).map((scope): Named => [scope, ['apis', i, 'scopes', scope]]),
    ),
    [...IDENTITY_SCOPES.keys(), ...Object.keys(ADMIN_SCOPES)],
  );
  const roleNames = declare(
    roles.map((role, i) => [role.name, ['roles', i, 'name']]),
    BUILT_IN_ROLES.map((role) => role.name),
  );
  declare(clients.map((client, i) => [client.client_id, ['clients', i, 'client_id']]));
  for (const field of ['email', 'username'] as const) {
    declare(users.map((user, i) => [user[field] && loginKey(user[field]), ['users', i, field]]));
  }

  const confidential = new Set(
    clients
      .filter((client) => client.token_endpoint_auth_method !== 'none')
      .map((client) => client.client_id),
  );
  for (const [i, api] of apis.entries()) {
    refer(
      api.introspection_clients,
      confidential,
      ['apis', i, 'introspection_clients'],
      'a client that authenticates',
    );
  }
  for (const [i, role] of roles.entries()) {
    refer(role.scopes, scopes, ['roles', i, 'scopes'], 'a scope of any API');
    if (role.everyone && role.scopes.some((scope) => Object.hasOwn(ADMIN_SCOPES, scope))) {
      problems.push({ path: ['roles', i, 'everyone'], message: 'would give every user an admin scope' });
    }
  }
  for (const [i, client] of clients.entries()) {
    refer(splitScope(client.scope), scopes, ['clients', i, 'scope'], 'a scope of any API');
    refer(client.allowed_roles, roleNames, ['clients', i, 'allowed_roles'], 'a role');
  }
  for (const [i, user] of users.entries()) refer(user.roles, roleNames, ['users', i, 'roles'], 'a role');
  declare(upstreams.map((upstream, i) => [upstream.id, ['upstreams', i, 'id']]));
  for (const [i, upstream] of upstreams.entries()) {
    for (const [j, { role }] of upstream.role_mappings.entries())
      refer([role], roleNames, ['upstreams', i, 'role_mappings', j, 'role'], 'a role');
  }

  if (settings.dynamic_registration === 'token' && settings.initial_access_tokens.length === 0) {
    problems.push({
      path: ['settings', 'dynamic_registration'],
      message: 'token needs initial_access_tokens',
    });
  }
  return problems;
}
