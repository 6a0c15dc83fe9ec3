import { signingAlgorithm } from '../../../features/base/input/fields.ts';
import type { Catalog } from '../../../features/directory/access/catalog.ts';
import { accessTokenTyp } from '../../../features/directory/access/schema.ts';
import {
  CLIENT_ALGORITHMS,
  type ClientDefinition,
  DEVICE_CODE,
  TOKEN_EXCHANGE,
} from '../../../features/directory/clients/schema.ts';
import { type Field, optionsOf } from '../common/forms.ts';
import { claimsField, roleOptions, scopeOptions, SECOND_FACTOR_HINT } from '../common/section.ts';

const GRANT_LABELS = {
  authorization_code: 'Authorization code',
  refresh_token: 'Refresh token',
  client_credentials: 'Client credentials',
  [DEVICE_CODE]: 'Device code',
  [TOKEN_EXCHANGE]: 'Token exchange',
};

const AUTH_LABELS = {
  client_secret_basic: 'Client secret',
  private_key_jwt: 'Private key JWT',
  none: 'None (public client)',
};

export function clientFields(
  catalog: Catalog,
  { client_id: id, grant_types: grants }: Partial<ClientDefinition>,
): Field[] {
  const isNewService = id === undefined && grants?.join() === 'client_credentials';
  const [claims, tokens, protocol, keys] = ['Claims and roles', 'Tokens', 'Protocol', 'Keys and signatures'];
  const lifetime = (
    name: string,
    label: string,
    hint = 'Such as 5m or 12h. Leave empty for the default from Settings.',
  ): Field => ({ group: tokens, name, label, control: 'text', hint });
  return [
    { name: 'client_name', label: 'Name', control: 'text', hint: 'Shown to users when they sign in.' },
    {
      name: 'client_id',
      label: 'Client ID',
      control: 'text',
      hint: 'Leave empty to generate an ID.',
    },
    {
      name: 'redirect_uris',
      label: 'Redirect URIs',
      control: 'lines',
      hint: 'One URI per line, exactly as the app sends it.',
      placeholder: 'https://app.example.com/callback',
    },
    { name: 'post_logout_redirect_uris', label: 'Post-logout redirect URIs', control: 'lines' },
    {
      name: 'allow_http_redirects',
      label: 'Allow plain HTTP',
      control: 'checkbox',
      hint: 'For http:// URIs on a private network. Anyone who can read its traffic can steal a sign-in.',
    },
    {
      name: 'scope',
      label: 'Scopes',
      control: 'words',
      hint: 'The scopes that this client may request.',
      implied: catalog.scopesOfClient({ selfRegistered: false, metadata: {} }).join(' '),
      options: scopeOptions(catalog, { identity: !isNewService }),
    },
    {
      name: 'allowed_roles',
      label: 'Allowed roles',
      control: 'choices',
      hint: 'Only users with one of these roles can use this client. Select none to allow all users.',
      options: roleOptions(catalog),
    },
    { name: 'skip_consent', label: 'Skip the consent page', control: 'checkbox', hint: 'For your own apps.' },
    {
      name: 'require_second_factor',
      label: 'Require a second factor',
      control: 'checkbox',
      hint: SECOND_FACTOR_HINT,
    },

    {
      group: claims,
      ...claimsField(
        'They go into the ID token and userinfo, unless "in" says otherwise.',
        `role: "'editor' in user.roles ? 'Editor' : 'Viewer'"\ntenant: { value: "'acme'", in: [access_token] }`,
      ),
    },
    {
      group: claims,
      name: 'username_fallback',
      label: 'Use the verified email as preferred_username for users without a username',
      control: 'checkbox',
      hint: 'It needs the scopes profile and email. If the app has been keying such users on something else, they may get new accounts in it.',
    },
    {
      group: claims,
      name: 'id_token_profile_claims',
      label: 'Put profile claims in the ID token',
      control: 'checkbox',
      hint: 'If this is off, the app gets them from userinfo only.',
    },
    {
      group: claims,
      name: 'roles',
      label: "The client's own roles",
      control: 'choices',
      hint: 'For a service that acts for itself. They appear in its tokens and count at /verify, and give it no scopes.',
      options: optionsOf(catalog.roles.map(({ name }) => name)),
    },
    {
      group: tokens,
      name: 'access_token_format',
      label: 'Format of access tokens that are for no API',
      control: 'select',
      options: optionsOf(['opaque', 'jwt'], { opaque: 'Opaque', jwt: 'JWT, with the client ID as aud' }),
    },
    {
      group: tokens,
      name: 'access_token_typ',
      label: 'Access token type header (typ)',
      control: 'select',
      hint: 'Spring Security accepts only JWT by default. An API that sets its own type overrides this.',
      options: optionsOf(accessTokenTyp.options),
    },
    lifetime('access_token_ttl', 'Access token lifetime'),
    lifetime('id_token_ttl', 'ID token lifetime', 'Leave empty for one hour.'),
    lifetime('refresh_token_ttl', 'Refresh token idle timeout'),
    {
      group: tokens,
      name: 'rotate_refresh_tokens',
      label: 'Rotate refresh tokens',
      control: 'checkbox',
      hint: 'Turn this off for an app whose servers share one refresh token. Only for confidential clients.',
    },
    {
      group: protocol,
      name: 'token_endpoint_auth_method',
      label: 'Client authentication',
      control: 'select',
      options: optionsOf(Object.keys(AUTH_LABELS), AUTH_LABELS),
    },
    {
      group: protocol,
      name: 'grant_types',
      label: 'Grant types',
      control: 'choices',
      options: optionsOf(Object.keys(GRANT_LABELS), GRANT_LABELS),
    },
    {
      group: protocol,
      name: 'response_types',
      label: 'Response types',
      control: 'yaml',
      hint: 'Only for older apps that need a response type other than code.',
      placeholder: '[code, code id_token]',
    },
    {
      group: protocol,
      name: 'require_pkce',
      label: 'Require PKCE',
      control: 'checkbox',
      hint: 'Can be turned off only for confidential clients.',
    },
    {
      group: protocol,
      name: 'require_pushed_authorization_requests',
      label: 'Require pushed authorization requests',
      control: 'checkbox',
    },
    { group: protocol, name: 'dpop_bound_access_tokens', label: 'Require DPoP', control: 'checkbox' },
    {
      group: protocol,
      name: 'application_type',
      label: 'Application type',
      control: 'select',
      hint: 'A native app may use any loopback port.',
      options: optionsOf(['', 'web', 'native'], { '': 'Not set' }),
    },
    {
      group: protocol,
      name: 'default_max_age',
      label: 'Maximum sign-in age',
      control: 'number',
      hint: 'The default max_age: the number of seconds after which users must sign in again.',
    },
    {
      group: protocol,
      name: 'allowed_origins',
      label: 'Allowed origins',
      control: 'lines',
      hint: 'Pages that may call the token endpoint, beside those at the origin of a redirect URI. One per line. A confidential client with none listed can be used from any origin.',
      placeholder: 'https://docs.example.com',
    },
    {
      group: protocol,
      name: 'confirm_logout',
      label: 'Ask before signing out',
      control: 'checkbox',
      hint: "If this is off, a logout request with the session's ID token signs the user out at once.",
    },
    { group: protocol, name: 'backchannel_logout_uri', label: 'Back-channel logout URI', control: 'text' },
    { group: protocol, name: 'client_uri', label: 'Home page', control: 'text' },

    {
      group: keys,
      name: 'id_token_signed_response_alg',
      label: 'ID token algorithm',
      control: 'select',
      options: optionsOf(signingAlgorithm.options),
    },
    { group: keys, name: 'jwks_uri', label: 'JWKS URL', control: 'text' },
    {
      group: keys,
      name: 'jwks',
      label: 'JWKS',
      control: 'yaml',
      hint: 'The public keys of the client, in JSON or YAML. Use this or a JWKS URL.',
    },
    {
      group: keys,
      name: 'token_endpoint_auth_signing_alg',
      label: 'Client assertion algorithm',
      control: 'select',
      options: optionsOf(['', ...CLIENT_ALGORITHMS], { '': 'Any' }),
    },
    {
      group: keys,
      name: 'require_signed_request_object',
      label: 'Require signed request objects',
      control: 'checkbox',
    },
    {
      group: keys,
      name: 'workload_identities',
      label: 'Workload identities',
      control: 'yaml',
      hint: 'YAML, in the same format as in the config file.',
      placeholder:
        '- issuer: https://token.actions.githubusercontent.com\n  claims: { repository_id: "123456" }',
    },
  ];
}
