const RESET = 'They can use "Forgot your password?", or an admin sends them a link.';
const ENABLE = 'Imported disabled. Enable them in the console';

/**
 * The messages of the import report, by stable code: what was not imported as it was, and what to do about
 * it.
 */
export const ADVICE = {
  encoding_guessed:
    'Not UTF-8, and read as Windows-1252 (Western European). Check the accents; --encoding names another code page.',
  field_ignored:
    'Postern has no place for these fields. If an app needs one, call its column attributes.NAME.',
  attribute_added:
    'Imported as attributes. Before a claim of yours relies on one, check that users could not edit it where it comes from.',
  detail_dropped:
    'Imported without these parts of the profile, which are not valid or too large. Enter them in the console.',
  rows_joined:
    'A quote makes one row of lines that look like several. If they are, remove the quote and import again.',
  file_skipped:
    "Not imported: Keycloak's own master realm, or not a JSON file. Name a file by itself to import it.",

  user_exists: 'Already here, and left as they are.',
  user_differs:
    "Already here with other details than the file has, and left as they are. To take the file's, delete the user and import again.",
  user_clashes:
    'Not imported: another user or a client has this id, email or username, or apps knew another user by this username. Rename or delete that one, and import again.',
  user_unreachable: 'Not imported: no email, no username and no account at an upstream. Add one to the file.',
  password_added: 'Already here without a password, and given the one in the file.',
  password_unmatched:
    'Not imported: no profile has the id of this password. Export the profiles again, with their identities, and import both files together.',
  profile_missing:
    'Imported from the password export alone, which does not say who was blocked or had a second factor. Disable those in the console.',
  password_plain:
    'These are taken as the passwords themselves. If they are hashes, call the column password_hash, or anyone who has the file can sign in.',
  no_password:
    'The file has no password for these users. Import the password export too, or invite them from the console. Until then, "Forgot your password?" may give them one.',
  hash_unknown: `Imported without the password, whose hash is of an unknown kind. ${RESET}`,
  hash_too_costly: `Imported without the password: checking its hash would stall the server. ${RESET}`,
  password_temporary: `Imported without the password, which they had to change before signing in. ${RESET}`,
  email_unproved: `Imported without the password, because they had to verify their email before signing in. ${RESET}`,
  password_masked: `Imported without the password: the file has a mask or a variable in its place. ${RESET}`,
  password_unused: 'Imported without the password, because the realm did not sign people in by password.',
  password_federated: `The password is in LDAP or another user store, and not in the export. ${RESET}`,
  username_dropped: 'A username here has no @ and no spaces. These users sign in with their email.',
  username_is_email:
    'A username here has no @, so this is their email, and its mailbox can reset the password. Change any that is not their own.',
  email_shared:
    'Another user in the file has the same email. It is shown for these, but does not sign them in.',
  factor_lost: `${ENABLE} once they can set up a new second factor: theirs cannot be moved, and the password alone would let them in.`,
  credential_dropped:
    'These passkeys, further authenticator apps and recovery codes cannot be moved. Their owners add new ones at /account.',
  action_dropped: 'Postern does not ask users for these steps at sign-in.',
  link_dropped:
    'These links to an upstream were not imported: its kind is not supported, or another user has the link. Their owners connect it again at /account.',
  only_link_dropped: `${ENABLE} once you know that they still belong: only an upstream let them in, and here their mailbox would.`,
  was_admin:
    'These users administered Keycloak, and have no rights here. Give the role admin to those who need it.',

  role_renamed:
    'The name is that of a role with rights over Postern, or has characters that a role cannot. Apps that check for it need the new name.',
  role_joined:
    'A role of this name is already here, so imported users who have it get its scopes, the roles that it includes, and whatever apps allow it.',
  second_factor_required:
    'Keycloak required a second factor of these users, so they have a role that does the same.',
  realm_setting_dropped:
    "These are not carried over. Postern's own settings apply, and LDAP users who never signed in are not in an export.",
  flow_dropped:
    'Custom sign-in steps and client policies are not carried over. Check what these did before you switch.',

  client_exists: 'Already here, and left as they are.',
  client_secret_added: 'Already here without a secret, and given the one in the file.',
  client_unsupported:
    'Not imported. Postern speaks OpenID Connect and OAuth, with a secret or a public key: register the app anew.',
  client_restricted: `${ENABLE} once you have checked that they can do without a restriction that Postern does not have.`,
  secret_masked:
    'The export has no usable secret, so these clients cannot authenticate yet. Import an export made by "kc.sh export", or make a secret in the console.',
  secret_weak: 'The secret has fewer than 16 characters. It was kept; replace it soon.',
  redirect_uri_dropped:
    "Postern matches redirect URIs exactly, and only HTTPS ones outside loopback. Add each address in full on the client's page, and tick the authorization code grant if it had no other.",
  feature_dropped: 'Postern does not do this for a client. Check that the app can do without.',
  pkce_required: 'These public clients did not have to use PKCE, and now must.',
  scope_dropped:
    "No API here has these scopes. Define an API for each, and add its scopes to the client's and to a role.",
  service_disabled:
    'The service account was disabled, so these clients do not have the client credentials grant.',
  service_changed:
    "A service's token here has its client_id as sub, has only the roles that you give its client, and is a JWT only with a scope of an API. Check what its APIs expect.",

  upstream_exists: 'Already here, and left as they are.',
  upstream_added:
    "Register the redirect URI on the upstream's page with the provider. Its mappers are not carried over, and it makes new accounts only with create_users.",
  upstream_email_untrusted:
    'Keycloak trusted their emails. Here that would also open an existing account with no password, so trust_email is off. Turn it on if you want that.',
  upstream_restricted: `${ENABLE} once you have checked that they can do without a restriction that Postern does not have.`,
  upstream_dropped:
    "Not imported. Add it in the console if it speaks OpenID Connect; its users' links then work.",
};

export type AdviceCode = keyof typeof ADVICE;
