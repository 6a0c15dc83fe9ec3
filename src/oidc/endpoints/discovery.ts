import type { KeySet } from '../../features/base/keys/key-set.ts';
import { ADMIN_SCOPES } from '../../features/directory/access/schema.ts';
import type { Uses } from '../../features/features.ts';
import { MINUTE } from '../../platform/clock.ts';
import { type AfterStep, callOf } from '../provider/call.ts';

/** Adds Postern's own features to the discovery document, and keeps archived keys out of the JWKS. */
export function amendDiscovery(
  keys: KeySet,
  { translations, signUp }: Uses<'translations' | 'signUp'>,
): AfterStep {
  return async (ctx) => {
    if (ctx.status !== 200) return;
    if (ctx.oidc.route === 'jwks') {
      ctx.body = keys.jwks;
      ctx.set('cache-control', `public, max-age=${5 * MINUTE}`);
    }
    if (ctx.oidc.route !== 'discovery') return;

    const { catalog, settings } = callOf(ctx);
    const metadata = ctx.body as Record<string, string[]>;
    const apiScopes = catalog.apis.flatMap((api) => Object.keys(api.scopes));
    const authMethods = metadata.token_endpoint_auth_methods_supported;
    const authAlgorithms = metadata.token_endpoint_auth_signing_alg_values_supported;
    ctx.body = {
      ...metadata,
      // Some clients ask for every scope listed here.
      scopes_supported: [
        ...catalog.identityScopes,
        ...apiScopes.filter((scope) => !Object.hasOwn(ADMIN_SCOPES, scope)),
      ],
      claims_supported: [
        ...new Set([
          ...(metadata.claims_supported ?? []),
          ...catalog.customScopes.flatMap(({ claims }) => Object.keys(claims)),
        ]),
      ],
      claims_parameter_supported: true,
      end_session_endpoint: `${ctx.oidc.issuer}/logout`,
      // No access token ever comes from the authorization endpoint.
      grant_types_supported: metadata.grant_types_supported?.filter((type) => type !== 'implicit'),
      introspection_endpoint_auth_methods_supported: authMethods,
      introspection_endpoint_auth_signing_alg_values_supported: authAlgorithms,
      revocation_endpoint_auth_methods_supported: authMethods,
      revocation_endpoint_auth_signing_alg_values_supported: authAlgorithms,
      ui_locales_supported: translations.languages,
      prompt_values_supported: [
        'none',
        'login',
        'consent',
        'select_account',
        ...((await signUp.isOffered()) ? ['create'] : []),
      ],
      registration_endpoint:
        settings.dynamic_registration === 'closed' ? undefined : `${ctx.oidc.issuer}/register`,
      client_id_metadata_document_supported: settings.dynamic_registration === 'open' || undefined,
    };
  };
}
