import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { recipePages } from '../../scripts/recipe-pages.js';
import * as appFiles from '../../src/features/workflows/app-catalogue/app-files.ts';
import { adminApi, callApi, consoleAs, withAdmins } from '../support/admin.js';
import { VERIFIER } from '../support/endpoint.js';
import { PASSWORD } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';

const server = sharedServer(withAdmins());
const api = adminApi(server);
const APPS = appFiles.readApps();
const URL_TYPED = 'https://app.example.org:8443/base/';

test.each(APPS.map(({ id }) => id))(
  '%s registers a client that signs a user in, and its lines are complete',
  async (id) => {
    const { client_id, client_secret, roles, settings, notes } = await api.create(`/apps/${id}/clients`, {
      url: URL_TYPED,
    });
    const pasted = settings.map(({ text }) => text).join('');
    expect(pasted).toContain(server.issuer.replace('http://', ''));
    for (const value of [client_id, client_secret ?? client_id]) expect(pasted).toContain(value);
    const client = (await api.get(`/clients/${client_id}`)).body;
    expect(JSON.stringify([client, settings, notes])).not.toMatch(/\{\{\w+\}\}/);
    for (const { text } of settings.filter(({ language }) => language === 'yaml'))
      expect(parse(text)).toBeTypeOf('object');

    const { email } = await api.create('/users', {
      email: `${id}@example.com`,
      email_verified: true,
      password: PASSWORD,
      roles,
    });
    const [redirect_uri] = client.redirect_uris;
    const { code } = await server.authorize({ user: email, client_id, redirect_uri, scope: client.scope });
    const { body } = await server.post('/token', {
      grant_type: 'authorization_code',
      client_id,
      client_secret,
      code,
      redirect_uri,
      code_verifier: VERIFIER,
    });
    expect(body.scope.split(' ').toSorted()).toEqual(client.scope.split(' ').toSorted());
    expect(Object.keys((await server.userinfo(body.access_token)).body)).toEqual(
      expect.arrayContaining(Object.keys(client.claims).filter((name) => !client.claims[name].in)),
    );
  },
);

test('an admin chooses an app in the console, types its URL, and is shown the lines and whether they were run', async () => {
  const own = await ownServer(withAdmins());
  const form = await (await (await consoleAs(own)).open('/admin/new/clients')).follow('Grafana');
  expect((await form.click('Create', { url: 'grafana.lan' })).text).toContain(
    "URL must be the app's address",
  );
  const page = await form.click('Create', { url: 'http://grafana.lan:3000/' });
  expect(page.text).toMatch(
    /root_url = http:\/\/grafana.lan:3000\/ .*client_secret = [\w-]{40,}.*have not been run/,
  );
  expect((await adminApi(own).get('/clients/grafana')).body).toMatchObject({
    redirect_uris: ['http://grafana.lan:3000/login/generic_oauth'],
    allow_http_redirects: true,
  });
  expect((await page.follow('grafana-admins')).title).toBe('grafana-admins');
  expect((await form.click('Create', { url: URL_TYPED })).text).toContain('Client ID is already taken');
  expect((await form.click('Create', { url: URL_TYPED, client_id: 'second' })).title).toBe(
    'Grafana is registered',
  );
});

test.each([
  {},
  { url: "https://app.example.org/';rm" },
  { url: 'https://app.example.org/$(id)' },
  { url: 'https://app.example.org/\nadmin = true' },
  { url: 'https://user:secret@app.example.org' },
  { url: 'http://8.8.8.8' },
  { url: URL_TYPED, client_id: '`id`' },
])('%j is refused, and creates nothing', async (input) => {
  const own = await ownServer(withAdmins());
  expect((await adminApi(own).post('/apps/gitea/clients', input)).status).toBe(400);
  expect((await adminApi(own).get('/roles/gitea-admins')).status).toBe(404);
});

test('a role that is there already, and plain HTTP, are warned of', async () => {
  const register = (client_id) =>
    api.create('/apps/grafana/clients', { url: 'http://grafana.lan', client_id });
  await register('first');
  expect((await register('second')).warnings).toEqual(
    expect.arrayContaining([
      expect.stringContaining('grafana-admins was here already'),
      expect.stringContaining('plain HTTP'),
    ]),
  );
});

test('an auditor sees the catalogue, and registers nothing', async () => {
  const token = (await server.serviceToken('reader')).body.access_token;
  expect((await callApi(server, token, 'GET', '/apps')).body.items).toHaveLength(APPS.length);
  expect((await callApi(server, token, 'POST', '/apps/grafana/clients', { url: URL_TYPED })).status).toBe(
    403,
  );
  expect((await api.post('/apps/nothing/clients', { url: URL_TYPED })).status).toBe(404);
});

test('docs/recipes/ is what the catalogue gives (npm run recipes)', () => {
  const written = readdirSync('docs/recipes').map((name) => [
    name,
    readFileSync(`docs/recipes/${name}`, 'utf8'),
  ]);
  expect(Object.fromEntries(written)).toEqual(recipePages(appFiles));
});
