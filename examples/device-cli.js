// A command-line tool that signs in with the device flow. Usage: node device-cli.js ISSUER API_URL
import * as oidc from 'openid-client';

const [issuer, apiUrl] = process.argv.slice(2);
const config = await oidc.discovery(new URL(issuer), 'notes-cli', undefined, oidc.None(), {
  // Only because the demo runs on plain HTTP.
  execute: [oidc.allowInsecureRequests],
});

const device = await oidc.initiateDeviceAuthorization(config, { scope: 'openid profile notes:read' });
console.log(`Open ${device.verification_uri_complete}`);
console.log(`or enter ${device.user_code} at ${device.verification_uri}`);

try {
  const tokens = await oidc.pollDeviceAuthorizationGrant(config, device);
  const response = await oidc.fetchProtectedResource(config, tokens.access_token, new URL(apiUrl), 'GET');
  console.log('Hello, %s. Your notes:', tokens.claims().name, (await response.json()).notes);
} catch (error) {
  console.error(`Not signed in: ${error.error ?? error.message}`);
  process.exitCode = 1;
}
