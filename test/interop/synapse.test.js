import { beforeAll, describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { catalogueApp, installed, outputOf } from '../support/catalogue-apps.js';

/** Where a Matrix client would get its login token. Nothing is ever sent there. */
const MATRIX_CLIENT = 'http://127.0.0.1/matrix-client/';

describe('Synapse', () => {
  const synapse = catalogueApp('synapse');

  beforeAll(async () => {
    await synapse.register();
    const local = {
      server_name: 'localhost',
      listeners: [
        {
          port: synapse.port,
          bind_addresses: ['127.0.0.1'],
          type: 'http',
          resources: [{ names: ['client'] }],
        },
      ],
      database: { name: 'sqlite3', args: { database: ':memory:' } },
      signing_key_path: 'signing.key',
      macaroon_secret_key: 'a-macaroon-key-for-tests',
      federation_domain_whitelist: [],
      trusted_key_servers: [],
      report_stats: false,
      // Every test signs in from the same address.
      rc_login: { address: { per_second: 100, burst_count: 100 } },
    };
    const config = synapse.write('homeserver.yaml', synapse.settings['homeserver.yaml'], stringify(local));
    await outputOf(installed('synapse/bin/generate_signing_key'), ['-o', `${synapse.folder}/signing.key`]);
    await synapse.start(installed('synapse/bin/synapse_homeserver'), ['--config-path', config], {
      // Allows plain HTTP. Synapse's own skip_verification would also skip its other checks of the discovery document.
      env: { AUTHLIB_INSECURE_TRANSPORT: '1' },
      isReady: async () => (await synapse.fetch('/health')).ok,
    });
  });

  const matrix = (path, token, body) =>
    synapse.json(`/_matrix/client/v3${path}`, {
      method: body ? 'POST' : 'GET',
      body: JSON.stringify(body),
      headers: token && { authorization: `Bearer ${token}` },
    });
  const whoIs = async (device) => (await matrix('/account/whoami', device.access_token)).body;
  const refresh = (device) => matrix('/refresh', undefined, { refresh_token: device.refresh_token });
  const idOf = ({ email }) => `@${email.replace('@', '=40')}:localhost`;
  const SIGNED_OUT = { errcode: 'M_UNKNOWN_TOKEN' };

  /** Signs in as a Matrix client does, and returns the tokens of the new device. */
  async function newDevice(user) {
    const path = `/_matrix/client/v3/login/sso/redirect/oidc-postern?redirectUrl=${MATRIX_CLIENT}`;
    const page = await ((await user.isSignedInAtPostern()) ? user.open(path) : user.signIn(path));
    const link = page.dom.querySelector(`a[href^="${MATRIX_CLIENT}"]`);
    if (!link) throw new Error(`No login token: ${page.html}`);
    const token = new URL(link.getAttribute('href')).searchParams.get('loginToken');
    const login = await matrix('/login', undefined, { type: 'm.login.token', token, refresh_token: true });
    expect(await whoIs(login.body)).toMatchObject({ user_id: idOf(user) });
    return login.body;
  }

  test('is the version that the catalogue names', async () => {
    const [product] = (await synapse.fetch('/health')).headers.get('server').split(' ');
    expect(product).toBe(`Synapse/${synapse.tested}`);
  });

  test('keeps apart two users whose emails begin alike, and knows each again', async () => {
    const first = await synapse.newUser({ email: 'sam@example.com', name: 'Sam' });
    const second = await synapse.newUser({ email: 'sam@example.org' });
    for (const [user, id, displayname] of [
      [first, '@sam=40example.com:localhost', 'Sam'],
      [second, '@sam=40example.org:localhost', 'sam@example.org'],
      [first, '@sam=40example.com:localhost', 'Sam'],
    ]) {
      const { user_id: userId, access_token: token } = await newDevice(user);
      expect(userId).toBe(id);
      expect((await matrix(`/profile/${userId}`, token)).body).toMatchObject({ displayname });
      expect((await matrix('/account/3pid', token)).body.threepids).toMatchObject([{ address: user.email }]);
    }
  });

  // Synapse uses Postern's tokens once and never refreshes them. The nearest thing is a refresh of its own tokens,
  // which must stay tied to the session at Postern.
  test('follows a sign-out at Postern, also for a device that has refreshed', async () => {
    const [user, other] = [await synapse.newUser(), await synapse.newUser()];
    const elsewhere = user.inAnotherBrowser();
    const kept = [await newDevice(elsewhere), await newDevice(other)];
    const { body: device } = await refresh(await newDevice(user));
    expect(await whoIs(device)).toMatchObject({ user_id: idOf(user) });
    expect(await synapse.refreshes()).toBe(0);

    await user.atPostern.signOut();
    expect(await synapse.deliverLogouts(user)).toMatchObject([{ outcome: 'success' }]);
    expect(await whoIs(device)).toMatchObject(SIGNED_OUT);
    expect((await refresh(device)).body).toMatchObject(SIGNED_OUT);
    expect(await user.isSignedInAtPostern()).toBe(false);
    expect(await Promise.all(kept.map(whoIs))).toMatchObject([
      { user_id: idOf(user) },
      { user_id: idOf(other) },
    ]);
  });

  test('signs out the devices of every session when the user revokes it at /account', async () => {
    const user = await synapse.newUser();
    const devices = [await newDevice(user), await newDevice(user.inAnotherBrowser())];
    const account = await user.atPostern.open('/account');
    const button = account.dom.querySelector('form[action$="/apps/revoke"] button');
    await account.click(button.text.trim(), { [button.getAttribute('name')]: button.getAttribute('value') });

    expect(await synapse.deliverLogouts(user)).toMatchObject([
      { outcome: 'success' },
      { outcome: 'success' },
    ]);
    expect(await Promise.all(devices.map(whoIs))).toMatchObject([SIGNED_OUT, SIGNED_OUT]);
    expect(await user.isSignedInAtPostern()).toBe(true);
  });

  // Synapse has no RP-initiated logout, so only a sign-out at Postern ends both.
  test('ends only its own session at a Matrix logout, and accepts the logout token that comes later', async () => {
    const user = await synapse.newUser();
    const device = await newDevice(user);
    await matrix('/logout', device.access_token, {});
    expect(await whoIs(device)).toMatchObject(SIGNED_OUT);
    expect(await user.isSignedInAtPostern()).toBe(true);
    await user.atPostern.signOut();
    expect(await synapse.deliverLogouts(user)).toMatchObject([{ outcome: 'success' }]);
  });
});
