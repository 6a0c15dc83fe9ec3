import { after, MINUTE } from '../../../platform/clock.ts';
import type { Storage } from '../../../platform/database/open.ts';
import type { Row, Transaction } from '../../../platform/database/types.ts';
import { StorageQuota } from '../throttles/storage-quota.ts';

export type Payload = Record<string, unknown>;

export interface NewArtifact {
  payload: Payload;
  expiresAt: Date;
  /**
   * Lets related artifacts be deleted together: the grant id for codes and tokens, and the user id for links and
   * unfinished sign-ins. Undo links have a separate group for each user. Stored in the column `grantId`.
   */
  groupId?: string;
  userCode?: string;
  /** The storage quota to charge (see `quotaKeyOf`). Set it when an unauthenticated request can create the artifact. */
  chargeTo?: string;
}

/**
 * How long expired rows are kept. A device that polls late can still be told that its code expired, and clock skew
 * between nodes does no harm.
 */
export const KEEP_EXPIRED_FOR = 10 * MINUTE;

export type Artifact = Pick<Row.Artifact, 'consumedAt' | 'expiresAt' | 'replyPending'> & { payload: Payload };

interface StoredRow {
  payload: Uint8Array;
  consumedAt: Date | number | null;
  expiresAt: Date | number;
  replyPending: unknown;
}

interface Dependencies {
  storage: Storage;
}

/**
 * Stores artifacts: authorization and device codes, opaque and refresh tokens, one-time links, and the state of
 * requests in progress. Each row is keyed by a hash of the secret value, and its payload is encrypted.
 */
export class Artifacts {
  private readonly quota = new StorageQuota();

  constructor(private readonly deps: Dependencies) {}

  /** Also returns an expired artifact until the cleanup job deletes it, so that the caller can report "expired". */
  async find(kind: string, value: string): Promise<Artifact | undefined> {
    const hash = this.hash(kind, value);
    const row = await this.deps.storage.direct.first<StoredRow>(
      'SELECT "payload", "consumedAt", "expiresAt", "replyPending" FROM "Artifact" WHERE "hash" = $1',
      [hash],
    );
    return row && this.toArtifact(hash, row);
  }

  async findByUserCode(userCode: string): Promise<Artifact | undefined> {
    const where = { userCodeHash: this.hash('UserCode', userCode) };
    const row = await this.deps.storage.db.artifact.findUnique({ where });
    return row ? this.toArtifact(row.hash, row) : undefined;
  }

  /** The unused, unexpired artifacts that were saved with this `groupId`. */
  async findGroup(tx: Transaction, group: string): Promise<Artifact[]> {
    const where = { grantId: group, consumedAt: null, expiresAt: { gt: new Date() } };
    return (await tx.artifact.findMany({ where })).map((row) => this.toArtifact(row.hash, row));
  }

  async save(kind: string, value: string, artifact: NewArtifact, tx?: Transaction): Promise<void> {
    const row = this.rowOf(kind, value, artifact);
    const { chargeTo, expiresAt } = artifact;
    if (chargeTo)
      this.quota.charge(row.hash, chargeTo, row.payload.length, after(KEEP_EXPIRED_FOR, expiresAt));
    await (tx
      ? tx.artifact.createMany({ data: row })
      : this.deps.storage.direct.insert({ table: 'Artifact', row }));
  }

  /** Returns false, and writes nothing, if the artifact has been deleted, consumed or already attached to a grant. */
  async update(kind: string, value: string, artifact: NewArtifact): Promise<boolean> {
    const { hash, payload, grantId, userCodeHash, expiresAt } = this.rowOf(kind, value, artifact);
    const updated = await this.deps.storage.direct.write(
      `UPDATE "Artifact" SET "payload" = $1, "grantId" = $2, "userCodeHash" = $3, "expiresAt" = $4
        WHERE "hash" = $5 AND "consumedAt" IS NULL AND "grantId" IS NULL RETURNING 1`,
      [payload, grantId, userCodeHash, expiresAt, hash],
    );
    return updated !== undefined;
  }

  /** Replaces the payload and the expiry, unless the artifact has been deleted or consumed. */
  async renew(kind: string, value: string, artifact: NewArtifact): Promise<void> {
    const { hash, payload, expiresAt } = this.rowOf(kind, value, artifact);
    await this.deps.storage.direct.write(
      'UPDATE "Artifact" SET "payload" = $1, "expiresAt" = $2 WHERE "hash" = $3 AND "consumedAt" IS NULL',
      [payload, expiresAt, hash],
    );
  }

