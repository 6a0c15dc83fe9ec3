import type { Change } from '../../../platform/database/changes.ts';
import type { Database, Row } from '../../../platform/database/types.ts';
import { randomSecret } from '../../../platform/sealing.ts';
import type { PictureFile } from './picture-files.ts';
import type { Users } from './users.ts';

export const PICTURES_PATH = '/pictures';

interface Dependencies {
  db: Database;
  issuer: string;
  users: Users;
}

/**
 * Stores the pictures that users upload. Apps load a picture with no credential, so its URL is unguessable, and changes
 * with each upload. `Users` deletes the picture when the user's `picture` field stops naming it.
 */
export class Pictures {
  constructor(private readonly deps: Dependencies) {}

  async save(change: Change, userId: string, { type, content }: PictureFile): Promise<void> {
    const id = randomSecret();
    await this.deps.users.updateProfile(change, userId, {
      picture: `${this.deps.issuer}${PICTURES_PATH}/${id}`,
    });
    await change.tx.picture.create({
      data: { id, userId, type, content: new Uint8Array(content) },
      select: { id: true },
    });
  }

  /** `id` may be unvalidated input from a request. */
  async find(id: string): Promise<Row.Picture | null> {
    return /^[\w-]{1,64}$/.test(id) ? this.deps.db.picture.findUnique({ where: { id } }) : null;
  }

  /** Whether the URL is that of an uploaded picture, rather than one elsewhere. */
  isUploaded(url: string | undefined): boolean {
    return url?.startsWith(`${this.deps.issuer}${PICTURES_PATH}/`) ?? false;
  }
}
