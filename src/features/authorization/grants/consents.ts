import type { Cache, Change, Changes, Requester } from '../../../platform/database/changes.ts';
import type { Database, Transaction } from '../../../platform/database/types.ts';

interface Dependencies {
  db: Database;
  changes: Changes;
}

/** The scopes that each user has consented to for each client. Consent outlasts sessions and tokens. */
export class Consents {
  private readonly cache: Cache<string[]>;

  constructor(private readonly deps: Dependencies) {
    const { changes } = deps;

    this.cache = changes.cache('consent', 10_000, (key, tx) => {
      const [userId, clientId] = JSON.parse(key) as [string, string];
      return this.scopes(userId, clientId, tx);
    });
  }

  /** Bypasses the cache, because the request right after a consent may reach a node whose cache is still stale. */
  async scopes(userId: string, clientId: string, tx: Transaction = this.deps.db): Promise<string[]> {
    return (await tx.consent.findMany({ where: { userId, clientId } })).map(({ scope }) => scope);
  }

  async cachedScopes(userId: string, clientId: string): Promise<string[]> {
    return (await this.cache.get(JSON.stringify([userId, clientId]))) ?? [];
  }

  /** Whether the user has consented to all of `scopes`. */
  async cover(userId: string, clientId: string, scopes: string[], tx?: Transaction): Promise<boolean> {
    const allowed = await this.scopes(userId, clientId, tx);
    return scopes.every((scope) => allowed.includes(scope));
  }

  async add(userId: string, clientId: string, scopes: string[], requester: Requester): Promise<void> {
    await this.deps.changes.commitAs(requester, async (change) => {
      const createdAt = new Date();
      for (const scope of scopes) {
        const key = { userId, clientId, scope };
        const create = { ...key, createdAt };
        await change.tx.consent.upsert({ where: { userId_clientId_scope: key }, create, update: key });
      }
      change.invalidate(this.cache, JSON.stringify([userId, clientId]));
    });
  }

  /** Deletes everyone's consent to a scope. */
  async removeScope(change: Change, scope: string): Promise<void> {
    if ((await change.tx.consent.deleteMany({ where: { scope } })).count > 0) change.invalidate(this.cache);
  }

  /** Only deletes the consent. Use `Revocations#revokeConsent` to also revoke the client's tokens. */
  async remove(change: Change, userId: string, clientId: string): Promise<void> {
    await change.tx.consent.deleteMany({ where: { userId, clientId } });
    change.invalidate(this.cache, JSON.stringify([userId, clientId]));
  }
}
