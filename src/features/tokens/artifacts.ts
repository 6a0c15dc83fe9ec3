import { after } from '../../platform/clock.ts';
import type { Storage } from '../../platform/database/open.ts';
import type { Row, Transaction } from '../../platform/database/types.ts';

export type Payload = Record<string, unknown>;

export interface NewArtifact {
  payload: Payload;
  expiresAt: Date;
  grantId?: string;
  userCode?: string;
}

export type Artifact = Pick<Row.Artifact, 'consumedAt' | 'expiresAt'> & { payload: Payload };

/** Codes, opaque tokens and requests in progress. Each is found by a hash of its value, and its payload is sealed. */
export class Artifacts {
  constructor(private readonly storage: Storage) {}

  /** Expired ones are found until they are swept, so that a caller can be told why. */
  async find(kind: string, value: string, tx: Transaction = this.storage.db): Promise<Artifact | undefined> {
    return this.open(await tx.artifact.findUnique({ where: { hash: this.hash(kind, value) } }));
  }

  async findByUserCode(userCode: string): Promise<Artifact | undefined> {
    const where = { userCodeHash: this.hash('UserCode', userCode) };
    return this.open(await this.storage.db.artifact.findUnique({ where }));
  }

  async save(
    kind: string,
    value: string,
    artifact: NewArtifact,
    tx: Transaction = this.storage.db,
  ): Promise<void> {
    await tx.artifact.createMany({ data: this.rowOf(kind, value, artifact) });
  }

  /** Never brings back one that is gone, nor alters one that is used or has joined a grant. */
  async update(kind: string, value: string, artifact: NewArtifact): Promise<boolean> {
    const { hash, ...data } = this.rowOf(kind, value, artifact);
    const where = { hash, consumedAt: null, grantId: null };
    return (await this.storage.db.artifact.updateMany({ where, data })).count > 0;
  }

  /** True for exactly one caller, however many race. */
  async consume(
    kind: string,
    value: string,
    tx: Transaction = this.storage.db,
    keepUntil?: Date,
  ): Promise<boolean> {
    const where = { hash: this.hash(kind, value), consumedAt: null };
    return (
      (await tx.artifact.updateMany({ where, data: { consumedAt: new Date(), expiresAt: keepUntil } }))
        .count > 0
    );
  }

  /** Notes a poll. False if the last one noted was less than `interval` seconds ago. */
  async poll(kind: string, value: string, interval: number): Promise<boolean> {
    const where = {
      hash: this.hash(kind, value),
      OR: [{ polledAt: null }, { polledAt: { lte: after(-interval) } }],
    };
    return (await this.storage.db.artifact.updateMany({ where, data: { polledAt: new Date() } })).count > 0;
  }

  async remove(kind: string, value: string): Promise<void> {
    await this.storage.db.artifact.deleteMany({ where: { hash: this.hash(kind, value) } });
  }

  /** Removes the one-time links that were saved with this user's id as their `grantId`. */
  async removeLinksOf(tx: Transaction, userId: string): Promise<void> {
    await tx.artifact.deleteMany({ where: { grantId: userId } });
  }

  async removeKind(tx: Transaction, kind: string): Promise<void> {
    await tx.artifact.deleteMany({ where: { kind } });
  }

  private rowOf(
    kind: string,
    value: string,
    artifact: NewArtifact,
  ): Omit<Row.Artifact, 'consumedAt' | 'polledAt' | 'payload'> & { payload: Uint8Array<ArrayBuffer> } {
    const hash = this.hash(kind, value);
    return {
      hash,
      kind,
      payload: this.storage.sealer.seal(`artifact ${hash}`, artifact.payload),
      grantId: artifact.grantId ?? null,
      userCodeHash: artifact.userCode ? this.hash('UserCode', artifact.userCode) : null,
      expiresAt: artifact.expiresAt,
    };
  }

  private open(row: Row.Artifact | null): Artifact | undefined {
    if (!row) return undefined;
    const payload = this.storage.sealer.unseal(`artifact ${row.hash}`, row.payload) as Payload;
    return { payload, consumedAt: row.consumedAt, expiresAt: row.expiresAt };
  }

  private hash(kind: string, value: string): string {
    return this.storage.sealer.hash(`artifact ${kind}`, value);
  }
}
