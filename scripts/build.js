// Generates the Prisma clients and compiles src/ into dist/.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { DIALECTS, schemaFor } from './prisma-schemas.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

// Prisma downloads a native engine unless it is pointed at one. Generating never runs it.
const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
const run = (...args) => execFileSync(process.execPath, args, { env, stdio: ['ignore', 2, 2] });

const models = readFileSync('prisma/models.prisma', 'utf8');
mkdirSync('prisma/derived', { recursive: true });
for (const dialect of DIALECTS) {
  const schema = `prisma/derived/${dialect}.prisma`;
  writeFileSync(schema, schemaFor(dialect, models));
  run('node_modules/prisma/build/index.js', 'generate', '--no-hints', '--schema', schema);
}

rmSync('dist', { recursive: true, force: true });
run('node_modules/typescript/bin/tsc');
chmodSync('dist/cli/main.js', 0o755);
