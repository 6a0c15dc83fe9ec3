import { SignJWT, UnsecuredJWT } from 'jose';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { HOUR, MINUTE, travel } from '../support/clock.js';
import { freePort, startListener } from '../support/network.js';
import { ownServer, sharedServer } from '../support/server.js';
import { CONTOSO, newKey, upstream, UPSTREAM_SECRET } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const server = sharedServer({
  settings: { contact: 'help@example.com' },
  upstreams: ['google', 'microsoft', 'corp', 'partner'].map((id) => upstream(id)),
});
let via;
beforeEach(() => void (via = withStandIns(server)));

const PERSON = { sub: 'grace', tid: CONTOSO, oid: CONTOSO, name: 'Grace' };
const onPath = (ending, answer) => (url) => (url.pathname.endsWith(ending) ? answer() : undefined);

/** Back on the sign-in page and not signed in, with a password that still works there. */
async function expectBack(page, reason, sentence, detail = '') {
  const cause = await via.causeOf(page);
  expect(cause).toMatchObject({ type: 'sign_in', outcome: 'failure', reason, clientId: 'web' });
  expect(cause.detail).toContain(detail);
  expect(page.text).toContain(sentence);
  expect((await page.browser.open('/')).title).toBe('You are not signed in');
  expect((await page.browser.complete(page)).params.code).toBeTypeOf('string');
}

describe('an upstream that says no', () => {
  test.each([
    ['google', { error: 'access_denied' }],
    ['microsoft', { error: 'access_denied', error_subcode: 'cancel' }],
    ['microsoft', { error: 'consent_required', error_description: 'AADSTS65004: User declined to consent.' }],
  ])('at %s with %o was a cancel', async (id, refusal) => {
    via[id].refusal = refusal;
    expect((await via.through(id, PERSON)).text).toContain('was cancelled');
    expect((await server.events({ type: 'sign_in' })).at(-1).reason).toBe('upstream_cancelled');
  });

  test.each([
    [
      'microsoft',
      'access_denied',
      'AADSTS90094: Admin consent is required.',
      'upstream_admin_approval',
      'has to approve',
    ],
    [
      'microsoft',
      'invalid_request',
      'AADSTS50020: Not in the tenant.',
      'upstream_wrong_tenant',
      'another account',
    ],
    ['microsoft', 'access_denied', 'AADSTS50105: Not assigned.', 'upstream_not_assigned', 'Ask your IT team'],
    [
      'microsoft',
      'invalid_request',
      'AADSTS50194: Not multi-tenant.',
      'upstream_client_refused',
      'tell help@example.com',
    ],
    ['google', 'admin_policy_enforced', 'Blocked.', 'upstream_admin_approval', 'has to approve'],
    ['corp', 'temporarily_unavailable', 'Back soon.', 'upstream_unreachable', 'Try again in a moment'],
    ['corp', 'constructor', 'Call 555-0100 now.', 'upstream_refused', 'Corp SSO refused'],
  ])('at %s with %s (%s) is explained to both', async (id, error, description, reason, sentence) => {
    via[id].refusal = { error, error_description: description };
    const page = await via.through(id, PERSON);
    expect(page.html).not.toContain(description);
    await expectBack(page, reason, sentence, description);
  });

  test('to an expired secret is explained, without the secret that it quotes', async () => {
    const body = {
      error: 'invalid_client',
      error_description: `AADSTS7000222: The secret ${UPSTREAM_SECRET} is expired.`,
    };
    via.microsoft.intercept = onPath('/token', () => Response.json(body, { status: 401 }));
    await expectBack(
      await via.through('microsoft', PERSON),
      'upstream_secret_expired',
      'have expired',
      'Make a new secret',
    );
    expect(server.logLines.join()).not.toContain(UPSTREAM_SECRET);
  });

  test.each(['/token', '/userinfo'])('and quotes the request to %s leaks nothing', async (path) => {
    const sent = [];
    via.corp.intercept = (url, { headers }) => {
      if (url.pathname !== path) return undefined;
      sent.push(headers.get('authorization').split(' ')[1]);
      const init = { status: 401, headers: { 'www-authenticate': 'Bearer' } };
      return Response.json({ error: { toString: 1 }, error_description: `Bad: ${sent[0]}` }, init);
    };
    await expectBack(await via.through('corp', PERSON), 'upstream_refused', 'refused', 'Bad: [secret]');
    expect(server.logLines.join()).not.toContain(sent[0]);
  });

  test('without the iss that it advertises is still heard, also after the interaction has expired', async () => {
    via.google.refusal = { error: 'admin_policy_enforced' };
    const page = await via.signInPage(server.browser());
    travel(55 * MINUTE);
    const callback = await via.visitUpstream(await page.press('google'));
    travel(10 * MINUTE);
    await expectBack(
      await page.browser.open(callback.replace(/&iss=[^&]+/, '')),
      'upstream_admin_approval',
      'has to approve',
    );
  });

  test('with a challenge to a wrong secret is explained', async () => {
    const init = { status: 401, headers: { 'www-authenticate': 'Basic realm="sso"' } };
    via.corp.intercept = onPath('/token', () =>
      Response.json({ error: 'invalid_client', error_description: 'Bad secret.' }, init),
    );
    await expectBack(
      await via.through('corp', PERSON),
      'upstream_client_refused',
      'credentials',
      'Bad secret.',
    );
  });
});

