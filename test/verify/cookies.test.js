import { CookieJar } from 'tough-cookie';
import { describe, expect, test } from 'vitest';
import { signUrl } from '../../examples/sign.js';
import { withAdmins } from '../support/admin.js';
import { DAY, MINUTE, travel } from '../support/clock.js';
import { BILLING, NOTES } from '../support/fixtures.js';
import { ownServer, sharedServer } from '../support/server.js';
import { bearer, makeKey, verify } from '../support/verify.js';

const [WIKI, MIRROR] = ['https://wiki.example.org', 'https://mirror.example.org'];
const APIS = [
  { identifier: NOTES, origins: [NOTES, `${MIRROR}/a/`, `${MIRROR}/private/`] },
  { identifier: BILLING, origins: ['https://billing.example.com'], accept: ['token'] },
  { identifier: 'urn:wiki', name: 'The wiki', origins: [WIKI], accept: ['cookie'] },
];
const server = sharedServer(withAdmins({ apis: APIS }));
const PAGE = { accept: 'text/html', 'sec-fetch-mode': 'navigate', 'sec-fetch-dest': 'document' };

/** A browser at Postern, and its cookies at the apps. */
function visitor(on = server) {
  const [browser, jar] = [on.browser(), new CookieJar()];
  const ask = async (url, headers = PAGE, options) => {
    const answer = await verify(
      on,
      { cookie: (await jar.getCookieString(url)) || undefined, ...headers },
      { url, ...options },
    );
    if (answer.headers.has('set-cookie')) await jar.setCookie(answer.headers.get('set-cookie'), url);
    return Object.assign(answer, { location: answer.headers.get('location') });
  };
  const wayBack = async (url, user) => (await browser.complete((await ask(url)).location, user)).url.href;
  const enter = async (url, user) => (await ask(await wayBack(url, user))).location;
  return { browser, jar, ask, wayBack, enter };
}

test('a navigation signs in and comes back to where it was going, on another domain, and a second app needs no page', async () => {
  const { browser, jar, ask, enter } = visitor();
  const url = `${WIKI}/p/caf%C3%A9?a=1&b=%2F`;
  expect((await browser.open((await ask(url)).location)).text).toContain('to continue to The wiki');
  expect(await enter(url)).toBe(url);
  expect((await ask(url)).identity).toMatchObject({ method: 'cookie', email: 'ada@example.com', scope: '' });
  expect(
    (await jar.getCookies(WIKI)).map(
      ({ key, secure, httpOnly }) => key.startsWith('__Host-') && secure && httpOnly,
    ),
  ).toEqual([true, true]);

  const second = await browser.open((await ask(`${NOTES}//other.example/`)).location);
  expect((await ask(second.url.href)).location).toBe(`${NOTES}//other.example/`);
  expect((await ask(`${NOTES}/`)).identity.scope).toBe('notes:read notes:write');
});

test.each([
  [{ accept: 'text/html' }, 'GET', 302],
  [{ accept: '*/*' }, 'GET', 401],
  [{ accept: 'text/html', 'sec-fetch-mode': 'cors', 'sec-fetch-dest': 'empty' }, 'GET', 401],
  [{ accept: 'text/html', 'x-requested-with': 'XMLHttpRequest' }, 'GET', 401],
  [PAGE, 'POST', 401],
])('without a cookie, %o by %s gets %i', async (headers, method, status) => {
  expect((await visitor().ask(`${WIKI}/`, headers, { method })).status).toBe(status);
});

test('no one is sent to sign in for an unknown host or an API that takes no cookies, or back to an origin that is gone', async () => {
  const own = await ownServer({ apis: APIS });
  const { browser, ask } = visitor(own);
  const refused = [
    await ask('https://evil.example/', PAGE, { rule: '?api=urn:wiki' }),
    await ask('https://billing.example.com/'),
  ];
  expect(refused.map(({ status, location }) => `${status} ${location}`)).toEqual(['403 null', '401 null']);
  const { location } = await ask(`${MIRROR}/`);
  await own.apply({ apis: [{ identifier: NOTES, origins: [NOTES] }] });
  for (const url of [location, '/verify/sign-in?errand=forged'])
    expect((await browser.open(url)).status).toBe(400);
});

test('the way back works once, for a minute, in the browser that set out and at its own origin', async () => {
  const [mallory, victim] = [visitor(), visitor()];
  const link = await mallory.wayBack(`${NOTES}/`, 'bob');
  expect(await (await victim.ask(link)).verdict()).toBe('403 cookies_blocked');
  await victim.ask(`${NOTES}/`);
  await victim.ask(link);
  expect((await victim.ask(`${NOTES}/`)).status).toBe(302);

  const trip = `${(await mallory.jar.getCookies(NOTES))[0].cookieString()}`;
  const redeems = async (url) =>
    (await verify(server, { ...PAGE, cookie: trip }, { url })).headers.has('set-cookie');
  const [astray, good] = [await mallory.wayBack(`${NOTES}/`), await mallory.wayBack(`${NOTES}/`)];
  await mallory.ask(`${MIRROR}/`);
  await mallory.ask(astray.replace(NOTES, MIRROR));
  expect((await mallory.ask(`${MIRROR}/`)).status).toBe(302);
  expect([await redeems(link), await redeems(astray), await redeems(good), await redeems(good)]).toEqual([
    false,
    false,
    true,
    false,
  ]);
  const late = await mallory.wayBack(`${NOTES}/`);
  travel(2 * MINUTE);
  expect(await redeems(late)).toBe(false);
});

