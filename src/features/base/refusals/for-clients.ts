import { Refusal } from './refusal.ts';

/**
 * The OAuth `error` and `error_description` for each reason. Some reasons deliberately share both, so that a client
 * cannot learn, for example, whether an API exists.
 */
const ERRORS = {
  unknown_api: ['invalid_target', 'the resource is unknown or not open to this client'],
  api_not_allowed: ['invalid_target', 'the resource is unknown or not open to this client'],
  several_apis: ['invalid_target', 'a token is for one API; name it with resource or by its scopes'],
  scope_not_allowed: ['invalid_scope', 'a requested scope is unknown or not open to this client'],
  scope_not_granted: ['invalid_scope', 'the refresh token has none of the requested scopes'],
  no_scope_granted: ['access_denied', 'the user has none of the requested scopes'],
  role_missing: ['access_denied', 'the user may not use this client'],
  claim_failed: ['access_denied', "a claim could not be worked out; the server's events say why"],
  claim_needs_consent: ['invalid_grant', 'the user must sign in again, and consent to a new claim'],
  claims_malformed: ['invalid_request', 'the claims parameter is not a JSON object of claim requests'],
  acr_not_met: ['unmet_authentication_requirements', 'the sign-in cannot have an acr that was required'],
  hint_not_id_token: ['invalid_request', 'the id_token_hint is not an ID token'],
  consent_revoked: ['consent_required', 'the user revoked their consent'],
  session_ended: ['login_required', 'the user signed out'],
  request_uri_replayed: ['invalid_request_uri', 'request_uri was already used'],
  foreign_token: ['invalid_request', 'the token was not issued to this client'],
  exchange_malformed: ['invalid_request', 'only access tokens can be exchanged, each with its token type'],
  exchange_token_refused: ['invalid_request', 'the subject_token or actor_token is not acceptable'],
  exchange_widens_scope: ['invalid_scope', 'an exchange can only narrow the subject_token'],
  exchange_changes_api: ['invalid_target', 'an exchange can only narrow the subject_token'],
} as const;

/** Refuses a request to a protocol endpoint. `detail` goes into the event, and is never sent to the client. */
export function oauthRefusal(reason: keyof typeof ERRORS, detail: string): Refusal {
  const [error, description] = ERRORS[reason];
  return new Refusal(reason, detail, { error, description });
}