  /** Marks the artifact as used. Among concurrent callers, exactly one gets true. */
  async consume(kind: string, value: string, tx: Transaction = this.deps.storage.db): Promise<boolean> {
    const where = { hash: this.hash(kind, value), consumedAt: null };
    return (await tx.artifact.updateMany({ where, data: { consumedAt: new Date() } })).count > 0;
  }

  /** Moves `consumedAt` to now, which restarts a used refresh token's grace period. */
  async resetConsumedAt(tx: Transaction, kind: string, value: string): Promise<void> {
    await tx.artifact.updateMany({
      where: { hash: this.hash(kind, value) },
      data: { consumedAt: new Date() },
    });
  }

  /**
   * Refresh token rotation: consumes `value` and saves its successor `next` in the same commit. The used token is
   * kept until the successor expires, so that a replay can be detected.
   */
  async replace(kind: string, value: string, next: string, successor: NewArtifact): Promise<boolean> {
    const used = await this.deps.storage.direct.write(
      'UPDATE "Artifact" SET "consumedAt" = $1, "expiresAt" = $2, "replyPending" = TRUE WHERE "hash" = $3 AND "consumedAt" IS NULL RETURNING 1',
      [new Date(), successor.expiresAt, this.hash(kind, value)],
      { table: 'Artifact', row: this.rowOf(kind, next, successor) },
    );
    return used !== undefined;
  }

  /** Clears `replyPending` on rotated tokens, once the responses that carry their successors have been sent. */
  async clearReplyPending(kind: string, values: string[]): Promise<void> {
    const hashes = values.map((value) => this.hash(kind, value));
    const list = this.deps.storage.dialect === 'sqlite' ? 'json_each($1)' : 'json_array_elements_text($1)';
    await this.deps.storage.direct.write(
      `UPDATE "Artifact" SET "replyPending" = NULL WHERE "hash" IN (SELECT value FROM ${list})`,
      [JSON.stringify(hashes)],
    );
  }

  /** Records a device's poll. Returns false if the last recorded poll was less than `interval` seconds ago. */
  async poll(kind: string, value: string, interval: number): Promise<boolean> {
    const where = {
      hash: this.hash(kind, value),
      OR: [{ polledAt: null }, { polledAt: { lte: after(-interval) } }],
    };
    return (
      (await this.deps.storage.db.artifact.updateMany({ where, data: { polledAt: new Date() } })).count > 0
    );
  }

  async remove(kind: string, value: string, tx: Transaction = this.deps.storage.db): Promise<void> {
    await tx.artifact.deleteMany({ where: { hash: this.hash(kind, value) } });
    this.refund(kind, value);
  }

  /** Stops charging an artifact to its storage quota, for example because it led to a successful sign-in. */
  refund(kind: string, value: string): void {
    this.quota.refund(this.hash(kind, value));
  }

  /** Deletes the artifacts with this `groupId`. With `lastingUntil`, deletes only those that expire then or later. */
  async removeGroup(tx: Transaction, group: string, lastingUntil?: Date): Promise<void> {
    await tx.artifact.deleteMany({ where: { grantId: group, expiresAt: { gte: lastingUntil } } });
  }

  async removeKind(tx: Transaction, kind: string): Promise<void> {
    await tx.artifact.deleteMany({ where: { kind } });
  }

  private rowOf(
    kind: string,
    value: string,
    artifact: NewArtifact,
  ): Omit<Row.Artifact, 'consumedAt' | 'polledAt' | 'replyPending' | 'payload'> & {
    payload: Uint8Array<ArrayBuffer>;
  } {
    const hash = this.hash(kind, value);
    return {
      hash,
      kind,
      payload: this.deps.storage.sealer.seal(`artifact ${hash}`, artifact.payload),
      grantId: artifact.groupId ?? null,
      userCodeHash: artifact.userCode ? this.hash('UserCode', artifact.userCode) : null,
      expiresAt: artifact.expiresAt,
    };
  }

  private toArtifact(hash: string, { payload, consumedAt, expiresAt, replyPending }: StoredRow): Artifact {
    return {
      payload: this.deps.storage.sealer.unseal(`artifact ${hash}`, payload) as Payload,
      consumedAt: consumedAt === null ? null : new Date(consumedAt),
      expiresAt: new Date(expiresAt),
      replyPending: Boolean(replyPending),
    };
  }

  private hash(kind: string, value: string): string {
    return this.deps.storage.sealer.hash(`artifact ${kind}`, value);
  }
}
