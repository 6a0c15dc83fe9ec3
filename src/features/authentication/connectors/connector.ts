import type { Attributes, Profile } from '../../directory/users/profile.ts';

/** What Postern keeps of an upstream's claims about a user. */
export interface UpstreamProfile {
  upstreamId: string;
  issuer: string;
  subject: string;
  email?: string;
  emailVerified: boolean;
  name?: string;
  /** The other standard claims, and a `username` if the upstream's is one that Postern could take. */
  details?: Partial<Profile>;
  /** Set if userinfo failed, so that a claim which is not in `details` may still exist. */
  incomplete?: boolean;
  /** The values of the upstream's `attribute_mappings`. Null where the claim is absent. */
  attributes?: Record<string, Attributes[string] | null>;
  roles: string[];
  /** Milliseconds since the epoch. */
  authTime?: number;
  /** A note for the operator, added to the sign-in event. Example: the groups claim was too large to send. */
  remark?: string;
}

/** Options for one authorization request to an upstream. */
export interface SignInOptions {
  loginHint?: string;
  /** The OIDC `max_age`, in seconds. Zero forces a new sign-in, like `prompt=login`. */
  maxAge?: number;
  /** The user wants to choose an account, instead of using the one that is signed in at the upstream. */
  chooseAccount?: boolean;
}

/** What Postern stores while the browser is at the upstream, to check its answer against. A connector may add to it. */
export interface Expectation {
  /**
   * The OAuth `state`: a random value that the upstream sends back, and by which Postern finds this sign-in.
   */
  state: string;
  maxAge?: number;
  /** Milliseconds since the epoch. */
  startedAt: number;
}

/**
 * Postern's client for one upstream identity provider that signs users in by browser redirect. A connector
 * only speaks the upstream's protocol: `UpstreamSignIn` binds the sign-in to the browser, and `Identities`
 * finds the user's account. On failure, each method throws an `upstreamRefusal` whose message contains no
 * secrets.
 */
export interface Connector<Expected extends Expectation = Expectation> {
  /** Returns the authorization URL to redirect the browser to, and the values to check the callback against. */
  begin(options: SignInOptions): Promise<{ url: string; expectation: Expected }>;
  /** Turns the callback's query string into a profile. The upstream's tokens never leave the connector. */
  complete(query: string, expectation: Expected): Promise<UpstreamProfile>;
  /**
   * Tests the configuration as far as is possible without a user. Returns the upstream's clock time, if
   * known.
   */
  test(): Promise<Date | undefined>;
}
