import { isForAdmin } from '../../base/refusals/for-admins.ts';
import { userRefusal } from '../../base/refusals/for-users.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { AccountOwner } from '../../directory/users/account-owner.ts';
import { cleanPicture, MAX_PICTURE_BYTES } from '../../directory/users/picture-files.ts';
import type { Pictures } from '../../directory/users/pictures.ts';
import {
  ATTRIBUTE_PREFIX,
  type Attributes,
  EDITABLE_FIELDS,
  type Profile,
} from '../../directory/users/profile.ts';
import type { Administration } from '../administration/administration.ts';
import { type Fields, plain, versionOf } from '../administration/collections/collection.ts';
import { actorOf, refuseDeclared } from './own-account.ts';

/** What a user types, by field. An empty text clears the field, and one that is left out stays as it is. */
export type TypedProfile = Record<string, string | undefined>;

/** A picture is uploaded, never linked: some apps download it, and a user must not choose where they connect to. */
const TEXT_FIELDS = EDITABLE_FIELDS.filter((name) => name !== 'picture' && name !== 'address');

const ADDRESS_PARTS = ['street_address', 'postal_code', 'locality', 'region', 'country'] as const;

interface Dependencies {
  administration: Administration;
  pictures: Pictures;
  settings: SettingsStore;
}

/** Changes that users make to their own profile. No flag of verification, and no unmarked attribute, is among them. */
export class OwnProfile {
  constructor(private readonly deps: Dependencies) {}

  /** The fields that a user can type in, with their present values. */
  async textsOf(profile: Profile): Promise<Record<string, string>> {
    const { user_editable_attributes: marked } = await this.deps.settings.get();
    return Object.fromEntries([
      ...TEXT_FIELDS.map((name) => [name, textOf(profile[name] as string | undefined)]),
      ...ADDRESS_PARTS.map((part) => [part, textOf(profile.address?.[part])]),
      ...marked.map((name) => [
        ATTRIBUTE_PREFIX + name,
        Object.hasOwn(profile.attributes, name) ? textOf(profile.attributes[name]) : '',
      ]),
    ]) as Record<string, string>;
  }

  async update(owner: AccountOwner, typed: TypedProfile): Promise<void> {
    refuseDeclared(owner);
    const { administration } = this.deps;
    const entry = await administration.get('user', owner.user.id);
    const profile = entry.fields as Profile;

    const changes: Fields = {};
    // A formatted address would no longer match its parts once one of them changes.
    const address: Fields = { ...profile.address, formatted: undefined };
    const attributes: Fields = { ...profile.attributes };
    for (const [name, present] of Object.entries(await this.textsOf(profile))) {
      const text = typed[name]?.replaceAll('\r\n', '\n').trim() ?? present;
      if (text === present) continue;
      const value = text || undefined;
      if (name.startsWith(ATTRIBUTE_PREFIX))
        changes.attributes = assign(attributes, name.slice(ATTRIBUTE_PREFIX.length), value);
      else if (ADDRESS_PARTS.some((part) => part === name)) changes.address = assign(address, name, value);
      else changes[name] = value ?? null;
    }

    try {
      // With the version, so that the attributes that were read above cannot undo an admin's change.
      await administration.update('user', entry.id, changes, actorOf(owner), versionOf(entry));
    } catch (error) {
      const path = isForAdmin(error) && error.problems[0]?.path.map(String);
      if (!path) throw error;
      const field = path[0] === 'address' ? (path[1] ?? '') : path.join('.');
      throw userRefusal(field === 'name' ? 'name.invalid' : 'profile.invalid', { field });
    }
  }

  async removePicture(owner: AccountOwner): Promise<void> {
    refuseDeclared(owner);
    await this.deps.administration.update('user', owner.user.id, { picture: null }, actorOf(owner));
  }

  async setPicture(owner: AccountOwner, bytes: Buffer): Promise<void> {
    refuseDeclared(owner);
    const { administration, pictures } = this.deps;
    const [id, actor] = [owner.user.id, actorOf(owner)];
    const file = cleanPicture(bytes);
    if (!file || file.content.length > MAX_PICTURE_BYTES)
      throw userRefusal('picture.invalid', { size: MAX_PICTURE_BYTES / 1024 });
    await administration.alter('user', id, { actor }, async (journal, entry) => {
      await pictures.save(journal.change, id, file);
      await journal.note('user', id, entry);
    });
  }
}

function textOf(value: Attributes[string] | undefined): string {
  return [value ?? []].flat().join(', ');
}

/** Sets one member, and returns a copy without the members that are undefined. */
function assign(fields: Fields, name: string, value: unknown): Fields {
  return plain(Object.assign(fields, { [name]: value }));
}
