import { isDeepStrictEqual } from 'node:util';
import type { Change } from '../../../platform/database/changes.ts';
import type { Row } from '../../../platform/database/types.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import {
  type Attributes,
  EDITABLE_FIELDS,
  type Profile,
  profileOf,
  profileSchema,
} from '../../directory/users/profile.ts';
import type { Users } from '../../directory/users/users.ts';
import type { UpstreamProfile } from '../connectors/connector.ts';

/** What an upstream said about a person at their last sign-in. It is stored with the identity, as JSON. */
type LastSaid = Partial<Omit<Profile, 'attributes'>> & Pick<UpstreamProfile, 'attributes'>;

export function whatItSays(profile: UpstreamProfile, known: Row.Identity | null): string {
  return JSON.stringify({ ...detailsOf(profile, known), attributes: profile.attributes } satisfies LastSaid);
}

function detailsOf(
  { details = {}, incomplete }: UpstreamProfile,
  known: Row.Identity | null,
): Partial<Profile> {
  if (!incomplete) return details;
  const { attributes: _mapped, ...last } = lastSaid(known);
  return {
    ...last,
    ...Object.fromEntries(Object.entries(details).filter(([, value]) => value !== undefined)),
  };
}

/** Whether a sign-in has anything to store: news from the upstream, or a mapped attribute that has another value here. */
export function hasProfileNews(known: Row.Identity, user: Row.User, profile: UpstreamProfile): boolean {
  const { attributes } = profileOf(user);
  return (
    known.profile !== whatItSays(profile, known) ||
    (!user.declared && !isDeepStrictEqual(attributes, withMapped(attributes, profile.attributes)))
  );
}

interface Dependencies {
  settings: SettingsStore;
  users: Users;
}

/** Copies a person's profile from an upstream to their account. The config file alone speaks for a declared user. */
export class ProfileSync {
  constructor(private readonly deps: Dependencies) {}

  /** A field follows the upstream until the user or an admin sets it to something else. A mapped attribute always does. */
  async apply(
    change: Change,
    userId: string,
    profile: UpstreamProfile,
    known: Row.Identity | null,
  ): Promise<void> {
    const { settings, users } = this.deps;
    const row = await change.tx.user.findUniqueOrThrow({ where: { id: userId } });
    if (row.declared) return;
    const [present, last, details] = [profileOf(row), lastSaid(known), detailsOf(profile, known)];

    const followed = EDITABLE_FIELDS.filter((name) => isDeepStrictEqual(present[name], last[name]));
    const changes: Partial<Profile> = Object.fromEntries(followed.map((name) => [name, details[name]]));
    const hasPhoneNews =
      details.phone_number !== last.phone_number ||
      details.phone_number_verified !== last.phone_number_verified;
    if (followed.includes('phone_number') && hasPhoneNews)
      changes.phone_number_verified = details.phone_number_verified;
    // A mapping that has been removed takes its attribute with it.
    const others = withoutMapped(present.attributes, last);
    const current = await settings.get(change.tx);
    // A mapped attribute may deny access, so a user must not be able to crowd it out with their own.
    changes.attributes =
      withMapped(others, profile.attributes) ??
      withMapped(without(others, current.user_editable_attributes), profile.attributes) ??
      without(others, Object.keys(profile.attributes ?? {}));
    await users.updateProfile(change, userId, changes);

    // Apps that already know the user by their email must go on doing so.
    const { username } = details;
    const takesUsername = username && username !== last.username && !row.username && !row.issuedUsername;
    if (takesUsername && (await users.isFreeUsername(change.tx, username, current)))
      await users.setChosenUsername(change, userId, username);
  }

  /** Removes the attributes that an identity gave, as its roles are removed, since nothing would keep them true. */
  async withdraw(change: Change, identity: Row.Identity, kept: string[] = []): Promise<void> {
    const row = await change.tx.user.findUniqueOrThrow({ where: { id: identity.userId } });
    if (!row.declared)
      await this.deps.users.setAttributes(
        change,
        row,
        withoutMapped(profileOf(row).attributes, lastSaid(identity), kept),
      );
  }

  /** The same for all of an upstream's identities, which stay. */
  async withdrawAll(change: Change, upstreamId: string, kept: string[]): Promise<void> {
    const where = { upstreamId, profile: { contains: '"attributes":{"' } };
    for (const identity of await change.tx.identity.findMany({ where })) {
      await this.withdraw(change, identity, kept);
      // Otherwise the next sign-in would remove a value that an admin has set since.
      const { issuer, subject } = identity;
      const last = lastSaid(identity);
      const attributes = Object.fromEntries(
        Object.entries(last.attributes ?? {}).filter(([name]) => kept.includes(name)),
      );
      await change.tx.identity.updateMany({
        where: { issuer, subject },
        data: { profile: JSON.stringify({ ...last, attributes }) },
      });
    }
  }
}

function lastSaid(identity: Row.Identity | null): LastSaid {
  return JSON.parse(identity?.profile ?? '{}') as LastSaid;
}

function without(attributes: Attributes, names: string[]): Attributes {
  return Object.fromEntries(Object.entries(attributes).filter(([name]) => !names.includes(name)));
}

function withoutMapped(
  attributes: Attributes,
  { attributes: mapped = {} }: LastSaid,
  kept: string[] = [],
): Attributes {
  const given = Object.keys(mapped).filter(
    (name) => !kept.includes(name) && isDeepStrictEqual(attributes[name], mapped[name]),
  );
  return without(attributes, given);
}

/** Undefined if they do not fit. */
function withMapped(
  attributes: Attributes,
  mapped: UpstreamProfile['attributes'] = {},
): Attributes | undefined {
  const all = Object.entries({ ...attributes, ...mapped }).filter(([, value]) => value !== null);
  return profileSchema.shape.attributes.safeParse(Object.fromEntries(all)).data;
}
