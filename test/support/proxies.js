import { once } from 'node:events';
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { launch } from './process.js';
import { findProgram } from './programs.js';

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
  (name) => `${name}_temp_path ${name};`,
);

/** Each shipped file, with no more around it than it takes to run unprivileged on loopback. */
const PROXIES = {
  nginx: {
    file: 'nginx.conf',
    wrap: (text, port) =>
      `daemon off; pid pid; events {} http { access_log off; ${TEMPORARY.join(' ')} ${text.replace(`listen ${port}`, `listen 127.0.0.1:${port}`)} }`,
    args: (folder) => ['-p', folder, '-c', 'config', '-e', 'stderr'],
  },
  caddy: {
    file: 'Caddyfile',
    wrap: (text) => `{\n admin off\n default_bind 127.0.0.1\n}\n${text}`,
    args: () => ['run', '--adapter', 'caddyfile', '--config', 'config'],
  },
};

export const PROXY_NAMES = Object.keys(PROXIES);

/** Runs a proxy with its example file, in which only the addresses are changed. */
export async function startProxy(name, { port, verifyAt, appPort, alter = (text) => text }) {
  const { file, wrap, args } = PROXIES[name];
  const folder = mkdtempSync(join(tmpdir(), 'postern-proxy-'));
  chmodSync(folder, 0o755);
  const ports = { 8080: port, 5500: verifyAt.port, 3000: appPort };
  const text = readFileSync(`examples/proxies/${file}`, 'utf8')
    .replaceAll(/\b(8080|5500|3000)\b/g, (number) => ports[number])
    .replace('/verify?', `${new URL(verifyAt.issuer).pathname.replace(/\/$/, '')}/verify?`);
  writeFileSync(join(folder, 'config'), wrap(alter(text), port));
  const proxy = launch(findProgram(name), args(folder), { cwd: folder, env: { HOME: folder } });

  let exit;
  void proxy.exited.then((result) => (exit = result));
  while (!(await once(connect(port, '127.0.0.1').end(), 'connect').catch(() => false))) {
    if (exit) throw new Error(`${name} did not start: ${exit.stderr}`);
    await setTimeout(20);
  }
  return async () => {
    await proxy.stop();
    rmSync(folder, { recursive: true, force: true });
  };
}

/** Stands in for a guarded app: it shows what it was asked, and all that looks like an identity header. */
export function echo({ method, url, headers }) {
  const identity = Object.entries(headers).flatMap(([name, value]) =>
    /^x.auth./.test(name) && value ? [[name.slice(7), value]] : [],
  );
  return [
    200,
    { request: `${method} ${url}`, ...Object.fromEntries(identity) },
    { 'content-type': 'application/json' },
  ];
}
