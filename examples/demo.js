// Starts a throwaway Postern with the example API and web app. DEMO_PORT moves the three ports that it uses.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const secret = (bytes) => randomBytes(bytes).toString('hex');
const port = Number(process.env.DEMO_PORT ?? 5510);
const folder = mkdtempSync(join(tmpdir(), 'postern-demo-'));

// Nothing is inherited, so that the demo cannot touch a real deployment's data.
const env = {
  ISSUER: `http://127.0.0.1:${port}`,
  APP_URL: `http://127.0.0.1:${port + 1}`,
  API_URL: `http://127.0.0.1:${port + 2}`,
  CLIENT_SECRET: secret(16),
  INDEXER_SECRET: secret(16),
  DEMO_PASSWORD: secret(6),
  POSTERN_ISSUER: `http://127.0.0.1:${port}`,
  POSTERN_PORT: String(port),
  POSTERN_CONFIG: here('postern.yaml'),
  POSTERN_LOG_LEVEL: 'warn',
};

const running = new Set();
const stop = () => running.forEach((child) => child.kill());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stop);
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

/** Resolves when the program has announced itself. If one of them ends, they all do. */
function start(script, ...args) {
  const child = spawn(process.execPath, [here(script), ...args], {
    cwd: folder,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  running.add(child);
  child.on('exit', (code) => {
    if (code) process.exitCode = 1;
    running.delete(child);
    stop();
  });
  return new Promise((resolve) =>
    child.stdout.once('data', () => resolve(child.stdout.on('data', (text) => process.stdout.write(text)))),
  );
}

async function main() {
  await start('../dist/cli/main.js', 'serve');
  await Promise.all([start('api.js'), start('web-app.js')]);
  console.log(`
Postern's demo is running at ${env.ISSUER}. Ctrl-C stops it and deletes its data.

  Open       ${env.APP_URL}
  Username   demo
  Password   ${env.DEMO_PASSWORD}

Sign in from a terminal, with the device flow:

  node examples/device-cli.js ${env.ISSUER} ${env.API_URL}

Fetch a token as a service:

  curl -u indexer:${env.INDEXER_SECRET} -d grant_type=client_credentials ${env.ISSUER}/token
`);
}

void main();
