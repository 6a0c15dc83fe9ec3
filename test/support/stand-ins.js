// Stand-ins for Google, Microsoft and any other OpenID provider. Each answers Requests for its real host names.
import { createHash, randomUUID } from 'node:crypto';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';

export const UPSTREAM_SECRET = 'the~upstream.client_secret-1';
export const CONTOSO = '11111111-2222-3333-4444-555555555555';
export const FABRIKAM = '66666666-7777-8888-9999-000000000000';
export const PERSONAL = '9188040d-6c67-4c5b-b112-36a304b66dad';
const MICROSOFT = 'https://login.microsoftonline.com';

export async function newKey(fields) {
  const { publicKey, privateKey } = await generateKeyPair('RS256');
  return { privateKey, jwk: { ...(await exportJWK(publicKey)), kid: randomUUID(), use: 'sig', ...fields } };
}

const [FIRST_KEY, PERSONAL_KEY] = [await newKey(), await newKey()];

class StandIn {
  /** The claims of whoever signs in next. One that is undefined is left out. */
  person = {};
  /** Parameters to send back in place of a code. */
  refusal;
  /** Answers in place of the stand-in, when it returns something. */
  intercept;
  keys = [FIRST_KEY];
  /** A key to sign with in place of the first that is published. */
  signingKey;
  authorizations = [];
  issued = [];
  codes = new Map();

  async handle(request) {
    const url = new URL(request.url);
    const intercepted = await this.intercept?.(url, request);
    if (intercepted) return intercepted;
    const metadata = this.metadata(url);
    const address = url.origin + url.pathname;
    if (address.endsWith('/.well-known/openid-configuration')) return Response.json(metadata);
    if (address === metadata.jwks_uri) return Response.json({ keys: this.keys.map(({ jwk }) => jwk) });
    if (address === metadata.authorization_endpoint) return this.authorize(url.searchParams, metadata);
    if (address === metadata.token_endpoint) return this.token(request);
    if (address === metadata.userinfo_endpoint)
      return Response.json({ sub: this.person.sub, ...this.userinfo });
    return new Response('Not found', { status: 404 });
  }

  authorize(query, metadata) {
    const params = Object.fromEntries(query);
    this.authorizations.push(params);
    const code = randomUUID();
    this.codes.set(code, { params, person: this.person });
    const answer = new URLSearchParams({ ...(this.refusal ?? { code }), state: params.state });
    if (metadata.authorization_response_iss_parameter_supported) answer.set('iss', metadata.issuer);
    return Response.redirect(`${params.redirect_uri}?${answer}`);
  }

  async token(request) {
    const body = Object.fromEntries(new URLSearchParams(await request.text()));
    // Like many providers, it does not form-decode Basic credentials.
    const basic = atob(request.headers.get('authorization')?.slice(6) ?? '').split(':')[1];
    if ((basic ?? body.client_secret) !== UPSTREAM_SECRET)
      return Response.json(this.wrongSecret, { status: 401 });

    const { params, person } = this.codes.get(body.code) ?? {};
    this.codes.delete(body.code);
    const challenge = createHash('sha256')
      .update(body.code_verifier ?? '')
      .digest('base64url');
    if (
      params?.code_challenge !== challenge ||
      params.code_challenge_method !== 'S256' ||
      params.redirect_uri !== body.redirect_uri
    ) {
      return Response.json({ error: 'invalid_grant' }, { status: 400 });
    }
    const iat = Math.floor(Date.now() / 1000);
    const claims = {
      aud: params.client_id,
      nonce: params.nonce,
      iat,
      exp: iat + 3600,
      ...this.claims(person, params),
      ...person,
    };
    const { privateKey, jwk } = this.signingKey ?? this.keyFor(claims);
    const tokens = {
      access_token: `upstream-access-${randomUUID()}`,
      refresh_token: `upstream-refresh-${randomUUID()}`,
      id_token: await new SignJWT(claims)
        .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid: jwk.kid })
        .sign(privateKey),
    };
    this.issued.push(...Object.values(tokens));
    return Response.json({ ...tokens, token_type: 'Bearer', expires_in: 3599 });
  }

  keyFor() {
    return this.keys[0];
  }
}

export class Google extends StandIn {
  hosts = ['accounts.google.com', 'oauth2.googleapis.com', 'www.googleapis.com'];
  wrongSecret = { error: 'invalid_client', error_description: 'Unauthorized' };

