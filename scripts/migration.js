// `npm run migration -- NAME` writes the SQL that takes both databases from the last migration to the models.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { SchemaEngine } from '@prisma/schema-engine-wasm';
import { DIALECTS, schemaFor } from './prisma-schemas.js';

const name = process.argv[2];
if (!/^[a-z0-9-]+$/.test(name ?? '')) {
  console.error('Usage: npm run migration -- NAME (lower-case letters, digits and hyphens)');
  process.exit(1);
}

const SNAPSHOT = 'prisma/migrated.prisma';
const models = readFileSync('prisma/models.prisma', 'utf8');

function target(dialect, text) {
  return { tag: 'schemaDatamodel', files: [{ path: 'schema.prisma', content: schemaFor(dialect, text) }] };
}

// The engine asks for a connection, though comparing two schemas sends it no query that matters.
function unconnected(dialect) {
  const ok = (value) => ({ ok: true, value });
  const identity = { provider: dialect === 'sqlite' ? 'sqlite' : 'postgres', adapterName: 'none' };
  const connection = {
    ...identity,
    queryRaw: async () => ok({ columnNames: [], columnTypes: [], rows: [] }),
    executeRaw: async () => ok(0),
    executeScript: async () => ok(),
    startTransaction: async () => ok(),
    dispose: async () => ok(),
    getConnectionInfo: () => ok({ supportsRelationJoins: false }),
  };
  return { ...identity, connect: async () => ok(connection), connectToShadowDb: async () => ok(connection) };
}

for (const dialect of DIALECTS) {
  const datamodels = [['schema.prisma', schemaFor(dialect, models)]];
  const engine = await SchemaEngine.new({ datamodels }, () => {}, unconnected(dialect));
  const { stdout: sql } = await engine.diff({
    from: existsSync(SNAPSHOT) ? target(dialect, readFileSync(SNAPSHOT, 'utf8')) : { tag: 'empty' },
    to: target(dialect, models),
    script: true,
    exitCode: null,
    filters: { externalTables: [], externalEnums: [] },
  });
  const folder = `prisma/migrations/${dialect}`;
  mkdirSync(folder, { recursive: true });
  const file = `${folder}/${String(readdirSync(folder).length + 1).padStart(4, '0')}-${name}.sql`;
  writeFileSync(file, sql.replaceAll(/^(-- Create|-- AddForeignKey|CREATE SCHEMA).*\n+/gm, ''));
  console.log(file);
}
writeFileSync(SNAPSHOT, models);
