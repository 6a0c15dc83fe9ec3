// Mends slips that real clients make, where that changes no meaning and weakens no check. docs/conformance.md lists them.

import { basicPair, formDecode, type ProtocolRequest, replaceParams, splitUrl } from './request.ts';

const FORM = 'application/x-www-form-urlencoded';

const SPACE_SEPARATED = ['scope', 'prompt', 'response_type', 'acr_values', 'ui_locales'];

/** The endpoints at which a client authenticates, as opposed to presenting an access token. */
const AUTHENTICATES_CLIENT = new Set(['/token', '/introspect', '/revoke', '/par', '/device/authorize']);

/** Returns the parameters of the request, from its body or its query, as the provider will see them. */
export async function mendSlips(request: ProtocolRequest): Promise<URLSearchParams> {
  const [path, query] = splitUrl(request.url);
  if (request.method === 'POST' && request.body && !request.headers['content-type']?.startsWith(FORM))
    await convertToForm(request);

  const params = new URLSearchParams(request.method === 'POST' ? request.body : query);
  const before = [...params].join();
  dropRepeats(params);
  for (const name of SPACE_SEPARATED) rewrite(params, name, (list) => list.trim().split(/\s+/).join(' '));
  for (const name of ['token', 'refresh_token', 'code', 'device_code'])
    rewrite(params, name, (text) => text.trim());
  // The same hash, in padded or standard base64.
  rewrite(params, 'code_challenge', (text) =>
    text.replace(/=$/, '').replaceAll('+', '-').replaceAll('/', '_'),
  );
  rewrite(params, 'code_challenge_method', (method) => (method === 's256' ? 'S256' : method));
  dropSecondCredential(request, path, params);

  if ([...params].join() !== before) replaceParams(request, params);
  return params;
}

/** Some libraries post JSON or multipart, and `fetch` calls a body that is a string text/plain. */
export async function convertToForm(request: Pick<ProtocolRequest, 'body' | 'headers'>): Promise<void> {
  const { body = '', headers } = request;
  const type = headers['content-type']?.toLowerCase() ?? 'text/plain';
  let fields: [string, unknown][];
  try {
    if (type.startsWith(FORM) || type.startsWith('text/plain')) fields = [...new URLSearchParams(body)];
    else if (type.startsWith('application/json')) fields = Object.entries(JSON.parse(body) as object);
    else
      fields = [
        ...(await new Response(body, {
          headers: { 'content-type': headers['content-type'] ?? '' },
        }).formData()),
      ];
  } catch {
    // The provider refuses the content type.
    return;
  }
  const pairs = fields.flatMap(([name, value]) =>
    [value ?? []]
      .flat()
      .map((one: unknown) => [name, typeof one === 'string' ? one : JSON.stringify(one)] as [string, string]),
  );
  if (pairs.flat().some((text) => text.includes('\0'))) return;
  request.body = new URLSearchParams(pairs).toString();
  headers['content-type'] = FORM;
}

/** A parameter that is repeated with different values stays repeated, and is refused. */
function dropRepeats(params: URLSearchParams): void {
  const names = new Set(params.keys());
  // Deleting from URLSearchParams takes linear time, so a request with very many names is left as it is.
  if (names.size === params.size || names.size > 50) return;
  for (const name of names) {
    const [value = '', other] = new Set(params.getAll(name));
    if (other === undefined) params.set(name, value);
  }
}

function dropSecondCredential({ headers }: ProtocolRequest, path: string, params: URLSearchParams): void {
  const { authorization } = headers;
  if (!authorization) return;
  const [, token] = /^(?:bearer|dpop) +(.*)$/i.exec(authorization) ?? [];
  if (!AUTHENTICATES_CLIENT.has(path)) {
    if (token) params.delete('access_token', token);
  } else if (token !== undefined) {
    // An HTTP client that adds the app's access token to every request. It authenticates nothing here.
    delete headers.authorization;
  } else if (params.has('client_secret')) {
    const secret = basicPair(authorization).replace(/^[^:]*:/, '');
    for (const same of [secret, formDecode(secret) ?? secret]) params.delete('client_secret', same);
  }
}

function rewrite(params: URLSearchParams, name: string, mend: (value: string) => string): void {
  const [value, other] = params.getAll(name);
  if (value !== undefined && other === undefined) params.set(name, mend(value));
}