test("one app's cookie opens no other, nor Postern, and ends with the session", async () => {
  const { browser, jar, ask, enter } = visitor();
  for (const origin of [WIKI, NOTES]) await enter(`${origin}/`);
  const [wiki, notes] = await Promise.all(
    [WIKI, NOTES].map(async (url) => (await jar.getCookies(url)).find(({ key }) => key.includes('_app_'))),
  );
  expect((await verify(server, { cookie: `${notes.key}=${wiki.value}` })).status).toBe(401);
  expect(
    (await server.browser().open('/', { headers: { cookie: `postern_session=${wiki.value}` } })).title,
  ).toBe('You are not signed in');

  await browser.signOut();
  expect([(await ask(`${WIKI}/`, {})).status, (await ask(`${NOTES}/`)).status]).toEqual([401, 302]);
  await enter(`${NOTES}/`);
  const cookie = await jar.getCookieString(NOTES);
  travel(15 * DAY);
  expect((await verify(server, { cookie })).status).toBe(401);
});

test('someone who does not meet the rule is told so, and is not sent round again', async () => {
  const { ask, enter } = visitor();
  await enter(`${WIKI}/`, 'bob');
  const refused = await ask(`${WIKI}/`, PAGE, { rule: '?role=editor' });
  expect([refused.status, refused.text]).toEqual([
    403,
    expect.stringContaining(`Reference: ${refused.headers.get('x-request-id')}`),
  ]);
});

test("a cookie does not carry another site's writes, nor count beside a second credential", async () => {
  const { ask, enter } = visitor();
  for (const origin of [WIKI, NOTES]) await enter(`${origin}/`);
  const verdict = async (headers, method, origin = NOTES) =>
    (await ask(`${origin}/x`, headers, { method })).verdict();
  const sibling = { origin: 'https://blog.example.com', 'sec-fetch-site': 'same-site' };
  for (const headers of [{ origin: 'null', 'sec-fetch-site': 'same-origin' }, { origin: MIRROR }])
    expect(await verdict(headers, 'POST')).toBe('200');
  expect([
    await verdict(sibling, 'GET'),
    await verdict(sibling, 'POST'),
    await verdict({ ...sibling, 'sec-websocket-key': 'x' }, 'GET'),
  ]).toEqual(['200', '403 cross_origin', '403 cross_origin']);
  expect(await verdict(bearer((await makeKey(server)).secret), 'GET')).toBe('401 two_credentials');
  expect(await verdict(bearer('the-wiki-s-own'), 'GET', WIKI)).toBe('200');
});

test('a code goes only to a path that the operator named, and dies in a browser that did not set out', async () => {
  const [mallory, ada] = [visitor(), visitor()];
  await ada.enter(`${MIRROR}/private/`);
  const { location } = await mallory.ask(`${MIRROR}/private/x\\..\\..\\public/go?to=x`);
  const back = (await ada.browser.open(location)).url;
  expect([back.pathname, ...back.searchParams.keys()]).toEqual(['/private/', 'postern_code']);
  await ada.ask(back.href, { 'sec-fetch-dest': 'iframe' });
  await mallory.ask(back.href);
  expect((await mallory.ask(`${MIRROR}/private/`)).status).toBe(302);
});

test('a signed URL works for someone who is signed in', async () => {
  const { ask, enter } = visitor();
  await enter(`${NOTES}/`, 'bob');
  const url = signUrl(await makeKey(server, { kind: 'hmac' }), 'GET', `${NOTES}/files/7`, 60);
  expect((await ask(url)).identity).toMatchObject({
    method: 'signature',
    subject: await server.userId('ada'),
  });
});

describe("a credential that is plainly not Postern's", () => {
  const foreignJwt = `${btoa('{"alg":"HS256"}')}.${btoa('{"iss":"the-app"}').replaceAll('=', '')}.c2ln`;
  const CDN = { 'signature-input': 'cdn=("@method");keyid="edge-1";created=1', signature: 'cdn=:AAAA:' };
  const FOREIGN = [
    { authorization: 'MediaBrowser Token="abc"' },
    { authorization: 'Token abc' },
    bearer('glpat-abcdefghijklmnopqrst'),
    bearer(foreignJwt),
    bearer('x'.repeat(43)),
    { 'x-api-key': 'the-key-of-the-app' },
    CDN,
  ];

  test.each(FOREIGN)('is left alone beside a cookie, and opens nothing by itself: %j', async (headers) => {
    const { ask, enter } = visitor();
    const url = `${NOTES}/`;
    expect((await ask(url, headers)).status).toBe(401);
    expect((await ask(url, { ...PAGE, ...headers })).status).toBe(302);
    await enter(url);
    expect((await ask(url, headers)).identity).toMatchObject({ method: 'cookie', username: 'ada' });
  });

  test('is left alone beside a good token', async () => {
    const { access_token: token } = (await server.serviceToken()).body;
    expect((await verify(server, { ...bearer(token), ...CDN })).identity.subject).toBe('service');
  });

  test("is not what Postern's own bad credential is taken for", async () => {
    const { ask, enter } = visitor();
    await enter(`${NOTES}/`);
    const { access_token: revoked } = (await server.serviceToken()).body;
    await server.as('service', '/revoke', { token: revoked });
    const { secret: key } = await makeKey(server);
    const disguised = [
      bearer(revoked.replace('.', '.*')),
      bearer(`${revoked}.x`),
      { authorization: `JWT ${revoked}` },
    ];
    for (const headers of [bearer(revoked), ...disguised, bearer(`${key.slice(0, -8)}AAAAAAAA`)])
      expect((await ask(`${NOTES}/`, headers)).status).toBe(401);
  });
});
