import { resolveServiceRequest } from '../../../features/directory/access/requests.ts';
import type { Uses } from '../../../features/features.ts';
import {
  accepted,
  acceptedClaims,
  callOf,
  clientOf,
  param,
  requestedResources,
  setParams,
} from '../../provider/call.ts';
import type { GrantType } from './grant-type.ts';

/** RFC 6749 §4.4: a service gets a token for itself. */
export function clientCredentialsGrant({ claims }: Uses<'claims'>): GrantType {
  return async (ctx, issue) => {
    const call = callOf(ctx);
    const client = clientOf(ctx);

    // 1. The service gets all the scopes that it asks for, on one API, or nothing (§3.3, and RFC 8707 §2).
    const request = { scope: param(ctx, 'scope'), resources: requestedResources(ctx) };
    const { scopes, apis } = accepted(resolveServiceRequest(call.catalog, client, request));
    setParams(ctx, { scope: scopes.join(' ') || undefined, resource: apis[0]?.identifier });

    // 2. There is no user grant, so the token carries the client's epoch instead: a random value that is replaced
    // when the client is disabled, which invalidates its tokens.
    const roles = call.catalog.rolesOfService(client);
    const built = await claims.build(call.catalog, { client, scopes, roles, apis }, 'access_token');
    call.subject = { grantId: client.epoch, roles, claims: acceptedClaims(ctx, built) };

    // 3. The provider checks any DPoP proof, and signs a JWT or stores an opaque token.
    await issue();
  };
}
