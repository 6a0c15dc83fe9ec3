import type { JWK } from 'jose';
import type { ServerMetadata } from 'openid-client';
import type { Refusal } from '../../base/refusals/refusal.ts';
import type { SignInOptions } from './connector.ts';
import type { UpstreamProblem } from './failure.ts';

export type Claims = Record<string, unknown>;

/** The user's identity, as an upstream asserts it. */
export interface Assertion {
  issuer: string;
  subject: string;
  email?: unknown;
  emailVerified: boolean;
}

/** An upstream's error, as a reason code and advice for the operator. */
export type Diagnosis = [problem: UpstreamProblem, advice: string];

/** The behaviour that differs between OpenID providers (Google, Microsoft, or standard OIDC). */
export interface OidcVariant {
  /** The issuer URL used for discovery. */
  issuer: string;
  /** A second accepted value for the ID token's `iss`. Google sometimes omits `https://`. */
  issuerAlias?: string;
  scope: string;
  authMethod(metadata: ServerMetadata): 'client_secret_basic' | 'client_secret_post';
  parameters(options: SignInOptions): Record<string, string | undefined>;
  /** Whether an ID token without `auth_time` is refused when a fresh sign-in was asked for. */
  requiresAuthTime: boolean;
  needsUserinfo(claims: Claims): boolean;
  /** Whether userinfo may have more of the profile, which a sign-in can do without. */
  wantsUserinfo?(claims: Claims): boolean;
  /**
   * Extracts the identity from the claims. Throws a Refusal if the user is not allowed, for example because
   * of their tenant or domain. `key` is the key that signed the ID token.
   */
  identify(claims: Claims, key: JWK): Assertion;
  /** Gives a more precise error for an ID token that was rejected for its `iss`, such as "wrong tenant". */
  explainIssuer?(claims: Claims): Refusal | undefined;
  diagnose(error: string, description: string): Diagnosis | undefined;
}
