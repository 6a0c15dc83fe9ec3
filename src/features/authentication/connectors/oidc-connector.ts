import {
  compactVerify,
  createRemoteJWKSet,
  customFetch as joseFetch,
  errors,
  exportJWK,
  type JWK,
} from 'jose';
import * as client from 'openid-client';
import { isHttpsOrLoopback } from '../../../platform/addresses.ts';
import { HOUR, MINUTE } from '../../../platform/clock.ts';
import { codeOf, messageOf } from '../../../platform/errors.ts';
import type { Outbound } from '../../../platform/outbound.ts';
import { randomSecret } from '../../../platform/sealing.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Connector, Expectation, SignInOptions, UpstreamProfile } from './connector.ts';
import { upstreamRefusal } from './failure.ts';
import { diagnose } from './oidc-errors.ts';
import type { Claims, OidcVariant } from './oidc-variant.ts';
import { toProfile } from './profile.ts';
import type { UpstreamDefinition } from './schema.ts';

/**
 * The maximum age, in seconds, of the discovery document when a sign-in begins. Fetching the document also
 * checks that the upstream is up, so that the user gets an error from Postern and is not redirected to a dead
 * site.
 */
const DISCOVERY_MAX_AGE = 10;
const CLOCK_TOLERANCE = MINUTE;
const ID_TOKEN_ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];

interface OidcExpectation extends Expectation {
  nonce: string;
  codeVerifier: string;
}

interface Dependencies {
  upstream: UpstreamDefinition;
  variant: OidcVariant;
  redirectUri: string;
  outbound: Outbound;
}

/** The connector for any OpenID provider. Its `variant` holds what one provider does differently. */
export class OidcConnector implements Connector<OidcExpectation> {
  private discovered?: { at: number; configuration: Promise<client.Configuration> };
  private keys?: { uri: string; set: ReturnType<typeof createRemoteJWKSet> };

  constructor(private readonly deps: Dependencies) {}

  begin(options: SignInOptions): Promise<{ url: string; expectation: OidcExpectation }> {
    return this.withDiagnosis(async () => {
      const configuration = await this.discover(DISCOVERY_MAX_AGE);
      const { maxAge, loginHint } = options;
      const expectation = {
        state: randomSecret(),
        nonce: randomSecret(),
        codeVerifier: randomSecret(),
        maxAge,
        startedAt: Date.now(),
      };
      const parameters = Object.entries({
        redirect_uri: this.deps.redirectUri,
        scope: this.deps.variant.scope,
        state: expectation.state,
        nonce: expectation.nonce,
        // PKCE is always used, even if the discovery document does not advertise it (Microsoft's does not).
        code_challenge: await client.calculatePKCECodeChallenge(expectation.codeVerifier),
        code_challenge_method: 'S256',
        max_age: maxAge?.toString(),
        login_hint: loginHint,
        ...this.deps.variant.parameters(options),
      }).filter((entry): entry is [string, string] => entry[1] !== undefined);
      const url = client.buildAuthorizationUrl(configuration, new URLSearchParams(parameters));
      return { url: requireSecureUrl(url.href), expectation };
    });
  }

  complete(query: string, expectation: OidcExpectation): Promise<UpstreamProfile> {
    return this.withDiagnosis(async (secrets) => {
      const configuration = await this.discover(HOUR);
      const tokens = await this.redeem(configuration, new URLSearchParams(query), expectation);
      secrets.push(tokens.access_token);
      const key = await this.verifySignature(configuration, tokens.id_token ?? '');
      let claims: Claims = tokens.claims() ?? {};
      let incomplete = false;
      const isNeeded = this.deps.variant.needsUserinfo(claims);
      if (
        (isNeeded || this.deps.variant.wantsUserinfo?.(claims)) &&
        configuration.serverMetadata().userinfo_endpoint
      ) {
        try {
          claims = merge(
            claims,
            await client.fetchUserInfo(configuration, tokens.access_token, String(claims.sub)),
          );
        } catch (error) {
          if (isNeeded) throw error;
          incomplete = true;
        }
      }
      const profile = toProfile(this.deps.upstream, claims, this.deps.variant.identify(claims, key));
      this.checkFreshness(profile, expectation);
      const remark = profile.remark ?? 'Its userinfo endpoint failed, so the profile may be out of date.';
      return incomplete ? { ...profile, incomplete, remark } : profile;
    });
  }

