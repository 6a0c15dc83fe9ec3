// Times the console's pages over a million users and a million events: `node bench/console.js [USERS]`.
// It uses a throwaway SQLite database, or the empty PostgreSQL one that POSTERN_DATABASE_URL names.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildApp } from '../dist/app.js';
import { readEnvironment } from '../dist/platform/environment.js';
import { createLogger } from '../dist/platform/logger.js';
import { Variables } from '../dist/platform/variables.js';
import { Endpoint } from '../test/support/endpoint.js';
import { PASSWORD } from '../test/support/fixtures.js';
import { freePort } from '../test/support/network.js';
import { median } from './support/figures.js';
import { seed } from './support/seed.js';

const USERS = Number(process.argv[2] ?? 1_000_000);
const ROUNDS = 21;

const [folder, port] = [mkdtempSync(join(tmpdir(), 'postern-bench-')), await freePort()];
const environment = readEnvironment(
  new Variables({ ...process.env, POSTERN_DATA_DIR: folder, POSTERN_PORT: String(port) }),
);
const app = await buildApp({ environment, log: createLogger('silent') });
try {
  await seed(app.storage, USERS);
  const { administration } = app.features;
  await administration.create(
    'user',
    { username: 'root', password: PASSWORD, roles: ['admin'] },
    { name: 'bench' },
  );
  await administration.create('client', { client_id: 'app-7', grant_types: [] }, { name: 'bench' });
  await app.server.listen({ host: '127.0.0.1', port });
  const browser = Object.assign(new Endpoint(), { issuer: environment.issuer, port }).browser();
  await (await browser.open('/admin')).signIn('root');

  const cursor = (...position) => Buffer.from(JSON.stringify(position)).toString('base64url');
  const middle = USERS / 2;
  const pages = {
    'Users, first page': 'users',
    'Users, a page in the middle': `users?cursor=${cursor(new Date(1_700_000_000_000 + middle * 1000).toISOString(), 'z')}`,
    'Search that matches one': `users?q=seeded${middle}@`,
    'Search that matches all': 'users?q=example.com',
    'The same, in the middle': `users?q=example.com&cursor=${cursor('example.com', `id-${middle}`)}`,
    'Users of a role': 'users?role=auditor',
    "A user's page": `users/id-${middle}`,
    "A client's page": 'clients/app-7',
    'Events of one outcome': 'events?outcome=failure',
    'Events by reference': `events?reference=ref-${middle}`,
    Overview: '',
  };
  for (const [name, path] of Object.entries(pages)) {
    const times = [];
    for (let round = 0; round < ROUNDS; round++) {
      const start = performance.now();
      const { status, text } = await browser.open(`/admin/${path}`);
      if (status !== 200 || /Nothing matches|No more/.test(text))
        throw new Error(`${path} gave ${status}: ${text}`);
      times.push(performance.now() - start);
    }
    console.log(`${name.padEnd(30)} ${median(times).toFixed(0).padStart(5)} ms`);
  }
} finally {
  await app.close();
  rmSync(folder, { recursive: true });
}
