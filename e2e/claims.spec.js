import { expect } from '@playwright/test';
import { decodeJwt } from 'jose';
import { basic, VERIFIER } from '../test/support/endpoint.js';
import { PASSWORD } from '../test/support/fixtures.js';
import { png } from '../test/support/pictures.js';
import { createAdmin, inspect, LOOKS, press, test } from './support.js';

const follow = (page, name) => page.getByRole('link', { name }).first().click();

for (const [look, options] of Object.entries(LOOKS)) {
  test.describe(look, () => {
    test.use({ configured: false, ...options });

    test('Grace connects Grafana, gives it a claim, and it gets her profile and picture', async ({
      page,
      postern,
      app,
    }) => {
      const check = (name) => inspect(page, `${look}-claims-${name}`);
      await page.goto(postern.setupUrl);
      await page.getByLabel('Email', { exact: true }).fill('grace@example.com');
      await page.getByLabel('Username').fill('grace');
      await page.getByLabel('Password').fill(PASSWORD);
      await createAdmin(page);

      await follow(page, 'Register a client');
      await check('catalogue');
      await follow(page, 'Grafana');
      await page.getByLabel('URL').fill(app.url);
      await check('app');
      await press(page, 'Create');
      await check('app-registered');
      const [, secret] = /client_secret = (\S+)/.exec(await page.locator('.settings').first().textContent());

      await follow(page, 'Open its page');
      for (const summary of await page.locator('summary').all()) await summary.click();
      await page.getByLabel('Custom claims').fill('nick: user.nickname\nborn: user.birthday');
      await page.getByLabel('Skip').uncheck();
      await press(page, 'Save');
      await expect(page.getByText('birthday').first()).toBeVisible();
      await check('claim-refused');
      await page.getByLabel('Custom claims').fill('nick: user.nickname\nphone: user.phone_number');
      await press(page, 'Save');
      await expect(page.getByText('user.nickname, which users can edit').first()).toBeVisible();
      await check('claim-warning');

      await page.goto(`${postern.issuer}/account/profile`);
      await page.getByLabel('Nickname').fill('Amazing');
      await press(page, 'Save');
      // Noise does not compress, so the page's script has to shrink this picture.
      const buffer = png({ side: 1200, pixelAt: () => Math.random() * 256 });
      await page.locator('#picture').setInputFiles({ name: 'me.png', mimeType: 'image/png', buffer });
      await press(page, 'Upload');
      await expect(page.getByRole('img', { name: 'Picture' })).toHaveJSProperty('naturalWidth', 400);
      await check('profile');

      const redirect_uri = `${app.url}/login/generic_oauth`;
      await page.goto(
        postern.signInUrl({ client_id: 'grafana', redirect_uri, scope: 'openid profile email' }),
      );
      await expect(page.getByText('See from your account: Phone number')).toBeVisible();
      await check('consent');
      await press(page, 'Allow');
      await expect(page).toHaveURL(/code=/);
      const code = new URL(page.url()).searchParams.get('code');
      const request = { grant_type: 'authorization_code', code, code_verifier: VERIFIER };
      const { id_token: idToken } = (await postern.post('/token', request, basic('grafana', secret))).body;
      expect(decodeJwt(idToken)).toMatchObject({
        preferred_username: 'grace',
        nick: 'Amazing',
        picture: expect.stringContaining(`${postern.issuer}/pictures/`),
      });

      await page.goto(`${postern.issuer}/admin/new/scopes`);
      await check('scope');
      await page.goto(
        `${postern.issuer}/logout?client_id=grafana&post_logout_redirect_uri=https://other.example/`,
      );
      await check('logout-faulty');
      await page.context().clearCookies();
      await page.goto(`${postern.issuer}/logout?id_token_hint=${idToken}`);
      await expect(page.getByRole('heading', { level: 1 })).toHaveText('You are signed out');
    });
  });
}