describe('an upstream that is down', () => {
  test.each(['openid-configuration', '/token', '/jwks', '/userinfo'])(
    'at %s brings the person back, and works when it is up',
    async (path) => {
      await server.restart();
      via.corp.intercept = onPath(path, () => new Response('Bad gateway', { status: 502 }));
      await expectBack(
        await via.through('corp', PERSON),
        'upstream_unreachable',
        'is not answering',
        `${path} answered 502`,
      );
      via.corp.intercept = undefined;
      expect((await via.signIn('corp', PERSON)).name).toBe('Grace');
    },
  );

  test('since it was last used is noticed before the browser is sent there', async () => {
    await via.signIn('corp', PERSON);
    travel(MINUTE);
    via.corp.intercept = () => Promise.reject(new Error('connect ECONNREFUSED'));
    await expectBack(
      await via.through('corp', PERSON),
      'upstream_unreachable',
      'is not answering',
      'ECONNREFUSED',
    );
  });

  test('or silent stops neither the start nor other sign-ins', async () => {
    const silent = await startListener(() => new Promise(() => {}));
    onTestFinished(silent.stop);
    const own = await ownServer({
      upstreams: [
        upstream('corp', { issuer: silent.url }),
        upstream('partner', { issuer: `http://127.0.0.1:${await freePort()}` }),
      ],
    });
    const here = withStandIns(own);
    const waiting = here.through('corp', PERSON);
    expect((await own.tokens()).access_token).toBeTypeOf('string');
    expect((await here.causeOf(await here.through('partner', PERSON))).detail).toContain('ECONNREFUSED');
    expect((await here.causeOf(await waiting)).detail).toContain('timeout');
  });
});

