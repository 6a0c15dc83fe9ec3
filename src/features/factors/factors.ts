import { z } from 'zod';
import type { Change, Changes } from '../../platform/changes.ts';
import type { Database, Transaction } from '../../platform/database/types.ts';
import type { Access } from '../access/access.ts';
import { type Acting, Declined } from '../self-service/acting.ts';
import type { Notices } from '../self-service/notices.ts';
import { LOST_PASSWORD } from '../users/imported-passwords.ts';
import { hasSecondFactor, type User, type Users } from '../users/users.ts';

export const factorRecord = z.object({
  id: z.string(),
  kind: z.enum(['passkey', 'totp', 'recovery_code']),
  name: z.string().nullable(),
  created_at: z.iso.datetime(),
  last_used_at: z.iso.datetime().nullable(),
});

/** What is common to passkeys, authenticator apps and recovery codes. */
export class Factors {
  constructor(
    private readonly db: Database,
    private readonly changes: Changes,
    private readonly stores: { access: Access; users: Users; notices: Notices },
  ) {}

  async list(userId: string): Promise<z.infer<typeof factorRecord>[]> {
    return (
      await this.db.factor.findMany({ where: { userId }, orderBy: [{ createdAt: 'asc' }, { id: 'asc' }] })
    ).map((row, i) => ({
      // A recovery code's id is its hash.
      id: row.kind === 'recovery_code' ? String(i) : row.id,
      kind: row.kind as z.infer<typeof factorRecord>['kind'],
      name: row.name,
      created_at: row.createdAt.toISOString(),
      last_used_at: row.lastUsedAt?.toISOString() ?? null,
    }));
  }

  /** Never the last way in, nor the last second factor of someone who must have one. */
  async remove(acting: Acting, id: string): Promise<void> {
    const { access, users, notices } = this.stores;
    const required = (await access.catalog()).requiresSecondFactor(acting.user);
    const own = { userId: acting.user.id, kind: { not: 'recovery_code' } };
    await this.changes.commit(async (change) => {
      const { factor } = change.tx;
      const row = await factor.findFirst({ where: { ...own, id } });
      if (!row) return;
      await factor.deleteMany({ where: { id } });
      if (row.kind === 'passkey') await refuseLockOut(change.tx, own.userId);
      if (!(await factor.count({ where: own }))) {
        if (required) throw new Declined('factor.required');
        await this.removeAll(change, own.userId);
      }
      users.outdate(change, own.userId);
      await notices.record(change, row.kind === 'totp' ? 'totp_removed' : 'passkey_removed', acting);
    });
  }

  async removeAll(change: Change, userId: string): Promise<void> {
    await change.tx.factor.deleteMany({ where: { userId } });
    this.stores.users.outdate(change, userId);
  }
}

/** Throws unless the user still has a password, a passkey, or an identity at an upstream that works. */
export async function refuseLockOut(tx: Transaction, id: string): Promise<void> {
  const upstreams = (await tx.upstream.findMany({ where: { disabled: false }, select: { id: true } })).map(
    (row) => row.id,
  );
  const ways = [
    { passwordHash: { not: null }, NOT: { passwordHash: LOST_PASSWORD } },
    { factors: { some: { kind: 'passkey' } } },
    { identities: { some: { upstreamId: { in: upstreams } } } },
  ];
  if (!(await tx.user.count({ where: { id, OR: ways } }))) throw new Declined('account.last_way');
}

/** A first factor is added on the strength of one step. Of two who try at once, the later must show the other's. */
export async function refuseLateFirst(tx: Transaction, user: User): Promise<void> {
  if (!hasSecondFactor(user) && (await tx.factor.count({ where: { userId: user.id } })))
    throw new Declined('sign_in.fresh');
}
