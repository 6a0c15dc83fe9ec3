import { createPublicKey, hash, type JsonWebKey } from 'node:crypto';
import {
  compactVerify,
  createLocalJWKSet,
  decodeJwt,
  errors,
  type JWK,
  type JWTPayload,
  jwtVerify,
  SignJWT,
} from 'jose';
import { z } from 'zod';
import { boundedMap } from '../../../platform/bounded.ts';
import { after, epochSeconds } from '../../../platform/clock.ts';
import { type SigningAlgorithm, signingAlgorithm } from '../input/fields.ts';
import { LONGEST_TOKEN_LIFE } from '../settings/schema.ts';

export interface StoredKey {
  kid: string;
  alg: SigningAlgorithm;
  privateJwk: JWK;
  createdAt: Date;
  /** From this time on, verifiers can be assumed to have fetched the public key. */
  knownAt: Date;
  signsFrom: Date | null;
  signsUntil: Date | null;
}

/**
 * The life cycle of a signing key:
 * - next: published in the JWKS, but not yet signing.
 * - current: signs new tokens.
 * - retired: still published, until the last token that it signed has expired.
 * - archived: no longer published, and kept only to verify an old ID token sent as `id_token_hint`.
 */
export type KeyState = 'current' | 'next' | 'retired' | 'archived';
const ORDER: KeyState[] = ['current', 'next', 'retired', 'archived'];

export interface Key extends Omit<StoredKey, 'signsUntil'> {
  state: KeyState;
  /** When the next key took over signing, or is scheduled to. */
  signsUntil?: Date;
}

/**
 * The claim `token_use` says what a JWT is. Its `typ` and its `aud` cannot: a client can choose an access token that has
 * the same as its ID token.
 */
export const TOKEN_USE = { access: 'access', id: 'id' } as const;

/** Tokens from version 0.1.0 have no `token_use`, and are told apart by `typ`. Logout tokens are neither. */
export function tokenUseOf(header: { typ?: string }, claims: JWTPayload): unknown {
  return claims.token_use ?? { 'at+jwt': TOKEN_USE.access, JWT: TOKEN_USE.id }[header.typ ?? 'JWT'];
}

/** A snapshot of the signing keys. States are computed from timestamps, so all processes switch keys together. */
export class KeySet {
  /** Current keys come first, with RS256 first among them, for clients that simply use the first key in the JWKS. */
  readonly keys: Key[];
  /** When the next key changes state and this snapshot becomes stale, in milliseconds since the epoch. */
  readonly validUntil: number;
  readonly jwks: { keys: JWK[] };
  private readonly publicKeys: ReturnType<typeof createLocalJWKSet>;
  private allPublicKeys?: ReturnType<typeof createLocalJWKSet>;
  /** Caches verified tokens. It needs no invalidation, because any change to the keys creates a new KeySet. */
  private readonly verified = boundedMap<JWTPayload>(10_000);

  constructor(stored: StoredKey[], now = new Date()) {
    this.keys = stored
      .map((key) => withState(key, stored, now))
      .toSorted((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state) || b.alg.localeCompare(a.alg));
    const changes = this.keys.flatMap(({ signsUntil }) =>
      signsUntil ? [signsUntil, publishedUntil(signsUntil)] : [],
    );
    this.validUntil = Math.min(...changes.filter((date) => date > now).map((date) => date.getTime()));
    this.jwks = { keys: this.keys.filter(({ state }) => state !== 'archived').map(publicJwk) };
    this.publicKeys = createLocalJWKSet(this.jwks);
  }

  find(alg: SigningAlgorithm, state: KeyState): Key[] {
    return this.keys.filter((key) => key.alg === alg && key.state === state);
  }

  sign(alg: SigningAlgorithm, typ: string, claims: JWTPayload): Promise<string> {
    const [key] = this.find(alg, 'current');
    if (!key) throw new Error(`There is no signing key for ${alg}`);
    return new SignJWT(claims).setProtectedHeader({ alg, typ, kid: key.kid }).sign(key.privateJwk);
  }

  /** Throws one of jose's errors unless the JWT is an unexpired access token. */
  async verifyAccessToken<Claims>(jwt: string, issuer: string): Promise<Claims> {
    const key = hash('sha256', jwt, 'base64');
    const known = this.verified.get(key);
    if (known?.iss === issuer && Number(known.exp) > epochSeconds()) return known as Claims;
    const { payload, protectedHeader } = await jwtVerify(jwt, this.publicKeys, {
      issuer,
      algorithms: signingAlgorithm.options,
    });
    if (tokenUseOf(protectedHeader, payload) !== TOKEN_USE.access)
      throw new errors.JWTClaimValidationFailed('not an access token', payload, 'token_use');
    this.verified.set(key, payload);
    return payload as Claims;
  }

  /**
   * The claims of an ID token that this server issued, or undefined. As a hint, it counts after it has expired, and after
   * its key has been archived.
   */
  async readIdTokenHint(jwt: string, issuer: string): Promise<JWTPayload | undefined> {
    this.allPublicKeys ??= createLocalJWKSet({ keys: this.keys.map(publicJwk) });
    try {
      const { protectedHeader } = await compactVerify(jwt, this.allPublicKeys, {
        algorithms: signingAlgorithm.options,
      });
      const claims = decodeJwt(jwt);
      return claims.iss === issuer && tokenUseOf(protectedHeader, claims) === TOKEN_USE.id
        ? claims
        : undefined;
    } catch {
      return undefined;
    }
  }
}

export const keyRecord = z.object({
  kid: z.string(),
  alg: z.string(),
  state: z.enum(ORDER),
  created_at: z.iso.datetime(),
  signs_from: z.iso.datetime().nullable(),
  signs_until: z.iso.datetime().nullable(),
});

/** Converts a key to the format used by the command line and the admin API. */
export function describeKey({
  kid,
  alg,
  state,
  createdAt,
  signsFrom,
  signsUntil,
}: Key): z.infer<typeof keyRecord> {
  return {
    kid,
    alg,
    state,
    created_at: createdAt.toISOString(),
    signs_from: signsFrom?.toISOString() ?? null,
    signs_until: signsUntil?.toISOString() ?? null,
  };
}

function publishedUntil(signsUntil: Date): Date {
  return after(LONGEST_TOKEN_LIFE, signsUntil);
}

function withState(key: StoredKey, all: StoredKey[], now: Date): Key {
  const { signsFrom } = key;
  if (!signsFrom) return { ...key, signsUntil: undefined, state: 'next' };
  const starts = all.flatMap((other) => (other.alg === key.alg && other.signsFrom ? [other.signsFrom] : []));
  const [successorStart] = starts
    .filter((start) => start > signsFrom)
    .toSorted((a, b) => a.getTime() - b.getTime());
  const signsUntil = key.signsUntil ?? successorStart;
  // An algorithm's earliest key is never `next`, so it can sign even on a node whose clock is behind that of the node
  // that created it.
  if (signsFrom > now && starts.some((start) => start < signsFrom))
    return { ...key, signsUntil, state: 'next' };
  if (!signsUntil || signsUntil > now) return { ...key, signsUntil, state: 'current' };
  return { ...key, signsUntil, state: publishedUntil(signsUntil) > now ? 'retired' : 'archived' };
}

function publicJwk({ kid, alg, privateJwk }: Key): JWK {
  const key = createPublicKey({ key: privateJwk as JsonWebKey, format: 'jwk' }).export({ format: 'jwk' });
  return { ...key, kid, alg, use: 'sig' };
}
