// better-auth's OAuth provider on SQLite in WAL mode, issuing JWTs, with its rate limit and its telemetry off.
import { createServer } from 'node:http';
import { DatabaseSync } from 'node:sqlite';
import { oauthProvider } from '@better-auth/oauth-provider';
import { betterAuth } from 'better-auth';
import { getMigrations } from 'better-auth/db/migration';
import { toNodeHandler } from 'better-auth/node';
import { jwt } from 'better-auth/plugins';

const { PORT, ALG, resource, scope } = process.env;
const database = new DatabaseSync(`better-auth-${PORT}.db`);
database.exec('PRAGMA journal_mode = WAL');
const options = {
  baseURL: `http://127.0.0.1:${PORT}`,
  secret: 'the-secret-of-this-benchmark-only',
  database,
  emailAndPassword: { enabled: true },
  rateLimit: { enabled: false },
  telemetry: { enabled: false },
  plugins: [
    jwt({ jwks: { keyPairConfig: { alg: ALG } } }),
    oauthProvider({
      loginPage: '/',
      consentPage: '/',
      scopes: [scope],
      resources: [resource],
      cachedResources: new Set([resource]),
      enforcePerClientResources: false,
      clientPrivileges: () => true,
    }),
  ],
};
await (await getMigrations(options)).runMigrations();
const auth = betterAuth(options);

const { headers } = await auth.api.signUpEmail({
  body: { name: 'Ada', email: 'ada@example.com', password: 'a password' },
  returnHeaders: true,
});
const client = await auth.api.adminCreateOAuthClient({
  headers: { cookie: headers.get('set-cookie').split(';')[0] },
  body: { grant_types: ['client_credentials'], client_credentials_scopes: [scope] },
});
const credentials = { authorization: `Basic ${btoa(`${client.client_id}:${client.client_secret}`)}` };

const handle = toNodeHandler(auth);
createServer((request, response) => {
  if (request.url === '/client') response.end(JSON.stringify(credentials));
  else void handle(request, response);
}).listen(PORT, '127.0.0.1');