describe('an answer is refused', () => {
  const refused = (page, detail) =>
    expectBack(page, 'upstream_invalid_response', 'could not be verified', detail);

  test.each([
    [{ iss: 'https://id.partner.example' }, '"https://id.partner.example", not "https://sso.corp.example"'],
    [{ aud: 'another-client' }, '"another-client"'],
    [{ aud: ['postern-at-corp', 'another'], azp: 'another' }, 'azp'],
    [{ nonce: 'another' }, 'nonce'],
    [{ nonce: undefined }, 'nonce'],
    [{ exp: 1 }, 'exp'],
    [{ sub: undefined }, 'sub'],
    [{ sub: 'a\0b' }, 'sub'],
  ])('whose ID token has %o', async (claims, detail) => {
    await refused(await via.through('corp', { ...PERSON, ...claims }), detail);
  });

  test.each([true, false])(
    'whose ID token is signed with a key that is not published (same kid: %s)',
    async (sameKid) => {
      via.corp.signingKey = await newKey(sameKid && { kid: via.corp.keys[0].jwk.kid });
      await refused(
        await via.through('corp', PERSON),
        sameKid ? 'signature verification failed' : 'no applicable key',
      );
    },
  );

  test.each([
    ['none', (claims) => new UnsecuredJWT(claims).encode()],
    [
      'HS256',
      (claims) => new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(UPSTREAM_SECRET)),
    ],
  ])('whose ID token has alg %s, though discovery lists it', async (_alg, sign) => {
    via.corp.intercept = onPath('/token', async () => {
      const iat = Math.floor(Date.now() / 1000);
      const { nonce } = via.corp.authorizations[0];
      const id_token = await sign({
        iss: via.corp.issuer,
        aud: 'postern-at-corp',
        sub: 'grace',
        nonce,
        iat,
        exp: iat + 60,
      });
      return Response.json({ id_token, access_token: 'x', token_type: 'Bearer' });
    });
    await refused(await via.through('corp', PERSON), 'alg');
  });

  test("whose userinfo is someone else's", async () => {
    via.corp.userinfo = { sub: 'ada', email: 'ada@example.com', email_verified: true };
    await refused(await via.through('corp', PERSON), 'sub');
  });

  test.each([
    [{ issuer: 'https://id.partner.example' }, 'it has "https://id.partner.example"'],
    [{ token_endpoint: 'http://sso.corp.example/token' }, 'HTTPS'],
    [{ jwks_uri: 'http://sso.corp.example/jwks' }, 'HTTPS'],
    [{ authorization_endpoint: 'javascript:alert(1)' }, 'HTTPS'],
  ])('after discovery gave %o', async (metadata, detail) => {
    await server.restart();
    onTestFinished(() => server.restart());
    via.corp.moreMetadata = metadata;
    await refused(await via.through('corp', PERSON), detail);
  });

  test("that comes to another upstream's redirect URI, or names another issuer", async () => {
    for (const alter of [
      (url) => url.replace('/corp/', '/partner/'),
      (url) => `${url}&iss=https://id.partner.example`,
    ]) {
      const page = await via.signInPage(server.browser());
      await refused(await page.browser.open(alter(await via.visitUpstream(await page.press('corp')))));
    }
    expect([via.corp.issued, via.partner.issued]).toEqual([[], []]);
  });
});

describe('state', () => {
  async function callbackFor(browser) {
    via.corp.person = PERSON;
    return via.visitUpstream(await (await via.signInPage(browser)).press('corp'));
  }

  test('counts only in the browser that set out, which can still use it afterwards', async () => {
    const [own, other] = [server.browser(), server.browser()];
    const callback = await callbackFor(own);
    await callbackFor(other);
    for (const browser of [other, server.browser()]) {
      const page = await browser.open(callback);
      expect([page.status, (await server.eventFor(page)).reason]).toEqual([400, 'upstream_state_unknown']);
      expect((await browser.open('/')).title).toBe('You are not signed in');
    }
    expect((await via.claimsAfter(await own.open(callback))).name).toBe('Grace');
  });

  test("does not admit a code from someone else's trip", async () => {
    const browser = server.browser();
    const stolen = new URL(await callbackFor(server.browser())).searchParams.get('code');
    const page = await browser.open((await callbackFor(browser)).replace(/code=[^&]+/, `code=${stolen}`));
    await expectBack(page, 'upstream_refused', 'refused', 'invalid_grant');
  });

  test('works once, and a second visit signs no one in', async () => {
    const browser = server.browser();
    const callback = await callbackFor(browser);
    await via.claimsAfter(await browser.open(callback));
    await browser.signOut();
    expect((await browser.open(callback)).title).toBe('Sign in');
  });

  test('expires, and still leads back to the sign-in for the same app', async () => {
    const [soon, late] = [server.browser(), server.browser()];
    const callbacks = [await callbackFor(soon), await callbackFor(late)];
    travel(31 * MINUTE);
    await expectBack(await soon.open(callbacks[0]), 'upstream_expired', 'took too long');
    travel(9 * HOUR);
    expect((await late.open(callbacks[1])).text).toContain('to continue to Notes');
  });

  test.each(['', '?state=', '?state=a&state=b', '?state=%00', '?error=access_denied'])(
    'that is %s is a 400',
    async (query) => {
      expect((await server.browser().open(`/auth/corp/redirect${query}`)).status).toBe(400);
    },
  );
});

test('a button for an upstream that does not exist, and a forged notice, lead to the plain page', async () => {
  const page = await via.signInPage(server.browser());
  expect((await page.press('nowhere')).text).toContain('no longer offered');
  expect((await page.browser.open(`${page.url}&notice=forged`)).dom.querySelector('#problem')).toBeNull();
});
