// An MCP server that lets in only Postern's users. See docs/mcp.md for the config that goes with it.
// Needs ISSUER and MCP_URL, which is also the API's identifier.
import { createServer } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { createRemoteJWKSet, jwtVerify } from 'jose';

const { ISSUER, MCP_URL } = process.env;
const SCOPE = 'tools:use';
const keys = createRemoteJWKSet(new URL(`${ISSUER}/jwks`));

// RFC 9728: this is how a client learns where to sign in.
const { origin, hostname, port, pathname } = new URL(MCP_URL);
const metadataPath = `/.well-known/oauth-protected-resource${pathname}`;
const metadata = { resource: MCP_URL, authorization_servers: [ISSUER], scopes_supported: [SCOPE] };

async function verify(authorization = '') {
  const token = /^Bearer (.+)$/i.exec(authorization)?.[1] ?? '';
  const { payload } = await jwtVerify(token, keys, { issuer: ISSUER, audience: MCP_URL, typ: 'at+jwt' });
  // A token with cnf is bound to a DPoP key, and this server does not check proofs.
  return payload.cnf ? undefined : payload;
}

async function serveTools(request, response, claims) {
  const server = new McpServer({ name: 'postern-example', version: '1.0.0' });
  server.registerTool('whoami', { description: 'Says which user is calling' }, () => ({
    content: [{ type: 'text', text: claims.sub }],
  }));
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  response.on('close', () => void server.close());
  await server.connect(transport);
  await transport.handleRequest(request, response);
}

createServer(async (request, response) => {
  if (request.url === metadataPath) {
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(metadata));
    return;
  }
  const claims = await verify(request.headers.authorization).catch(() => undefined);
  const challenge = `resource_metadata="${origin}${metadataPath}", scope="${SCOPE}"`;
  if (!claims) {
    response.writeHead(401, { 'www-authenticate': `Bearer ${challenge}` }).end();
  } else if (!claims.scope?.split(' ').includes(SCOPE)) {
    response.writeHead(403, { 'www-authenticate': `Bearer error="insufficient_scope", ${challenge}` }).end();
  } else if (request.method === 'POST') {
    await serveTools(request, response, claims);
  } else {
    response.writeHead(405, { allow: 'POST' }).end();
  }
}).listen(port, hostname, () => console.log(`The MCP server is at ${MCP_URL}`));
