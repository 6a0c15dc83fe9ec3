import type { Database, Transaction } from '../../../platform/database/types.ts';
import { type ClaimsOwner, claimWarnings } from '../../authorization/claims/custom.ts';
import type { Problem } from '../../base/refusals/refusal.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Api } from '../../directory/access/schema.ts';
import { PLAIN_JWT_TYP, relaxationsOf } from '../../directory/clients/relaxations.ts';
import type { ClientMetadata } from '../../directory/clients/schema.ts';
import { type Entry, type Kind, LABELS, MANAGED } from './collections/collection.ts';
import type { Collections } from './journal.ts';

const KINDS = ['client', 'api', 'scope'] as const;

interface Dependencies {
  collections: Collections;
  db: Database;
  settings: SettingsStore;
}

/**
 * What is valid, but less safe than an admin may think: a client's relaxed defaults, and claims that users can influence.
 * The console, the admin API, the config file's commands and the doctor all show these.
 */
export class Warnings {
  constructor(private readonly deps: Dependencies) {}

  async of(kind: Kind, { source, fields }: Entry, tx?: Transaction): Promise<Problem[]> {
    const settings = await this.deps.settings.get(tx);
    if (kind === 'settings') {
      // Marking an attribute as editable changes what claims that were saved earlier are worth.
      const all = settings.user_editable_attributes.length > 0 ? await this.all(tx) : [];
      return all
        .filter((sentence) => sentence.includes(' user.attributes'))
        .map((message) => ({ path: ['user_editable_attributes'], message }));
    }
    if (!isOneOf(kind) || !MANAGED.includes(source)) return [];

    const ofClaims = claimWarnings(kind, (fields as Api).claims, settings);
    if (kind === 'client') return [...relaxationsOf(fields as ClientMetadata, settings), ...ofClaims];
    return fields.access_token_typ === 'JWT'
      ? [{ path: ['access_token_typ'], message: PLAIN_JWT_TYP }, ...ofClaims]
      : ofClaims;
  }

  /** The warnings of the enabled entries, or only of those that `filter` accepts. Each names its entry. */
  async all(tx?: Transaction, filter = (_kind: Kind, _id: string): boolean => true): Promise<string[]> {
    const sentences: string[] = [];
    for (const kind of KINDS)
      for (const entry of await this.deps.collections[kind].allFrom(tx ?? this.deps.db, MANAGED)) {
        if (entry.fields.disabled || !filter(kind, entry.id)) continue;
        for (const { path, message } of await this.of(kind, entry, tx))
          sentences.push(`The ${LABELS[kind]} ${entry.id}, ${String(path[0])}: ${message}`);
      }
    return sentences;
  }
}

function isOneOf(kind: Kind): kind is ClaimsOwner {
  return (KINDS as readonly Kind[]).includes(kind);
}
