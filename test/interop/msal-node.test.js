import { ConfidentialClientApplication, CryptoProvider, ProtocolMode } from '@azure/msal-node';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { CALLBACK, NOTES, SECRET } from '../support/fixtures.js';
import { EMAIL, EMAIL_ONLY_USER, fetchTrusting, reachByHttps } from '../support/libraries.js';
import { makeCertificate } from '../support/network.js';
import { sharedServer } from '../support/server.js';

// MSAL adds openid, profile and offline_access to every request for a user.
const SCOPES = ['email', 'notes:read', 'notes:write'];

describe('msal-node', () => {
  const server = sharedServer({ users: [EMAIL_ONLY_USER] });
  let send, tokenRequests, strays;

  beforeAll(async () => {
    const { cert, key } = makeCertificate(server.deployment.folder);
    await server.restart({
      POSTERN_ISSUER: `https://127.0.0.1:${server.port}`,
      POSTERN_TLS_CERT: cert,
      POSTERN_TLS_KEY: key,
    });
    reachByHttps(server, cert);
    send = fetchTrusting(cert);
  });

  // MSAL calls the global fetch. This one trusts the certificate, and goes nowhere but to Postern.
  beforeEach(() => {
    [tokenRequests, strays] = [[], []];
    vi.spyOn(globalThis, 'fetch').mockImplementation(async (url, init) => {
      const { origin, pathname } = new URL(url);
      if (origin !== server.issuer) {
        strays.push(url);
        throw new Error(`${origin} is not Postern`);
      }
      const response = await send(url, init);
      if (pathname === '/token')
        tokenRequests.push({
          ...Object.fromEntries(new URLSearchParams(init.body)),
          status: response.status,
        });
      return response;
    });
  });

  afterEach(() => expect(strays).toEqual([]));

  function application(clientId, clientSecret = SECRET) {
    return new ConfidentialClientApplication({
      auth: {
        clientId,
        clientSecret,
        authority: server.issuer,
        knownAuthorities: [new URL(server.issuer).host],
      },
      system: { protocolMode: ProtocolMode.OIDC },
    });
  }

  async function signIn(scopes = SCOPES) {
    const [msal, browser] = [application('web'), server.browser()];
    const { challenge, verifier } = await new CryptoProvider().generatePkceCodes();
    const request = { scopes, redirectUri: CALLBACK };
    const url = await msal.getAuthCodeUrl({
      ...request,
      codeChallenge: challenge,
      codeChallengeMethod: 'S256',
    });
    const { params } = await browser.complete(url, EMAIL);
    expect(params).toHaveProperty('code');
    const result = await msal.acquireTokenByCode({ ...request, code: params.code, codeVerifier: verifier });
    return { msal, browser, url, result, account: result.account };
  }

  test('signs a user in, and names her by her email', async () => {
    const { msal, result, account } = await signIn();
    expect(account).toMatchObject({ username: EMAIL, localAccountId: await server.userId(EMAIL) });
    expect(await msal.getTokenCache().getAllAccounts()).toMatchObject([{ username: EMAIL }]);
    expect(result.scopes).toContain('notes:read');
    expect(result.scopes).not.toContain('notes:write');
    expect(await server.isActive(result.accessToken)).toBe(true);
  });

  test('refreshes twice, repeating a scope that was dropped, and then answers from its cache', async () => {
    const { msal, result, account } = await signIn();
    const seen = [result.accessToken];
    for (const count of [1, 2]) {
      const next = await msal.acquireTokenSilent({ account, scopes: SCOPES, forceRefresh: true });
      expect(tokenRequests[count]).toMatchObject({
        grant_type: 'refresh_token',
        scope: expect.stringContaining('notes:write'),
        status: 200,
      });
      expect(next).toMatchObject({ fromCache: false, account: { username: EMAIL } });
      expect(next.scopes).not.toContain('notes:write');
      expect(seen).not.toContain(next.accessToken);
      expect(await server.isActive(next.accessToken)).toBe(true);
      seen.push(next.accessToken);
    }
    expect(await msal.acquireTokenSilent({ account, scopes: ['notes:read'] })).toMatchObject({
      fromCache: true,
      accessToken: seen.at(-1),
    });
  });

  // This is how MSAL's samples get a token for an API. MSAL rebuilds the account from each new ID token.
  test('still names her after a refresh that asks only for the scope of an API', async () => {
    const { msal, account } = await signIn();
    const next = await msal.acquireTokenSilent({ account, scopes: ['notes:read'], forceRefresh: true });
    expect(tokenRequests.at(-1)).toMatchObject({ grant_type: 'refresh_token', status: 200 });
    expect(next.account.username).toBe(EMAIL);
    expect(await msal.getTokenCache().getAllAccounts()).toMatchObject([{ username: EMAIL }]);
  });

  // The library has no call for this. Its samples send the browser to a URL with this one parameter.
  test('a sign-out that names no client returns to the app, and ends the session', async () => {
    const { browser, url } = await signIn();
    expect((await browser.open(url)).title).not.toBe('Sign in');
    const query = new URLSearchParams({ post_logout_redirect_uri: `${NOTES}/bye` });
    expect((await browser.signOut(`?${query}`)).url.href).toBe(`${NOTES}/bye`);
    expect((await browser.open(url)).title).toBe('Sign in');
  });

  test('gets a token for a service, caches it, and gets another when told to', async () => {
    const msal = application('service');
    const acquire = (options) => msal.acquireTokenByClientCredential({ scopes: ['notes:read'], ...options });
    const { accessToken } = await acquire();
    expect((await server.as('service', '/introspect', { token: accessToken })).body).toMatchObject({
      active: true,
      client_id: 'service',
      scope: 'notes:read',
      aud: NOTES,
    });
    expect(await acquire()).toMatchObject({ fromCache: true, accessToken });
    expect((await acquire({ skipCache: true })).accessToken).not.toBe(accessToken);
    const granted = { grant_type: 'client_credentials', status: 200 };
    expect(tokenRequests).toMatchObject([granted, granted]);
  });

  test('understands a refusal', async () => {
    await expect(
      application('service', 'wrong').acquireTokenByClientCredential({ scopes: ['notes:read'] }),
    ).rejects.toMatchObject({ errorCode: 'invalid_client' });
  });
});