  metadata() {
    return {
      issuer: 'https://accounts.google.com',
      authorization_endpoint: 'https://accounts.google.com/o/oauth2/v2/auth',
      token_endpoint: 'https://oauth2.googleapis.com/token',
      userinfo_endpoint: 'https://openidconnect.googleapis.com/v1/userinfo',
      jwks_uri: 'https://www.googleapis.com/oauth2/v3/certs',
      subject_types_supported: ['public'],
      id_token_signing_alg_values_supported: ['RS256'],
      token_endpoint_auth_methods_supported: ['client_secret_post', 'client_secret_basic'],
      code_challenge_methods_supported: ['plain', 'S256'],
      authorization_response_iss_parameter_supported: true,
    };
  }

  claims(_person, params) {
    return { iss: 'https://accounts.google.com', azp: params.client_id, email_verified: true };
  }
}

export class Microsoft extends StandIn {
  hosts = ['login.microsoftonline.com'];
  wrongSecret = {
    error: 'invalid_client',
    error_description: 'AADSTS7000215: Invalid client secret provided.',
  };
  keys = [
    { ...FIRST_KEY, jwk: { ...FIRST_KEY.jwk, issuer: `${MICROSOFT}/{tenantid}/v2.0` } },
    { ...PERSONAL_KEY, jwk: { ...PERSONAL_KEY.jwk, issuer: `${MICROSOFT}/${PERSONAL}/v2.0` } },
  ];

  metadata({ pathname }) {
    const tenant = pathname.split('/')[1];
    const names = {
      common: '{tenantid}',
      organizations: '{tenantid}',
      consumers: PERSONAL,
      'contoso.example': CONTOSO,
    };
    return {
      issuer: `${MICROSOFT}/${names[tenant] ?? tenant}/v2.0`,
      authorization_endpoint: `${MICROSOFT}/${tenant}/oauth2/v2.0/authorize`,
      token_endpoint: `${MICROSOFT}/${tenant}/oauth2/v2.0/token`,
      userinfo_endpoint: 'https://graph.microsoft.com/oidc/userinfo',
      jwks_uri: `${MICROSOFT}/${tenant}/discovery/v2.0/keys`,
      subject_types_supported: ['pairwise'],
      id_token_signing_alg_values_supported: ['RS256'],
      token_endpoint_auth_methods_supported: ['client_secret_post', 'private_key_jwt', 'client_secret_basic'],
    };
  }

  claims({ tid, oid }, params) {
    const sub = createHash('sha256').update(`${params.client_id} ${tid} ${oid}`).digest('base64url');
    return { iss: `${MICROSOFT}/${tid}/v2.0`, sub, ver: '2.0' };
  }

  keyFor({ tid }) {
    return this.keys[tid === PERSONAL ? 1 : 0];
  }
}

export class OpenId extends StandIn {
  wrongSecret = { error: 'invalid_client' };
  /** Claims that only userinfo has. */
  userinfo = {};

  constructor(host) {
    super();
    this.hosts = [host];
    this.issuer = `https://${host}`;
  }

  metadata() {
    const { issuer } = this;
    return {
      issuer,
      authorization_endpoint: `${issuer}/authorize`,
      token_endpoint: `${issuer}/token`,
      userinfo_endpoint: `${issuer}/userinfo`,
      jwks_uri: `${issuer}/jwks`,
      id_token_signing_alg_values_supported: ['RS256', 'HS256', 'none'],
      ...this.moreMetadata,
    };
  }

  claims(_person, params) {
    return { iss: this.issuer, auth_time: params.max_age && Math.floor(Date.now() / 1000) };
  }
}

/** One of each, and `answer`, which stands in for the network between them and their callers. */
export function standIns() {
  const all = {
    google: new Google(),
    microsoft: new Microsoft(),
    corp: new OpenId('sso.corp.example'),
    partner: new OpenId('id.partner.example'),
  };
  const answer = async (url, init) => {
    const standIn = Object.values(all).find(({ hosts }) => hosts.includes(new URL(url).host));
    if (!standIn) throw new Error(`No stand-in answers for ${url}`);
    return standIn.handle(new Request(url, init));
  };
  return { ...all, answer };
}

/** The config entry for one of the stand-ins. */
export function upstream(id, fields) {
  const kinds = {
    corp: { type: 'oidc', name: 'Corp SSO', issuer: 'https://sso.corp.example' },
    partner: { type: 'oidc', name: 'Partner', issuer: 'https://id.partner.example' },
  };
  return {
    id,
    type: id,
    client_id: `postern-at-${id}`,
    client_secret: UPSTREAM_SECRET,
    create_users: true,
    ...kinds[id],
    ...fields,
  };
}
