// Pins what src/oidc/provider/workarounds.ts relies on, against the bare library. If one of these fails after an upgrade,
// the override that it names needs another look.
import { once } from 'node:events';
import { decodeJwt, exportJWK, generateKeyPair, SignJWT } from 'jose';
import { Provider } from 'oidc-provider';
import { expect, onTestFinished, test, vi } from 'vitest';
import { basic } from '../support/endpoint.js';
import { CALLBACK, SECRET } from '../support/fixtures.js';

vi.spyOn(console, 'warn').mockImplementation(() => {});
vi.spyOn(console, 'info').mockImplementation(() => {});

const DEVICE = 'urn:ietf:params:oauth:grant-type:device_code';
const CLIENT = {
  client_id: 'app',
  client_secret: SECRET,
  redirect_uris: [CALLBACK],
  grant_types: ['authorization_code', 'refresh_token', DEVICE],
};
const SERVICE = { ...CLIENT, grant_types: ['client_credentials'], response_types: [] };
const AUTHORIZE = `/auth?client_id=app&response_type=code&scope=openid&redirect_uri=${CALLBACK}`;

async function bare(configuration, Class = Provider) {
  const provider = new Class('http://127.0.0.1', {
    clients: [CLIENT],
    features: { deviceFlow: { enabled: true } },
    ...configuration,
  });
  const server = provider.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const call = (path, form, headers = basic('app')) =>
    fetch(`http://127.0.0.1:${server.address().port}${path}`, {
      redirect: 'manual',
      headers,
      ...(form && { method: 'POST', body: new URLSearchParams(form) }),
    });
  return { provider, call };
}

test('built-in grants and response modes are registered through the public methods', async () => {
  const names = [];
  class Watching extends Provider {
    registerGrantType(name, ...rest) {
      names.push(name);
      super.registerGrantType(name, ...rest);
    }
    registerResponseMode(name, handler) {
      names.push(name);
      super.registerResponseMode(name, handler);
    }
  }
  await bare({}, Watching);
  expect(names).toEqual(expect.arrayContaining([...CLIENT.grant_types, 'query', 'fragment', 'form_post']));
});

test('mountPath on the context prefixes its URLs', async () => {
  const { provider, call } = await bare();
  provider.context.mountPath = '/under';
  expect((await (await call('/.well-known/openid-configuration')).json()).token_endpoint).toMatch(
    /\/under\/token$/,
  );
});

test("the client's two checks decide, and the secret's is awaited", async () => {
  const { provider, call } = await bare();
  Object.assign(provider.Client.prototype, {
    compareClientSecret: async () => false,
    redirectUriAllowed: () => false,
  });
  expect((await call('/device/auth', {})).status).toBe(401);
  expect((await call(AUTHORIZE)).status).toBe(400);
});

test('Schema#redirectUris is all that objects to an app URI in a web client', async () => {
  const { provider } = await bare();
  const mixed = { ...CLIENT, redirect_uris: [CALLBACK, 'app:/callback'] };
  await expect(provider.Client.validate(mixed)).rejects.toThrow('invalid_redirect_uri');
  provider.Client.Schema.prototype.redirectUris = () => {};
  await provider.Client.validate(mixed);
});

test('Session.get supplies the session and the device form token, and a destroyed one is never stored', async () => {
  const { provider, call } = await bare();
  const saved = vi.fn();
  provider.on('session.saved', saved);
  provider.Session.get = async () =>
    Object.assign(new provider.Session(), { state: { secret: 'token' }, destroyed: true });
  const { user_code } = await (await call('/device/auth', { scope: 'openid' })).json();

  expect((await call('/device', { user_code, confirm: 'yes', xsrf: 'wrong' })).status).toBe(400);
  const reply = await call('/device', { user_code, confirm: 'yes', xsrf: 'token' });
  expect(reply.status).toBe(303);
  expect(reply.headers.getSetCookie().join()).not.toContain('_session');
  expect(saved).not.toHaveBeenCalled();
});

test('a rotated refresh token is consumed first, and its successor is named by generateTokenId', async () => {
  const { provider, call } = await bare({
    rotateRefreshToken: true,
    findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  });
  const grant = new provider.Grant({ accountId: 'user', clientId: 'app' });
  grant.addOIDCScope('openid');
  const fields = {
    accountId: 'user',
    client: await provider.Client.find('app'),
    grantId: await grant.save(),
    scope: 'openid',
  };
  const token = await new provider.RefreshToken(fields).save();

  provider.RefreshToken.prototype.generateTokenId = () =>
    `after-${Provider.ctx.oidc.entities.RotatedRefreshToken.jti}`;
  const reply = await call('/token', { grant_type: 'refresh_token', refresh_token: token });
  expect((await reply.json()).refresh_token).toBe(`after-${token}`);
  expect((await provider.RefreshToken.find(token)).consumed).toBeTruthy();
});

