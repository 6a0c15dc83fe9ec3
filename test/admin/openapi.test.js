// Each case is sent to the server and judged by the OpenAPI document, and the two must agree.
import { Ajv2020 } from 'ajv/dist/2020.js';
import { beforeAll, describe, expect, test } from 'vitest';
import { adminApi, callApi, withAdmins } from '../support/admin.js';
import { CALLBACK, NOTES } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';
import { upstream } from '../support/stand-ins.js';

const server = sharedServer(withAdmins());
const api = adminApi(server);
const ajv = new Ajv2020({ strict: false, validateFormats: false });

let document;
beforeAll(async () => {
  document = (await server.json('/api/v1/openapi.json')).body;
});

let made = 0;
/** For each kind, the fields of a new entry. */
const SAMPLES = {
  clients: () => ({ redirect_uris: [CALLBACK] }),
  users: () => ({ username: `user${made++}` }),
  roles: () => ({ name: `role${made++}` }),
  scopes: () => ({ name: `scope${made++}` }),
  apis: () => ({ identifier: `urn:api${made++}` }),
  upstreams: () => ({ id: `up${made++}`, type: 'google', client_id: 'x', client_secret: 'x' }),
  webhooks: () => ({ id: `hook${made++}`, url: `${server.issuer}/nothing`, disabled: true }),
  'api-keys': () => ({ name: 'Key', client_id: 'service', scope: 'notes:read' }),
};
const KINDS = Object.keys(SAMPLES);
const newId = async (kind) => (await api.create(`/${kind}`, SAMPLES[kind]())).id;

const resolve = (node) =>
  node?.$ref
    ?.split('/')
    .slice(1)
    .reduce((parent, key) => parent[key], document) ?? node;

const TELLING_HEADERS = ['ETag', 'Location', 'WWW-Authenticate', 'Content-Disposition', 'X-Request-Id'];

/** Fails unless the document has the answer's own status, its media type, its body and its headers. */
function expectDescribed({ operationId, responses }, { status, headers, body }) {
  const label = `${operationId} ${status}`;
  const response = resolve(responses[status]);
  expect(response, label).toBeDefined();
  const promised = response.headers ?? {};
  for (const name of TELLING_HEADERS)
    expect(headers.has(name) ? name in promised : !promised[name]?.required, `${label} ${name}`).toBe(true);
  if (status === 204) return;
  const { schema } = response.content[headers.get('content-type').split(';')[0]];
  expect(ajv.validate(schema, body) || ajv.errors, label).toBe(true);
}

async function send(method, template, id, body, headers) {
  const reply = await api[method](template.replace('{id}', encodeURIComponent(id)), body, headers);
  expectDescribed(document.paths[template.split('?')[0]][method], reply);
  return reply;
}

async function verdicts(method, template, id, body, type = 'application/json') {
  const { required = false, content } = document.paths[template][method].requestBody;
  const json = JSON.stringify(body);
  const { status } = await send(method, template, id, json, { 'content-type': type });
  return {
    server: status < 300,
    document: json ? type in content && ajv.validate(content[type].schema, JSON.parse(json)) : !required,
  };
}

const both = (accepted) => ({ server: accepted, document: accepted });

function fieldsOf(template, method) {
  const { schema } = document.paths[template][method].requestBody.content['application/json'];
  return new Set([schema, ...(schema.anyOf ?? [])].flatMap(({ properties = {} }) => Object.keys(properties)));
}

describe.each(KINDS)('/%s', (kind) => {
  const [list, one] = [`/${kind}`, `/${kind}/{id}`];

  test('needs a body, and takes an unknown field only if it is null', async () => {
    const id = await newId(kind);
    for (const body of [undefined, null, []]) {
      expect(await verdicts('post', list, '', body)).toEqual(both(false));
      expect(await verdicts('patch', one, id, body)).toEqual(both(false));
    }
    for (const unknown of [1, null]) {
      expect(await verdicts('post', list, '', { ...SAMPLES[kind](), unknown })).toEqual(both(!unknown));
      expect(await verdicts('patch', one, id, { unknown })).toEqual(both(!unknown));
    }
  });

  test('takes null for the fields that the document says', async () => {
    // Whether these can go depends on the entry's other fields, or on what is stored.
    const depends = {
      clients: ['redirect_uris', 'client_secret'],
      users: ['username'],
      'api-keys': ['client_id'],
    };
    const id = await newId(kind);
    for (const field of new Set([...fieldsOf(list, 'post'), ...fieldsOf(one, 'patch')])) {
      if (depends[kind]?.includes(field)) continue;
      const created = await verdicts('post', list, '', { ...SAMPLES[kind](), [field]: null });
      expect(created, `POST ${field}`).toEqual(both(created.server));
      const patched = await verdicts('patch', one, id, { [field]: null });
      expect(patched, `PATCH ${field}`).toEqual(both(patched.server));
    }
  });

  test('takes back what was read, as either media type, and ignores what is read-only', async () => {
    const id = await newId(kind);
    const { body: read } = await send('get', one, id);
    for (const type of ['application/json', 'application/merge-patch+json'])
      expect(await verdicts('patch', one, id, read, type), type).toEqual(both(true));
    expect(await verdicts('patch', one, id, { source: 7, warnings: 'none' })).toEqual(both(true));
    expect(await verdicts('patch', one, id, read, 'text/plain')).toEqual(both(false));
    expect(await verdicts('post', list, '', { ...SAMPLES[kind](), source: 'database' })).toEqual(both(false));
  });

  test('has its statuses and headers in the document', async () => {
    const id = await newId(kind);
    const replies = [
      await send('get', `${list}?unknown=1`),
      await send('post', list, '', { name: 'x'.repeat(50_000) }),
      await send('patch', one, id, {}, { 'if-match': '"old"' }),
      await send('delete', one, id, undefined, { 'if-match': '"old"' }),
      await send('delete', one, id),
      await send('get', one, id),
    ];
    expect(replies.map(({ status }) => status)).toEqual([400, 413, 412, 412, 204, 404]);
  });
});

