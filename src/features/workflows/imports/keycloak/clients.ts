import { fromEpochSeconds } from '../../../../platform/clock.ts';
import { sharedSecret, webUrl } from '../../../base/input/fields.ts';
import { validate } from '../../../base/input/validate.ts';
import { isForAdmin } from '../../../base/refusals/for-admins.ts';
import { CONTACT_SCOPES, DEFAULT_SCOPES } from '../../../directory/access/built-in.ts';
import { isPlainHttp, redirectUri } from '../../../directory/clients/redirect-uris.ts';
import { clientSchema, DEVICE_CODE, standardFields } from '../../../directory/clients/schema.ts';
import { parseObject } from '../formats/json.ts';
import type { ImportCollector, Note } from '../staging/collector.ts';
import { isBuiltInClient, type KeycloakClient, type Realm, usableSecret } from './schema.ts';

/**
 * Keycloak's built-in scopes. Every client has them and apps seldom request them, so they are dropped without
 * a note.
 */
const BUILT_IN_SCOPES =
  /^(acr|address|basic|microprofile-jwt|organization|phone|role_list|roles|saml_organization|service_account|web-origins)$/;

/** Security restrictions that Postern does not support. A client that has one is imported disabled. */
const RESTRICTIONS: Record<string, string> = {
  'tls.client.certificate.bound.access.tokens': 'its tokens were bound to a certificate',
  'request.object.required': 'it had to send request objects',
  'default.acr.values': 'it asked for a level of authentication',
  'minimum.acr.value': 'it required a level of authentication',
  'id.token.encrypted.response.alg': 'its ID tokens were encrypted',
  'user.info.encrypted.response.alg': 'its userinfo was encrypted',
};

export function readClient(
  collector: ImportCollector,
  place: string,
  client: KeycloakClient,
  realm: Realm,
): void {
  const { clientId: id, attributes, publicClient: isPublic } = client;
  if (isBuiltInClient(id, realm)) return;
  const note = collector.about(place, id);
  if (client.protocol !== 'openid-connect') return note('client_unsupported', `it uses ${client.protocol}`);
  const authentication = authenticationOf(client);
  if (!authentication)
    return note('client_unsupported', `it authenticates by ${client.clientAuthenticatorType}`);

  const flows = flowsOf(client, note);
  const restrictions = restrictionsOf(client);
  for (const restriction of restrictions) note('client_restricted', restriction);
  for (const feature of droppedFeaturesOf(client)) note('feature_dropped', feature);
  const hadPkce = Boolean(attributes['pkce.code.challenge.method']);
  if (isPublic && !hadPkce && client.standardFlowEnabled) note('pkce_required');
  if (flows.grant_types.includes('client_credentials')) note('service_changed');

  try {
    const definition = validate(clientSchema, {
      client_id: id,
      client_name: client.name?.includes('${')
        ? undefined
        : standardFields.client_name.safeParse(client.name).data,
      client_uri: webUrl.safeParse(absolute(client, client.baseUrl ?? '')).data,
      ...authentication,
      ...flows,
      scope: scopesOf(collector, place, client, note).join(' '),
      id_token_signed_response_alg: attributes['id.token.signed.response.alg'] || undefined,
      backchannel_logout_uri: absolute(client, attributes['backchannel.logout.url'] ?? '') || undefined,
      dpop_bound_access_tokens: attributes['dpop.bound.access.tokens'] === 'true',
      require_pushed_authorization_requests: attributes['require.pushed.authorization.requests'] === 'true',
      require_pkce: isPublic || hadPkce,
      skip_consent: !client.consentRequired,
      disabled: !client.enabled || !realm.enabled || restrictions.length > 0,
    });
    // Secrets are added after validation, because the schema would reject a short secret that Keycloak
    // allowed.
    const secrets = definition.keep_secret ? secretsOf(client, note) : [];
    collector.clients.push({
      place,
      definition: { ...definition, keep_secret: undefined, client_secrets: secrets },
    });
  } catch (error) {
    if (!isForAdmin(error)) throw error;
    note('client_unsupported', error.message);
  }
}

/** Keycloak gives no token to a client whose service account is disabled. */
export function disableService(collector: ImportCollector, id: string): void {
  const { place, definition } = collector.clients.find((client) => client.definition.client_id === id) ?? {};
  if (!place || !definition?.grant_types.includes('client_credentials')) return;
  definition.grant_types = definition.grant_types.filter((type) => type !== 'client_credentials');
  collector.note('service_disabled', place, id);
}

function authenticationOf({
  publicClient,
  clientAuthenticatorType: type,
  attributes,
}: KeycloakClient): object | undefined {
  if (publicClient) return { token_endpoint_auth_method: 'none' };
  if (type === 'client-secret') return { keep_secret: true };
  const keys =
    (attributes['use.jwks.url'] === 'true' && { jwks_uri: attributes['jwks.url'] }) ||
    (attributes['use.jwks.string'] === 'true' && { jwks: parseObject(attributes['jwks.string'] ?? '') });
  return type === 'client-jwt' && keys
    ? {
        token_endpoint_auth_method: 'private_key_jwt',
        token_endpoint_auth_signing_alg: attributes['token.endpoint.auth.signing.alg'] || undefined,
        ...keys,
      }
    : undefined;
}

