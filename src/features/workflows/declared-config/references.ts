import { claimProblems, type ClaimsOwner } from '../../authorization/claims/custom.ts';
import { loginKey } from '../../base/input/fields.ts';
import type { FieldPath, Problem } from '../../base/refusals/refusal.ts';
import { adminApi, BUILT_IN_ROLES, CONTACT_SCOPES, DEFAULT_SCOPES } from '../../directory/access/built-in.ts';
import { identifierKey } from '../../directory/access/catalog.ts';
import { RoleGraph } from '../../directory/access/role-graph.ts';
import { ADMIN_SCOPES } from '../../directory/access/schema.ts';
import { keyOf, NAME_KINDS, namesDefinedBy, namesUsedBy } from '../administration/references.ts';
import { type Config, SECTIONS } from './schema.ts';

type Named = [name: string | undefined, path: FieldPath];

/**
 * Checks that nothing is declared twice, that every reference resolves within the file or to a built-in, and that
 * every expression compiles.
 * A self-contained file can be validated before the database is opened, and also works on an empty database.
 */
export function checkReferences(config: Config, issuer: string): Problem[] {
  const { apis, scopes, roles, clients, users, settings } = config;
  const builtInScopes = [...DEFAULT_SCOPES, ...Object.keys(ADMIN_SCOPES)];
  const builtInRoles = BUILT_IN_ROLES.map((role) => role.name);
  const problems = [
    ...findDuplicates(
      apis.map((api, i) => [identifierKey(api.identifier), ['apis', i, 'identifier']]),
      [adminApi(issuer).identifier],
    ),
    ...findDuplicates(
      [
        ...apis.flatMap((api, i) =>
          Object.keys(api.scopes).map((scope): Named => [scope, ['apis', i, 'scopes', scope]]),
        ),
        ...scopes.map(({ name }, i): Named => [name, ['scopes', i, 'name']]),
      ],
      builtInScopes,
    ),
    ...findDuplicates(
      roles.map((role, i) => [role.name, ['roles', i, 'name']]),
      builtInRoles,
    ),
    ...findDuplicates(clients.map((client, i) => [client.client_id, ['clients', i, 'client_id']])),
    ...(['email', 'username'] as const).flatMap((field) =>
      findDuplicates(users.map((user, i) => [user[field] && loginKey(user[field]), ['users', i, field]])),
    ),
    ...(['upstreams', 'webhooks'] as const).flatMap((section) =>
      findDuplicates(config[section].map(({ id }, i) => [id, [section, i, 'id']])),
    ),
  ];

  const entries = SECTIONS.flatMap(([kind, section]) =>
    config[section].map((fields, i) => ({ kind, fields, at: [section, i] })),
  );
  const defined = new Set([
    ...[...builtInScopes, ...CONTACT_SCOPES].map((name) => keyOf({ kind: 'scope', name })),
    ...builtInRoles.map((name) => keyOf({ kind: 'role', name })),
    ...entries.flatMap(({ kind, fields }) => namesDefinedBy(kind, fields).map(keyOf)),
  ]);
  for (const { kind, fields, at } of entries) {
    for (const used of namesUsedBy(kind, fields).filter((name) => !defined.has(keyOf(name))))
      problems.push({
        path: [...at, ...used.path],
        message: `${used.name} is not ${NAME_KINDS[used.kind]} in this file`,
      });
  }

  for (const { role, message } of new RoleGraph([...BUILT_IN_ROLES, ...roles]).problems())
    problems.push({ path: ['roles', roles.indexOf(role), 'includes'], message });
  for (const { kind, fields, at } of entries)
    if ('claims' in fields)
      problems.push(
        ...claimProblems(kind as ClaimsOwner, fields.claims).map(({ path, message }) => ({
          path: [...at, ...path],
          message,
        })),
      );
  if (settings.dynamic_registration === 'token' && settings.initial_access_tokens.length === 0) {
    problems.push({
      path: ['settings', 'dynamic_registration'],
      message: 'token needs initial_access_tokens',
    });
  }
  return problems;
}

function findDuplicates(entries: Named[], builtIn: string[] = []): Problem[] {
  const seen = new Set(builtIn);
  return entries.flatMap(([name, path]) => {
    if (name === undefined) return [];
    const repeated = seen.has(name);
    seen.add(name);
    return repeated
      ? [{ path, message: `${name} is ${builtIn.includes(name) ? 'built in' : 'declared twice'}` }]
      : [];
  });
}
