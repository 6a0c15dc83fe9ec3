import type { errors } from 'oidc-provider';
import { Refusal } from '../../features/base/refusals/refusal.ts';
import { callOf, type Context, param } from './call.ts';

type Rule = [pattern: RegExp, reason: string, detail: (ctx: Context) => string];

const metadataOf = (
  ctx: Context,
): { token_endpoint_auth_method: string; grant_types: string[] } | undefined =>
  [...callOf(ctx).clients.values()][0]?.metadata;

/**
 * Maps the provider's most common error messages to an event reason and an explanation for the admin.
 * test/admin/explanations.test.js triggers each rule.
 */
const RULES: Rule[] = [
  [
    /authentication mechanism does not match/,
    'wrong_auth_method',
    (ctx) =>
      `The app sent ${credentialOf(ctx)}, but the client is registered for ${metadataOf(ctx)?.token_endpoint_auth_method}.`,
  ],
  [
    /grant type is not allowed|grant-type:device_code is not allowed/,
    'grant_type_not_allowed',
    (ctx) =>
      `The app used ${param(ctx, 'grant_type') ?? 'the device flow'}, and the client has only: ${metadataOf(ctx)?.grant_types.join(', ') || 'none'}.`,
  ],
  [
    /response_type is not allowed/,
    'response_type_not_allowed',
    (ctx) => `The client does not have the response type ${param(ctx, 'response_type')}.`,
  ],
  [
    /code_verifier (must be a string with|contains invalid)/,
    'pkce_malformed',
    (ctx) => {
      const verifier = param(ctx, 'code_verifier') ?? '';
      const invalid = [...new Set(verifier.match(/[^\w.~-]/g))]
        .slice(0, 5)
        .map((mark) => JSON.stringify(mark));
      const found = invalid.length > 0 ? `has ${invalid.join(', ')}` : `has ${verifier.length} characters`;
      return `The code_verifier ${found}. RFC 7636 requires 43 to 128 letters, digits or any of - . _ ~, so it was not compared.`;
    },
  ],
  [
    /code_verifier must not be provided without/,
    'pkce_unexpected',
    () => 'A code_verifier was sent, but the authorization request had no code_challenge.',
  ],
  [
    /code_verifier must be provided/,
    'pkce_mismatch',
    () => 'The code needs a code_verifier, and none was sent.',
  ],
  [
    /code_verifier does not match/,
    'pkce_mismatch',
    () => 'The code_verifier is not the one for the code_challenge of this sign-in.',
  ],
  [
    /code_challenge_method must be provided|not supported value of code_challenge_method/,
    'pkce_plain',
    (ctx) =>
      `The code_challenge_method is ${param(ctx, 'code_challenge_method')?.slice(0, 20) ?? 'missing, which means plain'}. Only S256 is accepted.`,
  ],
  [
    /no client authentication mechanism provided/,
    'client_not_named',
    (ctx) =>
      ctx.query.client_id
        ? 'The parameters are in the URL, where they are not read, since URLs end up in logs. They belong in the body.'
        : 'The request has no client_id, no Basic credentials and no client_assertion.',
  ],
  [
    /no access token provided/,
    'no_credential',
    (ctx) =>
      ctx.query.access_token
        ? 'The access token is in the URL, where it is not read, since URLs end up in logs. It belongs in the Authorization header.'
        : 'The request has no access token.',
  ],
  [
    /access token missing openid scope/,
    'openid_missing',
    () =>
      'Userinfo needs a token with the scope openid. This one was not granted it, or its client has lost it.',
  ],
  [
    /authorization code is expired/,
    'code_expired',
    () => 'The code had expired: it was redeemed more than a minute after it was issued.',
  ],
  [
    /authorization code not found/,
    'code_unknown',
    () => 'The code is not one of this server’s, or it expired or was revoked some time ago.',
  ],
  [
    /authorization code redirect_uri mismatch/,
    'code_redirect_uri_mismatch',
    () => 'The redirect_uri sent with the code is not the one that the code was sent to.',
  ],
  [/client mismatch/, 'issued_to_another_client', () => 'The code or token was issued to another client.'],
];

export function explainProviderError(ctx: Context, error: errors.OIDCProviderError): Refusal {
  const detail = [...new Set([error.error_description, error.error_detail])].filter(Boolean).join(': ');
  const rule = RULES.find(([pattern]) => pattern.test(detail));
  return rule ? new Refusal(rule[1], rule[2](ctx)) : new Refusal(error.error, detail);
}

function credentialOf(ctx: Context): string {
  if (callOf(ctx).original.workloadToken ?? param(ctx, 'client_assertion')) return 'an assertion';
  return ctx.headers.authorization || param(ctx, 'client_secret') ? 'a secret' : 'no credential';
}
