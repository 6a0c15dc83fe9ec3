import type { Access } from './access/access.ts';
import type { ClientAuthentication } from './clients/authentication.ts';
import type { Clients } from './clients/clients.ts';
import type { MetadataDocuments } from './clients/metadata-documents.ts';
import type { SelfRegistration } from './clients/self-registration.ts';
import type { WorkloadIdentities } from './clients/workload-identity.ts';
import type { Consents } from './consents/consents.ts';
import type { DeclaredConfig } from './declared-config/apply.ts';
import type { Deliveries } from './deliveries/deliveries.ts';
import type { Events } from './events/events.ts';
import type { SigningKeys } from './keys/signing-keys.ts';
import type { Sessions } from './sessions/sessions.ts';
import type { SettingsStore } from './settings/settings.ts';
import type { AccessTokens } from './tokens/access-tokens.ts';
import type { Artifacts } from './tokens/artifacts.ts';
import type { TokenExchange } from './tokens/exchange.ts';
import type { Families } from './tokens/families.ts';
import type { Grants } from './tokens/grants.ts';
import type { SpentValues } from './tokens/spent-values.ts';
import type { UserCodes } from './tokens/user-codes.ts';
import type { UpstreamSignIn } from './upstreams/upstream-sign-in.ts';
import type { Upstreams } from './upstreams/upstreams.ts';
import type { FirstAdmin } from './users/first-admin.ts';
import type { PasswordSignIn } from './users/password-sign-in.ts';
import type { Users } from './users/users.ts';

export interface Features {
  access: Access;
  accessTokens: AccessTokens;
  artifacts: Artifacts;
  clientAuthentication: ClientAuthentication;
  clients: Clients;
  consents: Consents;
  declaredConfig: DeclaredConfig;
  deliveries: Deliveries;
  events: Events;
  families: Families;
  firstAdmin: FirstAdmin;
  grants: Grants;
  keys: SigningKeys;
  metadataDocuments: MetadataDocuments;
  passwordSignIn: PasswordSignIn;
  selfRegistration: SelfRegistration;
  sessions: Sessions;
  settings: SettingsStore;
  spentValues: SpentValues;
  tokenExchange: TokenExchange;
  upstreams: Upstreams;
  upstreamSignIn: UpstreamSignIn;
  userCodes: UserCodes;
  users: Users;
  workloadIdentities: WorkloadIdentities;
}

/** The features that one module of a higher layer declares that it needs. */
export type Uses<Name extends keyof Features> = Pick<Features, Name>;
