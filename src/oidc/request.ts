import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { decodeJwt } from 'jose';
import type { Clients } from '../features/clients/clients.ts';
import { unverifiedIssuer } from '../features/clients/workload-identity.ts';
import type { Call } from './call.ts';

const JWT_BEARER = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

const MAX_CLAIM_DEPTH = 10;

export interface ProtocolRequest {
  method: string;
  /** The path below the issuer's, with the query. */
  url: string;
  headers: IncomingHttpHeaders;
  body?: string;
}

/**
 * Makes the request that the provider sees. Its host and scheme are the issuer's, whatever a proxy or a caller
 * sent, and client credentials are in the forms that the provider reads.
 */
export async function composeRequest(
  request: ProtocolRequest,
  issuer: URL,
  call: Call,
  clients: Clients,
): Promise<IncomingMessage> {
  const draft = { ...request, headers: { ...request.headers } };
  if (draft.method === 'POST') {
    await respellBasic(draft, clients);
    liftWorkloadToken(draft, call);
  }

  spoilAwkwardRequestObject(draft);

  const { method, url, headers } = draft;
  const body = Buffer.from(draft.body ?? '');
  delete headers['transfer-encoding'];
  if (!body.length) delete headers['content-type'];
  headers['content-length'] = String(body.length);
  headers['x-forwarded-host'] = issuer.host;
  headers['x-forwarded-proto'] = issuer.protocol.slice(0, -1);
  headers['x-forwarded-for'] = call.caller.address;

  // All that Koa and the provider read of a request. A real stream would add a tenth to the cost of a token.
  const composed = {
    method,
    url,
    headers,
    httpVersionMajor: 1,
    socket: {},
    readable: true,
    iterator: () => [body],
    call,
  };
  return composed as unknown as IncomingMessage;
}

function basicPair(authorization = ''): string {
  return Buffer.from(/^basic +([\w+/]+=*)$/i.exec(authorization)?.[1] ?? '', 'base64').toString();
}

/** Basic credentials that read the same whether or not they were form-encoded. */
export function plainBasic(authorization?: string): { id: string; secret: string } | undefined {
  const [, id, secret] = /^([\w.~-]+):([\w.~-]+)$/.exec(basicPair(authorization)) ?? [];
  return id && secret ? { id, secret } : undefined;
}

/** Undefined when the text is not valid form encoding. */
export function formDecode(text: string): string | undefined {
  if (!/[+%]/.test(text)) return text;
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    return undefined;
  }
}

/**
 * RFC 6749 §2.3.1 has Basic credentials form-encoded, and half of all clients do not. The secret is passed on
 * exactly as it was sent, and later compared in both readings.
 */
async function respellBasic(request: ProtocolRequest, clients: Clients): Promise<void> {
  if (plainBasic(request.headers.authorization)) return;
  const [, sentId, secret] = /^([^:]+):(.*)$/.exec(basicPair(request.headers.authorization)) ?? [];
  if (sentId === undefined || secret === undefined) return;

  const decodedId = formDecode(sentId) ?? sentId;
  const id = decodedId === sentId || (await clients.find(decodedId)) ? decodedId : sentId;
  if (secret) {
    request.headers.authorization = `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}`;
    return;
  }
  // Some libraries identify a public client with an empty password.
  const params = new URLSearchParams(request.body);
  if (!params.getAll('client_id').includes(id)) params.append('client_id', id);
  delete request.headers.authorization;
  request.body = params.toString();
}

/**
 * The provider accepts only assertions that the client issued itself. One from another issuer is set aside, and
 * checked at the point where the provider asks whether a secret is right.
 */
function liftWorkloadToken(request: ProtocolRequest, call: Call): void {
  if (!request.body?.includes('client_assertion=')) return;
  const params = new URLSearchParams(request.body);
  const [token, ...others] = params.getAll('client_assertion');
  const clientId = params.get('client_id');
  const issuer = token && unverifiedIssuer(token);
  if (!issuer || !clientId || issuer === clientId || others.length > 0) return;
  if (params.get('client_assertion_type') !== JWT_BEARER || params.has('client_secret')) return;

  call.workloadToken = token;
  params.delete('client_assertion');
  params.delete('client_assertion_type');
  params.set('client_secret', 'workload token');
  request.body = params.toString();
}

/**
 * The provider converts a request object's claims to text and copies them before it checks the signature, and
 * throws on some. Those are replaced with one that it refuses in the proper way.
 */
function spoilAwkwardRequestObject(request: ProtocolRequest): void {
  if (!/^\/(authorize|par|device\/authorize)(\?|$)/.test(request.url)) return;
  const [path, ...query] = request.url.split('?');
  const params = new URLSearchParams(request.method === 'POST' ? request.body : query.join('?'));
  if (!params.getAll('request').some(hasAwkwardClaims)) return;
  params.set('request', 'malformed');
  if (request.method === 'POST') request.body = params.toString();
  else request.url = `${path}?${params.toString()}`;
}

function hasAwkwardClaims(jwt: string): boolean {
  const isAwkward = (value: unknown, depth: number): boolean =>
    typeof value === 'object' &&
    value !== null &&
    (depth > MAX_CLAIM_DEPTH ||
      Object.hasOwn(value, 'toString') ||
      Object.values(value).some((inner) => isAwkward(inner, depth + 1)));
  try {
    return isAwkward(decodeJwt(jwt), 0);
  } catch {
    return true;
  }
}
