import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { CookieJar } from 'tough-cookie';
import { expect, onTestFinished, test } from 'vitest';
import { pendingMigrations } from '../../src/platform/database/migrations.ts';
import { postgresqlDriver } from '../../src/platform/database/postgresql.ts';
import { sqliteDriver } from '../../src/platform/database/sqlite.ts';
import { SqliteConnection } from '../../src/platform/database/sqlite-connection.ts';
import { readEnvironment } from '../../src/platform/environment.ts';
import { Variables } from '../../src/platform/variables.ts';
import { totp } from '../support/authenticators.js';
import { travel } from '../support/clock.js';
import { createDeployment, DATABASE } from '../support/deployment.js';
import { configWith, NOTES } from '../support/fixtures.js';
import { postern } from '../support/process.js';
import { Server } from '../support/server.js';
import { bearer, verify } from '../support/verify.js';

const FIXTURES = readdirSync('test/storage/versions').map((name) =>
  JSON.parse(readFileSync(`test/storage/versions/${name}`, 'utf8')),
);

/** Leaves a database as the fixture's version of Postern would have. */
async function load({ version, tables }, env) {
  const { database } = readEnvironment(new Variables(env));
  const connection = await (
    DATABASE === 'sqlite' ? sqliteDriver(database.path) : postgresqlDriver(database.url)
  ).connectForSchema();
  const forPostgresql = { DATETIME: (ms) => new Date(ms).toISOString(), BOOLEAN: Boolean };
  const read = {
    BLOB: (text) => Buffer.from(text, 'base64'),
    ...(DATABASE === 'postgresql' && forPostgresql),
  };
  await connection.exclusively(async () => {
    for (const sql of pendingMigrations(DATABASE, 0).slice(0, version)) await connection.script(sql);
    if (DATABASE === 'postgresql') await connection.script('SET LOCAL session_replication_role = replica');
    for (const [name, { types, rows }] of Object.entries(tables)) {
      const columns = Object.keys(types);
      const places = columns.map((_column, i) => (DATABASE === 'sqlite' ? '?' : `$${i + 1}`));
      for (const row of rows) {
        const values = row.map((value, i) =>
          value === null ? null : (read[types[columns[i]]]?.(value) ?? value),
        );
        await connection.query(
          `INSERT INTO "${name}" ("${columns.join('", "')}") VALUES (${places})`,
          ...values,
        );
      }
    }
  });
  await connection.close();
}

test('each schema version has a fixture (npm run fixture)', () => {
  expect(new Set(FIXTURES.map(({ version }) => version))).toEqual(
    new Set(pendingMigrations(DATABASE, 0).map((_sql, i) => i + 1)),
  );
});

test.each(FIXTURES)(
  'a database of version $version opens, and what it held goes on working',
  async (fixture) => {
    const { tokens, serviceToken, cookies } = fixture.held;
    const server = new Server();
    server.deployment = await createDeployment('', fixture.env);
    onTestFinished(() => server.stop().then(server.deployment.remove));
    await load(fixture, server.deployment.env);
    const isCurrent = pendingMigrations(DATABASE, fixture.version).length === 0;
    expect((await postern(server.deployment, ['export']).exited).code).toBe(isCurrent ? 0 : 1);

    travel((fixture.madeAt - Date.now()) / 1000 + 1);
    server.deployment.writeConfig(
      configWith({
        settings: { access_token_ttl: '5m' },
        users: [{ username: 'ada', name: 'Ada King Lovelace' }],
      }),
    );
    const changes = fixture.tables.Event.rows.filter((row) => row.includes('config')).length;
    await server.start();
    const aside = join(server.environment.dataDir, `postern.db.v${fixture.version}.bak`);
    expect(existsSync(aside)).toBe(DATABASE === 'sqlite' && !isCurrent);
    if (existsSync(aside)) {
      const copy = new SqliteConnection(aside, '');
      onTestFinished(() => copy.close());
      expect(copy.execute('SELECT MAX(version), (SELECT COUNT(*) FROM User) FROM Migration').rows).toEqual([
        [fixture.version, 2],
      ]);
      expect(statSync(aside).mode & 0o777).toBe(0o600);
    }
    expect(await server.db.event.count({ where: { type: 'config' } })).toBe(changes);
    expect([
      await server.isActive(tokens.access_token),
      await server.isActive(serviceToken, 'service'),
    ]).toEqual([true, true]);
    expect((await server.refresh(tokens.refresh_token)).body).toMatchObject({
      scope: tokens.scope,
      expires_in: 300,
    });

    const browser = Object.assign(server.browser(), { jar: await CookieJar.deserialize(cookies) });
    expect((await browser.open(server.authorizeUrl())).params.code).toBeTypeOf('string');
    const { sub } = decodeJwt(tokens.id_token);
    expect(decodeJwt((await server.tokens()).id_token).sub).toBe(sub);
    for (const q of ['lovel', 'king', 'ada k', 'example.com'])
      expect(
        (await server.features.administration.list('user', { q, limit: 5 })).items.map(({ id }) => id),
        q,
      ).toEqual([sub]);
    expect(await server.features.knownAddresses.has('client service', '127.0.0.1')).toBe(true);
    if (fixture.version < 4) return;

    const { totpKey, recoveryCode, apiKey } = fixture.held;
    travel(30);
    for (const code of [totp(totpKey), recoveryCode])
      expect(
        (await (await (await server.browser().open('/account')).signIn('bob')).submit({ code })).title,
      ).toBe('Your account');
    expect((await verify(server, bearer(apiKey), { rule: `?api=${NOTES}` })).identity.subject).toBe(sub);
    // Ada made it with her password alone.
    expect(await server.db.apiKey.findMany()).toMatchObject([{ multiFactor: false }]);
  },
);

test('a username from before schema 7 keeps its look-alikes from strangers', async () => {
  const older = JSON.stringify(FIXTURES.find(({ version }) => version === 5));
  const fixture = JSON.parse(older.replaceAll('"bob"', '"b.o-b"'));
  const server = new Server();
  server.deployment = await createDeployment('', { ...fixture.env, POSTERN_CONFIG: '' });
  server.configFile = () => undefined;
  onTestFinished(() => server.stop().then(server.deployment.remove));
  await load(fixture, server.deployment.env);
  await server.start();
  const isFree = async (name) =>
    server.features.users.isFreeUsername(server.db, name, await server.features.settings.get());
  expect([await isFree('bob'), await isFree('bobby')]).toEqual([false, true]);
});
