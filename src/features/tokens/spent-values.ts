import { isUniqueViolation } from '../../platform/database/errors.ts';
import type { Storage } from '../../platform/database/open.ts';

/** Refuses a second use of a value, such as the jti of an assertion or a proof, across all processes. */
export class SpentValues {
  constructor(private readonly storage: Storage) {}

  /** True only the first time. */
  async spend(owner: string, value: string, expiresAt: Date): Promise<boolean> {
    const hash = this.storage.sealer.hash('spent value', JSON.stringify([owner, value]));
    try {
      await this.storage.db.spentValue.createMany({ data: { hash, expiresAt } });
      return true;
    } catch (error) {
      if (isUniqueViolation(error)) return false;
      throw error;
    }
  }
}
