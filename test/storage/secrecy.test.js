import { expect, test } from 'vitest';
import { basic, VERIFIER } from '../support/endpoint.js';
import { MASTER_KEY } from '../support/deployment.js';
import { CALLBACK, PASSWORD, SECRET } from '../support/fixtures.js';
import { ownServer } from '../support/server.js';

async function dump(db) {
  const tables = Object.keys(db).filter((name) => /^[a-z]/.test(name) && db[name]?.findMany);
  expect(tables).toContain('artifact');
  const rows = (await Promise.all(tables.map((table) => db[table].findMany()))).flat();
  return rows
    .flatMap(Object.values)
    .map((value) => (value instanceof Uint8Array ? Buffer.from(value).toString('latin1') : String(value)))
    .join('\n');
}

test('nothing usable lies in the database or the log', async () => {
  const initial = 'an-initial-access-token';
  const server = await ownServer({
    settings: { dynamic_registration: 'token', initial_access_tokens: [initial] },
  });
  const browser = server.browser();
  const setupToken = await server.features.firstAdmin.issueToken();
  await browser.open(`/setup?token=${setupToken}`);
  // Secrets that are sent in the wrong field are secrets all the same.
  await (await browser.open(server.authorizeUrl())).signIn(PASSWORD, 'a mistyped password');
  await server.post('/token', { grant_type: 'client_credentials' }, basic(SECRET, 'service'));
  await server.fetch(`/nothing?client_secret=${SECRET}`);

  const [jwt, opaque] = [await server.tokens({ browser }), await server.tokens({ browser, scope: 'openid' })];
  const { body: refreshed } = await server.refresh(jwt.refresh_token);
  const { code } = await server.authorize({ browser });
  const { body: device } = await server.as('cli', '/device/authorize', {});
  await browser.open(device.verification_uri_complete);
  const { body: registered } = await server.json('/register', {
    method: 'POST',
    headers: { 'content-type': 'application/json', authorization: `Bearer ${initial}` },
    body: JSON.stringify({ redirect_uris: [CALLBACK] }),
  });
  await server.app.jobs.events.run();

  const secrets = [
    PASSWORD,
    'a mistyped password',
    SECRET,
    VERIFIER,
    MASTER_KEY,
    initial,
    setupToken,
    code,
    ...[jwt, opaque, refreshed].flatMap((tokens) => [
      tokens.access_token,
      tokens.refresh_token,
      tokens.id_token,
    ]),
    device.device_code,
    device.user_code,
    device.user_code.replace('-', ''),
    registered.client_secret,
    registered.registration_access_token,
    ...(await browser.jar.getCookies(server.issuer)).map(({ value }) => value),
    ...(await server.features.keys.current()).keys.map(({ privateJwk }) => privateJwk.d),
  ];
  const [stored, logged] = [await dump(server.db), server.logLines.join('')];
  expect(stored).toContain('$argon2id$');
  expect(logged).toContain('"requestId"');
  for (const secret of secrets) {
    expect(secret.length).toBeGreaterThan(7);
    expect([stored.includes(secret), logged.includes(secret)], secret).toEqual([false, false]);
  }
});
