import { addDetail } from '../formats/profile-columns.ts';
import type { AdviceCode } from '../staging/advice.ts';
import type { ImportCollector, Note } from '../staging/collector.ts';
import type { ImportedUser, Link } from '../staging/imported-user.ts';
import { disableService } from './clients.ts';
import { passwordOf, totpOf } from './credentials.ts';
import type { SignInRequirements } from './flows.ts';
import type { RealmRoles } from './roles.ts';
import { isMasked, type KeycloakUser, type Realm } from './schema.ts';

const ENROLS = /^(CONFIGURE_TOTP|webauthn-register)$/;

/** The attributes that Keycloak's built-in scopes profile, phone and address read. */
const STANDARD_ATTRIBUTES =
  /^(middleName|nickname|picture|profile|website|gender|birthdate|zoneinfo|locale|phoneNumber|formatted|street|locality|region|postal_code|country)$/;

export interface RealmContext extends SignInRequirements {
  realm: Realm;
  roles: RealmRoles;
  linkOf: (alias: string, userId: string) => Link | undefined;
}

export function readUser(
  collector: ImportCollector,
  place: string,
  user: KeycloakUser,
  context: RealmContext,
): void {
  if (user.serviceAccountClientId) {
    if (user.enabled === false) disableService(collector, user.serviceAccountClientId);
    return;
  }
  const { realm, roles, linkOf } = context;
  const note = collector.about(place, user.username || user.email || user.id || '');
  if (!user.username && !user.email) return note('user_unreachable');

  const { names, administers } = roles.of(user);
  if (administers) note('was_admin');
  const mustEnrol = user.requiredActions.some((action) => ENROLS.test(action));
  if (mustEnrol) note('second_factor_required');
  if (mustEnrol || context.requiresSecondFactor) names.push(collector.roles.secondFactor(place));
  for (const action of user.requiredActions)
    if (!ENROLS.test(action) && !/^(UPDATE_PASSWORD|VERIFY_EMAIL)$/.test(action))
      note('action_dropped', action);
  const links = user.federatedIdentities.flatMap(({ identityProvider: alias, userId }) => {
    const link = linkOf(alias, userId);
    if (!link) note('link_dropped', alias);
    return link ?? [];
  });
  const { totp, isLost } = secondFactorOf(user, context, note);
  const password = usablePassword(user, context, note);
  const hasNoSignInMethod = !password && links.length === 0 && user.federatedIdentities.length > 0;
  if (hasNoSignInMethod) note('only_link_dropped');
  collector.user(place, {
    id: user.id || undefined,
    username: user.username || undefined,
    email: user.email || undefined,
    emailVerified: user.emailVerified,
    name: [user.firstName, user.lastName].filter(Boolean).join(' ') || undefined,
    details: detailsOf(user),
    disabled: !user.enabled || !realm.enabled || isLost || hasNoSignInMethod,
    createdAt: user.createdTimestamp,
    roles: names,
    password,
    totp,
    links,
    mayShareEmail: realm.duplicateEmailsAllowed,
  });
}

/**
 * Keycloak keeps every value as a list, and the standard claims among the attributes. Its users may have been able to
 * set their own phoneNumberVerified, so that stays an attribute.
 */
function detailsOf({ firstName, lastName, attributes }: KeycloakUser): Record<string, unknown> {
  const details = { given_name: firstName, family_name: lastName };
  const others = Object.entries(attributes).flatMap(([name, given]) => {
    const value: unknown = Array.isArray(given) && given.length === 1 ? given[0] : given;
    return STANDARD_ATTRIBUTES.test(name) && addDetail(details, name, value) ? [] : [[name, value]];
  });
  return { ...details, attributes: Object.fromEntries(others) };
}

/**
 * The password to import. A password that was not enough to sign in to Keycloak, such as a temporary one, is
 * not imported.
 */
function usablePassword(
  user: KeycloakUser,
  { realm, takesPasswords }: RealmContext,
  note: Note,
): ImportedUser['password'] {
  const credential = user.credentials.find(({ type }) => type === 'password');
  const lost = (code: AdviceCode): 'lost' => (note(code), 'lost');
  if (!credential) return user.federationLink ? lost('password_federated') : undefined;
  if (!takesPasswords) {
    note('password_unused');
    return undefined;
  }
  if (isMasked(credential.value ?? '')) return lost('password_masked');
  if (credential.temporary || user.requiredActions.includes('UPDATE_PASSWORD'))
    return lost('password_temporary');
  if (
    !user.emailVerified &&
    ((realm.verifyEmail && user.email) || user.requiredActions.includes('VERIFY_EMAIL'))
  )
    return lost('email_unproved');
  return passwordOf(credential);
}

function secondFactorOf(
  user: KeycloakUser,
  { realm, passkeyIsSecondFactor }: RealmContext,
  note: Note,
): { totp?: ImportedUser['totp']; isLost: boolean } {
  const others = user.credentials
    .filter(({ type }) => type !== 'password' && type !== 'password-history')
    .toSorted((a, b) => (a.priority ?? 0) - (b.priority ?? 0));
  const kept = others.find((credential) => totpOf(credential, realm));
  const isLost =
    !kept &&
    (user.totp === true ||
      others.some(({ type }) => passkeyIsSecondFactor || type !== 'webauthn-passwordless'));
  if (isLost) note('factor_lost', others.map(({ type }) => type).join(', '));
  else for (const credential of others) if (credential !== kept) note('credential_dropped', credential.type);
  return { totp: kept && totpOf(kept, realm), isLost };
}
