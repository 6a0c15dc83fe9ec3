import { decodeJwt } from 'jose';
import { Provider } from 'oidc-provider';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { HOUR, MINUTE, travel } from '../support/clock.js';
import { Endpoint } from '../support/endpoint.js';
import { DEVICE_CODE } from '../support/fixtures.js';
import { freePort } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';
import { newKey, upstream, UPSTREAM_SECRET } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const server = sharedServer({
  upstreams: ['google', 'microsoft', 'corp', 'partner'].map((id) => upstream(id)),
});
let via;
beforeEach(() => void (via = withStandIns(server)));

const someone = (fields) => ({ sub: crypto.randomUUID(), name: 'Grace', ...fields });
const now = () => Math.floor(Date.now() / 1000);

test('a first sign-in makes a user, and a second finds them', async () => {
  const person = someone({ email: 'grace@corp.example', email_verified: true });
  const claims = await via.signIn('corp', person);
  expect(claims).toMatchObject({
    name: 'Grace',
    email: 'grace@corp.example',
    email_verified: true,
    amr: ['fed'],
  });
  expect(claims.sub).not.toBe(person.sub);
  expect((await via.signIn('corp', person)).sub).toBe(claims.sub);
  expect(via.corp.authorizations[0].redirect_uri).toBe(`${server.issuer}/auth/corp/redirect`);
});

test('someone with neither an email nor a name signs in', async () => {
  const consent = await via.through('corp', { sub: 'nameless' });
  expect(consent.text).toContain('Your account');
  expect(await via.claimsAfter(consent)).not.toHaveProperty('email');
});

test('a name or an email that cannot be shown safely is left out or stays text', async () => {
  const odd = await via.signIn(
    'corp',
    someone({ auth_time: 1e20, name: 'a\0b', email: ['x@corp.example'], email_verified: true }),
  );
  expect([odd.name, odd.email]).toEqual([undefined, undefined]);
  const consent = await via.through('corp', someone({ name: '<script>x</script>' }));
  expect([consent.text.includes('<script>x'), consent.html.includes('<script>x')]).toEqual([true, false]);
});

test("the upstream's tokens and secret are neither stored nor logged", async () => {
  await via.signIn('corp', someone());
  const rows = await Promise.all(
    ['identity', 'session', 'event', 'user', 'upstream'].map((table) => server.db[table].findMany()),
  );
  const { sealer } = server.app.storage;
  const artifacts = (await server.db.artifact.findMany()).map(({ hash, payload }) =>
    sealer.unseal(`artifact ${hash}`, payload),
  );
  const asText = (_key, value) => (value instanceof Uint8Array ? Buffer.from(value).toString() : value);
  const everything = JSON.stringify([rows, artifacts, server.logLines], asText);
  expect(via.corp.issued).toHaveLength(3);
  for (const secret of [...via.corp.issued, UPSTREAM_SECRET]) expect(everything).not.toContain(secret);
});

test('a device is connected through an upstream', async () => {
  const { body } = await server.as('cli', '/device/authorize', { scope: 'openid profile' });
  const page = await (
    await server.browser().open(body.verification_uri_complete)
  ).submit({ decision: 'allow' });
  const consent = await via.through('google', someone(), { page });
  expect((await consent.submit({ decision: 'allow' })).title).toContain('is connected');
  const tokens = await server.as('cli', '/token', { grant_type: DEVICE_CODE, device_code: body.device_code });
  expect(decodeJwt(tokens.body.id_token).name).toBe('Grace');
});

test('two tabs come back in either order, each to its own request', async () => {
  const browser = server.browser();
  via.corp.person = someone();
  const callbacks = [];
  for (const state of ['one', 'two'])
    callbacks.push(await via.visitUpstream(await (await via.signInPage(browser, { state })).press('corp')));
  expect((await browser.complete(callbacks[1])).params.state).toBe('two');
  expect((await browser.complete(callbacks[0])).params.state).toBe('one');
});

test('a sign-in page left open overnight still goes to the upstream', async () => {
  const page = await via.signInPage(server.browser());
  travel(9 * HOUR);
  expect((await via.signIn('corp', someone(), { page })).name).toBe('Grace');
});

test('an interaction that expires while the person is at the upstream begins again by itself', async () => {
  const page = await via.signInPage(server.browser(), { prompt: 'login' });
  travel(55 * MINUTE);
  via.corp.person = someone();
  const departure = await page.press('corp');
  travel(10 * MINUTE);
  expect((await via.claimsAfter(await page.browser.open(await via.visitUpstream(departure)))).name).toBe(
    'Grace',
  );
});

describe('idp_hint', () => {
  test('skips the sign-in page, also in a pushed request and on a device', async () => {
    const pushed = await server.as('web', '/par', server.authorizeParams({ idp_hint: 'google' }));
    const device = await server.as('cli', '/device/authorize', { idp_hint: 'google' });
    const departures = [
      await via.signInPage(server.browser(), { idp_hint: 'google' }),
      await server.browser().open(`/authorize?client_id=web&request_uri=${pushed.body.request_uri}`),
      await (
        await server.browser().open(device.body.verification_uri_complete)
      ).submit({ decision: 'allow' }),
    ];
    expect(departures.map(({ url }) => url.host)).toEqual(Array(3).fill('accounts.google.com'));
  });

  test('shows the page when it names no upstream, and tells the operator', async () => {
    const page = await via.signInPage(server.browser(), { idp_hint: 'gogle' });
    expect(page.title).toBe('Sign in');
    expect((await server.eventFor(page)).detail).toContain('idp_hint names gogle');
  });

  test('does not send someone back who cancelled, or who is not the one asked for', async () => {
    const browser = server.browser();
    via.corp.refusal = { error: 'access_denied' };
    const cancelled = await browser.open(
      await via.visitUpstream(await via.signInPage(browser, { idp_hint: 'corp' })),
    );
    expect(cancelled.text).toContain('was cancelled');

    via.corp.refusal = undefined;
    via.corp.person = someone();
    const { id_token } = await server.tokens();
    const departure = await via.signInPage(browser, { idp_hint: 'corp', id_token_hint: id_token });
    expect((await browser.open(await via.visitUpstream(departure))).text).toContain(
      'asked for a different account',
    );
  });
});