function secretsOf(
  { secret: given, attributes }: KeycloakClient,
  note: Note,
): { secret: string; expires_at?: string }[] {
  const secret = usableSecret(given);
  if (!secret) note('secret_masked');
  else if (!sharedSecret.safeParse(secret).success) note('secret_weak');
  const expiry = /^[1-9]\d{0,10}$/.exec(attributes['client.secret.expiration.time'] ?? '')?.[0];
  return secret ? [{ secret, expires_at: expiry && fromEpochSeconds(Number(expiry)).toISOString() }] : [];
}

function flowsOf(client: KeycloakClient, note: Note): { grant_types: string[] } & Record<string, string[]> {
  const { attributes, bearerOnly } = client;
  const exact = (uris: string[]): string[] =>
    [...new Set(uris.map((uri) => absolute(client, uri)))].filter((uri) => {
      const isValid = redirectUri.safeParse(uri).success && !isPlainHttp(uri);
      if (!isValid) note('redirect_uri_dropped', uri);
      return isValid;
    });
  const inBrowser = client.standardFlowEnabled && !bearerOnly;
  const redirects = inBrowser ? exact(client.redirectUris) : [];
  const afterLogout = (attributes['post.logout.redirect.uris'] || '+').split('##');
  const onDevice = attributes['oauth2.device.authorization.grant.enabled'] === 'true' && !bearerOnly;
  const grants = {
    authorization_code: redirects.length > 0,
    [DEVICE_CODE]: onDevice,
    refresh_token: (inBrowser || onDevice) && attributes['use.refresh.tokens'] !== 'false',
    client_credentials: client.serviceAccountsEnabled && !client.publicClient && !bearerOnly,
  };
  return {
    grant_types: Object.entries(grants).flatMap(([type, has]) => (has ? type : [])),
    redirect_uris: redirects,
    // In Keycloak, "+" means the same as the redirect URIs, and "-" means none.
    post_logout_redirect_uris: inBrowser
      ? [
          ...(afterLogout.includes('+') ? redirects : []),
          ...exact(afterLogout.filter((uri) => !/^[+-]?$/.test(uri))),
        ]
      : [],
  };
}

function scopesOf(collector: ImportCollector, place: string, client: KeycloakClient, note: Note): string[] {
  const given = [...client.defaultClientScopes, ...client.optionalClientScopes];
  const scopes = new Set(['openid', 'groups', ...(given.length > 0 ? given : DEFAULT_SCOPES)]);
  if (client.fullScopeAllowed === false) {
    scopes.delete('groups');
    note('feature_dropped', 'seeing only some roles. Without the scope groups, its ID tokens have none');
  }
  return [...scopes].filter((scope) => {
    const isKnown =
      collector.scopes.identity.has(scope) ||
      // Keycloak gives `phone` to every client, and means the identity scope by it.
      (collector.scopes.stored.has(scope) && !CONTACT_SCOPES.includes(scope));
    if (!isKnown && collector.scopes.declared.has(scope) && !CONTACT_SCOPES.includes(scope))
      collector.error(
        place,
        `${client.clientId} has the scope ${scope}, which only the config file has so far. Run "postern apply" first.`,
      );
    else if (!isKnown && !BUILT_IN_SCOPES.test(scope)) note('scope_dropped', scope);
    return isKnown;
  });
}

function restrictionsOf({
  attributes,
  authenticationFlowBindingOverrides: flows,
  protocolMappers,
}: KeycloakClient): string[] {
  return [
    ...Object.entries(RESTRICTIONS).flatMap(([name, words]) =>
      /^(false|not required|)$/.test(attributes[name] ?? '') ? [] : words,
    ),
    ...(flows.browser ? ['it had a sign-in flow of its own'] : []),
    ...(protocolMappers.some(({ protocolMapper }) => protocolMapper.includes('pairwise'))
      ? ['it saw another sub for each user']
      : []),
  ];
}

function droppedFeaturesOf(client: KeycloakClient): string[] {
  const { attributes } = client;
  const features = {
    'the implicit flow': client.implicitFlowEnabled,
    'the password grant': client.directAccessGrantsEnabled,
    'authorization services': client.authorizationServicesEnabled,
    'front-channel logout': attributes['frontchannel.logout.url'],
    'backchannel authentication': attributes['oidc.ciba.grant.enabled'] === 'true',
    'token exchange for another audience': attributes['standard.token.exchange.enabled'] === 'true',
    'a token lifetime of its own': attributes['access.token.lifespan'],
    'a session lifetime of its own': Object.entries(attributes).some(
      ([name, value]) =>
        /^client\.(offline\.)?session\.(idle\.timeout|max\.lifespan)$/.test(name) && Number(value) > 0,
    ),
    'an algorithm of its own for access tokens': attributes['access.token.signed.response.alg'],
    'signed userinfo': attributes['user.info.response.signature.alg'],
    'a rotated secret': attributes['client.secret.rotated'],
    'a bearer-only client, which is an API here': client.bearerOnly,
  };
  const mappers = client.protocolMappers.filter(
    ({ protocolMapper }) => protocolMapper !== 'oidc-usersessionmodel-note-mapper',
  );
  return [
    ...Object.entries(features).flatMap(([words, has]) => (has ? words : [])),
    ...mappers.map(({ name, protocolMapper }) => `the mapper ${name ?? protocolMapper}`),
  ];
}

function absolute({ rootUrl = '' }: KeycloakClient, uri: string): string {
  return uri.startsWith('/') ? rootUrl.replace(/\/$/, '') + uri : uri;
}
