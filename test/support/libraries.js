// What the tests of client libraries share, in Vitest and in Playwright.
import { readFileSync } from 'node:fs';
import { Agent, fetch } from 'undici';
import { PASSWORD } from './fixtures.js';

export const EMAIL = 'grace@example.com';

/** She has no username. No role of hers holds notes:write, so Postern drops that scope when an app asks for it. */
export const EMAIL_ONLY_USER = { email: EMAIL, email_verified: true, password: PASSWORD };

/** A `fetch` that trusts the certificate in the file `cert`, and no other. */
export function fetchTrusting(cert) {
  const dispatcher = new Agent({ connect: { ca: readFileSync(cert) }, pipelining: 0 });
  return (url, init) => fetch(url, { ...init, dispatcher });
}

/** Makes an `Endpoint` speak HTTPS, to a Postern that serves `cert`. */
export function reachByHttps(endpoint, cert) {
  const send = fetchTrusting(cert);
  endpoint.fetch = (target, init) => {
    const { pathname, search } = new URL(String(target).startsWith('/') ? endpoint.issuer + target : target);
    return send(`https://127.0.0.1:${endpoint.port}${pathname}${search}`, { redirect: 'manual', ...init });
  };
}
