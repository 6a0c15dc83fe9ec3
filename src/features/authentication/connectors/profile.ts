import { isIP } from 'node:net';
import { bareHost, isPublicAddress } from '../../../platform/addresses.ts';
import { displayText } from '../../base/input/fields.ts';
import { isWellFormedUsername } from '../../directory/users/chosen-usernames.ts';
import {
  attributeValue,
  detailsIn,
  email as emailSchema,
  type Profile,
} from '../../directory/users/profile.ts';
import { asciiLowerCase, isMailbox } from '../../directory/users/schema.ts';
import type { UpstreamProfile } from './connector.ts';
import { upstreamRefusal } from './failure.ts';
import type { Assertion, Claims } from './oidc-variant.ts';
import type { UpstreamDefinition } from './schema.ts';

/**
 * OpenID Connect Core §2 limits `sub` to 255 ASCII characters. Some providers send non-ASCII, so that is
 * allowed.
 */
const SUBJECT = /^[^\p{Cc}\p{Cs}]{1,255}$/u;
const displayName = displayText(200);

/**
 * Builds a profile from the claims. An invalid claim is dropped, so that the user can still sign in.
 */
export function toProfile(
  upstream: UpstreamDefinition,
  claims: Claims,
  assertion: Assertion,
): UpstreamProfile {
  const { issuer, subject } = assertion;
  if (!SUBJECT.test(subject)) {
    throw upstreamRefusal('upstream_invalid_response', 'The sub is too long or has control characters.');
  }
  const email = emailSchema.safeParse(assertion.email).data;
  const mappings = upstream.role_mappings;
  // Microsoft's "groups overage": a claim with too many values is omitted, and listed in `_claim_names`.
  const withheld = mappings.find(({ claim }) => claimValues(claims._claim_names, claim).length > 0);
  return {
    upstreamId: upstream.id,
    issuer,
    subject,
    email,
    // An address that only equals another after normalisation, such as one with a Kelvin sign for K, is a
    // different mailbox. It must not count as verified.
    emailVerified: assertion.emailVerified && email !== undefined && isMailbox(email),
    name: displayName.safeParse(claims.name).data ?? displayName.safeParse(claims.preferred_username).data,
    details: detailsOf(upstream, claims),
    attributes: Object.fromEntries(
      Object.entries(upstream.attribute_mappings).map(([name, claim]) => [
        name,
        attributeValue.safeParse(claimAt(claims, claim)).data ?? null,
      ]),
    ),
    roles: mappings
      .filter(({ claim, value }) => claimValues(claims, claim).includes(value))
      .map(({ role }) => role),
    authTime:
      typeof claims.auth_time === 'number' ? Math.min(Date.now(), claims.auth_time * 1000) : undefined,
    remark:
      withheld && `The upstream left ${withheld.claim} out of the token for its size, so it gave no roles.`,
  };
}

function detailsOf(upstream: UpstreamDefinition, claims: Claims): Partial<Profile> {
  const { details } = detailsIn(claims);
  const username =
    typeof claims.preferred_username === 'string' ? asciiLowerCase(claims.preferred_username) : '';
  const vouches = upstream.type === 'oidc' && upstream.trust_email && claims.phone_number_verified === true;
  return {
    ...details,
    picture: details.picture && isPublicUrl(details.picture) ? details.picture : undefined,
    // Microsoft's is an email address. The part before its @ could be anyone's name, so it is not taken.
    ...(isWellFormedUsername(username) && { username }),
    ...(details.phone_number && { phone_number_verified: vouches }),
  };
}

/** Some apps download a picture, and many upstreams let people choose its URL. What a name resolves to cannot be seen here. */
function isPublicUrl(text: string): boolean {
  const url = new URL(text);
  const host = bareHost(url);
  return (
    url.protocol === 'https:' &&
    (isIP(host)
      ? isPublicAddress(host)
      : /\.(?!(local|localhost|internal|lan|home|corp|arpa)\.?$)[^.]+\.?$/.test(host))
  );
}

/** A dotted name such as `realm_access.roles` is a path into nested objects, unless a claim has exactly that name. */
export function claimAt(claims: unknown, name: string): unknown {
  const member = (from: unknown, key: string): unknown =>
    typeof from === 'object' && from !== null && Object.hasOwn(from, key) ? (from as Claims)[key] : undefined;
  return member(claims, name) ?? name.split('.').reduce(member, claims);
}

/** A claim's string values. */
export function claimValues(claims: unknown, name: string): string[] {
  return [claimAt(claims, name)].flat().filter((item) => typeof item === 'string');
}
