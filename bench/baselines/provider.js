// oidc-provider with nothing added: clients in its configuration, all else in its own memory, and no log.
import { generateKeyPairSync } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { Provider } from 'oidc-provider';
import { BILLING, CALLBACK, NOTES, SECRET } from '../../test/support/fixtures.js';

// Like Postern, it makes its keys only at its first start.
if (!existsSync('provider-keys.json')) {
  const pairs = [
    generateKeyPairSync('rsa', { modulusLength: 2048 }),
    generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  ];
  writeFileSync(
    'provider-keys.json',
    JSON.stringify({ keys: pairs.map(({ privateKey }) => privateKey.export({ format: 'jwk' })) }),
  );
}
const service = { client_secret: SECRET, grant_types: ['client_credentials'], response_types: [] };
const provider = new Provider(`http://127.0.0.1:${process.env.PORT}`, {
  jwks: JSON.parse(readFileSync('provider-keys.json', 'utf8')),
  clients: [
    { client_id: 'service', ...service },
    { client_id: 'plain', ...service },
    {
      client_id: 'web',
      client_secret: SECRET,
      grant_types: ['authorization_code', 'refresh_token'],
      redirect_uris: [CALLBACK],
    },
  ],
  routes: { introspection: '/introspect' },
  findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  rotateRefreshToken: true,
  ttl: { AccessToken: 900, ClientCredentials: 900, IdToken: 3600, RefreshToken: 604_800, Grant: 604_800 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      useGrantedResource: () => true,
      getResourceServerInfo: (_ctx, audience) => ({
        audience,
        scope: 'notes:read billing:read',
        accessTokenFormat: 'jwt',
        jwt: { sign: { alg: audience === BILLING ? 'ES256' : 'RS256' } },
      }),
    },
  },
});

// In place of a sign-in, for which it has no pages.
provider.use(async (ctx, next) => {
  if (ctx.path !== '/refresh-token') return next();
  const grant = new provider.Grant({ accountId: 'ada', clientId: 'web' });
  grant.addOIDCScope('openid offline_access');
  grant.addResourceScope(NOTES, 'notes:read');
  const [client, grantId] = [await provider.Client.find('web'), await grant.save()];
  const token = {
    client,
    grantId,
    accountId: 'ada',
    gty: 'authorization_code',
    scope: 'openid offline_access notes:read',
    resource: NOTES,
  };
  ctx.body = await new provider.RefreshToken(token).save();
});
provider.listen(process.env.PORT, '127.0.0.1');
