import { splitScope } from '../../base/input/fields.ts';
import type { OidcVariant } from './oidc-variant.ts';
import { claimAt, claimValues } from './profile.ts';
import type { UpstreamOfType } from './schema.ts';

/** Any provider that follows OpenID Connect Core. */
export function standardVariant(upstream: UpstreamOfType<'oidc'>): OidcVariant {
  const { issuer, scope } = upstream;
  return {
    issuer,
    scope,
    authMethod: ({ token_endpoint_auth_methods_supported: supported }) =>
      upstream.token_endpoint_auth_method ??
      (supported && !supported.includes('client_secret_basic')
        ? 'client_secret_post'
        : 'client_secret_basic'),
    // Many providers reject prompt=select_account, but all must support prompt=login.
    parameters: ({ maxAge, chooseAccount }) => ({
      prompt: maxAge === 0 || chooseAccount ? 'login' : undefined,
    }),
    // OpenID Connect Core §3.1.2.1 requires `auth_time` when the request has `max_age`.
    requiresAuthTime: true,
    // OpenID Connect Core §5.4 lets a provider return these claims from the UserInfo endpoint only.
    needsUserinfo: (claims) =>
      ['name', 'email', 'email_verified'].some((name) => claims[name] === undefined) ||
      Object.values(upstream.attribute_mappings).some((claim) => claimAt(claims, claim) === undefined) ||
      upstream.role_mappings.some(({ claim }) => claimValues(claims, claim).length === 0),
    wantsUserinfo: (claims) =>
      claims.preferred_username === undefined && splitScope(scope).includes('profile'),
    identify: ({ sub, email, email_verified: verified }) => ({
      issuer: new URL(issuer).href,
      subject: String(sub),
      email,
      emailVerified: upstream.trust_email && verified === true,
    }),
    diagnose: () => undefined,
  };
}
