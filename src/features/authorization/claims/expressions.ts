// The expressions of custom claims: what they can read, and which of a user's fields each one does read.

import type { Catalog } from '../../directory/access/catalog.ts';
import type { Client } from '../../directory/clients/clients.ts';
import { profileFields } from '../../directory/users/profile.ts';
import type { User } from '../../directory/users/users.ts';
import { Compiler, type Node, type Program, walk } from './cel.ts';

const USER_TYPES: Record<string, string> = {
  id: 'string',
  ...Object.fromEntries(
    profileFields.map(([name]) => [name, name.endsWith('_verified') ? 'bool' : 'string']),
  ),
  address: 'map<string, string>',
  attributes: 'map<string, dyn>',
  roles: 'list<string>',
  upstream_roles: 'list<map<string, string>>',
  issued_username: 'string',
  disabled: 'bool',
  has_password: 'bool',
  source: 'string',
  created_at: 'string',
  updated_at: 'string',
};

const CLIENT_TYPES = {
  id: 'string',
  client_id: 'string',
  client_name: 'string',
  roles: 'list<string>',
  source: 'string',
};

export interface Expression extends Pick<Program, 'evaluate'> {
  /** What it reads, such as `user.email`, `user.attributes.plan` or `client.client_name`. */
  reads: string[];
}

let compiler: Compiler | undefined;

/** Throws an error that says what is wrong with the expression. */
export function compileExpression(source: string): Expression {
  compiler ??= new Compiler({ user: USER_TYPES, client: CLIENT_TYPES, scopes: 'list<string>' });
  const { ast, evaluate } = compiler.compile(source);
  const reads = [...walk(ast)].flatMap(([node, ancestors]) => readAt(node, ancestors) ?? []);
  return { evaluate, reads: [...new Set(reads)] };
}

/** Consent and the warnings rely on this list, so a use of `user` that names no field is refused. */
function readAt(node: Node, [parent, grandparent]: Node[]): string | undefined {
  if (node.op !== 'id' || !['user', 'client', 'scopes'].includes(node.args)) return undefined;
  if (
    parent?.op === 'rcall' &&
    parent.args[2].length > 1 &&
    parent.args[2][0] === node &&
    parent.args[0] !== 'substring'
  )
    throw new Error(`${node.args} cannot be the name of a variable`);
  if (node.args === 'scopes') return undefined;

  const field = keyTakenFrom(node, parent);
  if (field === undefined) throw new Error(`${node.args} must be followed by a field, as in ${node.args}.id`);
  // The type checker does not look inside has().
  if (!Object.hasOwn(node.args === 'user' ? USER_TYPES : CLIENT_TYPES, field))
    throw new Error(`${node.args} has no field ${field}`);
  const attribute = field === 'attributes' ? keyTakenFrom(parent, grandparent) : undefined;
  return [node.args, field, attribute ?? []].flat().join('.');
}

/** The key, if `access` takes a constant key from `holder`, as `.plan` and `['plan']` do. */
function keyTakenFrom(holder?: Node, access?: Node): string | undefined {
  if (access?.op === '.' || access?.op === '.?') return access.args[1];
  if ((access?.op !== '[]' && access?.op !== '[?]') || access.args[0] !== holder) return undefined;
  const [, key] = access.args;
  return key.op === 'value' && typeof key.args === 'string' ? key.args : undefined;
}

/**
 * The variables of an expression. `roles` are the user's today, less any that an API key lacks a second factor for. With no
 * user or no client, all of its fields are missing.
 */
export function variablesOf(
  catalog: Catalog,
  { user, client, roles, scopes }: { user?: User; client?: Client; roles: string[]; scopes: string[] },
): Record<string, unknown> {
  return {
    scopes,
    user: user
      ? {
          ...user.profile,
          id: user.id,
          name: user.name ?? undefined,
          attributes: new Map(
            Object.entries(user.profile.attributes).map(([name, value]) => [name, withIntegers(value)]),
          ),
          roles,
          upstream_roles: user.upstreamRoles.filter(({ role }) => roles.includes(role)),
          issued_username: user.issuedUsername ?? undefined,
          disabled: user.disabled,
          has_password: user.hasPassword,
          source: user.declared ? 'config' : 'database',
          created_at: user.createdAt.toISOString(),
          updated_at: user.updatedAt.toISOString(),
        }
      : {},
    client: client
      ? {
          id: client.id,
          client_id: client.id,
          client_name: client.metadata.client_name,
          roles: catalog.rolesOfService(client),
          source: client.source,
        }
      : {},
  };
}

/** CEL does not add a double to an int, and a whole number in JSON is meant as an int. */
function withIntegers(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withIntegers);
  return Number.isSafeInteger(value) ? BigInt(value as number) : value;
}
