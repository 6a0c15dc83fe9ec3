import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@playwright/test';
import { configWith, publicClient } from '../test/support/fixtures.js';
import { startListener } from '../test/support/network.js';
import { postern as run } from '../test/support/process.js';
import { press, signIn, test } from './support.js';

const LIBRARY = readFileSync('node_modules/oidc-client-ts/dist/browser/oidc-client-ts.min.js', 'utf8');

// A hidden frame gets Postern's cookie only on the same site.
for (const { way, host, grants, refusal } of [
  {
    way: 'a refresh token',
    host: '127.0.0.1',
    grants: ['authorization_code', 'refresh_token'],
    refusal: 'invalid_grant',
  },
  { way: 'a hidden frame', host: 'localhost', grants: ['authorization_code'], refusal: 'login_required' },
]) {
  test(`oidc-client-ts signs in, renews with ${way}, and signs out`, async ({ page, postern, context }) => {
    const html = readFileSync('examples/clients/spa.html', 'utf8').replace(
      'http://localhost:5500',
      postern.issuer,
    );
    const spa = await startListener(({ url }) =>
      url.endsWith('.js')
        ? [200, LIBRARY, { 'content-type': 'text/javascript' }]
        : [200, html, { 'content-type': 'text/html' }],
    );
    try {
      const here = `http://${host}:${spa.port}/`;
      const client = publicClient('spa-example', {
        redirect_uris: [here],
        post_logout_redirect_uris: [here],
        grant_types: grants,
      });
      writeFileSync(
        join(postern.deployment.folder, 'spa.json'),
        JSON.stringify(configWith({ clients: [client] })),
      );
      expect((await run(postern.deployment, ['apply', 'spa.json']).exited).code).toBe(0);
      const status = page.getByRole('status');
      const stored = () => page.evaluate(() => JSON.parse(Object.values(sessionStorage)[0]).access_token);

      await page.goto(here);
      await expect(status).toHaveText('Signed out');
      await press(page, 'Sign in');
      await signIn(page);
      await press(page, 'Allow');
      await expect(status).toHaveText('Signed in as ada@example.com');
      const first = await stored();
      await press(page, 'Renew');
      await expect(status).toHaveText('Renewed for ada@example.com');
      const second = await stored();
      expect([second === first, await postern.isActive(second, 'spa-example')]).toEqual([false, true]);

      await press(page, 'Sign out');
      await page.waitForURL(/\/logout/);
      await press(page, 'Sign out');
      await expect(status).toHaveText('Signed out');
      expect(await postern.isActive(second, 'spa-example')).toBe(false);

      // Signed out in another tab, it cannot renew.
      await press(page, 'Sign in');
      await signIn(page);
      await expect(status).toHaveText('Signed in as ada@example.com');
      const other = await context.newPage();
      await other.goto(`${postern.issuer}/logout`);
      await press(other, 'Sign out');
      await expect(other.getByRole('heading')).toContainText('signed out');
      await press(page, 'Renew');
      await expect(status).toHaveText(`Not renewed: ${refusal}`);
    } finally {
      spa.stop();
    }
  });
}