  test(): Promise<Date | undefined> {
    return this.withDiagnosis(async () => {
      const configuration = await this.discover(0);
      await this.keySet(configuration).reload();
      const request = {
        code: randomSecret(),
        redirect_uri: this.deps.redirectUri,
        code_verifier: randomSecret(),
      };
      const error = await client
        .genericGrantRequest(configuration, 'authorization_code', request)
        .catch((thrown: unknown) => thrown);
      // The code is made up, so `invalid_grant` is the expected answer. Any other error, such as
      // `invalid_client`, points to a configuration problem.
      if (!(error instanceof client.ResponseBodyError) || error.error !== 'invalid_grant') throw error;
      const date = error.response.headers.get('date');
      return date ? new Date(date) : undefined;
    });
  }

  private async redeem(
    configuration: client.Configuration,
    query: URLSearchParams,
    { state, nonce, codeVerifier }: OidcExpectation,
  ): Promise<client.TokenEndpointResponse & client.TokenEndpointResponseHelpers> {
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: codeVerifier };
    const grant = (using: client.Configuration): ReturnType<typeof client.authorizationCodeGrant> =>
      client.authorizationCodeGrant(using, new URL(`${this.deps.redirectUri}?${query.toString()}`), checks);
    const { issuer: discovered } = configuration.serverMetadata();
    // Microsoft's multi-tenant issuer contains the placeholder `{tenantid}`. openid-client resolves it for
    // the ID token, but not for the `iss` response parameter (RFC 9207).
    if (query.get('iss')?.replace(/\/[\da-f-]{36}\//, '/{tenantid}/') === discovered)
      query.set('iss', discovered);

    // Some providers omit `iss` from error responses, and openid-client would then report that instead of the
    // real error. Filling it in is safe, because an error signs no one in.
    if (query.has('error') && !query.has('iss')) query.set('iss', discovered);

    const { issuerAlias } = this.deps.variant;
    if (!issuerAlias) return grant(configuration);

    // openid-client accepts only one issuer, and an authorization code can be redeemed only once. So the
    // token response is fetched once, and validated a second time against the alias if `iss` does not match.
    let reply: Promise<Response> | undefined;
    const withIssuer = (issuer: string): client.Configuration => {
      const metadata = {
        ...(configuration.serverMetadata() as client.ServerMetadata),
        issuer,
        supportsPKCE: undefined,
      };
      const copy = new client.Configuration(metadata, ...this.credentials());
      copy[client.customFetch] = async (url, request) => (await (reply ??= this.fetch(url, request))).clone();
      return copy;
    };
    try {
      return await grant(withIssuer(this.deps.variant.issuer));
    } catch (error) {
      if (codeOf(error) !== 'OAUTH_JWT_CLAIM_COMPARISON_FAILED' || !messageOf(error).includes('"iss"'))
        throw error;
      query.set('iss', issuerAlias);
      return grant(withIssuer(issuerAlias));
    }
  }

  /**
   * Verifies the ID token's signature, and returns the key that signed it. openid-client is not used for
   * this, because it does not reveal the key, and waits a minute before it refetches the JWKS for a new key.
   */
  private async verifySignature(configuration: client.Configuration, idToken: string): Promise<JWK> {
    const keys = this.keySet(configuration);
    const verify = async (): Promise<JWK> => {
      const { key, protectedHeader } = await compactVerify(idToken, keys, {
        algorithms: ID_TOKEN_ALGORITHMS,
      });
      const { n, x } = await exportJWK(key);
      const isSigner = (jwk: JWK): boolean => jwk.kid === protectedHeader.kid && jwk.n === n && jwk.x === x;
      return keys.jwks()?.keys.find(isSigner) ?? {};
    };
    return verify().catch(async (error: unknown) => {
      // The upstream may have replaced a key without changing its `kid`, so refetch the JWKS once. The token
      // came straight from the upstream's token endpoint, so an attacker cannot trigger this fetch at will.
      if (!(error instanceof errors.JWSSignatureVerificationFailed)) throw error;
      await keys.reload();
      return verify();
    });
  }

  private keySet(configuration: client.Configuration): ReturnType<typeof createRemoteJWKSet> {
    const uri = configuration.serverMetadata().jwks_uri;
    if (!uri) throw new Error('Its discovery document has no jwks_uri');
    if (this.keys?.uri !== uri) {
      const set = createRemoteJWKSet(new URL(uri), {
        cooldownDuration: 0,
        [joseFetch]: (url) => this.fetch(url),
      });
      this.keys = { uri, set };
    }
    return this.keys.set;
  }

  /**
   * Checks `auth_time` against the requested `max_age`. The authorization request went through the browser,
   * so anyone at the keyboard could have removed `max_age` from it.
   */
  private checkFreshness({ authTime }: UpstreamProfile, { maxAge, startedAt }: OidcExpectation): void {
    if (maxAge === undefined) return;
    const signedInSince = Math.max(0, startedAt - maxAge * 1000);
    if (
      authTime === undefined
        ? !this.deps.variant.requiresAuthTime
        : authTime >= signedInSince - CLOCK_TOLERANCE * 1000
    )
      return;
    const found = authTime === undefined ? 'has no auth_time' : `says ${new Date(authTime).toISOString()}`;
    throw upstreamRefusal(
      'upstream_not_fresh',
      `The app asked for a sign-in since ${new Date(signedInSince).toISOString()}, and the ID token ${found}.`,
    );
  }

  private discover(maxAge: number): Promise<client.Configuration> {
    const age = Date.now() - (this.discovered?.at ?? 0);
    if (this.discovered && age >= 0 && age < maxAge * 1000) return this.discovered.configuration;

    const issuer = new URL(this.deps.variant.issuer);
    const configuration = client.discovery(issuer, ...this.credentials(), {
      [client.customFetch]: (url, request) => this.fetch(url, request),
      execute: issuer.protocol === 'http:' ? [client.allowInsecureRequests] : [],
    });
    const previous = this.discovered;
    const attempt = { at: Date.now(), configuration };
    this.discovered = attempt;
    // If discovery fails, keep the last good document, so that sign-ins in progress can still complete.
    configuration.catch(() => this.discovered === attempt && (this.discovered = previous));
    return configuration;
  }

  private credentials(): [string, Partial<client.ClientMetadata>, client.ClientAuth] {
    const { client_id: id, client_secret: secret = '' } = this.deps.upstream;
    const authenticate: client.ClientAuth = (server, metadata, body, headers) => {
      if (this.deps.variant.authMethod(server) === 'client_secret_post') {
        client.ClientSecretPost(secret)(server, metadata, body, headers);
      } else {
        headers.set('authorization', `Basic ${this.basicCredentials()}`);
      }
    };
    return [id, { [client.clockTolerance]: CLOCK_TOLERANCE }, authenticate];
  }

  private async fetch(url: string, request?: client.CustomFetchOptions): Promise<Response> {
    const { method, headers, body } = request ?? {};
    const unreachable = (what: string): Refusal => upstreamRefusal('upstream_unreachable', `${url} ${what}.`);
    const response = await this.deps
      .outbound(requireSecureUrl(url), 'anywhere', {
        method,
        headers,
        body: body instanceof URLSearchParams ? body.toString() : undefined,
      })
      .catch((error: unknown) => {
        throw unreachable(`was not reached: ${messageOf(error)}`);
      });
    if (response.status >= 500 || response.status === 429) throw unreachable(`answered ${response.status}`);
    return response;
  }

  /**
   * Runs `work`, and turns any error into a Refusal with secrets redacted, because some providers quote the
   * request in their errors. `work` must add any further secret that it sends to `secrets`.
   */
  private async withDiagnosis<T>(work: (secrets: string[]) => Promise<T>): Promise<T> {
    const { client_secret: secret = '' } = this.deps.upstream;
    const secrets = [
      this.basicCredentials(),
      secret,
      encodeURIComponent(secret),
      new URLSearchParams({ '': secret }).toString().slice(1),
    ];
    try {
      return await work(secrets);
    } catch (error) {
      const { reason, message } = await diagnose(error, this.deps.variant);
      throw new Refusal(
        reason,
        secrets.reduce((text, value) => text.replaceAll(value, '[secret]'), message),
      );
    }
  }

  // Encoded here because openid-client also percent-encodes `-`, `.` and `_`. Many providers do not decode
  // Basic credentials, and would reject those.
  private basicCredentials(): string {
    const { client_id: id, client_secret: secret = '' } = this.deps.upstream;
    return btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`);
  }
}

function requireSecureUrl(url: string): string {
  if (isHttpsOrLoopback(new URL(url))) return url;
  throw new Error(`Its discovery document names ${new URL(url).origin}, which is neither HTTPS nor loopback`);
}

/**
 * Merges ID token and UserInfo claims, and prefers the ID token's. `email` and `email_verified` always come
 * from the same source.
 */
function merge(idToken: Claims, userinfo: Claims): Claims {
  const { email, email_verified } =
    idToken.email === undefined || (idToken.email === userinfo.email && idToken.email_verified === undefined)
      ? userinfo
      : idToken;
  return { ...userinfo, ...idToken, auth_time: idToken.auth_time, email, email_verified };
}
