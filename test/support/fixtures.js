export const NOTES = 'https://notes.example.com';
export const BILLING = 'https://billing.example.com/api';
export const CALLBACK = 'https://notes.example.com/callback';
export const SECRET = 'a-client-secret-for-tests';
export const PASSWORD = 'correct horse battery staple';
export const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
export const IDENTITY = 'openid profile email groups offline_access';

export function webClient(id, fields) {
  return {
    client_id: id,
    client_name: 'Notes',
    client_secret: SECRET,
    redirect_uris: [CALLBACK],
    post_logout_redirect_uris: [`${NOTES}/bye`],
    grant_types: ['authorization_code', 'refresh_token'],
    scope: `${IDENTITY} notes:read notes:write`,
    ...fields,
  };
}

export function publicClient(id, fields) {
  return webClient(id, { client_secret: undefined, token_endpoint_auth_method: 'none', ...fields });
}

export function serviceClient(id, fields) {
  return {
    client_id: id,
    client_secret: SECRET,
    grant_types: ['client_credentials'],
    scope: 'notes:read',
    ...fields,
  };
}

const NAMED_BY = {
  apis: 'identifier',
  scopes: 'name',
  roles: 'name',
  clients: 'client_id',
  users: 'username',
  upstreams: 'id',
  webhooks: 'id',
};

const BASE = {
  apis: [
    {
      identifier: NOTES,
      name: 'Notes API',
      scopes: { 'notes:read': 'Read your notes', 'notes:write': 'Change your notes' },
    },
    { identifier: BILLING, name: 'Billing API', scopes: { 'billing:read': 'See your invoices' } },
  ],
  roles: [
    { name: 'reader', scopes: ['notes:read'], everyone: true },
    { name: 'editor', scopes: ['notes:read', 'notes:write', 'billing:read'] },
  ],
  clients: [
    webClient('web'),
    publicClient('spa'),
    publicClient('cli', {
      client_name: 'Notes CLI',
      grant_types: [DEVICE_CODE, 'refresh_token'],
      redirect_uris: [],
    }),
    serviceClient('service'),
  ],
  users: [
    {
      username: 'ada',
      email: 'ada@example.com',
      name: 'Ada',
      email_verified: true,
      password: PASSWORD,
      roles: ['editor'],
    },
    { username: 'bob', password: PASSWORD },
  ],
  scopes: [],
  upstreams: [],
  webhooks: [],
};

/** The usual config, with entries added to it or merged into those of the same name. */
export function configWith({ settings, ...changes } = {}) {
  const config = { ...structuredClone(BASE), settings };
  for (const [section, entries] of Object.entries(changes)) {
    for (const entry of entries) {
      const key = NAMED_BY[section];
      const same = config[section].find((known) => known[key] === entry[key]);
      if (same) Object.assign(same, entry);
      else config[section].push(entry);
    }
  }
  return config;
}
