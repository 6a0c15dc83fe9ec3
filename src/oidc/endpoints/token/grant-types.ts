import type Provider from 'oidc-provider';
import { DEVICE_CODE } from '../../../features/directory/clients/schema.ts';
import type { Features } from '../../../features/features.ts';
import type { Overrides } from '../../provider/workarounds.ts';
import { clientCredentialsGrant } from './client-credentials.ts';
import { authorizationCodeGrant, deviceCodeGrant } from './codes.ts';
import type { GrantType } from './grant-type.ts';
import { refreshTokenGrant } from './refresh-token.ts';
import { registerTokenExchange } from './token-exchange.ts';
/**
 * Puts Postern's steps around the grant types that the provider has built in. A grant type that it does not have is
 * registered whole, as in token-exchange.ts.
 */
export function grantWrapper(features: Features): Overrides['wrapGrant'] {
  const grantTypes: Record<string, GrantType> = {
    authorization_code: authorizationCodeGrant(features),
    client_credentials: clientCredentialsGrant(features),
    refresh_token: refreshTokenGrant(features),
    [DEVICE_CODE]: deviceCodeGrant(features),
  };
  return (type, handler) => {
    const grant = grantTypes[type];
    return grant ? (ctx) => grant(ctx, () => handler(ctx)) : handler;
  };
}

/** Registers the grant types that oidc-provider does not implement. */
export function registerOwnGrantTypes(provider: Provider, features: Features): void {
  registerTokenExchange(provider, features);
}
