import { expect } from '@playwright/test';
import { decodeJwt } from 'jose';
import { adminApi } from '../test/support/admin.js';
import { basic, VERIFIER } from '../test/support/endpoint.js';
import { PASSWORD, SECRET, serviceClient } from '../test/support/fixtures.js';
import { postern as run } from '../test/support/process.js';
import { upstream } from '../test/support/stand-ins.js';
import { createAdmin, inspect, LOOKS, press, signIn, test } from './support.js';

const follow = (page, name) => page.getByRole('link', { name }).first().click();
const expectHeading = (page, words) => expect(page.getByRole('heading', { level: 1 })).toContainText(words);

async function setUp(page, postern) {
  await page.goto(postern.setupUrl);
  await page.getByLabel('Name', { exact: true }).fill('Grace');
  await page.getByLabel('Email').fill('grace@example.com');
  await page.getByLabel('Password').fill(PASSWORD);
  return createAdmin(page);
}

test.describe('on an empty server', () => {
  test.use({ configured: false, viewport: { width: 1280, height: 800 } });

  test('Grace registers an app, learns why its sign-in fails, mends it and signs in', async ({
    page,
    postern,
    app,
    browser,
  }) => {
    const recoveryCode = await setUp(page, postern);
    await inspect(page, 'story-1-empty');
    await follow(page, 'Register a client');
    await follow(page, 'Web app');
    await page.getByLabel('Name', { exact: true }).fill('Notes');
    await page.getByLabel('Client ID').fill('notes');
    await page.getByLabel('Redirect URIs').fill(`${app.url}/callback`);
    await press(page, 'Create');
    await expectHeading(page, 'Notes is registered');
    await inspect(page, 'story-2-registered');
    const secret = await page.locator('#secret-value').textContent();

    const visitor = await (await browser.newContext()).newPage();
    const signInUrl = postern.signInUrl({
      client_id: 'notes',
      redirect_uri: `${app.url}/callback/`,
      scope: 'openid email',
    });
    await visitor.goto(signInUrl);
    await expectHeading(visitor, 'can’t be completed');
    await expect(visitor.locator('main')).not.toContainText('slash');

    await follow(page, 'Overview');
    await page.getByLabel('Reference').fill(await visitor.locator('dd code').last().textContent());
    await press(page, 'Find');
    await expect(page.locator('.events')).toContainText('in its trailing slash');
    await follow(page, 'notes');
    await expect(page.locator('.fix')).toContainText("add it to the client's redirect URIs");
    await inspect(page, 'story-3-explanation');
    await page.getByLabel('Redirect URIs', { exact: true }).fill(`${app.url}/callback/`);
    await press(page, 'Save');
    await expect(page.getByRole('status')).toHaveText('Saved.');

    await visitor.goto(signInUrl);
    await signIn(visitor, 'grace@example.com');
    await visitor.getByLabel('Code from').fill(recoveryCode);
    await press(visitor, 'Continue');
    await press(visitor, 'Allow');
    await expectHeading(visitor, 'The app');
    const request = {
      grant_type: 'authorization_code',
      code: new URL(visitor.url()).searchParams.get('code'),
      code_verifier: VERIFIER,
    };
    const { body } = await postern.post('/token', request, basic('notes', secret));
    expect(decodeJwt(body.id_token).email).toBe('grace@example.com');
  });
});

for (const [look, options] of Object.entries(LOOKS)) {
  test.describe(look, () => {
    test.use({ ...options, ...(look === 'desktop' && { viewport: { width: 1280, height: 800 } }) });

    test('every page of the console fits and is accessible', async ({ page, postern }) => {
      test.slow();
      const check = (name) => inspect(page, `${look}-console-${name}`);
      const visit = async (path, name = path.replaceAll(/\W+/g, '-')) => {
        expect((await page.goto(`${postern.issuer}/admin/${path}`)).status(), path).toBe(200);
        await check(name);
      };
      await setUp(page, postern);

      await page.goto(`${postern.issuer}/admin/new/clients?kind=service`);
      await page.getByLabel('Client ID').fill('writer');
      await page.getByLabel('admin:write').check();
      await press(page, 'Create');
      await check('registered');
      const secret = await page.locator('#secret-value').textContent();
      const api = adminApi({
        json: (...args) => postern.json(...args),
        serviceToken: () =>
          postern.post('/token', { grant_type: 'client_credentials' }, basic('writer', secret)),
      });
      await api.create('/clients', serviceClient('indexer', { client_name: 'Search indexer' }));
      await api.create('/clients/indexer/secrets', { expire_others_in: '7d' });
      await api.create('/upstreams', upstream('microsoft'));
      await api.create('/webhooks', {
        id: 'on-call',
        url: 'https://hooks.example/postern',
        events: ['none'],
      });
      await api.create('/users', { name: `<b>${'W'.repeat(60)}`, username: 'wide' });
      const key = await api.create('/api-keys', {
        name: 'Nightly export',
        user_id: 'ada',
        scope: 'notes:read',
      });
      const { code } = await postern.authorize({ scope: 'openid email notes:read' });
      for (let i = 0; i < 2; i++) await postern.redeem(code);
      await postern.post('/token', { grant_type: 'client_credentials' }, basic('indexer', `${SECRET} `));
      await postern
        .browser()
        .open(postern.authorizeUrl({ code_challenge: undefined, code_challenge_method: undefined }));
      const [ada] = await api.items('/users?q=ada');

      await visit('', 'overview');
      const paths = [
        'events',
        'clients',
        'clients/indexer',
        'clients/indexer/delete',
        'users',
        'roles',
        'roles/editor',
        'apis',
        'apis/https%3A%2F%2Fnotes.example.com',
      ];
      for (const path of [
        ...paths,
        'upstreams/microsoft',
        'webhooks/on-call',
        'keys',
        'settings',
        'new/clients',
        'new/upstreams?kind=oidc',
      ])
        await visit(path);
      await visit(`users/${ada.id}`, 'user');
      await visit(`api-keys/${key.id}`, 'api-key');
      await visit('clients/web?preview=yes&user=bob', 'preview');

      await page.goto(`${postern.issuer}/admin/clients/indexer`);
      await api.patch('/clients/indexer', { client_name: 'Indexer' });
      for (const summary of await page.locator('summary').all()) await summary.click();
      await page.getByLabel('Home page').fill('not a URL');
      await press(page, 'Save');
      await expect(page.getByText('Someone else changed this')).toBeVisible();
      await check('conflict');
      await press(page, 'Save');
      await expect(page.getByText('Home page must be')).toBeVisible();
      await check('invalid');

      await page.goto(`${postern.issuer}/admin/branding`);
      await page.getByLabel('Name').fill('Acme ID');
      await page.getByLabel('Colour').fill(look === 'desktop' ? '#ffd400' : '#200080');
      const logo =
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" fill="orange"/></svg>';
      await page
        .getByLabel('Logo')
        .setInputFiles({ name: 'logo.svg', mimeType: 'image/svg+xml', buffer: Buffer.from(logo) });
      await press(page, 'Save');
      await expect(page).toHaveTitle('Branding · Acme ID');
      await check('branding');

      const { stdout } = await run(postern.deployment, ['recover', 'bob']).exited;
      await page.goto(/http\S+/.exec(stdout)[0]);
      await check('recover');
      await press(page, 'Sign in');
      await expectHeading(page, 'Your account');
      await page.goto(`${postern.issuer}/admin`);
      await expectHeading(page, 'is for admins');
      await check('forbidden');
    });
  });
}
