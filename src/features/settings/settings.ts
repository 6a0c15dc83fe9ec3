import type { Cache, Change, Changes } from '../../platform/changes.ts';
import type { Storage } from '../../platform/database/open.ts';
import { safeEqual } from '../../platform/sealing.ts';
import { type Settings, settingsSchema } from './schema.ts';

const DEFAULTS = settingsSchema.parse({});
const ALL = 'all';

export class SettingsStore {
  private readonly cache: Cache<Settings>;

  constructor(
    private readonly storage: Storage,
    changes: Changes,
  ) {
    this.cache = changes.cache('settings', 1, async () => {
      const rows = await storage.db.setting.findMany();
      return {
        ...DEFAULTS,
        ...Object.fromEntries(rows.map((row) => [row.name, JSON.parse(row.value) as unknown])),
      };
    });
  }

  async get(): Promise<Settings> {
    return (await this.cache.get(ALL)) as Settings;
  }

  async isInitialAccessToken(token: string): Promise<boolean> {
    const hash = this.hashToken(token);
    return (await this.get()).initial_access_tokens.some((known) => safeEqual(known, hash));
  }

  /** Makes `declared` the file's settings; those it no longer has return to their defaults. */
  async declare(change: Change, declared: Partial<Settings>): Promise<boolean> {
    const tokens = declared.initial_access_tokens?.map((token) => this.hashToken(token));
    const rows = Object.entries({ ...declared, ...(tokens && { initial_access_tokens: tokens }) }).map(
      ([name, value]) => ({ name, value: JSON.stringify(value), declared: true }),
    );
    const stored = await change.tx.setting.findMany({ where: { declared: true } });
    const isStored = (row: (typeof rows)[number]): boolean =>
      stored.some(({ name, value }) => name === row.name && value === row.value);
    if (rows.length === stored.length && rows.every(isStored)) return false;

    await change.tx.setting.deleteMany({
      where: { OR: [{ declared: true }, { name: { in: Object.keys(declared) } }] },
    });
    await change.tx.setting.createMany({ data: rows });
    change.outdate(this.cache, ALL);
    return true;
  }

  private hashToken(token: string): string {
    return this.storage.sealer.hash('initial access token', token);
  }
}
