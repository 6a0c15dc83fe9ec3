import { expect } from '@playwright/test';
import { EMAIL } from '../../test/support/libraries.js';
import { press, signIn } from '../support.js';
import { CLIENT_ID, test } from './libraries.js';

// MSAL adds openid, profile and offline_access to every request.
const SCOPES = ['email', 'notes:read', 'notes:write'];

/** Runs in the page. */
async function start({ clientId, authority }) {
  const { ProtocolMode, PublicClientApplication } = window.msal;
  const client = new PublicClientApplication({
    auth: { clientId, authority, knownAuthorities: [new URL(authority).host] },
    system: { protocolMode: ProtocolMode.OIDC },
  });
  await client.initialize();
  const result = await client.handleRedirectPromise();
  if (result) client.setActiveAccount(result.account);
  window.client = client;
  const account = client.getActiveAccount();
  return account ? `Signed in as ${account.username}` : 'Signed out';
}

const login = (page) => page.evaluate((scopes) => void window.client.loginRedirect({ scopes }), SCOPES);
const acquire = (page, request) => page.evaluate((sent) => window.client.acquireTokenSilent(sent), request);

test.beforeEach(async ({ page, postern, serveApp }) => {
  const library = 'node_modules/@azure/msal-browser/lib/msal-browser.min.js';
  await page.goto(
    await serveApp({ library, start, options: { clientId: CLIENT_ID, authority: postern.issuer } }),
  );
  await expect(page.getByRole('status')).toHaveText('Signed out');
  await login(page);
  await signIn(page, EMAIL);
  await press(page, 'Allow');
  await expect(page.getByRole('status')).toHaveText(`Signed in as ${EMAIL}`);
});

test('msal-browser signs in, refreshes with a scope that was dropped, and signs out', async ({
  page,
  postern,
  tokenRequests,
}) => {
  const home = new URL('/', page.url()).href;
  const first = await acquire(page, { scopes: ['notes:read'] });
  expect(first.fromCache).toBe(true);
  expect(first.scopes).not.toContain('notes:write');

  const seen = [first.accessToken];
  while (seen.length < 3) {
    const next = await acquire(page, { scopes: SCOPES, forceRefresh: true });
    expect(next).toMatchObject({ fromCache: false, account: { username: EMAIL } });
    expect(next.scopes).not.toContain('notes:write');
    expect(seen).not.toContain(next.accessToken);
    expect(await postern.isActive(next.accessToken, CLIENT_ID)).toBe(true);
    seen.push(next.accessToken);
  }
  const refresh = { grant_type: 'refresh_token', scope: expect.stringContaining('notes:write'), status: 200 };
  await expect.poll(() => tokenRequests).toMatchObject([refresh, refresh]);

  await page.evaluate(() => void window.client.logoutRedirect());
  await page.waitForURL(`${postern.issuer}/logout?*`);
  const { searchParams } = new URL(page.url());
  expect(searchParams.get('post_logout_redirect_uri')).toBe(home);
  expect(['client_id', 'id_token_hint'].filter((name) => searchParams.has(name))).toEqual([]);
  await press(page, 'Sign out');
  await expect(page.getByRole('status')).toHaveText('Signed out');
  expect(page.url().split('?')[0]).toBe(home);

  await login(page);
  await expect(page.getByRole('heading')).toHaveText('Sign in');
});

// This is how MSAL's samples get a token for an API. MSAL rebuilds the account from each new ID token.
test('msal-browser still names the user after a refresh that asks only for the scope of an API', async ({
  page,
  tokenRequests,
}) => {
  const { account } = await acquire(page, { scopes: ['notes:read'], forceRefresh: true });
  await expect.poll(() => tokenRequests).toMatchObject([{ grant_type: 'refresh_token', status: 200 }]);
  expect(account.username).toBe(EMAIL);
  await page.reload();
  await expect(page.getByRole('status')).toHaveText(`Signed in as ${EMAIL}`);
});
