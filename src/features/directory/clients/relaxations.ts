import type { Problem } from '../../base/refusals/refusal.ts';
import { formatDuration, type Settings } from '../../base/settings/schema.ts';
import { lifetimesOf } from './lifetimes.ts';
import { isPlainHttp } from './redirect-uris.ts';
import { BROWSER_URL_FIELDS, type ClientMetadata, responseTypesOf } from './schema.ts';

export const PLAIN_JWT_TYP =
  'Access tokens have typ JWT, as ID tokens may. An API must tell them apart by aud, or by token_use being "access".';

/** Each way in which a client is less strict than the defaults, with what that gives up. */
export function relaxationsOf(metadata: ClientMetadata, settings: Settings): Problem[] {
  const own = lifetimesOf({ metadata }, settings);
  const standard = lifetimesOf({ metadata: {} }, settings);
  const httpHosts = new Set(
    BROWSER_URL_FIELDS.flatMap((field) => metadata[field].filter(isPlainHttp)).map(
      (uri) => new URL(uri).host,
    ),
  );
  const longer = (seconds: number): string =>
    `last longer than the default of ${formatDuration(seconds)}, and so does a stolen one`;

  const relaxations: [applies: boolean, field: keyof ClientMetadata, consequence: string][] = [
    [
      !metadata.require_pkce,
      'require_pkce',
      'PKCE is not required, so a stolen code can be injected into another sign-in.',
    ],
    [
      responseTypesOf(metadata).some((type) => type.includes('id_token')),
      'response_types',
      'ID tokens pass through the browser, and can end up in its history.',
    ],
    [
      !metadata.rotate_refresh_tokens,
      'rotate_refresh_tokens',
      'Refresh tokens are not rotated, so Postern cannot notice that one was stolen along with the client secret.',
    ],
    [
      metadata.allow_http_redirects,
      'allow_http_redirects',
      `Codes may be sent over plain HTTP, where anyone on the network can read them${httpHosts.size > 0 ? `: ${[...httpHosts].join(', ')}` : ''}.`,
    ],
    [
      metadata.allowed_origins.length > 0,
      'allowed_origins',
      `Pages at ${metadata.allowed_origins.join(', ')} can get and read this client's tokens.`,
    ],
    [
      metadata.access_token_format === 'jwt',
      'access_token_format',
      'Access tokens for no API have the same aud as ID tokens. Whoever accepts them must also check scope or token_use.',
    ],
    [metadata.access_token_typ === 'JWT', 'access_token_typ', PLAIN_JWT_TYP],
    [
      own.accessToken > standard.accessToken,
      'access_token_ttl',
      `Access tokens ${longer(standard.accessToken)}.`,
    ],
    [own.idToken > standard.idToken, 'id_token_ttl', `ID tokens ${longer(standard.idToken)}.`],
    [
      own.refreshToken > standard.refreshToken,
      'refresh_token_ttl',
      `Unused refresh tokens ${longer(standard.refreshToken)}.`,
    ],
    [
      !metadata.confirm_logout,
      'confirm_logout',
      "A link with one of the session's ID tokens signs the user out without asking.",
    ],
  ];
  return relaxations.filter(([applies]) => applies).map(([, field, message]) => ({ path: [field], message }));
}
