import type { Transaction } from '../../../platform/database/types.ts';
import { splitScope } from '../../base/input/fields.ts';
import { BUILT_IN_SCOPES } from '../../directory/access/built-in.ts';
import { type Entry, type Fields, type Kind, MANAGED } from '../administration/collections/collection.ts';
import { SETTINGS_ID } from '../administration/collections/settings.ts';
import { nonDefaultFields } from '../administration/differences.ts';
import type { Collections } from '../administration/journal.ts';
import { namesDefinedBy } from '../administration/references.ts';
import { SECTIONS } from './schema.ts';

/**
 * Exports the entries that admins and config files have defined, as a config file. Users and secrets are left
 * out.
 */
export async function exportConfig(tx: Transaction, collections: Collections): Promise<Fields> {
  const apis = await collections.api.allFrom(tx, MANAGED);
  const scopes = new Set([
    ...BUILT_IN_SCOPES,
    ...(await collections.scope.allFrom(tx, MANAGED)).map(({ id }) => id),
    ...apis.flatMap(({ fields }) => namesDefinedBy('api', fields).map(({ name }) => name)),
  ]);
  const describe = (kind: Kind, entry: Entry): Fields => {
    const { idField = '' } = collections[kind];
    const fields: Fields = { [idField]: entry.id, ...nonDefaultFields(collections[kind], entry) };
    // Leave out scopes that no API defines any more. They have no effect, and would make the export invalid.
    if (kind === 'role' && fields.scopes)
      fields.scopes = (fields.scopes as string[]).filter((scope) => scopes.has(scope));
    if (kind === 'client' && fields.scope)
      fields.scope = splitScope(fields.scope as string)
        .filter((scope) => scopes.has(scope))
        .join(' ');
    return Object.keys(entry.fingerprints).length > 0 ? { ...fields, keep_secret: true } : fields;
  };

  const config: Fields = { settings: await exportSettings(tx, collections) };
  for (const [kind, section] of SECTIONS) {
    if (kind === 'user') continue;
    const entries = await collections[kind].allFrom(tx, MANAGED);
    config[section] = entries
      .filter(({ source }) => source === 'config' || source === 'database')
      .map((entry) => escapeVariables(describe(kind, entry)));
  }
  return config;
}

async function exportSettings(tx: Transaction, { settings }: Collections): Promise<Fields> {
  const entry = (await settings.read(tx, SETTINGS_ID)) as Entry;
  const declared = Object.entries(entry.fields).filter(([name]) => entry.declaredFields?.includes(name));
  const tokens = entry.fingerprints.initial_access_tokens
    ?.split(',')
    .map((_hash, i) => `\${INITIAL_ACCESS_TOKEN_${i + 1}}`);
  return {
    ...escapeVariables({ ...Object.fromEntries(declared), ...nonDefaultFields(settings, entry) }),
    initial_access_tokens: tokens,
  };
}

/** Escapes `${`, which would otherwise be expanded as an environment variable when the export is applied. */
function escapeVariables(fields: Fields): Fields {
  const escape = (_key: string, value: unknown): unknown =>
    typeof value === 'string' ? value.replaceAll('${', () => '$${') : value;
  return JSON.parse(JSON.stringify(fields), escape) as Fields;
}
