import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';

test('the migrations are those of the models (npm run migration)', () => {
  const withoutComments = (path) => readFileSync(path, 'utf8').replaceAll(/^\s*\/\/.*\n/gm, '');
  expect(withoutComments('prisma/migrated.prisma')).toBe(withoutComments('prisma/models.prisma'));
});

test.each([
  ['downward', { 'web/a.ts': "import '../features/b.ts';", 'features/b.ts': 'export {};' }, 0],
  [
    'upward',
    { 'features/a.ts': "import type { B } from '../web/b.ts';", 'web/b.ts': 'export type B = 1;' },
    1,
  ],
  ['of the provider outside oidc/', { 'web/a.ts': "import 'oidc-provider';" }, 1],
  ['in a cycle', { 'web/a.ts': "import './b.ts'; export {};", 'web/b.ts': "import './a.ts'; export {};" }, 1],
])('the import check on an import %s', (_name, files, status) => {
  const folder = mkdtempSync(join(tmpdir(), 'postern-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  cpSync('.oxlintrc.imports.json', join(folder, 'config.json'));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, 'src', name)), { recursive: true });
    writeFileSync(join(folder, 'src', name), text);
  }
  const args = [resolve('node_modules/oxlint/bin/oxlint'), '--config', 'config.json', 'src'];
  expect(spawnSync(process.execPath, args, { cwd: folder }).status).toBe(status);
});

test('each test that docs/conformance.md quotes exists', () => {
  const page = readFileSync('docs/conformance.md', 'utf8');
  const files = new Map(
    [...page.matchAll(/^\[(.+)\]: \.\.\/(.+)$/gm)].map(([, name, path]) => [
      name,
      readFileSync(path, 'utf8'),
    ]),
  );
  const quotes = [...page.matchAll(/\[([^\]]+)\]\[([^\]]+)\]/g)];
  expect(quotes.length).toBeGreaterThan(50);
  expect(
    quotes
      .filter(([, title, name]) => !files.get(name).includes(title.replace('…', '%s')))
      .map(([quote]) => quote),
  ).toEqual([]);
});