test('ReplayDetection.unique by itself lets simultaneous uses through', async () => {
  const { ReplayDetection } = (await bare()).provider;
  const use = () => ReplayDetection.unique('app', 'raced', Date.now() / 1000 + 60);
  expect([await Promise.all([use(), use()]), await use()]).toEqual([[true, true], false]);
});

test('a validator of extraParams runs without its parameter, and what it leaves in params and resourceServers counts', async () => {
  const validator = (ctx) => {
    ctx.oidc.params.scope = 'openid changed';
    ctx.oidc.resourceServers = {
      'urn:api': new ctx.oidc.provider.ResourceServer('urn:api', { scope: 'changed' }),
    };
  };
  const { provider, call } = await bare({ extraParams: { absent: validator } });
  provider.Session.get = async () =>
    Object.assign(new provider.Session(), { accountId: 'user', destroyed: true });
  const started = once(provider, 'interaction.started');
  await call(AUTHORIZE);
  expect((await started)[1].details.missingResourceScopes).toEqual({ 'urn:api': ['changed'] });
});

/** A provider at which `user` is signed in and has granted `scope`, and the tokens of a code for it. */
async function tokensAt(scope, prepare, configuration) {
  const { provider, call } = await bare({
    findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId, unlisted: true }) }),
    conformIdTokenClaims: false,
    expiresWithSession: () => false,
    async loadExistingGrant() {
      const grant = new provider.Grant({ accountId: 'user', clientId: 'app' });
      grant.addOIDCScope(scope);
      await grant.save();
      return grant;
    },
    ...configuration,
  });
  provider.Session.get = async () =>
    Object.assign(new provider.Session(), { accountId: 'user', loginTs: 1, destroyed: true });
  prepare?.(provider);
  const { headers } = await call(AUTHORIZE.replace('openid', encodeURIComponent(scope)));
  const code = new URL(headers.get('location')).searchParams.get('code');
  return (await call('/token', { grant_type: 'authorization_code', code, redirect_uri: CALLBACK })).json();
}

test('requestParamOIDCScopes is what keeps unlisted scopes out of a code', async () => {
  const keepAll = ({ OIDCContext }) =>
    Object.defineProperty(OIDCContext.prototype, 'requestParamOIDCScopes', {
      get() {
        return this.requestParamScopes;
      },
    });
  expect([(await tokensAt('openid plan')).scope, (await tokensAt('openid plan', keepAll)).scope]).toEqual([
    'openid',
    'openid plan',
  ]);
});

test('Claims#result filters the claims of an ID token, and Client#includeSid adds its sid', async () => {
  expect(Object.keys(decodeJwt((await tokensAt('openid')).id_token))).not.toContain('unlisted');
  const { id_token: idToken } = await tokensAt('openid', ({ Claims, Client }) => {
    Claims.prototype.result = async function () {
      return this.available;
    };
    Client.prototype.includeSid = () => true;
  });
  expect(decodeJwt(idToken)).toMatchObject({ unlisted: true, sid: expect.any(String) });
});

test('a resource server that is set just before generateTokenId makes the access token a JWT', async () => {
  const { access_token: token } = await tokensAt('openid', ({ AccessToken, ResourceServer }) => {
    const { generateTokenId } = AccessToken.prototype;
    AccessToken.prototype.generateTokenId = function () {
      this.resourceServer = new ResourceServer('app', { audience: 'app', accessTokenFormat: 'jwt' });
      return generateTokenId.call(this);
    };
  });
  expect(decodeJwt(token)).toMatchObject({ aud: 'app', scope: 'openid' });
});

test('a DPoP proof is compared with what urlFor gives for the route', async () => {
  const { provider, call } = await bare({
    features: { clientCredentials: { enabled: true } },
    clients: [SERVICE],
  });
  provider.OIDCContext.prototype.urlFor = () => 'https://id.example/alias';
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const dpop = await new SignJWT({ htm: 'POST', htu: 'https://id.example/alias', jti: 'one' })
    .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
    .setIssuedAt()
    .sign(privateKey);
  const reply = await call('/token', { grant_type: 'client_credentials' }, { ...basic('app'), dpop });
  expect((await reply.json()).token_type).toBe('DPoP');
});
