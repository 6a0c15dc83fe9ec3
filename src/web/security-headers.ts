import type { FastifyInstance } from 'fastify';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A proxy hands this route's headers to the caller as the app's own, so it must have none of these. */
    speaksForApp?: true;
  }
}

// No Cross-Origin-Opener-Policy: it would cut a sign-in popup off from the app that opened it.
const HEADERS = {
  // No form-action: Chrome applies it to every redirect that follows, including the app's own.
  'content-security-policy':
    "default-src 'none';style-src 'self';script-src 'self';img-src 'self';base-uri 'none';frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'origin-agent-cluster': '?1',
  // With no-referrer, a form's Origin would be null.
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'x-dns-prefetch-control': 'off',
  'x-frame-options': 'DENY',
};

/** They are set on the raw response, so that they are also there when the provider answers. */
export function registerSecurityHeaders(server: FastifyInstance, issuer: string): void {
  const transport = issuer.startsWith('https:') && { 'strict-transport-security': 'max-age=31536000' };
  const headers = Object.entries({ ...HEADERS, ...transport });
  server.addHook('onRequest', (request, { raw }, done) => {
    raw.setHeader('x-request-id', request.id);
    if (!request.routeOptions.config.speaksForApp)
      for (const [name, value] of headers) raw.setHeader(name, value);
    done();
  });
}
