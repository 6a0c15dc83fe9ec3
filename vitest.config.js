import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const WITH_STORAGE =
  'protocol,claims,policy,conformance,properties,pages,upstreams,admin,verify,accounts,moving,storage,operations,faults';

const project = (name, folders, database) => ({
  resolve: { alias: { argon2: fileURLToPath(new URL('test/support/argon2.js', import.meta.url)) } },
  test: {
    name,
    include: folders.split(',').map((folder) => `test/${folder}/*.test.js`),
    provide: { database },
    setupFiles: 'test/support/setup.js',
    isolate: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});

export default defineConfig({
  test: {
    globalSetup: 'test/support/postgresql.js',
    maxWorkers: 2,
    projects: [
      project('sqlite', WITH_STORAGE, 'sqlite'),
      project('postgresql', WITH_STORAGE, 'postgresql'),
      project('once', 'once', 'sqlite'),
      project('interop', 'interop', 'sqlite'),
    ],
  },
});
