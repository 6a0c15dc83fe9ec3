import type { Transaction } from '../../../../platform/database/types.ts';
import { claimProblems } from '../../../authorization/claims/custom.ts';
import { splitScope } from '../../../base/input/fields.ts';
import type { Access, Stored } from '../../../directory/access/access.ts';
import { BUILT_IN_SCOPES, CONTACT_SCOPES, DEFAULT_SCOPES } from '../../../directory/access/built-in.ts';
import { identifierKey } from '../../../directory/access/catalog.ts';
import {
  type Api,
  apiSchema,
  type CustomScope,
  type Role,
  roleSchema,
  scopeSchema,
} from '../../../directory/access/schema.ts';
import { toClient } from '../../../directory/clients/clients.ts';
import type { Users } from '../../../directory/users/users.ts';
import { type Collection, defaultsOf, type Entry, fromAll, plain, type Source } from './collection.ts';

export function apiCollection({ access }: { access: Access }): Collection<Api> {
  return {
    kind: 'api',
    schema: apiSchema,
    idField: 'identifier',
    defaults: defaultsOf(apiSchema.shape),
    secretFields: [],
    facts: {},
    ...fromAll(async (tx) => (await access.apis(tx)).map((api) => toEntry(api.definition.identifier, api))),
    read: async (tx, id) => (await access.apis(tx, id)).map((api) => toEntry(id, api))[0],
    algorithms: (api) => [api.access_token_alg],
    async problems(tx, { identifier, scopes, claims }, { before, source }) {
      const problems = claimProblems('api', claims);
      const same = before ? undefined : await access.sameIdentifier(tx, identifier);
      if (same) problems.push({ path: ['identifier'], message: `is the same URI as ${same}` });
      const client = before ? undefined : await clientWithId(tx, identifier);
      if (client)
        problems.push({
          path: ['identifier'],
          message: `is the id of the client ${client}, whose ID tokens would be addressed to this API`,
        });

      const owners = await scopeOwners(access, tx, identifier);
      for (const scope of Object.keys(scopes)) {
        const isNew = !Object.hasOwn((before?.fields as Api | undefined)?.scopes ?? {}, scope);
        const user =
          isNew &&
          CONTACT_SCOPES.includes(scope) &&
          !owners.has(scope) &&
          (await clientWithScope(tx, scope, source));
        const owner = user ? `OpenID Connect, and the client ${user} has it` : owners.get(scope);
        if (owner) problems.push({ path: ['scopes', scope], message: `already belongs to ${owner}` });
      }
      return problems;
    },

    async save(change, api, { source }) {
      await access.saveApi(change, api, source === 'config');
      return api.identifier;
    },
    setDisabled: (change, { fields, source }, disabled) =>
      access.saveApi(change, { ...(fields as Api), disabled }, source === 'config'),
    remove: (change, identifier) => access.removeApi(change, identifier),
  };
}

export function scopeCollection({ access }: { access: Access }): Collection<CustomScope> {
  return {
    kind: 'scope',
    schema: scopeSchema,
    idField: 'name',
    defaults: defaultsOf(scopeSchema.shape),
    secretFields: [],
    facts: {},
    ...fromAll(async (tx) => (await access.scopes(tx)).map((scope) => toEntry(scope.definition.name, scope))),

    async problems(tx, { name, claims }, { before }) {
      const owner = BUILT_IN_SCOPES.includes(name)
        ? 'OpenID Connect'
        : !before && (await scopeOwners(access, tx)).get(name);
      return [
        ...(owner ? [{ path: ['name'], message: `already belongs to ${owner}` }] : []),
        ...claimProblems('scope', claims),
      ];
    },

    async save(change, scope, { source }) {
      await access.saveScope(change, scope, source === 'config');
      return scope.name;
    },
    setDisabled: (change, { fields, source }, disabled) =>
      access.saveScope(change, { ...(fields as CustomScope), disabled }, source === 'config'),
    remove: (change, name) => access.removeScope(change, name),
  };
}

export function roleCollection({ access, users }: { access: Access; users: Users }): Collection<Role> {
  return {
    kind: 'role',
    schema: roleSchema,
    idField: 'name',
    defaults: defaultsOf(roleSchema.shape),
    secretFields: [],
    facts: {},
    ...fromAll(async (tx) => (await access.roles(tx)).map((role) => toEntry(role.definition.name, role))),
    read: async (tx, id) => (await access.roles(tx, id)).map((role) => toEntry(id, role))[0],
    async save(change, role, { source }) {
      await access.saveRole(change, role, source === 'config');
      return role.name;
    },
    setDisabled: (change, { fields, source }, disabled) =>
      access.saveRole(change, { ...(fields as Role), disabled }, source === 'config'),
    async remove(change, role) {
      await access.removeRole(change, role);
      // Otherwise these users would get any later role of the same name.
      await users.withdrawRoles(change, { role });
    },
  };
}

/** Who has each scope that no one else can define, apart from the API `except`. */
async function scopeOwners(access: Access, tx: Transaction, except?: string): Promise<Map<string, string>> {
  const owners = new Map(DEFAULT_SCOPES.map((scope) => [scope, 'OpenID Connect']));
  for (const { definition } of await access.scopes(tx)) owners.set(definition.name, 'a custom scope');
  for (const { definition: api } of await access.apis(tx))
    if (api.identifier !== except)
      for (const scope of Object.keys(api.scopes)) owners.set(scope, api.identifier);
  return owners;
}

async function clientWithId(tx: Transaction, uri: string): Promise<string | undefined> {
  const rows = await tx.client.findMany({ where: { id: { contains: ':' } }, select: { id: true } });
  return rows.find(({ id }) => identifierKey(id) === identifierKey(uri))?.id;
}

/** A client that would get an API's scope in place of the identity scope. A config file speaks for its own clients. */
async function clientWithScope(tx: Transaction, scope: string, saving: Source): Promise<string | undefined> {
  const rows = await tx.client.findMany({
    where: {
      source: { in: saving === 'config' ? ['database'] : ['database', 'config'] },
      metadata: { contains: scope },
    },
    include: { secrets: true },
  });
  return rows.map(toClient).find(({ metadata }) => splitScope(metadata.scope).includes(scope))?.id;
}

function toEntry(id: string, { definition, source }: Stored<Api | Role | CustomScope>): Entry {
  return {
    id,
    source,
    fields: plain({ ...definition, disabled: definition.disabled ?? false }),
    fingerprints: {},
    facts: {},
  };
}
