import { expect } from '@playwright/test';
import { decodeJwt } from 'jose';
import { NOTES } from '../../test/support/fixtures.js';
import { EMAIL } from '../../test/support/libraries.js';
import { press, signIn } from '../support.js';
import { CLIENT_ID, test } from './libraries.js';

const library = 'node_modules/@auth0/auth0-spa-js/dist/auth0-spa-js.production.js';

/** Runs in the page. */
async function start({ authorizationParams, ...options }) {
  const client = await window.auth0.createAuth0Client({
    ...options,
    authorizationParams: { redirect_uri: location.origin, ...authorizationParams },
  });
  if (new URLSearchParams(location.search).has('state')) {
    await client.handleRedirectCallback();
    history.replaceState(null, '', '/');
  }
  window.client = client;
  const user = await client.getUser();
  return user ? `Signed in as ${user.email}` : 'Signed out';
}

const login = (page) => page.evaluate(() => void window.client.loginWithRedirect());
const getToken = (page, cacheMode) =>
  page.evaluate(
    (mode) => window.client.getTokenSilently({ cacheMode: mode, detailedResponse: true }),
    cacheMode,
  );

for (const { way, basePath = '', ...extra } of [
  { way: 'with tokens in memory' },
  { way: 'with DPoP', useDpop: true },
  // Tokens in memory are fetched by a worker, which refuses any path but /oauth/token.
  { way: 'under a path', basePath: '/auth', cacheLocation: 'localstorage' },
]) {
  test.describe(`auth0-spa-js ${way}`, () => {
    test.use({ basePath });

    test('signs in, refreshes although a scope was dropped, and signs out', async ({
      page,
      postern,
      serveApp,
      tokenRequests,
    }) => {
      const options = {
        clientId: CLIENT_ID,
        domain: postern.issuer,
        // The library would otherwise expect the domain with a slash at its end.
        issuer: postern.issuer,
        useRefreshTokens: true,
        ...extra,
        authorizationParams: { audience: NOTES, scope: 'openid profile email notes:read notes:write' },
      };
      const origin = await serveApp({ library, start, options });
      const status = page.getByRole('status');
      await page.goto(origin);
      await expect(status).toHaveText('Signed out');
      await login(page);
      await signIn(page, EMAIL);
      await press(page, 'Allow');
      await expect(status).toHaveText(`Signed in as ${EMAIL}`);

      // The library sends no scope with a refresh.
      const seen = [];
      for (const cacheMode of ['on', 'off', 'off']) {
        const { access_token: token, scope } = await getToken(page, cacheMode);
        expect(seen).not.toContain(token);
        expect(scope).toContain('notes:read');
        expect(scope).not.toContain('notes:write');
        const { aud, cnf } = decodeJwt(token);
        expect([aud, cnf]).toEqual([NOTES, extra.useDpop ? { jkt: expect.any(String) } : undefined]);
        expect(await postern.isActive(token, CLIENT_ID)).toBe(true);
        seen.push(token);
      }
      const refresh = { grant_type: 'refresh_token', status: 200 };
      await expect
        .poll(() => tokenRequests)
        .toMatchObject([{ grant_type: 'authorization_code' }, refresh, refresh]);
      expect(await page.evaluate(() => window.client.getUser())).toMatchObject({
        email: EMAIL,
        email_verified: true,
      });

      // The library's own fetch presents the token. It adds a DPoP proof only if it has a dpopNonceId.
      const userinfo = await page.evaluate(
        async ([url, audience]) => {
          const fetcher = window.client.createFetcher({ dpopNonceId: 'postern' });
          return (await fetcher.fetchWithAuth(url, {}, { audience })).json();
        },
        [`${postern.issuer}/userinfo`, NOTES],
      );
      expect(userinfo).toMatchObject({ email: EMAIL });

      await page.evaluate(() => void window.client.logout({ logoutParams: { returnTo: location.origin } }));
      await page.waitForURL(`${postern.issuer}/v2/logout?*`);
      await press(page, 'Sign out');
      await expect(status).toHaveText('Signed out');
      await expect(page).toHaveURL(origin);

      await login(page);
      await expect(page.getByRole('heading')).toHaveText('Sign in');
    });
  });
}
