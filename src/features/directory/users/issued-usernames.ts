import type { Change } from '../../../platform/database/changes.ts';
import type { Transaction } from '../../../platform/database/types.ts';
import type { Sealer } from '../../../platform/sealing.ts';
import { loginKey } from '../../base/input/fields.ts';
import { withoutPunctuation } from './chosen-usernames.ts';
interface Dependencies {
  sealer: Sealer;
}

/**
 * Remembers who each `preferred_username` was issued for. Many apps key accounts on that claim, so whoever got another
 * person's value, even a deleted person's, would get their account in those apps. Only hashes are stored.
 */
export class IssuedUsernames {
  constructor(private readonly deps: Dependencies) {}

  /** The ids of the users that these names were issued for, by name. */
  async ownersOf(tx: Transaction, names: string[]): Promise<Map<string, string>> {
    const byHash = new Map(names.map((name) => [this.hash(name), name]));
    const rows = await tx.issuedUsername.findMany({ where: { hash: { in: [...byHash.keys()] } } });
    return new Map(rows.map(({ hash, userId }) => [byHash.get(hash) as string, userId]));
  }

  async isAnothers(tx: Transaction, name: string, userId?: string): Promise<boolean> {
    const row = await tx.issuedUsername.findUnique({ where: { hash: this.hash(name) } });
    return row !== null && row.userId !== userId;
  }

  /** Does nothing if the name already has an owner. */
  async record({ tx }: Change, name: string, userId: string): Promise<void> {
    await keep(tx, this.hash(name), userId);
  }

  /**
   * Notes names that a user has given up, whether or not Postern issued them: apps may know them from an earlier server.
   * An admin can give such a name to someone else, and a stranger cannot take it.
   */
  async recordFormer({ tx }: Change, names: string[], userId: string): Promise<void> {
    for (const name of names) await keep(tx, this.formerHash(name), userId);
  }

  /** Whether a user has given up this name, or one that differs from it only in punctuation. */
  async isFormer(tx: Transaction, name: string): Promise<boolean> {
    return (await tx.issuedUsername.count({ where: { hash: this.formerHash(name) } })) > 0;
  }

  /** Frees a name for this user, unless apps still know another user by it. Returns whether it is free. */
  async release({ tx }: Change, name: string, userId: string): Promise<boolean> {
    const where = { hash: this.hash(name) };
    const row = await tx.issuedUsername.findUnique({ where });
    if (!row || row.userId === userId) return true;
    const owner = await tx.user.findUnique({ where: { id: row.userId } });
    if (loginKey(owner?.issuedUsername ?? '') === loginKey(name)) return false;
    await tx.issuedUsername.deleteMany({ where });
    return true;
  }

  private hash(name: string): string {
    return this.deps.sealer.hash('issued username', loginKey(name));
  }

  private formerHash(name: string): string {
    return this.deps.sealer.hash('former username', withoutPunctuation(name));
  }
}

async function keep(tx: Transaction, hash: string, userId: string): Promise<void> {
  await tx.issuedUsername.upsert({ where: { hash }, create: { hash, userId }, update: { hash } });
}
