// An API that checks access tokens by itself, with Postern's public keys.
// Needs ISSUER and API_URL, which is also the API's identifier.
import { createServer } from 'node:http';
import { createRemoteJWKSet, jwtVerify } from 'jose';

const { ISSUER, API_URL } = process.env;
const keys = createRemoteJWKSet(new URL(`${ISSUER}/jwks`));

async function verify(authorization = '') {
  const token = /^Bearer (.+)$/i.exec(authorization)?.[1] ?? '';
  const { payload } = await jwtVerify(token, keys, { issuer: ISSUER, audience: API_URL, typ: 'at+jwt' });
  // A token with cnf is bound to a DPoP key, and this API does not check proofs.
  return payload.cnf ? undefined : payload;
}

const { hostname, port } = new URL(API_URL);
createServer(async (request, response) => {
  const claims = await verify(request.headers.authorization).catch(() => undefined);
  if (!claims) {
    response.writeHead(401, { 'www-authenticate': 'Bearer error="invalid_token"' }).end();
  } else if (!claims.scope?.split(' ').includes('notes:read')) {
    response
      .writeHead(403, { 'www-authenticate': 'Bearer error="insufficient_scope", scope="notes:read"' })
      .end();
  } else {
    const notes = ['Water the plants', 'Oil the garden gate'];
    response.writeHead(200, { 'content-type': 'application/json' });
    response.end(`${JSON.stringify({ subject: claims.sub, roles: claims.roles, notes })}\n`);
  }
}).listen(port, hostname, () => console.log(`The API is at ${API_URL}`));
