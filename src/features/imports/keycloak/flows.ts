import type { Intake } from '../intake.ts';
import type { Realm } from './schema.ts';

const SECOND_FACTORS = /^(auth-otp-form|auth-conditional-otp-form|webauthn-authenticator)$/;
const ORDINARY =
  /^(auth-(cookie|(username-|password-|username-password-|recovery-authn-code-)form)|identity-provider-redirector|organization|conditional-(user-configured|credential)|webauthn-authenticator-passwordless)$/;

/** Lists the realm's sign-in steps and rules that Postern does not take over, and returns those that it does. */
export function readFlows(
  intake: Intake,
  place: string,
  realm: Realm,
): { requiresSecondFactor: boolean; takesPasswords: boolean } {
  let takesPasswords = !realm.authenticationFlows.some(({ alias }) => alias === realm.browserFlow);
  const seen = new Set<string>();
  const requires = (alias: string, optional: boolean): boolean => {
    if (seen.has(alias)) return false;
    seen.add(alias);
    const steps = (
      realm.authenticationFlows.find((flow) => flow.alias === alias)?.authenticationExecutions ?? []
    ).filter(({ requirement }) => requirement !== 'DISABLED');
    // Any other condition, such as a role, is taken to hold for everyone, which errs on the strict side.
    optional ||= steps.some(({ authenticator }) => authenticator === 'conditional-user-configured');
    const demands = steps.map(({ authenticator = '', flowAlias, requirement }) => {
      if (flowAlias) return requires(flowAlias, optional);
      if (SECOND_FACTORS.test(authenticator)) return !optional && requirement !== 'OPTIONAL';
      // A step that is not known may well ask for one.
      takesPasswords ||=
        authenticator.endsWith('password-form') ||
        !(ORDINARY.test(authenticator) || authenticator.startsWith('conditional-'));
      if (!ORDINARY.test(authenticator))
        intake.note('flow_dropped', place, `the step ${authenticator} of the flow ${alias}`);
      return false;
    });
    return demands.includes(true);
  };

  for (const { name, enabled } of realm.clientPolicies.policies)
    if (enabled) intake.note('flow_dropped', place, `the client policy ${name}`);
  const required = requires(realm.browserFlow, false);
  if (required) intake.note('second_factor_required', place, 'everyone');
  const stores = realm.components['org.keycloak.storage.UserStorageProvider'] ?? [];
  for (const rule of [
    ...stores.map(({ name, providerId }) => `the ${providerId} user store ${name}`),
    realm.passwordPolicy && `the password policy ${realm.passwordPolicy}`,
    realm.resetPasswordAllowed === false && 'that users cannot reset their password by mail',
    realm.ssoSessionMaxLifespan &&
      `that a session ends after ${realm.ssoSessionMaxLifespan} seconds (session_ttl)`,
    realm.accessTokenLifespan &&
      `that an access token lasts ${realm.accessTokenLifespan} seconds (access_token_ttl)`,
  ])
    if (rule) intake.note('realm_setting_dropped', place, rule);
  return { requiresSecondFactor: required, takesPasswords };
}
