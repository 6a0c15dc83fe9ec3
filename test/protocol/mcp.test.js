import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../support/network.js';
import { launch } from '../support/process.js';
import { ownServer } from '../support/server.js';

const DOCUMENT = 'https://agent.example/client.json';
const METADATA = {
  client_name: 'An agent',
  redirect_uris: ['http://127.0.0.1:33418/callback'],
  grant_types: ['authorization_code', 'refresh_token'],
  response_types: ['code'],
  token_endpoint_auth_method: 'none',
};

/** What the SDK asks of its host application, kept in `saved`. */
function authProvider(saved, clientMetadataUrl) {
  return {
    clientMetadataUrl,
    clientMetadata: METADATA,
    redirectUrl: METADATA.redirect_uris[0],
    clientInformation: () => saved.client,
    saveClientInformation: (client) => (saved.client = client),
    tokens: () => saved.tokens,
    saveTokens: (tokens) => (saved.tokens = tokens),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: (verifier) => (saved.verifier = verifier),
    redirectToAuthorization: (url) => (saved.authorizationUrl = url),
  };
}

test.each([
  ['by registering', '', undefined],
  ['by its metadata document, under a path', '/auth', DOCUMENT],
])('the MCP SDK gets in %s, calls the example server, and refreshes', async (_name, path, documentUrl) => {
  const [mcpUrl, port] = [`http://127.0.0.1:${await freePort()}/mcp`, await freePort()];
  const server = await ownServer(
    {
      settings: { dynamic_registration: 'open' },
      apis: [
        { identifier: mcpUrl, scopes: { 'tools:use': 'Use your tools' }, self_registered_clients: true },
      ],
      roles: [{ name: 'tool-user', scopes: ['tools:use'], everyone: true }],
    },
    { POSTERN_PORT: String(port), POSTERN_ISSUER: `http://127.0.0.1:${port}${path}` },
  );
  server.remote = async () => Response.json({ ...METADATA, client_id: DOCUMENT });
  const example = launch(process.execPath, ['examples/mcp-server.js'], {
    env: { ISSUER: server.issuer, MCP_URL: mcpUrl },
  });
  onTestFinished(() => example.stop());
  await example.waitFor(/is at/);

  const saved = {};
  const connect = async (transport) => {
    const client = new Client({ name: 'test', version: '1' });
    await client.connect(transport);
    onTestFinished(() => client.close());
    return client;
  };
  const newTransport = () =>
    new StreamableHTTPClientTransport(new URL(mcpUrl), { authProvider: authProvider(saved, documentUrl) });

  const first = newTransport();
  await expect(connect(first)).rejects.toThrow(UnauthorizedError);
  expect(saved.client.client_id === DOCUMENT).toBe(Boolean(documentUrl));
  await first.finishAuth((await server.browser().complete(saved.authorizationUrl)).params.code);

  const client = await connect(newTransport());
  const whoami = async () => (await client.callTool({ name: 'whoami' })).content[0].text;
  expect(await whoami()).toBe(await server.userId('ada'));

  const before = saved.tokens.refresh_token;
  saved.tokens.access_token = 'no longer good';
  expect(await whoami()).toBe(await server.userId('ada'));
  expect(saved.tokens.refresh_token).not.toBe(before);
});
