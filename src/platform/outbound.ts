import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import type { Agent } from 'undici';
import { bareHost, isPublicAddress } from './addresses.ts';

const TIMEOUT_MS = 5000;
const MAX_RESPONSE_BYTES = 256 * 1024;

/**
 * SSRF protection. `public` allows only public IP addresses, and is for URLs from untrusted sources such as
 * self-registered clients. `anywhere` also allows private addresses, and is for URLs that an admin configured.
 */
export type Reach = 'anywhere' | 'public';

export interface OutboundRequest {
  method?: string;
  headers?: RequestInit['headers'];
  body?: string;
}

export type Outbound = (url: string, reach: Reach, request?: OutboundRequest) => Promise<Response>;

const agents: Partial<Record<Reach, Agent>> = {};

/** Makes an HTTP request with a timeout and a response size limit. Redirects are not followed. */
export const outbound: Outbound = async (url, reach, { method, headers, body } = {}) => {
  const host = bareHost(new URL(url));
  if (reach === 'public' && isIP(host) && !isPublicAddress(host)) throw notPublic(host);

  // Loaded on first use: many deployments make no outbound requests.
  const undici = await import('undici');
  const response = await undici.fetch(url, {
    method,
    headers: { ...Object.fromEntries(new Headers(headers)), 'user-agent': 'Postern' },
    body,
    redirect: 'manual',
    signal: AbortSignal.timeout(TIMEOUT_MS),
    dispatcher: (agents[reach] ??= new undici.Agent({
      connect: reach === 'public' ? { lookup: publicLookup } : {},
    })),
  });

  // The size limit applies to the decompressed body.
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_RESPONSE_BYTES) throw new Error(`The response is larger than ${MAX_RESPONSE_BYTES} bytes`);
    chunks.push(chunk);
  }
  return new Response(size ? Buffer.concat(chunks) : null, {
    status: response.status,
    headers: [...response.headers],
  });
};

// Checks the same DNS answer that the connection then uses, which prevents DNS rebinding.
const publicLookup: LookupFunction = (hostname, options, callback) => {
  lookup(hostname, { ...options, all: true }, (error, addresses) => {
    const first = addresses?.[0];
    if (error || !first) callback(error ?? notPublic(hostname), '');
    else if (!addresses.every(({ address }) => isPublicAddress(address))) callback(notPublic(hostname), '');
    else if (options.all) callback(null, addresses);
    else callback(null, first.address, first.family);
  });
};

function notPublic(host: string): Error {
  return new Error(`${host} is not a public address`);
}
