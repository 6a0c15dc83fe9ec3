import type { Authorization } from '../authorization/authorization.ts';
import { Codes } from './factors/codes.ts';
import { Factors } from './factors/factors.ts';
import { Passkeys } from './factors/passkeys.ts';
import { UnfinishedSignIns } from './factors/unfinished-sign-ins.ts';
import { Links } from './links/links.ts';
import { Notices } from './links/notices.ts';
import { LocalPasswords } from './passwords/local-passwords.ts';
import { PasswordSignIn } from './passwords/password-sign-in.ts';
import { HashingQueue } from './passwords/passwords.ts';
import { Identities } from './upstreams/identities.ts';
import { ProfileSync } from './upstreams/profile-sync.ts';
import { UpstreamSignIn } from './upstreams/upstream-sign-in.ts';
import { Upstreams } from './upstreams/upstreams.ts';

/** The services of this layer, and of those below it. */
export interface Authentication extends Authorization {
  codes: Codes;
  factors: Factors;
  identities: Identities;
  links: Links;
  notices: Notices;
  passkeys: Passkeys;
  passwordSignIn: PasswordSignIn;
  unfinishedSignIns: UnfinishedSignIns;
  upstreamSignIn: UpstreamSignIn;
  upstreams: Upstreams;
}

export function createAuthentication(below: Authorization): Authentication {
  const links = new Links(below);
  const notices = new Notices({ ...below, links });
  const codes = new Codes({ ...below, notices });
  const profileSync = new ProfileSync(below);
  const upstreams = new Upstreams({ ...below, profileSync });
  const identities = new Identities({ ...below, links, notices, profileSync });

  const hashingQueue = new HashingQueue(below.environment.workers);
  const passwordSources = [new LocalPasswords({ ...below, hashingQueue })];

  return {
    ...below,
    codes,
    factors: new Factors({ ...below, notices }),
    identities,
    links,
    notices,
    passkeys: new Passkeys({ ...below, codes, notices }),
    passwordSignIn: new PasswordSignIn({ ...below, passwordSources }),
    unfinishedSignIns: new UnfinishedSignIns(below),
    upstreamSignIn: new UpstreamSignIn({ ...below, upstreams, identities }),
    upstreams,
  };
}
