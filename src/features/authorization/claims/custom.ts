// Claims that admins define on a client, an API or a scope: compiling them, checking them, and warning about them.

import { messageOf } from '../../../platform/errors.ts';
import type { Problem } from '../../base/refusals/refusal.ts';
import type { Settings } from '../../base/settings/schema.ts';
import type { ClaimDefinitions, Destination } from '../../directory/access/claim-definitions.ts';
import { EDITABLE_FIELDS } from '../../directory/users/profile.ts';
import { compileExpression, type Expression } from './expressions.ts';

/** What the protocol, Postern's own checks or revocation read from a token or an introspection response. */
const RESERVED = new Set(
  `iss sub aud exp nbf iat jti typ azp nonce at_hash c_hash s_hash auth_time acr amr sid session_state events sub_jwk
  _claim_names _claim_sources scope scp client_id cnf act may_act authorization_details active token_type token_use
  grant_id api_key exchanged_from error __proto__ constructor`.split(/\s+/),
);

const FOR_CLIENTS: Destination[] = ['id_token', 'userinfo'];

export type ClaimsOwner = 'client' | 'api' | 'scope';

export interface CustomClaim {
  name: string;
  in: readonly Destination[];
  required: boolean;
  /** Undefined if the expression does not compile, for which `problem` has the reason. */
  expression?: Expression;
  problem?: string;
}

const compiled = new WeakMap<ClaimDefinitions, CustomClaim[]>();

/** An expression is compiled once for as long as its owner stays cached. */
export function customClaimsOf(owner: ClaimsOwner, definitions: ClaimDefinitions): CustomClaim[] {
  const known = compiled.get(definitions);
  if (known) return known;
  const claims = Object.entries(definitions).map(([name, definition]): CustomClaim => {
    const {
      value,
      required = false,
      ...given
    } = typeof definition === 'string' ? { value: definition } : definition;
    const claim = {
      name,
      required,
      in: given.in ?? (owner === 'api' ? ['access_token' as const] : FOR_CLIENTS),
    };
    if (RESERVED.has(name) || (name === 'roles' && claim.in.some((place) => !FOR_CLIENTS.includes(place))))
      return { ...claim, problem: 'is a claim that Postern sets itself' };
    try {
      return { ...claim, expression: compileExpression(value) };
    } catch (error) {
      return { ...claim, problem: `is not a valid expression: ${messageOf(error)}` };
    }
  });
  compiled.set(definitions, claims);
  return claims;
}

/** Whether Postern sets this claim of an access token itself. */
export function isProtocolClaim(name: string): boolean {
  return RESERVED.has(name) || name === 'roles';
}

export function claimProblems(owner: ClaimsOwner, definitions: ClaimDefinitions): Problem[] {
  return customClaimsOf(owner, definitions).flatMap(({ name, problem }) =>
    problem ? { path: ['claims', name], message: problem } : [],
  );
}

/** A warning for each claim whose value someone other than an admin can choose. */
export function claimWarnings(
  owner: ClaimsOwner,
  definitions: ClaimDefinitions,
  settings: Settings,
): Problem[] {
  const marked = settings.user_editable_attributes;
  const editable = new Set([
    ...EDITABLE_FIELDS.map((field) => `user.${field}`),
    ...marked.map((name) => `user.attributes.${name}`),
    ...(marked.length > 0 ? ['user.attributes'] : []),
  ]);
  return customClaimsOf(owner, definitions).flatMap(
    ({ name, expression: { reads } = { reads: [] as string[] } }) => {
      const chosen = reads.filter((read) => editable.has(read));
      const warnings = [
        chosen.length > 0 &&
          `${chosen.join(' and ')}, which users can edit. An app must not base rights on it.`,
        reads.includes('user.email') &&
          !reads.includes('user.email_verified') &&
          'user.email, which may be unverified. Check user.email_verified too.',
        settings.signup === 'open' &&
          reads.includes('user.username') &&
          'user.username, which people choose when they sign up. No two have the same, but its form proves nothing.',
        owner !== 'client' &&
          reads.includes('client.client_name') &&
          'client.client_name, which a self-registered client chooses for itself.',
      ];
      return warnings.flatMap((text) =>
        text ? { path: ['claims', name], message: `The claim ${name} reads ${text}` } : [],
      );
    },
  );
}