describe('a demand for a fresh sign-in', () => {
  test.each([
    ['corp', { prompt: 'login' }, { prompt: 'login', max_age: '0' }],
    ['corp', { max_age: '300', login_hint: 'g@x' }, { prompt: undefined, max_age: '300', login_hint: 'g@x' }],
    ['corp', {}, { prompt: undefined, max_age: undefined }],
    ['microsoft', { prompt: 'login' }, { prompt: 'login', max_age: '0' }],
    [
      'microsoft',
      { prompt: 'select_account', login_hint: 'g@x' },
      { prompt: 'select_account', login_hint: undefined },
    ],
    ['google', { prompt: 'login' }, { prompt: 'select_account', max_age: '0' }],
  ])('goes to %s for %o as %o', async (id, params, sent) => {
    const { url } = await (await via.signInPage(server.browser(), params)).press(id);
    for (const [name, value] of Object.entries(sent))
      expect(url.searchParams.get(name) ?? undefined, name).toBe(value);
  });

  test.each([
    ['corp', { prompt: 'login' }, () => now() - 10 * MINUTE],
    ['corp', { max_age: '300' }, () => now() - 10 * MINUTE],
    ['corp', { prompt: 'login' }, () => undefined],
    ['google', { prompt: 'login' }, () => now() - 10 * MINUTE],
  ])('is not met by %s ignoring %o', async (id, params, authTime) => {
    const page = await via.through(id, someone({ auth_time: authTime() }), params);
    expect((await via.causeOf(page)).reason).toBe('upstream_not_fresh');
  });

  test('is not met by an earlier sign-in whose age the upstream did not tell', async () => {
    const browser = server.browser();
    await via.signIn('corp', someone(), { browser });
    expect((await via.signInPage(browser, { max_age: '60' })).title).toBe('Sign in');
    expect((await via.signInPage(browser)).left).toBe(true);
  });

  test('is met by someone who took a while after their password', async () => {
    const page = await via.signInPage(server.browser(), { prompt: 'login' });
    const departure = await page.press('corp');
    via.corp.person = someone({ auth_time: now() });
    travel(15 * MINUTE);
    expect((await page.browser.open(await via.visitUpstream(departure))).title).toContain('Allow');
  });

  test("is met by the upstream's own auth_time, which the app is then told", async () => {
    const [browser, authTime] = [server.browser(), now() - HOUR];
    const claims = await via.signIn('corp', someone({ auth_time: authTime }), { browser, max_age: '7200' });
    expect(claims.auth_time).toBe(authTime);
    expect((await via.signInPage(browser, { max_age: '600' })).title).toBe('Sign in');
    expect((await via.signIn('corp', someone(), { prompt: 'login' })).auth_time).toBeGreaterThan(
      now() - MINUTE,
    );
  });
});

test('a new signing key is picked up at once, also under the old kid', async () => {
  await via.signIn('partner', someone());
  for (const fields of [{}, { kid: 'the-only-one' }, { kid: 'the-only-one' }]) {
    via.partner.keys = [await newKey(fields)];
    expect((await via.signIn('partner', someone())).name).toBe('Grace');
  }
});

test('oidc-provider on loopback, which keeps the profile for userinfo, is an upstream', async () => {
  const [own, port] = [await ownServer(), await freePort()];
  const issuer = `http://127.0.0.1:${port}`;
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'postern',
        client_secret: 'a secret: 100% +odd',
        redirect_uris: [`${own.issuer}/auth/corp/redirect`],
      },
    ],
    claims: { email: ['email', 'email_verified'], profile: ['name', 'groups'] },
    findAccount: (_ctx, sub) => ({
      accountId: sub,
      claims: () => ({
        sub,
        name: 'Ada L.',
        email: 'ada@example.com',
        email_verified: true,
        groups: ['audit'],
      }),
    }),
  });
  const listener = provider.listen(port, '127.0.0.1');
  onTestFinished(() => listener.close().closeAllConnections());
  const role_mappings = [{ value: 'audit', role: 'auditor' }];
  await own.apply({
    upstreams: [
      upstream('corp', { issuer, client_id: 'postern', client_secret: 'a secret: 100% +odd', role_mappings }),
    ],
  });

  const here = withStandIns(own);
  const page = await here.signInPage(own.browser());
  const there = Object.assign(new Endpoint(), { issuer, port }).browser();
  const login = await there.open((await page.press('corp')).url);
  const callback = await (await login.submit({ login: 'ada-there', password: 'any' })).submit();
  const claims = await here.claimsAfter(await page.browser.open(callback.url));
  expect(claims).toMatchObject({ sub: await own.userId('ada'), groups: ['auditor', 'editor', 'reader'] });
});
