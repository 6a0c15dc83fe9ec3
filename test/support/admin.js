import { PASSWORD, serviceClient, webClient } from './fixtures.js';

/** Config with an admin, an auditor, and a client of the admin API for each. */
export function withAdmins({ users = [], clients = [], ...rest } = {}) {
  return {
    ...rest,
    users: [
      { username: 'root', password: PASSWORD, roles: ['admin'] },
      { username: 'audra', password: PASSWORD, roles: ['auditor'] },
      ...users,
    ],
    clients: [
      serviceClient('writer', { scope: 'admin:read admin:write' }),
      serviceClient('reader', { scope: 'admin:read' }),
      webClient('admin-app', { scope: 'admin:read admin:write' }),
      ...clients,
    ],
  };
}

export function callApi(server, token, method, path, body, headers) {
  return server.json(`/api/v1${path}`, {
    method,
    body: body === undefined || typeof body === 'string' ? body : JSON.stringify(body),
    headers: {
      'content-type': 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
      ...headers,
    },
  });
}

/** The admin API, with a fresh token for each call, so that a test may move the clock. */
export function adminApi(server) {
  const call = (method) => async (path, body, headers) =>
    callApi(server, (await server.serviceToken('writer')).body.access_token, method, path, body, headers);
  const api = { get: call('GET'), post: call('POST'), patch: call('PATCH'), delete: call('DELETE') };
  api.items = async (path) => (await api.get(path)).body.items;
  api.create = async (path, fields) => {
    const { status, body } = await api.post(path, fields);
    if (status !== 201) throw new Error(`Not created: ${JSON.stringify(body)}`);
    return body;
  };
  return api;
}

/** A browser that has signed in to the console. */
export async function consoleAs(server, username = 'root', address) {
  const browser = server.browser(address);
  await (await browser.open('/admin')).signIn(username);
  return browser;
}