test.each([
  ['/clients/{id}/secrets', () => newId('clients')],
  ['/api-keys/{id}/rotate', () => newId('api-keys')],
  ['/users/{id}/links', () => newId('users')],
])('%s needs no body', async (template, idOf) => {
  const id = await idOf();
  for (const body of [undefined, null, {}])
    expect(await verdicts('post', template, id, body)).toEqual(both(true));
  for (const body of [[], { unknown: null }])
    expect(await verdicts('post', template, id, body)).toEqual(both(false));
});

test("an app's client needs a body only if the app needs a URL", async () => {
  const apps = await api.items('/apps');
  const add = (app, body) => verdicts('post', '/apps/{id}/clients', app.id, body);
  const [hosted, local] = [true, false].map((has) => apps.find((app) => Boolean(app.url_example) === has));
  expect(await add(local)).toEqual(both(true));
  expect(await add(hosted, { url: `${NOTES}?query` })).toEqual(both(false));
  expect(await add(hosted, { url: 'HTTPS://app.example ', client_id: ' padded ' })).toEqual(both(true));
  expect((await send('post', '/apps/{id}/clients', local.id)).status).toBe(409);
});

const many = (count, value) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`n${i}`, value]));
const oidc = (fields) => ({ type: 'oidc', issuer: 'https://id.example', ...fields });

test.each([
  ['clients', { client_name: ' Padded\n' }, true],
  ['clients', { client_name: '  ' }, false],
  ['clients', { client_name: 'a\nb' }, false],
  ['clients', { client_name: 'a\u202Eb' }, false],
  ['clients', { client_id: '..' }, false],
  ['clients', { client_uri: 'http://app.example/?a=b' }, true],
  ['clients', { client_uri: 'app.example' }, false],
  ['clients', { client_uri: 'https://app.example/#a' }, false],
  ['clients', { jwks_uri: 'ftp://app.example/' }, false],
  ['clients', { jwks_uri: 'http://app.example/' }, false],
  ['clients', { jwks_uri: 'http://LocalHost:1/' }, true],
  ['clients', { redirect_uris: ['com.example.app:/back'] }, true],
  ['clients', { redirect_uris: ['/back'] }, false],
  ['clients', { redirect_uris: ['https://*.example/'] }, false],
  ['clients', { allowed_origins: ['https://App.example/'] }, true],
  ['clients', { allowed_origins: ['https://app.example/path'] }, false],
  ['clients', { access_token_ttl: 86_400 }, true],
  ['clients', { access_token_ttl: 86_401 }, false],
  ['clients', { claims: many(101, '1') }, false],
  ['clients', { keep_secret: false }, true],
  ['clients', { keep_secret: true }, false],
  ['users', { username: null }, false],
  ['users', { username: null, email: ' only@example.com ' }, true],
  ['users', { username: 'two words' }, false],
  ['users', { locale: 'EN-GB', phone_number: '+1 555 0100 EXT. 2', birthdate: '1990' }, true],
  ['users', { locale: 'e' }, false],
  ['users', { birthdate: 'May' }, false],
  ['users', { website: 'example.com' }, false],
  ['users', { address: { formatted: 'One\r\nTwo' } }, true],
  ['users', { address: { formatted: 'One\0' } }, false],
  ['users', { address: { country: null } }, false],
  ['users', { attributes: many(101, 1) }, false],
  ['users', { attributes: { prototype: 1 } }, false],
  ['roles', { name: 'Domain Admins' }, true],
  ['roles', { name: 'a\u200Bb' }, false],
  ['apis', { identifier: 'notes' }, false],
  ['upstreams', { domains: [' Example.COM'] }, true],
  ['upstreams', { client_secret: undefined }, false],
  ['upstreams', { keep_secret: true }, true],
  ['upstreams', oidc({ scope: 'email openid' }), true],
  ['upstreams', oidc({ scope: 'email' }), false],
  ['upstreams', oidc({ issuer: 'https://id.example/?a' }), false],
  ['upstreams', { type: 'microsoft', tenant: 'Common' }, true],
  ['upstreams', { type: 'microsoft', tenant: 'no tenant' }, false],
  ['api-keys', { scope: ' ' }, false],
  ['api-keys', { client_id: null }, false],
  ['api-keys', { user_id: 'ada' }, false],
  ['api-keys', { client_id: null, user_id: 'ada', allowed_ips: ['::1', '192.0.2.0/24'] }, true],
  ['api-keys', { allowed_ips: ['anywhere'] }, false],
  ['api-keys', { secret: 'mine' }, false],
])('a new entry of %s with %j is accepted: %s', async (kind, fields, accepted) => {
  expect(await verdicts('post', `/${kind}`, '', { ...SAMPLES[kind](), ...fields })).toEqual(both(accepted));
});

