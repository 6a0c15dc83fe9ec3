import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AxeBuilder } from '@axe-core/playwright';
import { test as base, expect } from '@playwright/test';
import { totp } from '../test/support/authenticators.js';
import { Endpoint } from '../test/support/endpoint.js';
import { configWith, PASSWORD, publicClient } from '../test/support/fixtures.js';
import { reachByHttps } from '../test/support/libraries.js';
import { startMailbox } from '../test/support/mailbox.js';
import { freePort, makeCertificate, startListener } from '../test/support/network.js';
import { postern as run } from '../test/support/process.js';

export const LOOKS = {
  desktop: { viewport: { width: 1100, height: 820 }, colorScheme: 'light' },
  phone: { viewport: { width: 340, height: 720 }, colorScheme: 'dark' },
};

export const test = base.extend({
  /** Whether the server starts with the usual config, or with nothing. */
  configured: [true, { option: true }],

  /** Whether the server sends mail, and anyone can sign up. */
  mailing: [false, { option: true }],

  /** Whether the server speaks HTTPS, with a self-signed certificate. The browser then needs `ignoreHTTPSErrors`. */
  https: [false, { option: true }],

  /** The path of the issuer, which may be empty. */
  basePath: ['/auth', { option: true }],

  async mailbox({ mailing }, use) {
    const mailbox = mailing ? await startMailbox() : undefined;
    await use(mailbox);
    mailbox?.stop();
  },

  /** Stands in for an app. Its /onward redirects to another origin, as real callbacks do. */
  // oxlint-disable-next-line no-empty-pattern -- Playwright reads the pattern
  async app({}, use) {
    const app = await startListener(({ url }) =>
      url.startsWith('/onward')
        ? [302, '', { location: `http://localhost:${app.port}/arrived` }]
        : [200, '<!doctype html><title>App</title><h1>The app</h1>', { 'content-type': 'text/html' }],
    );
    await use(app);
    app.stop();
  },

  /** The built server, on another site than the app. */
  async postern({ app, basePath, configured, https, mailbox }, use) {
    const folder = mkdtempSync(join(tmpdir(), 'postern-e2e-'));
    const port = await freePort();
    const tls = https && makeCertificate(folder);
    const issuer = `${tls ? 'https' : 'http'}://localhost:${port}${basePath}`;
    const client = publicClient('spa-local', { redirect_uris: [`${app.url}/callback`, `${app.url}/onward`] });
    const config = configWith({
      settings: { dynamic_registration: 'open', signup: mailbox && 'open' },
      clients: [client],
    });
    writeFileSync(join(folder, 'postern.json'), JSON.stringify(config));
    const env = {
      POSTERN_PORT: String(port),
      POSTERN_ISSUER: issuer,
      ...(mailbox && { POSTERN_SMTP_URL: mailbox.url }),
      ...(tls && { POSTERN_TLS_CERT: tls.cert, POSTERN_TLS_KEY: tls.key }),
      POSTERN_CONFIG: configured ? 'postern.json' : '',
    };
    const server = run({ folder, env }, ['serve']);
    const [setupUrl] = await server.waitFor(/http\S+setup\S+/);

    const endpoint = Object.assign(new Endpoint(), { issuer, port, setupUrl, deployment: { folder, env } });
    if (tls) reachByHttps(endpoint, tls.cert);
    endpoint.signInUrl = (params) =>
      issuer +
      endpoint.authorizeUrl({ client_id: 'spa-local', redirect_uri: `${app.url}/callback`, ...params });
    await use(endpoint);
    // A graceful stop would wait for the connections that the browser has opened ahead.
    await server.stop('SIGKILL');
    rmSync(folder, { recursive: true });
  },

  /** Fails a test in which the browser had to block anything. */
  async page({ page }, use) {
    const violations = [];
    page.on(
      'console',
      (message) => message.text().includes('Content Security Policy') && violations.push(message.text()),
    );
    await use(page);
    expect(violations).toEqual([]);
  },
});

export async function signIn(page, username = 'ada', password = PASSWORD) {
  await page.getByLabel('Email or username').fill(username);
  await page.getByLabel('Password').fill(password);
  await page.getByRole('button', { name: 'Sign in' }).click();
}

export function press(page, name) {
  return page.getByRole('button', { name }).click();
}

/** Checks that the page fits and is accessible, and leaves a screenshot for people to look at. */
export async function inspect(page, name) {
  await page.waitForLoadState();
  await page.screenshot({ path: `test-results/screenshots/${name}.png`, fullPage: true });
  expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), name).toBe(true);
  const { violations } = await new AxeBuilder({ page }).options({ preload: false }).analyze();
  expect(violations.map(({ id, nodes }) => `${name}: ${id} at ${nodes[0].html}`)).toEqual([]);
}

/** Sends the setup form, and enrols the authenticator app that it leads to. Returns a recovery code. */
export async function createAdmin(page, look) {
  await press(page, 'Create admin');
  await expect(page.getByRole('heading', { level: 1 })).toHaveText('Add a second factor');
  // A script reveals this button, which moves the form below it. A click at that moment would miss.
  await expect(page.getByRole('button', { name: 'Add a passkey' })).toBeVisible({ timeout: 30_000 });
  await page.waitForLoadState();
  if (look) await inspect(page, `${look}-setup-factor`);
  await page.getByLabel('Code', { exact: true }).fill(totp(await page.locator('#totp-key').textContent()));
  await press(page, 'Turn on');
  const recoveryCode = await page.locator('.codes li').first().textContent();
  await page.getByRole('link', { name: 'I have saved them' }).click();
  await expect(page.getByRole('heading', { level: 1 })).toHaveText('Overview');
  return recoveryCode;
}
