import type { PasswordSignIn } from '../../authentication/passwords/password-sign-in.ts';
import type { Rights } from '../../authorization/policy/credential.ts';
import { PERSONAL_SCOPES, type Policy } from '../../authorization/policy/policy.ts';
import { type KeyChecks, type LiveKey, ownerOf } from '../../authorization/tokens/key-checks.ts';
import type { ReplayGuard } from '../../base/artifacts/replay-guard.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import { originsOf } from '../../directory/access/catalog.ts';
import type { Api, Method } from '../../directory/access/schema.ts';
import { KEY_PATTERN } from '../../directory/api-keys/format.ts';
import type { User } from '../../directory/users/users.ts';
import { type Credential, credentialsIn, isForeign, selectCredential } from './credentials.ts';
import type { Digest } from './digest.ts';
import { type OriginalRequest, type Principal, requireMethodAndUrl } from './original-request.ts';
import { type Rule, scopesAt } from './rule.ts';
import { checkSignature } from './signatures.ts';
import { checkSignedUrl } from './signed-urls.ts';
import type { TokenChecks } from './tokens.ts';

/** An authenticated caller, and the method by which they authenticated. */
export interface Identity extends Principal {
  method: Method;
}

export interface VerifyRequest {
  asked: OriginalRequest;
  api: Api;
  rule: Rule;
  /** The user's rights, if the request came with a valid app cookie. */
  cookie?: Rights;
}

/**
 * The `realm` for `WWW-Authenticate` challenges: the API's identifier, without characters that would need
 * escaping.
 */
export function realmOf({ identifier }: Api): string {
  return identifier.replaceAll(/["\\,]/g, '');
}

interface Dependencies {
  issuer: string;
  tokenChecks: TokenChecks;
  keyChecks: KeyChecks;
  digest: Digest;
  passwordSignIn: PasswordSignIn;
  replayGuard: ReplayGuard;
  policy: Policy;
}

export class Verifier {
  constructor(private readonly deps: Dependencies) {}

  /** Throws a Refusal unless the request has exactly one credential, which is valid and satisfies the rule. */
  async verify(input: VerifyRequest): Promise<Identity> {
    const { asked, api, rule, cookie } = input;
    const all = credentialsIn(asked);
    const own = all.length > 1 || cookie ? this.ownCredentials(asked, all) : all;
    // With nothing else to go by, a foreign credential is tried, so that the event says what is wrong with it.
    const credential = selectCredential(
      own.length > 0 || cookie ? own : all,
      api.accept,
      cookie !== undefined,
    );
    const principal = credential
      ? await this.authenticate(credential, input)
      : cookie && principalOfUser(cookie, input);
    if (principal)
      return {
        ...principal,
        scopes: scopesAt(api, rule, principal),
        method: credential?.method ?? 'cookie',
      };
    if (KEY_PATTERN.test(asked.target ?? ''))
      throw new Refusal('key_in_query', 'An API key was sent in the URL, where it is never read.');
    throw new Refusal('no_credential', 'The request has no credential.');
  }

  /** The request's credentials, apart from an app cookie and from those that are plainly not Postern's. */
  ownCredentials(request: OriginalRequest, all = credentialsIn(request)): Credential[] {
    return all.filter((credential) => !isForeign(credential, request, this.deps.issuer));
  }

  private async authenticate(credential: Credential, input: VerifyRequest): Promise<Principal> {
    const { asked, api, rule } = input;
    const { tokenChecks, keyChecks, digest } = this.deps;
    switch (credential.method) {
      case 'token':
        if (!['bearer', 'dpop'].includes(credential.scheme))
          throw new Refusal('scheme_unknown', 'The Authorization header has an unknown scheme.');
        return tokenChecks.check(asked, credential.scheme, credential.token, api);
      case 'api_key':
        return this.principalOfKey(await keyChecks.byBearer(credential.secret), asked);
      case 'digest':
        return this.principalOfKey(
          await digest.check(requireMethodAndUrl(asked), credential.fields, realmOf(api)),
          asked,
        );
      case 'password':
        return principalOfUser(await this.byPassword(credential.login, credential.password, input), input);
      case 'signature': {
        // A signature has no audience, so only the signed host ties it to one API.
        if (!originsOf(api).includes(requireMethodAndUrl(asked).origin))
          throw new Refusal(
            'unknown_host',
            `Signatures count only at an API's origins, and ${api.identifier} has none.`,
            { status: 403 },
          );
        const live = credential.inUrl
          ? { ...(await checkSignedUrl(requireMethodAndUrl(asked), keyChecks)), bodyVerified: false }
          : await checkSignature(requireMethodAndUrl(asked), keyChecks, this.deps.replayGuard);
        if (rule.bodyRequired && !live.bodyVerified && !['GET', 'HEAD'].includes(asked.method ?? ''))
          throw new Refusal(
            'body_unchecked',
            'The rule has body=required, and no signed body was passed on.',
            { about: ownerOf(live.key) },
          );
        return {
          // Check the key again after reading a body: a slow sender could keep the upload open until after a
          // revocation.
          ...(await this.principalOfKey(asked.body ? await keyChecks.judge(live) : live, asked)),
          bodyVerified: live.bodyVerified,
          // Signed URLs are handed to third parties, who must not learn the key owner's personal details.
          withheld: credential.inUrl ? PERSONAL_SCOPES : [],
        };
      }
    }
  }

  private async principalOfKey(live: LiveKey, { from }: OriginalRequest): Promise<Principal> {
    await this.deps.keyChecks.use(live, from);
    const { key, user, scopes, roles, dropped } = live;
    return {
      subject: (key.userId ?? key.clientId) as string,
      user,
      clientId: key.clientId ?? undefined,
      scopes,
      roles,
      dropped,
    };
  }

  private async byPassword(
    login: string,
    password: string,
    { asked: { from } }: VerifyRequest,
  ): Promise<Rights> {
    const result = await this.deps.passwordSignIn.attempt({ login, password, address: from.address });
    if (result instanceof Refusal) throw result.with({ status: result.retryAfter ? 429 : undefined });
    const { userId, revision } = result;
    const rights = await this.deps.policy.check({ kind: 'password', userId, revision });
    if (rights instanceof Refusal) throw rights.with({ about: { userId } });
    return rights;
  }
}

/**
 * The principal for a user who authenticated directly, by cookie or password, and so has all the scopes of
 * their roles. They need no scope if the API defines none, or if the rule requires roles instead.
 */
function principalOfUser({ user, scopes, roles, dropped }: Rights, { api, rule }: VerifyRequest): Principal {
  const forThisApi = Object.keys(api.scopes).length === 0 || rule.roles.length > 0;
  return { subject: (user as User).id, user, scopes, roles, dropped, forThisApi };
}
