import { Refusal } from '../../base/refusals/refusal.ts';
import type { Method } from '../../directory/access/schema.ts';
import { looksLikeKey } from '../../directory/api-keys/format.ts';
import { unverifiedIssuer } from '../../directory/clients/workload-identity.ts';
import { type OriginalRequest, single } from './original-request.ts';
import { isSignedUrl } from './signed-urls.ts';

export type Credential =
  | { method: 'token'; scheme: string; token: string }
  | { method: 'api_key'; secret: string }
  | { method: 'signature'; inUrl: boolean }
  | { method: 'digest'; fields: string }
  | { method: 'password'; login: string; password: string };

const KEY_ID_PARAMETER = /keyid="[\da-f]{16}"/;

/** Every credential in a request, except for an app cookie. */
export function credentialsIn(request: OriginalRequest): Credential[] {
  const found: Credential[] = [];
  const [authorization, secret] = [single(request, 'authorization'), single(request, 'x-api-key')];
  if (authorization) found.push(fromAuthorization(authorization));
  if (secret) found.push({ method: 'api_key', secret });
  if (request.headers['signature-input']) found.push({ method: 'signature', inUrl: false });
  if (isSignedUrl(request.target)) found.push({ method: 'signature', inUrl: true });
  return found;
}

/**
 * Whether a credential is plainly not Postern's: an app's own scheme, token or key, or a CDN's signature. It proves
 * nothing here, and does not get in the way of one that does.
 */
export function isForeign(credential: Credential, request: OriginalRequest, issuer: string): boolean {
  if (credential.method === 'api_key')
    return credential.secret !== '' && !credential.secret.startsWith('pst_');
  if (credential.method === 'signature')
    return (
      !credential.inUrl && !request.headers['signature-input']?.some((line) => KEY_ID_PARAMETER.test(line))
    );
  if (credential.method !== 'token') return false;
  // An app may read a token without checking it, since it is behind /verify. So one that names Postern as its issuer is
  // Postern's to check, under any scheme and however it is malformed.
  const [, payload = ''] = credential.token.split('.');
  return unverifiedIssuer(`.${Buffer.from(payload, 'base64url').toString('base64url')}.`) !== issuer;
}

/**
 * Selects the credential to check, and throws if there are several. If the request has a valid app cookie,
 * credentials of a kind that the API does not accept are ignored: they may be meant for the app itself.
 */
export function selectCredential(
  credentials: Credential[],
  accepted: Method[],
  hasCookie: boolean,
): Credential | undefined {
  const counted = hasCookie ? credentials.filter(({ method }) => accepted.includes(method)) : credentials;
  // A signed URL plus a cookie is not a conflict, because a browser sends its cookie with any link.
  const isLink = counted.some((credential) => credential.method === 'signature' && credential.inUrl);
  const methods = [...counted.map(({ method }) => method), ...(hasCookie && !isLink ? ['cookie'] : [])];
  if (methods.length > 1)
    throw new Refusal(
      'two_credentials',
      `The request has more than one credential: ${methods.join(' and ')}.`,
    );
  const [credential] = counted;
  if (!credential || accepted.includes(credential.method)) return credential;
  throw new Refusal(
    'method_not_accepted',
    `The caller used ${credential.method}, and the API accepts: ${accepted.join(', ') || 'nothing'}.`,
  );
}

function fromAuthorization(header: string): Credential {
  const [, name = '', value = ''] = /^(\S+) *(.*)$/.exec(header) ?? [];
  const scheme = name.toLowerCase();
  if (scheme === 'digest') return { method: 'digest', fields: value };
  if (scheme === 'basic') {
    const [login = '', ...rest] = Buffer.from(value, 'base64').toString().split(':');
    const password = rest.join(':');
    // An API key in the username field is a mistake. Reject it as an invalid key, so that it is not hashed
    // and throttled as a password sign-in.
    if (looksLikeKey(login) && !looksLikeKey(password)) return { method: 'api_key', secret: '' };
    return looksLikeKey(password)
      ? { method: 'api_key', secret: password }
      : { method: 'password', login, password };
  }
  return scheme === 'bearer' && looksLikeKey(value)
    ? { method: 'api_key', secret: value }
    : { method: 'token', scheme, token: value };
}
