// Parses a forward-auth request: the original request from the X-Forwarded-* headers, and the access rule from the
// query.
import type { FastifyRequest } from 'fastify';
import { splitScope } from '../../features/base/input/fields.ts';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import { type OriginalRequest, single } from '../../features/workflows/verify/original-request.ts';
import { misconfigured, type Rule } from '../../features/workflows/verify/rule.ts';
import { memoized } from '../../platform/bounded.ts';
import { queryOf, reportedCallerOf } from '../http/requests.ts';

const PARAMETERS = ['api', 'scope', 'role', 'role_name', 'body', 'preflight', 'proxy'];
const SCHEMES = new Map([
  ['http', 'http'],
  ['https', 'https'],
  ['ws', 'http'],
  ['wss', 'https'],
]);

const parsedOrigin = memoized((url) => URL.parse(url)?.origin ?? '');

export function readOriginalRequest(request: FastifyRequest): OriginalRequest {
  const headers = request.raw.headersDistinct;
  const read = (name: string, form: RegExp): string | undefined => {
    const value = single({ headers }, `x-forwarded-${name}`);
    if (value === undefined || form.test(value)) return value;
    throw new Refusal(
      'request_unclear',
      `The header x-forwarded-${name} is malformed, or has several values.`,
      { status: 403 },
    );
  };
  const host = read('host', /^([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?$/);
  const scheme = SCHEMES.get(read('proto', /^(https?|wss?)$/) ?? 'https');
  const originalRequest: OriginalRequest = {
    method: read('method', /^[A-Za-z-]{1,20}$/),
    // A host that cannot be parsed is kept as it is, and is later refused as an unknown origin.
    origin: host && (parsedOrigin(`${scheme}://${host}`) || host),
    target: read('uri', /^\/[^ \t#]*$/),
    headers,
    from: reportedCallerOf(request),
    body:
      ['GET', 'HEAD'].includes(request.method) &&
      !Number(request.headers['content-length']) &&
      !request.headers['transfer-encoding']
        ? undefined
        : request.raw,
  };
  refuseContradiction(originalRequest);
  return originalRequest;
}

/** ingress-nginx describes the request in X-Original-*, and passes on whatever X-Forwarded-* the caller made up. */
function refuseContradiction({ method, origin, target, headers }: OriginalRequest): void {
  const namesSameUrl = (original: string): boolean => {
    const [, site, path] = /^(\w+:\/\/[^/?]*)?(.*)$/.exec(original) ?? [];
    const [stated, forwarded] = [URL.parse(site ?? ''), URL.parse(origin ?? '')];
    // The scheme and a default port differ behind a balancer that ends TLS.
    const portOf = (url: URL | null): string | undefined => url?.port.replace(/^(80|443)$/, '');
    const samePort = portOf(stated) === portOf(forwarded);
    const sameHost = !site || !origin || (stated?.hostname === forwarded?.hostname && samePort);
    return sameHost && (!target || normalized(path || '/') === normalized(target));
  };
  const agrees = {
    'x-original-method': (original: string) => !method || original === method,
    'x-original-url': namesSameUrl,
    'x-original-uri': namesSameUrl,
  };
  for (const [name, isSame] of Object.entries(agrees)) {
    if (headers[name]?.every(isSame) === false)
      throw new Refusal(
        'request_unclear',
        `The header ${name} and X-Forwarded-* describe different requests.`,
        {
          status: 403,
        },
      );
  }
}

/** RFC 3986 §6.2.2. An encoded delimiter, such as %26, is not the delimiter itself. */
function normalized(target: string): string {
  return target.replaceAll(/%[\da-f]{2}/gi, (encoded) => {
    const character = String.fromCodePoint(Number.parseInt(encoded.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : encoded.toUpperCase();
  });
}

export function readRule(request: FastifyRequest, { target = '' }: OriginalRequest): Rule {
  const query = queryOf(request);
  // Caddy passes the caller's query on when its own uri has none.
  if (query.length > 1 && target.endsWith(query))
    throw misconfigured(
      "The query of /verify is the caller's own, so they could choose the rule. Give the proxy a query, if only a ?.",
    );
  return ruleOf(query);
}

const ruleOf = memoized((query): Rule => {
  const params = new URLSearchParams(query);
  if (
    [...params].some(([name, value]) => !PARAMETERS.includes(name) || !value.trim()) ||
    params.getAll('api').length > 1
  )
    throw misconfigured(
      `The query of /verify may have only ${PARAMETERS.join(', ')}, none of them empty, and api once.`,
    );
  if (params.getAll('preflight').some((value) => value !== 'pass'))
    throw misconfigured('The only value of preflight is pass.');
  // nginx routes by the request line's host, and passes on the Host header, which may name another.
  if (params.has('proxy') && !params.has('api'))
    throw misconfigured('Behind nginx, the rule must name its api.');
  const all = (name: string): string[] => splitScope(params.getAll(name).join(' '));
  return {
    api: params.get('api') ?? undefined,
    scopes: all('scope'),
    roles: [...all('role'), ...params.getAll('role_name')],
    bodyRequired: params.has('body'),
    passesPreflight: params.has('preflight'),
  };
});

/** Whether this is a CORS preflight, which by the Fetch standard never carries credentials. */
export function isPreflight({ method, headers }: OriginalRequest): boolean {
  return method === 'OPTIONS' && Boolean(headers.origin && headers['access-control-request-method']);
}

/** Whether a person is opening a page, as opposed to a script or an image asking for something. */
export function isNavigation({ method, headers }: OriginalRequest): boolean {
  if (method !== 'GET' && method !== 'HEAD') return false;
  // Browsers send Sec-Fetch-* only over HTTPS and to loopback.
  const [destination] = headers['sec-fetch-dest'] ?? [];
  if (destination) return destination === 'document';
  return (
    headers['sec-fetch-mode']?.[0] === 'navigate' ||
    (Boolean(headers.accept?.[0]?.includes('text/html')) && !headers['x-requested-with'])
  );
}
