import { expect } from '@playwright/test';
import { freePort } from '../test/support/network.js';
import { launch } from '../test/support/process.js';
import { press, signIn, test } from './support.js';

let demo, shown;

test.beforeAll(async () => {
  // The demo takes three ports in a row.
  let port = await freePort();
  while ((await freePort()) !== port + 1 || (await freePort()) !== port + 2) port = await freePort();
  demo = launch(process.execPath, ['examples/demo.js'], { env: { DEMO_PORT: String(port) } });
  const printed =
    /Open +(?<app>\S+).*Password +(?<password>\S+).*node (?<cli>[^\n]+).*curl -u (?<basic>\S+) .* (?<token>\S+)\n/s;
  shown = (await demo.waitFor(printed)).groups;
});

test.afterAll(async () => expect((await demo.stop()).code).toBe(0));

test('a person signs in to the example app, allows it once, and signs out', async ({ page }) => {
  await page.goto(shown.app);
  await page.getByRole('link', { name: 'Sign in' }).click();
  await signIn(page, 'demo', 'not the password');
  await expect(page.getByRole('alert')).toContainText('not right');

  // The username is kept and the password field has the focus, so the keyboard is enough.
  await expect(page.getByLabel('Password')).toBeFocused();
  await page.keyboard.type(shown.password);
  await page.keyboard.press('Enter');
  await expect(page.getByRole('heading', { level: 1 })).toHaveText('Allow Notes to use your account?');
  await press(page, 'Allow');
  await expect(page.getByText('Hello, Demo User.')).toBeVisible();
  await expect(page.getByText('Water the plants')).toBeVisible();

  await page.getByRole('link', { name: 'Sign out' }).click();
  await press(page, 'Sign out');
  await page.getByRole('link', { name: 'Sign in' }).click();
  await signIn(page, 'Demo@example.com', shown.password);
  await expect(page.getByText('Hello, Demo User.')).toBeVisible();
});

test('a person connects the example CLI', async ({ page }) => {
  const cli = launch(process.execPath, shown.cli.split(' '));
  await page.goto((await cli.waitFor(/Open (\S+)\n/))[1]);
  await press(page, 'Connect');
  await signIn(page, 'demo', shown.password);
  await press(page, 'Allow');
  await expect(page.getByRole('heading')).toHaveText('Notes CLI is connected');
  expect(await cli.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('Water the plants') });
});

test('the example API takes a service’s token, and nothing else', async () => {
  const reply = await fetch(shown.token, {
    method: 'POST',
    headers: { authorization: `Basic ${btoa(shown.basic)}` },
    body: new URLSearchParams({ grant_type: 'client_credentials' }),
  });
  const { access_token: token } = await reply.json();
  const call = (jwt) => fetch(shown.cli.split(' ')[2], { headers: { authorization: `Bearer ${jwt}` } });
  expect(await (await call(token)).json()).toMatchObject({ subject: 'indexer' });
  expect((await call(token.slice(0, -4))).status).toBe(401);
});
