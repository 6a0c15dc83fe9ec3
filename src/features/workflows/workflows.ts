import type { Authentication } from '../authentication/authentication.ts';
import { Administration } from './administration/administration.ts';
import { apiCollection, roleCollection, scopeCollection } from './administration/collections/access.ts';
import { apiKeyCollection } from './administration/collections/api-keys.ts';
import { clientCollection } from './administration/collections/clients.ts';
import { settingsCollection } from './administration/collections/settings.ts';
import { upstreamCollection } from './administration/collections/upstreams.ts';
import { userCollection } from './administration/collections/users.ts';
import { webhookCollection } from './administration/collections/webhooks.ts';
import { Secrets } from './administration/secrets.ts';
import { UserAccess } from './administration/user-access.ts';
import { Warnings } from './administration/warnings.ts';
import { AppCatalogue } from './app-catalogue/app-catalogue.ts';
import { DeclaredConfig } from './declared-config/apply.ts';
import { UserTakeovers } from './declared-config/takeovers.ts';
import type { Importer } from './imports/importer.ts';
import { LinkMail } from './self-service/link-mail.ts';
import { OwnAccount } from './self-service/own-account.ts';
import { OwnCredentials } from './self-service/own-credentials.ts';
import { OwnProfile } from './self-service/own-profile.ts';
import { Recovery } from './self-service/recovery.ts';
import { SignUp } from './self-service/sign-up.ts';
import { Undo } from './self-service/undo.ts';
import { FirstAdmin } from './setup/first-admin.ts';
import { AppSessions } from './verify/app-sessions.ts';
import { Digest } from './verify/digest.ts';
import { TokenChecks } from './verify/tokens.ts';
import { Verifier } from './verify/verifier.ts';

/** The services of this layer, and of those below it. */
export interface Workflows extends Authentication {
  administration: Administration;
  appCatalogue: AppCatalogue;
  appSessions: AppSessions;
  declaredConfig: DeclaredConfig;
  digest: Digest;
  firstAdmin: FirstAdmin;
  importer: () => Promise<Importer>;
  linkMail: LinkMail;
  ownAccount: OwnAccount;
  ownCredentials: OwnCredentials;
  ownProfile: OwnProfile;
  recovery: Recovery;
  secrets: Secrets;
  signUp: SignUp;
  tokenChecks: TokenChecks;
  undo: Undo;
  userAccess: UserAccess;
  verifier: Verifier;
  warnings: Warnings;
}

export function createWorkflows(below: Authentication): Workflows {
  const collections = {
    api: apiCollection(below),
    scope: scopeCollection(below),
    role: roleCollection(below),
    client: clientCollection(below),
    user: userCollection(below),
    upstream: upstreamCollection(below),
    webhook: webhookCollection(below),
    api_key: apiKeyCollection(below),
    settings: settingsCollection(below),
  };
  const administration = new Administration({ ...below, collections });
  const userAccess = new UserAccess({ ...below, administration });
  const warnings = new Warnings({ ...below, collections });
  const linkMail = new LinkMail(below);
  const digest = new Digest(below);
  const tokenChecks = new TokenChecks(below);

  return {
    ...below,
    administration,
    appCatalogue: new AppCatalogue({ ...below, administration, warnings }),
    appSessions: new AppSessions(below),
    declaredConfig: new DeclaredConfig({
      ...below,
      administration,
      warnings,
      userTakeovers: new UserTakeovers(below),
    }),
    digest,
    firstAdmin: new FirstAdmin(below),
    // Loaded on demand, because only the `postern import` command uses it.
    importer: async () => new (await import('./imports/importer.ts')).Importer({ ...below, administration }),
    linkMail,
    ownAccount: new OwnAccount({ ...below, administration, linkMail, userAccess }),
    ownCredentials: new OwnCredentials({ ...below, administration }),
    ownProfile: new OwnProfile({ ...below, administration }),
    recovery: new Recovery({ ...below, linkMail }),
    secrets: new Secrets({ ...below, administration }),
    signUp: new SignUp({ ...below, linkMail }),
    tokenChecks,
    undo: new Undo(below),
    userAccess,
    verifier: new Verifier({ ...below, digest, tokenChecks }),
    warnings,
  };
}
