// Installs Postern as a user would, away from the checkout, and runs it on the host's own Node.js.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { Endpoint } from '../support/endpoint.js';
import { configWith } from '../support/fixtures.js';
import { freePort } from '../support/network.js';
import { launch } from '../support/process.js';

const folder = mkdtempSync(join(tmpdir(), 'postern-package-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

// Without what `npm test` added: its own settings, and the Node.js that is a dev dependency.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_|POSTERN_|NODE_ENV)/.test(name)),
);
env.PATH = env.PATH.split(delimiter)
  .filter((entry) => !entry.includes('node_modules'))
  .join(delimiter);
const run = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env })).stdout.trim();

// It is already built, and a rebuild would pull dist/ from under the other tests.
async function fromTarball() {
  const name = await run('.', 'npm', 'pack', '--silent', '--ignore-scripts', '--pack-destination', folder);
  return join(folder, name.split('\n').at(-1));
}

async function fromGit() {
  const repository = join(folder, 'repository');
  for (const file of (await run('.', 'git', 'ls-files', '--cached', '--others', '--exclude-standard')).split(
    '\n',
  )) {
    if (existsSync(file)) cpSync(file, join(repository, file));
  }
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '.');
  await run(
    repository,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    '-c',
    'commit.gpgsign=false',
    'commit',
    '-m',
    'test',
  );
  return `git+file://${repository}`;
}

test.each([
  // Without install scripts, so that a compiler cannot stand in for a prebuilt addon that does not load.
  ['a tarball, globally', fromTarball, true],
  ['a git URL', fromGit, false],
])('installed from %s, postern serve signs a user in', { timeout: 900_000 }, async (name, source, global) => {
  const home = join(folder, name.replaceAll(/\W/g, ''));
  mkdirSync(home);
  await run(
    home,
    'npm',
    'install',
    '--prefer-offline',
    `--ignore-scripts=${global}`,
    `--global=${global}`,
    '--prefix',
    home,
    await source(),
  );
  const modules = join(home, global ? 'lib/node_modules/postern/node_modules' : 'node_modules');
  expect(
    ['fastify', 'prisma', 'typescript', 'node'].filter((module) => existsSync(join(modules, module))),
  ).toEqual(['fastify']);

  const port = await freePort();
  writeFileSync(join(home, 'postern.json'), JSON.stringify(configWith()));
  writeFileSync(join(home, '.env'), `POSTERN_PORT=${port}\nPOSTERN_CONFIG=postern.json\n`);
  const server = launch(join(home, global ? 'bin' : 'node_modules/.bin', 'postern'), ['serve'], {
    cwd: home,
    env,
  });
  onTestFinished(() => server.stop());
  const [, issuer] = await server.waitFor(/ready at (\S+)\n/);

  const postern = Object.assign(new Endpoint(), { issuer, port });
  expect(await postern.isActive((await postern.tokens()).access_token)).toBe(true);
  expect(existsSync(join(home, 'data/postern.db'))).toBe(true);
});
