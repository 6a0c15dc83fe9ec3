// The parameter `claims` (OpenID Connect Core §5.5). The provider's own support is off, because it would refuse requests
// that have only members which it does not know, such as the `access_token` that MSAL sends.

import { z } from 'zod';
import type { RequestedClaims } from '../../../features/authorization/grants/grants.ts';
import { splitScope } from '../../../features/base/input/fields.ts';
import { oauthRefusal } from '../../../features/base/refusals/for-clients.ts';
import { type Context, param, refuse, setParams } from '../../provider/call.ts';

const MAX_LENGTH = 4096;

const claimRequests = z
  .record(
    z.string(),
    z
      .object({
        essential: z.boolean().optional(),
        value: z.unknown().optional(),
        values: z.array(z.unknown()).optional(),
      })
      .nullable(),
  )
  .nullish();

const claimsParameter = z.object({ id_token: claimRequests, userinfo: claimRequests });

type ClaimsParameter = z.infer<typeof claimsParameter>;

/** Refuses a malformed parameter, and drops one that has no effect. */
export function checkClaimsParameter(ctx: Context): void {
  if (!splitScope(param(ctx, 'scope')).includes('openid')) setParams(ctx, { claims: undefined });
  else if (!parse(ctx))
    refuse(
      oauthRefusal(
        'claims_malformed',
        `The parameter claims must be up to ${MAX_LENGTH} characters of JSON, as OpenID Connect Core §5.5 describes.`,
      ),
    );
}

/** The names of the claims asked for. `Claims` releases only those of a scope that the client could have asked for. */
export function requestedClaims(ctx: Context): RequestedClaims | undefined {
  const { id_token: idToken, userinfo } = parse(ctx) ?? {};
  return (idToken ?? userinfo)
    ? { id_token: Object.keys(idToken ?? {}), userinfo: Object.keys(userinfo ?? {}) }
    : undefined;
}

/** §5.5.1: a request for one `sub` may be answered only for that user. */
export function requiredSubject(ctx: Context): unknown {
  return parse(ctx)?.id_token?.sub?.value;
}

/** §5.5.1.1: the `acr` values asked for, in order of preference. */
export function requestedAcr(ctx: Context): { values: string[]; essential: boolean } {
  const {
    value,
    values = value === undefined ? [] : [value],
    essential = false,
  } = parse(ctx)?.id_token?.acr ?? {};
  return {
    values: values.filter((one) => typeof one === 'string'),
    essential: essential && values.length > 0,
  };
}

/** Undefined if the parameter is malformed. */
function parse(ctx: Context): ClaimsParameter | undefined {
  const text = param(ctx, 'claims');
  if (text === undefined) return {};
  try {
    return text.length <= MAX_LENGTH ? claimsParameter.parse(JSON.parse(text)) : undefined;
  } catch {
    return undefined;
  }
}
