import type { Base } from '../base/base.ts';
import { Access } from './access/access.ts';
import { ApiKeys } from './api-keys/api-keys.ts';
import { ClientAuthentication } from './clients/authentication.ts';
import { Clients } from './clients/clients.ts';
import { MetadataDocuments } from './clients/metadata-documents.ts';
import { SelfRegistration } from './clients/self-registration.ts';
import { WorkloadIdentities } from './clients/workload-identity.ts';
import { IssuedUsernames } from './users/issued-usernames.ts';
import { Pictures } from './users/pictures.ts';
import { Users } from './users/users.ts';

/** The services of the directory layer, plus those of the base layer. */
export interface Directory extends Base {
  access: Access;
  apiKeys: ApiKeys;
  clientAuthentication: ClientAuthentication;
  clients: Clients;
  issuedUsernames: IssuedUsernames;
  metadataDocuments: MetadataDocuments;
  pictures: Pictures;
  selfRegistration: SelfRegistration;
  users: Users;
  workloadIdentities: WorkloadIdentities;
}

export function createDirectory(below: Base): Directory {
  const access = new Access(below);
  const clients = new Clients(below);

  const issuedUsernames = new IssuedUsernames(below);
  const users = new Users({ ...below, issuedUsernames });
  below.settings.addDependentCache(access.cache);

  return {
    ...below,
    access,
    apiKeys: new ApiKeys(below),
    clientAuthentication: new ClientAuthentication({ ...below, clients }),
    clients,
    issuedUsernames,
    metadataDocuments: new MetadataDocuments({ ...below, access, clients }),
    pictures: new Pictures({ ...below, users }),
    selfRegistration: new SelfRegistration({ ...below, access, clients }),
    users,
    workloadIdentities: new WorkloadIdentities(below),
  };
}
