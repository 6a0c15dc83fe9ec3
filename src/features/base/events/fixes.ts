const SIGN_IN_AGAIN = 'The app should send the user to sign in again.';
const STOLEN = 'If the app did not do this itself, a token was stolen: sign the user out everywhere.';

/** Troubleshooting advice for each event reason, where the event's `detail` does not already give it. */
const FIXES: Record<string, string> = {
  // Clients
  redirect_uri_mismatch:
    "Make the app send a registered URI, or, if this one is really the app's, add it to the client's redirect URIs.",
  post_logout_redirect_uri_mismatch:
    "Make the app send a registered URI, or, if this one is really the app's, add it to the client's post-logout redirect URIs.",
  unknown_client: 'Correct the client_id in the app, or register the client.',
  client_disabled: 'Enable the client. One that expired has to register again.',
  wrong_secret: 'Check the app for a stray space or an old value. If the secret is lost, make a new one.',
  secret_expired: 'Give the app a current secret, or make a new one.',
  wrong_auth_method: "Make the app authenticate as registered, or change the client's authentication.",
  grant_type_not_allowed: "Add it to the client's grant types, if the app should have it.",
  response_type_not_allowed:
    "Have the app use response_type=code, or add this one to the client's response types.",
  origin_not_allowed: "If the page is really the app's, add its origin to the client's allowed_origins.",
  jwks_unreachable: "Check the client's jwks_uri, and that this server can reach it.",
  wrong_endpoint: 'Correct the URL in the app. The discovery document lists them all.',
  hint_invalid: 'The app must send the ID token that it got, with its own client_id.',
  logout_names_no_client:
    'This is normal if the user had signed out already. An app that sends its client_id is returned to even then.',
  logout_without_cookie:
    'The app must send the whole browser window to /logout. Only a confidential client that an admin registered can end a session by its id_token_hint alone.',
  workload_token_refused: "Compare the client's workload identities with the claims of the platform's token.",
  // Codes and tokens
  pkce_mismatch:
    'The app must send the code_verifier of the same sign-in. It may be losing its session in between.',
  logout_needs_sid: 'If the user may still be signed in to the app, end their sessions in the app itself.',
  pkce_malformed:
    'Upgrade the app or its OAuth library. It must encode the code_verifier as base64url, with no padding.',
  pkce_unexpected:
    'The app must send a code_challenge when it starts the sign-in. If it does, someone removed it on the way.',
  pkce_plain: 'Set the app to use the PKCE method S256.',
  code_expired:
    'The app must redeem a code as soon as it arrives. Check for a slow callback or a reloaded page.',
  code_unknown: 'Check that the app redeems each code once, unchanged, at the server that issued it.',
  code_redirect_uri_mismatch:
    'The app must send the same redirect_uri with the code as it did to /authorize.',
  issued_to_another_client: 'The app must use one client_id throughout.',
  code_replayed: `Check that the app's callback does not run twice. ${STOLEN}`,
  refresh_token_repeated: `Expected after a crash or a timeout, or when a phone changes networks. ${STOLEN}`,
  refresh_token_replayed: `The app must store each new refresh token, and share it among its tabs or replicas. ${STOLEN}`,
  refresh_token_expired: `${SIGN_IN_AGAIN} The setting refresh_token_ttl says how long one may go unused.`,
  refresh_token_too_old: SIGN_IN_AGAIN,
  refresh_token_unknown: SIGN_IN_AGAIN,
  grant_ended: SIGN_IN_AGAIN,
  login_required: 'This is normal for prompt=none. The app should send the user to sign in without it.',
  consent_required: 'The app should send the user without prompt=none once, or the client can skip consent.',
  // Scopes and roles
  scope_not_allowed: "Correct the scope in the app, or add it to the client's scopes.",
  scope_not_granted: 'The app must send the user to sign in again to get other scopes.',
  openid_missing: "Have the app ask for openid, and check that it is among the client's scopes.",
  claim_failed:
    "Correct the expression, or the user's data. The preview on the client's page shows the result.",
  email_unverified: 'If you know that the address is theirs, choose "Mark as verified" on the user\'s page.',
  username_withheld:
    'Give the user a username. If they are the same person as before, tick "Reuse a former username" on their page.',
  no_scope_granted: 'Give the user a role that holds one of the scopes.',
  unknown_api: 'Correct the resource or audience in the app, or add the API.',
  role_missing: "Give the user one of those roles, or change the client's allowed roles.",
  role_lost: 'Give the user the role again, if they should still have access.',
  // People
  unknown_user: 'Check the spelling with the person, or add the user.',
  wrong_password: 'If they have forgotten it, make a reset link on their page.',
  no_password:
    'They should use the upstream that they signed in with before, or you can invite them to set one.',
  second_factor_missing: 'They must sign in again, with a second factor. A script should use an API key.',
  wrong_code:
    "Check the phone's clock. If they have lost it and their recovery codes, remove their second factors.",
  mail_undelivered: 'Run postern doctor, which tries POSTERN_SMTP_URL.',
  user_disabled: 'Enable the user, if they should have access.',
  throttled: 'It lifts by itself. The failures before it show the cause.',
  upstream_unreachable: "Check that this server can reach the upstream. The upstream's page has a test.",
  upstream_invalid_response:
    "Check the upstream's issuer and this server's clock. The upstream's page has a test.",
  upstream_wrong_tenant:
    "If they should have access, add their tenant to the upstream's, or invite them as a guest.",
  upstream_wrong_domain: "If they should have access, add their domain to the upstream's.",
  upstream_not_fresh:
    'The upstream must honour max_age and send auth_time. Until it does, they need another way in.',
  quota_exceeded: 'It lifts by itself. If everyone seems to come from one address, set POSTERN_TRUST_PROXY.',

  // Callers of APIs
  unknown_host: "Add the origin to the API's origins, or name the API in the proxy's call to /verify.",
  method_not_accepted: 'Have the caller use an accepted way, or let the API accept this one.',
  two_credentials: 'The caller must send only one.',
  wrong_audience: 'The app must ask for a token for this API.',
  insufficient_scope: 'A scope counts only while the credential has it, and its client and its user do too.',
  insufficient_role: 'Give the user or the service the role, if they should have access.',
  key_in_query: 'Send it in a header. URLs end up in logs, so rotate this key.',
  key_expired: 'Extend the key, or make a new one.',
  key_rotated: 'Give the caller the new secret.',
  key_rate_limited: "The caller should wait for Retry-After, or you can raise the key's limit.",
  key_address_not_allowed: "If the address is the owner's, add it to the key. If not, rotate the key.",
  signature_expired: "Check the signer's clock. A request must be signed just before it is sent.",
  signature_replayed: 'Sign each attempt anew, with a nonce if two can fall in one second.',
  // Alerts
  failure_burst: 'Look at the failures for their cause and their addresses.',
  retention_shortened: 'If no one meant to, set it back now, and look at what else its actor has changed.',
  change_undone: "Look at the user's events for what the intruder did.",
  new_address: 'If the address is not one of yours, replace the credential.',
};

/** A scope can be dropped for several causes, which only the event's detail tells apart. */
const DROPPED_SCOPE_FIXES: [cause: RegExp, fix: string][] = [
  [/client's scope does not include/, "Add it to the client's scopes, if the app should have it."],
  [/is no identity scope/, 'Correct the scope in the app, or define it, as a custom scope or on an API.'],
  [
    /not open to self-registered/,
    'Set self_registered_clients on the scope or its API, if any such app may have it.',
  ],
  [/API that was not named/, 'The app must also name that API, with resource.'],
  [/user's roles hold/, 'Give the user a role that holds the scope, if they should have it.'],
  [
    /needs a code and the grant type/,
    "Add refresh_token to the client's grant types, if the app should stay signed in.",
  ],
];

export function fixFor(reason: string | null, detail: string | null): string | undefined {
  if (reason === 'scope_dropped')
    return (
      DROPPED_SCOPE_FIXES.flatMap(([cause, fix]) => (cause.test(detail ?? '') ? fix : [])).join(' ') ||
      undefined
    );
  return reason && Object.hasOwn(FIXES, reason) ? FIXES[reason] : undefined;
}
