import type { Change } from '../../platform/changes.ts';
import type { Database } from '../../platform/database/types.ts';
import type { Grants } from '../tokens/grants.ts';

/** What each user has allowed each client. It outlasts sessions and tokens. */
export class Consents {
  constructor(
    private readonly db: Database,
    private readonly grants: Grants,
  ) {}

  async scopes(userId: string, clientId: string): Promise<string[]> {
    return (await this.db.consent.findMany({ where: { userId, clientId } })).map(({ scope }) => scope);
  }

  async add(userId: string, clientId: string, scopes: string[]): Promise<void> {
    await this.db.$transaction(async (tx) => {
      for (const scope of scopes.toSorted()) {
        const key = { userId, clientId, scope };
        const create = { ...key, createdAt: new Date() };
        await tx.consent.upsert({ where: { userId_clientId_scope: key }, create, update: key });
      }
    });
  }

  /** Forgets the consent and ends every token that the client holds for the user. */
  async revoke(change: Change, userId: string, clientId: string): Promise<void> {
    await change.tx.consent.deleteMany({ where: { userId, clientId } });
    await this.grants.end(change, { userId, clientId });
  }
}
