import type { IncomingHttpHeaders } from 'node:http';

export interface ProtocolRequest {
  method: string;
  /** The path relative to the issuer, with the query. */
  url: string;
  headers: IncomingHttpHeaders;
  body?: string;
  /** The path that the client called, if that is an alias such as /oauth/token. */
  alias?: string;
}

export function splitUrl(url: string): [path: string, query?: string] {
  const at = url.indexOf('?');
  return at < 0 ? [url] : [url.slice(0, at), url.slice(at + 1)];
}

/** Replaces the body of a POST, or the query of any other request. */
export function replaceParams(request: ProtocolRequest, params: URLSearchParams): void {
  if (request.method === 'POST') request.body = params.toString();
  else request.url = `${splitUrl(request.url)[0]}?${params.toString()}`;
}
/** A secret cannot have a line break, so one at the end is from `echo id:secret | base64`, and is dropped. */
export function basicPair(authorization = ''): string {
  return Buffer.from(/^basic +([\w+/]+=*)$/i.exec(authorization)?.[1] ?? '', 'base64')
    .toString()
    .replace(/\r?\n$/, '');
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
