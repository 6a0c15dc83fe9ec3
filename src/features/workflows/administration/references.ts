// Which names each kind of entry defines, and which it refers to.
import type { UpstreamDefinition } from '../../authentication/connectors/schema.ts';
import { splitScope } from '../../base/input/fields.ts';
import type { FieldPath } from '../../base/refusals/refusal.ts';
import type { Api, CustomScope, Role } from '../../directory/access/schema.ts';
import type { ClientDefinition } from '../../directory/clients/schema.ts';
import type { UserDefinition } from '../../directory/users/schema.ts';
import type { Fields, Kind } from './collections/collection.ts';

export const NAME_KINDS = {
  scope: 'a scope of any API or a custom scope',
  role: 'a role',
  client: 'a client that authenticates',
};

export interface Name {
  kind: keyof typeof NAME_KINDS;
  name: string;
  path: FieldPath;
}

export function namesDefinedBy(kind: Kind, fields: Fields): Name[] {
  if (kind === 'api')
    return Object.keys((fields as Api).scopes).map((name) => ({
      kind: 'scope',
      name,
      path: ['scopes', name],
    }));
  if (kind === 'scope') return named('scope', [(fields as CustomScope).name], 'name');
  if (kind === 'role') return named('role', [(fields as Role).name], 'name');
  const authenticates = kind === 'client' && fields.token_endpoint_auth_method !== 'none';
  return authenticates ? named('client', [(fields as ClientDefinition).client_id], 'client_id') : [];
}

export function namesUsedBy(kind: Kind, fields: Fields): Name[] {
  switch (kind) {
    case 'api':
      return named('client', (fields as Api).introspection_clients, 'introspection_clients');
    case 'role':
      return [
        ...named('scope', (fields as Role).scopes, 'scopes'),
        ...named('role', (fields as Role).includes, 'includes'),
      ];
    case 'client': {
      const { scope, allowed_roles, roles } = fields as ClientDefinition;
      return [
        ...named('scope', splitScope(scope), 'scope'),
        ...named('role', allowed_roles, 'allowed_roles'),
        ...named('role', roles, 'roles'),
      ];
    }
    case 'user':
      return named('role', (fields as UserDefinition).roles, 'roles');
    case 'upstream':
      return (fields as UpstreamDefinition).role_mappings.flatMap(({ role }, i) =>
        named('role', [role], 'role_mappings', i, 'role'),
      );
    case 'scope':
    case 'api_key':
    case 'webhook':
    case 'settings':
      return [];
  }
}

export function keyOf({ kind, name }: Omit<Name, 'path'>): string {
  return `${kind} ${name}`;
}

function named(kind: Name['kind'], names: string[], ...path: FieldPath): Name[] {
  return names.map((name) => ({ kind, name, path }));
}
