import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { SMTPServer } from 'smtp-server';
import { expect, onTestFinished, test } from 'vitest';
import { withAdmins } from '../support/admin.js';
import { DAY, MINUTE, travel } from '../support/clock.js';
import { DATABASE } from '../support/deployment.js';
import { serviceClient } from '../support/fixtures.js';
import { freePort, startListener } from '../support/network.js';
import { postern } from '../support/process.js';
import { ownServer } from '../support/server.js';
import { upstream } from '../support/stand-ins.js';

async function doctor({ deployment }, env) {
  const { code, stdout } = await postern(deployment, ['doctor', '--json'], env).exited;
  const { checks } = JSON.parse(stdout);
  const said = (name) =>
    checks
      .filter(({ check }) => check === name)
      .map(({ status, message }) => `${status}: ${message}`)
      .join('\n');
  return { code, checks, said };
}

test('a sound deployment passes, with a word on what is worth knowing', async () => {
  const expires_at = new Date(Date.now() + 5 * DAY * 1000).toISOString();
  const server = await ownServer(
    withAdmins({
      clients: [serviceClient('old', { client_secrets: [{ secret: 'the-one-that-expires', expires_at }] })],
    }),
  );
  if (DATABASE === 'sqlite') chmodSync(join(server.environment.dataDir, 'master.key'), 0o644);
  const { code, checks, said } = await doctor(server);
  expect([code, [...new Set(checks.map(({ check }) => check))]]).toEqual([
    0,
    ['issuer', 'proxy', 'clock', 'database', 'keys', 'admins', 'secrets', 'clients', 'mail', 'upstreams'],
  ]);
  expect(said('issuer')).toMatch(/^warn: .*only on this machine/);
  expect(said('secrets')).toMatch(/^warn: A secret of the client old expires/);
  expect(said('database')).toMatch(DATABASE === 'sqlite' ? /warn: Others can read/ : /^ok: PostgreSQL/);
  expect((await server.json('/healthz', { headers: { 'postern-doctor': 'guess' } })).body).toEqual({
    status: 'alive',
  });
});

test('each relaxed default of a client is a warning', async () => {
  const server = await ownServer({
    clients: [{ client_id: 'web', require_pkce: false, access_token_ttl: '2h' }],
  });
  const { code, said } = await doctor(server);
  expect([code, said('clients').split('\n')]).toEqual([
    0,
    [
      expect.stringMatching(/^warn: The client web, require_pkce/),
      expect.stringMatching(/^warn: The client web, access_token_ttl/),
    ],
  ]);
});

test('a server that is down, has another issuer, another database or another time is each named', async () => {
  const [server, other] = [await ownServer(), await ownServer()];
  const issuerAt = async (issuer) => (await doctor(server, { POSTERN_ISSUER: issuer })).said('issuer');
  expect(await issuerAt(`http://127.0.0.1:${await freePort()}`)).toMatch(/^fail: .*ECONNREFUSED/);
  expect(await issuerAt(`http://localhost:${server.port}`)).toMatch(/^fail: .*says that its issuer is/);
  expect(await issuerAt(other.issuer)).toMatch(/^fail: .*another database/);
  expect((await doctor(server, { POSTERN_MASTER_KEY: 'x'.repeat(32) })).checks).toMatchObject([
    { status: 'fail', message: expect.stringContaining('does not open') },
  ]);
  travel(5 * MINUTE);
  const { code, said } = await doctor(server);
  expect([code, said('clock')]).toEqual([1, expect.stringMatching(/^fail: .* seconds apart/)]);
});

test.each([
  ['appends and is trusted', '127.0.0.1', (sent) => `${sent}, 198.51.100.7`, /^ok: .*seen as 198.51.100.7/],
  [
    'appends and is not trusted',
    '',
    (sent) => `${sent}, 198.51.100.7`,
    /^fail: .*Set POSTERN_TRUST_PROXY=127.0.0.1/,
  ],
  ['drops the header', '127.0.0.1', () => undefined, /^fail: .*does not add to X-Forwarded-For/],
])('a proxy that %s is judged', async (_name, trusted, forward, verdict) => {
  const proxy = await startListener(async ({ url, headers }) => {
    const passed = Object.entries({
      'postern-doctor': headers['postern-doctor'],
      'x-forwarded-for': forward(headers['x-forwarded-for']),
    });
    const response = await server.fetch(proxy.url + url, {
      headers: Object.fromEntries(passed.filter(([, value]) => value)),
    });
    return [response.status, await response.text()];
  });
  onTestFinished(proxy.stop);
  const server = await ownServer({}, { POSTERN_ISSUER: proxy.url, POSTERN_TRUST_PROXY: trusted });
  expect((await doctor(server)).said('proxy')).toMatch(verdict);
});

test('mail and upstreams are tried with their credentials', async () => {
  const smtp = new SMTPServer({
    disabledCommands: ['STARTTLS'],
    onAuth: ({ password }, _session, done) =>
      password === 'right-password' ? done(null, { user: 'postern' }) : done(new Error('Bad login')),
  });
  await once(smtp.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => smtp.close());
  const corp = await ownServer();
  const at = { issuer: corp.issuer, client_id: 'web' };
  const server = await ownServer({
    upstreams: [
      upstream('corp', { ...at, client_secret: 'a-client-secret-for-tests' }),
      upstream('partner', { ...at, client_secret: 'wrong' }),
    ],
  });
  const withPassword = (password) =>
    doctor(server, {
      POSTERN_SMTP_URL: `smtp://postern:${password}@127.0.0.1:${smtp.server.address().port}`,
    });

  const { said } = await withPassword('right-password');
  expect(said('mail')).toMatch(/^ok: /);
  expect(said('upstreams')).toMatch(/^ok: corp answers.*\nfail: partner: Check client_id and client_secret/);
  expect((await withPassword('wrong-password')).said('mail')).toMatch(
    /^fail: (?!.*wrong-password).*Bad login/,
  );
});
