import { z } from 'zod';
import { bareHost, isLoopbackHost, isPublicAddress } from '../../../platform/addresses.ts';

// Schemes that run code, read local content or travel in the clear, instead of reaching an app.
const FORBIDDEN_SCHEMES = /^(javascript|vbscript|data|blob|file|filesystem|about|view-source|jar|ftp|wss?):$/;
const LOOPBACK_PORT = /^(http:\/\/(?:localhost|127\.0\.0\.1|\[::1\]))(?::\d{1,5})?(?=[/?]|$)\/?/;

function problemWith(uri: string): string | undefined {
  const url = URL.parse(uri);
  if (!url || !/^[!-[\]-~]{1,2000}$/.test(uri))
    return 'must be an absolute URI of up to 2000 ASCII characters';
  if (FORBIDDEN_SCHEMES.test(url.protocol)) return `must not use the scheme ${url.protocol}`;
  if (uri.includes('#')) return 'must not have a fragment';
  if (uri.includes('*')) return 'must not have a wildcard: list each URI in full';
  if (url.username || url.password) return 'must not have a username or password';
  if (/^https?:$/.test(url.protocol) && !/^https?:\/\/[^/]/.test(uri))
    return 'must begin with https:// and a host';
  return undefined;
}

export function isPlainHttp(uri: string): boolean {
  const url = URL.parse(uri);
  return url?.protocol === 'http:' && !isLoopbackHost(url.hostname);
}

/** RFC 9700 §2.6 forbids plain HTTP outside loopback. `allowed` is the client's allow_http_redirects. */
export function plainHttpProblem(uri: string, allowed: boolean): string | undefined {
  if (!isPlainHttp(uri)) return undefined;
  if (!allowed)
    return 'must use https://. Plain HTTP is only for localhost, 127.0.0.1 and [::1], unless an admin sets allow_http_redirects';
  // A name can resolve to anything inside a network, so only an address shows that the host is on the internet.
  return isPublicAddress(bareHost(new URL(uri)))
    ? 'must use https://, since it is a public address. allow_http_redirects is for private networks'
    : undefined;
}

/** An origin as browsers send it. A trailing slash and a default port are dropped. */
export const browserOrigin = z
  .string()
  .trim()
  .refine(
    (text) => /^[a-z][a-z\d+.-]*:\/\/[\w.:[\]-]{1,260}\/?$/i.test(text) && !problemWith(text),
    'must be an origin, such as https://app.example.com, with no path and no wildcard',
  )
  .overwrite((text) => (URL.canParse(text) ? originOf(text) : text));

/** Not URL#origin, which is "null" for the custom schemes that web views in apps are served from. */
function originOf(uri: string): string {
  const { protocol, host } = new URL(uri);
  return `${protocol}//${host}`;
}

export const redirectUri = z.string().superRefine((uri, context) => {
  const problem = problemWith(uri);
  if (problem) context.addIssue(problem);
});

interface ClientKind {
  token_endpoint_auth_method: string;
  application_type?: string;
}

/**
 * RFC 8252 §7.3: native apps listen on any free port, so for public and native clients the port of a loopback URI is
 * ignored.
 */
function normalize(client: ClientKind, uri: string): string {
  const anyPort = client.token_endpoint_auth_method === 'none' || client.application_type === 'native';
  return anyPort ? uri.replace(LOOPBACK_PORT, '$1/') : uri;
}

/** RFC 9700 §2.1: exact string matching. */
export function isRegistered(client: ClientKind, registered: string[], uri: string): boolean {
  return URL.canParse(uri) && registered.some((known) => normalize(client, known) === normalize(client, uri));
}

/** Whether `origin` is the origin of one of the client's registered URIs. */
export function isRegisteredOrigin(client: ClientKind, registered: string[], origin: string): boolean {
  return isRegistered(client, registered.map(originOf), origin);
}

/** Tells the operator how a rejected URI differs from the most similar registered URI. */
export function explainMismatch(registered: string[], uri: string): string {
  const url = URL.parse(uri);
  if (!url) return 'The URI sent is not an absolute URI.';
  const [nearest] = registered
    .map((known) => ({ known, parts: differences(new URL(known), url) }))
    .toSorted((a, b) => a.parts.length - b.parts.length);
  const sent = `${url.protocol}//${url.host}${url.pathname}${url.search ? '?…' : ''}`;
  if (!nearest) return `${sent} was sent, and the client has registered none.`;
  return `${sent} differs from the registered ${nearest.known} in its ${nearest.parts.join(' and ') || 'spelling'}.`;
}

function differences(known: URL, sent: URL): string[] {
  const onlySlash = known.pathname.replace(/\/$/, '') === sent.pathname.replace(/\/$/, '');
  const names = {
    protocol: 'scheme',
    hostname: 'host',
    port: 'port',
    pathname: onlySlash ? 'trailing slash' : 'path',
    search: 'query',
    hash: 'fragment',
  };
  return Object.entries(names).flatMap(([part, name]) =>
    known[part as keyof URL] === sent[part as keyof URL] ? [] : name,
  );
}
