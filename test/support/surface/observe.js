// The public surface of the built server, as sorted lines by kind. Each line is one thing that a user may rely on,
// so a later version is compatible when it still has every line.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { withAdmins } from '../admin.js';
import { configWith, NOTES, serviceClient } from '../fixtures.js';
import { startMailbox } from '../mailbox.js';
import { freePort } from '../network.js';
import { fixtureDeployment, whileServing } from '../populate.js';
import { EVERY_METHOD } from '../verify.js';
import { claims, EXCHANGE } from './claims.js';
import { commands } from './commands.js';
import { fieldsOf, operationsOf } from './schemas.js';
import { verifyHeaders } from './verify-headers.js';

const CONFIG = configWith(
  withAdmins({
    // So that discovery names the registration endpoint.
    settings: { dynamic_registration: 'open' },
    apis: [{ identifier: NOTES, origins: [NOTES], accept: EVERY_METHOD, introspection_clients: ['gateway'] }],
    clients: [serviceClient('gateway', { grant_types: [EXCHANGE] }), serviceClient('no-api', { scope: '' })],
  }),
);

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

async function discovery(server) {
  const lines = [];
  for (const name of ['openid-configuration', 'oauth-authorization-server']) {
    for (const [key, value] of Object.entries((await server.json(`/.well-known/${name}`)).body))
      lines.push(...[value].flat().map((one) => `${name} ${key} = ${JSON.stringify(one)}`));
  }
  return lines;
}

async function metrics(port) {
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const names = [...text.matchAll(/^# TYPE (\S+) (\S+)$/gm)].map(([, name, type]) => `${name} (${type})`);
  const labels = [...text.matchAll(/^(postern_\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="[^"]*"/g)].map(([, label]) => `${name} label ${label}`),
  );
  return [...names, ...labels];
}

async function fromServer() {
  const deployment = fixtureDeployment(CONFIG);
  const [mailbox, metricsPort] = [await startMailbox(), await freePort()];
  const env = {
    NODE_OPTIONS: `--import=${new URL('probe.js', import.meta.url).href}`,
    POSTERN_METRICS_PORT: String(metricsPort),
    // The routes that send mail exist only with SMTP.
    POSTERN_SMTP_URL: mailbox.url,
    POSTERN_TRUST_PROXY: '127.0.0.1',
    // MICROSOFT_TENANT is read only with these. Nobody signs in there, so the upstream is never contacted.
    MICROSOFT_CLIENT_ID: '11111111-2222-3333-4444-555555555555',
    MICROSOFT_CLIENT_SECRET: 'not-a-real-secret',
  };
  const ask = async (server) => ({
    discovery: await discovery(server),
    openapi: operationsOf((await server.json('/api/v1/openapi.json')).body),
    claims: await claims(server),
    verify: await verifyHeaders(server),
    // Last, because a label appears only once something has been counted under it.
    metrics: await metrics(metricsPort),
  });
  try {
    const answers = await whileServing(deployment, ask, env);
    return { ...answers, ...readJson(join(deployment.folder, 'probe.json')) };
  } finally {
    mailbox.stop();
    rmSync(deployment.folder, { recursive: true, force: true });
  }
}

export async function observeSurface() {
  const surface = {
    ...(await fromServer()),
    commands: await commands(),
    // Another test keeps this file equal to what the server accepts.
    config: fieldsOf(readJson(new URL('../../../config.schema.json', import.meta.url))),
  };
  return Object.fromEntries(
    Object.entries(surface).map(([kind, lines]) => [kind, [...new Set(lines)].toSorted(byCodeUnit)]),
  );
}

/** The same order in every locale. */
function byCodeUnit(a, b) {
  return a < b ? -1 : 1;
}