test.each([
  [{ brand_name: null, unknown: null, declared: [] }, true],
  [{ unknown: 1 }, false],
  [{ refresh_grace: 300 }, true],
  [{ refresh_grace: 301 }, false],
  [{ session_ttl: 59 }, false],
])('the settings %j are accepted: %s', async (fields, accepted) => {
  expect(await verdicts('patch', '/settings', '', fields)).toEqual(both(accepted));
});

test.each([
  ['role', ' editor ', true],
  ['role', ' ', false],
  ['role', 'a\0', false],
  ['q', '\ta', false],
])('the query parameter %s=%j is accepted: %s', async (name, value, accepted) => {
  const { schema } = document.paths['/users'].get.parameters.find((one) => one.name === name);
  const { status } = await send('get', `/users?${new URLSearchParams({ [name]: value })}`);
  expect({ server: status === 200, document: ajv.validate(schema, value) }).toEqual(both(accepted));
});

test('no pattern needs Unicode properties, which many tools cannot read', () => {
  expect(JSON.stringify(document)).not.toContain(String.raw`\p{`);
});

test('every operation has the refusals of a token, and a read names both scopes that allow it', async () => {
  const reader = (await server.serviceToken('reader')).body.access_token;
  for (const [template, operations] of Object.entries(document.paths))
    for (const [method, operation] of Object.entries(operations)) {
      for (const token of method === 'get' ? [undefined] : [undefined, reader])
        expectDescribed(operation, await callApi(server, token, method.toUpperCase(), template));
      expect(operation.security.flatMap(({ postern }) => postern)).toEqual(
        method === 'get' ? ['admin:read', 'admin:write'] : ['admin:write'],
      );
    }
});

test('the document has conflicts, downloads, bad URLs, and what an auditor sees', async () => {
  const replies = [
    await send('post', '/roles', '', { name: 'admin' }),
    await send('patch', '/clients/{id}', 'web', { client_name: 'Mine' }),
    await send('delete', '/clients/{id}', 'web'),
    await send('post', '/clients/{id}/secrets', 'web'),
  ];
  expect(replies.map(({ status }) => status)).toEqual([409, 409, 409, 409]);
  for (const id of ['%ff', 'x'.repeat(2000), 'x'.repeat(20_000)])
    expectDescribed(document.paths['/users/{id}'].get, await api.get(`/users/${id}`));

  await newId('webhooks');
  await api.create('/upstreams', upstream('corp'));
  await send('patch', '/upstreams/{id}', 'corp', { name: 'Kept its secret' });
  const reader = (await server.serviceToken('reader')).body.access_token;
  for (const kind of KINDS)
    expectDescribed(document.paths[`/${kind}`].get, await callApi(server, reader, 'GET', `/${kind}`));

  const download = await server.fetch('/api/v1/events/export?format=csv', {
    headers: { authorization: `Bearer ${reader}` },
  });
  const { status, headers } = download;
  expectDescribed(document.paths['/events/export'].get, { status, headers, body: await download.text() });
});

describe('a method that a path does not have', () => {
  const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND'];

  test('gets 405, with the methods of the document in Allow', async () => {
    for (const [template, operations] of Object.entries({
      ...document.paths,
      '/openapi.json': { get: {} },
    })) {
      const has = (method) => (method === 'HEAD' ? 'get' : method.toLowerCase()) in operations;
      const path = `${template.replaceAll(/\{\w+\}/g, 'a%2Fb')}?q=1`;
      for (const method of METHODS.filter((one) => !has(one))) {
        const { status, headers } = await callApi(server, undefined, method, path);
        expect([status, headers.get('allow')], `${method} ${path}`).toEqual([
          405,
          METHODS.filter(has).join(', '),
        ]);
      }
    }
  });

  test('gets a problem, whatever its body, and an unknown path still gets 404', async () => {
    const { headers, body } = await callApi(server, undefined, 'PUT', '/users', '{');
    expect([headers.get('content-type'), body]).toMatchObject([
      'application/problem+json; charset=utf-8',
      { status: 405, code: 'method_not_allowed' },
    ]);
    const unknown = await callApi(server, undefined, 'PUT', '/users/a/nothing', {});
    expect([unknown.status, unknown.headers.get('allow')]).toEqual([404, null]);
  });
});
