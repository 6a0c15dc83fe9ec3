import { expect } from '@playwright/test';
import { VERIFIER } from '../test/support/endpoint.js';
import { press, signIn, test } from './support.js';

test('Allow arrives when the callback redirects on to another site', async ({ page, postern, app }) => {
  await page.goto(postern.signInUrl({ redirect_uri: `${app.url}/onward` }));
  await signIn(page);
  await press(page, 'Allow');
  await expect(page).toHaveURL(`http://localhost:${app.port}/arrived`);
});

test('the back button after signing in leads to the app again', async ({ page, postern }) => {
  await page.goto(postern.signInUrl());
  await signIn(page);
  await press(page, 'Allow');
  await expect(page).toHaveURL(/\/callback\?code=/);
  const first = page.url();
  await page.goBack();
  await expect(page).toHaveURL(/\/callback\?code=.*state=the-state/);
  expect(page.url()).not.toBe(first);
});

test('two tabs each get their own code, finished in the other order', async ({ page, context, postern }) => {
  const second = await context.newPage();
  await page.goto(postern.signInUrl({ state: 'first' }));
  await second.goto(postern.signInUrl({ state: 'second' }));
  await signIn(second);
  await press(second, 'Allow');
  await expect(second).toHaveURL(/state=second/);
  await signIn(page);
  await expect(page).toHaveURL(/state=first/);
  for (const tab of [second, page]) {
    const code = new URL(tab.url()).searchParams.get('code');
    expect((await postern.redeem(code, { client_id: 'spa-local' })).status).toBe(200);
  }
});

test('form_post submits itself under the content security policy', async ({ page, postern, app }) => {
  await page.goto(postern.signInUrl({ response_mode: 'form_post' }));
  await signIn(page);
  await press(page, 'Allow');
  await expect(page).toHaveURL(`${app.url}/callback`);
  expect(app.requests.find(({ method }) => method === 'POST').body).toMatch(/^code=.+&state=the-state&iss=/);
});

test('an SPA calls discovery, token and userinfo from its own origin, and gets no token at another', async ({
  page,
  postern,
  app,
}) => {
  await page.goto(postern.signInUrl());
  await signIn(page);
  await press(page, 'Allow');
  await expect(page).toHaveURL(/code=/);

  const token = await page.evaluate(
    async ([issuer, verifier]) => {
      const metadata = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
      const code = new URLSearchParams(location.search).get('code');
      const body = new URLSearchParams({
        grant_type: 'authorization_code',
        client_id: 'spa-local',
        code,
        code_verifier: verifier,
      });
      return (await (await fetch(metadata.token_endpoint, { method: 'POST', body })).json()).access_token;
    },
    [postern.issuer, VERIFIER],
  );
  const callUserinfo = () =>
    page.evaluate(
      ([url, jwt]) =>
        fetch(url, { headers: { authorization: `Bearer ${jwt}` } }).then(
          ({ status }) => status,
          () => 'blocked',
        ),
      [`${postern.issuer}/userinfo`, token],
    );
  expect(await callUserinfo()).toBe(200);
  await page.goto(`http://localhost:${app.port}/`);
  expect(await callUserinfo()).toBe(200);
  const elsewhere = await page.evaluate(
    (url) =>
      fetch(url, {
        method: 'POST',
        body: new URLSearchParams({ grant_type: 'authorization_code', client_id: 'spa-local', code: 'any' }),
      }).then(
        ({ status }) => status,
        () => 'blocked',
      ),
    `${postern.issuer}/token`,
  );
  expect(elsewhere).toBe('blocked');
});

test.describe('without JavaScript', () => {
  test.use({ javaScriptEnabled: false });

  test('sign-in, consent, form_post, a device and sign-out all work', async ({ page, postern, app }) => {
    await page.goto(postern.signInUrl({ response_mode: 'form_post' }));
    await signIn(page);
    await press(page, 'Allow');
    await press(page, 'Continue');
    await expect(page).toHaveURL(`${app.url}/callback`);

    await page.goto((await postern.as('cli', '/device/authorize', {})).body.verification_uri_complete);
    await press(page, 'Connect');
    await press(page, 'Allow');
    await expect(page.getByRole('heading')).toHaveText('Notes CLI is connected');

    await page.goto(`${postern.issuer}/logout`);
    await press(page, 'Sign out');
    await expect(page.getByRole('heading')).toHaveText('You are signed out');
  });
});
