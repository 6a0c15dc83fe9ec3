import type { SchemaConnection, Table } from './types.ts';

/** The database's current tables in foreign key order: each table comes after the tables it references. */
export async function tablesOf(connection: SchemaConnection): Promise<Table[]> {
  const columns = await connection.columns();
  const tables = new Map<string, Table>();
  const add = (name: string): void => {
    if (tables.has(name)) return;
    const own = columns.filter(({ table }) => table === name);
    for (const { parent } of own) if (parent && parent !== name) add(parent);
    tables.set(name, {
      name,
      columns: own.map((column) => ({ name: column.name, kind: kindOf(column.type) })),
    });
  };
  for (const { table } of columns) add(table);
  return [...tables.values()];
}

function kindOf(type: string): Table['columns'][number]['kind'] {
  if (/^(blob|bytea)$/i.test(type)) return 'bytes';
  if (/^(datetime|timestamp)/i.test(type)) return 'time';
  return /^(text|character)/i.test(type) ? 'text' : 'number';
}

/** How many rows of a table a backup holds in memory at once. */
export function batchSizeOf({ name }: Table): number {
  return name === 'Picture' ? 50 : 1000;
}
