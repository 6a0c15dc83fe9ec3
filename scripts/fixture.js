// `npm run fixture` uses the built server, and writes all that its database then holds to test/storage/versions/.
// Run it once for each schema version. The upgrade test loads every such file into both databases.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SqliteConnection } from '../dist/platform/database/sqlite-connection.js';
import { totp } from '../test/support/authenticators.js';
import { Endpoint } from '../test/support/endpoint.js';
import { configWith } from '../test/support/fixtures.js';
import { freePort } from '../test/support/network.js';
import { postern } from '../test/support/process.js';

const [folder, port] = [mkdtempSync(join(tmpdir(), 'postern-')), await freePort()];
const env = {
  POSTERN_ISSUER: 'https://id.example.com',
  POSTERN_MASTER_KEY: 'the-master-key-of-the-test-fixtures',
};
const config = configWith({
  settings: { access_token_ttl: '5m' },
  users: [{ username: 'ada', name: 'Ada King Lovelace' }],
});
writeFileSync(join(folder, 'postern.json'), JSON.stringify(config));
const process = postern({ folder, env }, ['serve'], {
  POSTERN_PORT: String(port),
  POSTERN_CONFIG: 'postern.json',
});
await process.waitFor(/is ready/);

const server = Object.assign(new Endpoint(), { issuer: env.POSTERN_ISSUER, port });
const browser = server.browser();
const held = {
  tokens: await server.tokens({ browser, scope: 'openid offline_access notes:read notes:write' }),
  serviceToken: (await server.serviceToken()).body.access_token,
  cookies: await browser.jar.serialize(),
};
const offer = await (await server.browser().open('/account/totp')).signIn('bob');
held.totpKey = offer.dom.querySelector('#totp-key').text;
held.recoveryCode = (await offer.submit({ code: totp(held.totpKey) })).dom.querySelector('.codes li').text;
const keyPage = await (
  await browser.open('/account/api-keys')
).click('Make key', { name: 'Script', scope: 'notes:read' });
held.apiKey = keyPage.dom.querySelector('#secret-value').text;
await process.stop();

const db = new SqliteConnection(join(folder, 'data', 'postern.db'), '');
const query = async (sql) => db.records(sql);
const tables = {};
for (const table of await query(
  `SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY rowid`,
)) {
  const { name } = table;
  const types = Object.fromEntries(
    (await query(`PRAGMA table_info("${name}")`)).map((column) => [column.name, column.type]),
  );
  const cell = (value) => (Buffer.isBuffer(value) ? value.toString('base64') : value);
  const rows = (await query(`SELECT * FROM "${name}"`)).map((row) => Object.values(row).map(cell));
  if (rows.length > 0) tables[name] = { types, rows };
}
const version = tables.Migration.rows.length;
delete tables.Migration;
writeFileSync(
  `test/storage/versions/${version}.json`,
  `${JSON.stringify({ version, madeAt: Date.now(), env, held, tables })}\n`,
);
db.close();
rmSync(folder, { recursive: true });
