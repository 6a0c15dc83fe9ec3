import { describe, expect, test } from 'vitest';
import { MINUTE, travel } from '../support/clock.js';
import { PASSWORD } from '../support/fixtures.js';
import { ownServer } from '../support/server.js';
import { CONTOSO, FABRIKAM, upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const ADA = 'ada@example.com';
const verified = (sub, email = ADA) => ({ sub, email, email_verified: true });

async function start({ upstreams = {}, ...changes } = {}) {
  const config = (fields, more) => ({
    ...changes,
    ...more,
    upstreams: ['google', 'microsoft', 'corp', 'partner'].map((id) => upstream(id, fields[id])),
  });
  const server = await ownServer(config(upstreams));
  return { server, via: withStandIns(server), apply: (fields, more) => server.apply(config(fields, more)) };
}

async function expectAskedToSignIn(server, page) {
  expect(page.text).toContain('Sign in and connect');
  expect((await page.browser.open('/')).title).toBe('You are not signed in');
  expect(await server.db.identity.count({ where: { userId: await server.userId('ada') } })).toBe(0);
}

test('an identity joins an account when both sides have verified the email, in any letter case', async () => {
  const { server, via } = await start({ upstreams: { corp: { create_users: false } } });
  const claims = [
    await via.signIn('corp', verified('a', 'Ada@Example.com')),
    await via.signIn('google', { sub: 'b', email: ADA, hd: 'example.com' }),
    await via.signIn('microsoft', { tid: CONTOSO, oid: CONTOSO, email: ADA, xms_edov: true }),
  ];
  expect(claims.map(({ sub }) => sub)).toEqual(Array(3).fill(await server.userId('ada')));
  expect(await server.events({ type: 'identity', reason: 'joined' })).toHaveLength(3);
});

describe('no one takes over an account', () => {
  test('with an email that the upstream does not vouch for', async () => {
    const { server, via } = await start({ upstreams: { partner: { trust_email: false } } });
    const attempts = [
      ['corp', { sub: 'x', email: ADA }],
      ['corp', { sub: 'x', email: ADA, email_verified: false }],
      ['corp', { sub: 'x', email: ADA, email_verified: 'false' }],
      ['partner', verified('x')],
      ['google', verified('x')],
      ['microsoft', { tid: FABRIKAM, oid: FABRIKAM, email: ADA, email_verified: true }],
    ];
    for (const [id, person] of attempts) await expectAskedToSignIn(server, await via.through(id, person));
    const events = await server.events({ reason: 'upstream_email_in_use' });
    expect(events.map(({ detail }) => detail.includes('does not vouch'))).toEqual(attempts.map(() => true));
    expect(await server.db.user.count()).toBe(2);
  });

  test("with one email in the ID token and the word on another's in userinfo", async () => {
    const { server, via } = await start();
    via.corp.userinfo = { email: 'mallory@example.com', email_verified: true };
    await expectAskedToSignIn(server, await via.through('corp', { sub: 'x', email: ADA }));
  });

  test('with a verified address that only normalises to its email', async () => {
    const { server, via } = await start();
    await expectAskedToSignIn(server, await via.through('corp', verified('x', '\uFF41da@example.com')));
  });

  test('by changing their email at the upstream after their first sign-in', async () => {
    const { server, via } = await start();
    const first = await via.signIn('corp', verified('x', 'mallory@example.com'));
    expect(await via.signIn('corp', verified('x'))).toMatchObject({ sub: first.sub, email_verified: false });
    expect(await server.userId(ADA)).toBe(await server.userId('ada'));
  });

  test('by holding its address beforehand, unverified, in an account with a password', async () => {
    const { server, via } = await start({ users: [{ username: 'ada', email_verified: false }] });
    await expectAskedToSignIn(server, await via.through('corp', verified('the-owner')));
    expect((await server.events({ type: 'sign_in' })).at(-1).detail).toContain('own email is not verified');
  });

  test('by claiming its address beforehand through an upstream', async () => {
    const { via, apply } = await start();
    const claim = (sub, email) => via.signIn('partner', { sub, email });
    const squatters = [await claim('x', 'grace@example.com'), await claim('y', 'root@example.com')];
    const owner = await via.signIn('corp', verified('grace', 'grace@example.com'));
    expect([owner.sub === squatters[0].sub, owner.email_verified]).toEqual([false, true]);

    await apply({}, { users: [{ email: 'root@example.com', email_verified: true, roles: ['admin'] }] });
    expect(await claim('y', 'root@example.com')).toMatchObject({ groups: ['reader'], email_verified: false });
  });

  test("by being given a leaver's address at the same upstream", async () => {
    const { via } = await start();
    await via.signIn('corp', verified('the-leaver'));
    expect((await via.through('corp', verified('the-newcomer'))).text).toContain('Sign in and connect');
  });

  test('by being given an address that its owner has changed', async () => {
    const { via } = await start();
    const { sub } = await via.signIn('corp', verified('grace', 'old@example.com'));
    expect(await via.signIn('corp', verified('grace', 'new@example.com'))).toMatchObject({
      sub,
      email: 'new@example.com',
      email_verified: true,
    });
    expect((await via.signIn('partner', verified('x', 'old@example.com'))).sub).not.toBe(sub);
  });

  test.each([{ email: 'old@example.com' }, {}])(
    'by keeping an address that they gave up, after a sign-in with %o',
    async (between) => {
      const { via } = await start();
      const { sub } = await via.signIn('corp', verified('x', 'old@example.com'));
      await via.signIn('corp', { sub: 'x', ...between });
      await via.signIn('corp', verified('x', 'new@example.com'));
      expect((await via.signIn('partner', verified('heir', 'old@example.com'))).sub).not.toBe(sub);
    },
  );

  test('by leaving the connect page for its owner, who presses the same button', async () => {
    const { via } = await start({ upstreams: { corp: { create_users: false } } });
    const page = await via.through('corp', { sub: 'stranger' });
    expect(page.text).toMatch(/Continue with Corp SSO Continue with Google and connect/);
    await via.signIn('corp', verified('ada-there'), { page });
    expect((await via.through('corp', { sub: 'stranger' })).text).toContain('is not connected');
  });

  test('with the same sub at another upstream, or after an upstream is pointed at another issuer', async () => {
    const { via, apply } = await start();
    const { sub } = await via.signIn('corp', { sub: '1' });
    const other = await via.signIn('partner', { sub: '1' });
    expect(other.sub).not.toBe(sub);
    await apply({ corp: { issuer: via.partner.issuer } });
    expect(await via.signIn('corp', { sub: '1' })).toMatchObject({ sub: other.sub });
  });

  test('by having their identity come back to a browser in which its owner is signed in', async () => {
    const { server, via } = await start({ upstreams: { corp: { create_users: false } } });
    const browser = server.browser();
    await server.authorize({ browser });
    expect((await via.through('corp', { sub: 'x' }, { browser, prompt: 'login' })).text).toContain(
      'Sign in and connect',
    );
    expect(await server.db.identity.count()).toBe(0);
  });

  test('by sending its owner the page that connects their identity', async () => {
    const { server, via } = await start();
    const ticket = (await via.through('corp', { sub: 'x', email: ADA })).url.searchParams.get('ticket');
    const own = await via.signInPage(server.browser());
    const page = await own.browser.open(`${own.url}&ticket=${ticket}`);
    expect(page.text).not.toContain('Sign in and connect');
    await own.browser.open(`${own.url}&ticket=${ticket}`, {
      body: new URLSearchParams({ ...own.fields, username: 'ada', password: PASSWORD }),
    });
    await page.signIn();
    expect(await server.db.identity.count()).toBe(0);
  });
});

describe('connecting by signing in', () => {
  const person = { sub: 'ada-there', email: ADA };

  test('takes the right password, and is needed once', async () => {
    const { server, via } = await start();
    const page = await via.through('corp', person);
    expect(page.text).toMatch(
      /Your Corp SSO account ada@example.com is not connected.*already has that email/,
    );
    const retry = await page.signIn('ada', 'wrong');
    await expectAskedToSignIn(server, retry);
    const { sub } = await via.claimsAfter(await retry.signIn());
    expect(await via.signIn('corp', person)).toMatchObject({ sub, email: ADA, email_verified: true });
    expect(sub).toBe(await server.userId('ada'));
  });

  test('works through another upstream, for an account with no password', async () => {
    const { via } = await start();
    const atGoogle = { sub: '1', email: 'grace@gmail.com' };
    const atMicrosoft = { tid: CONTOSO, oid: CONTOSO, email: 'grace@gmail.com' };
    const { sub } = await via.signIn('google', atGoogle);
    expect(
      (await via.signIn('google', atGoogle, { page: await via.through('microsoft', atMicrosoft) })).sub,
    ).toBe(sub);
    expect(await via.signIn('microsoft', atMicrosoft)).toMatchObject({ sub, email_verified: true });
  });

  test('makes no account on the way', async () => {
    const { server, via } = await start();
    const page = await via.through('google', { sub: 'unknown' }, { page: await via.through('corp', person) });
    expect([page.title, await server.db.user.count()]).toEqual(['Sign in', 2]);
  });

  test('can be declined, expires, and does not outlast a change to the upstream', async () => {
    const { server, via, apply } = await start();
    const pages = [
      await via.through('corp', person),
      await via.through('corp', person),
      await via.through('partner', person),
    ];
    await via.claimsAfter(await (await pages[0].follow('without connecting')).signIn());
    await apply({ partner: { client_id: 'another' } });
    expect((await pages[2].signIn()).text).toContain('nothing was connected');
    travel(11 * MINUTE);
    expect((await pages[1].signIn()).text).toContain('nothing was connected');
    expect(await server.db.identity.count()).toBe(0);
  });
});

describe('create_users', () => {
  test('follows signup, and without it the page says whom to ask and nothing of who has an account', async () => {
    const settings = { contact: 'the help desk' };
    const { server, via, apply } = await start({
      settings,
      upstreams: { corp: { create_users: undefined } },
    });
    const texts = [];
    for (const email of [ADA, 'new@example.com'])
      texts.push((await via.through('corp', { sub: 'x', email })).text.replace(email, ''));
    expect(texts[0]).toContain('If not, ask the help desk for one');
    expect(texts[1]).toBe(texts[0]);
    expect((await server.events({ reason: 'upstream_no_account' }))[0].detail).toContain('set create_users');
    expect(await server.db.user.count()).toBe(2);

    await apply(
      { corp: { create_users: undefined }, partner: { create_users: false } },
      { settings: { signup: 'open' } },
    );
    expect((await via.through('corp', { sub: 'x' })).title).toContain('Allow');
    expect((await via.through('partner', { sub: 'x' })).title).toBe('Sign in');
  });

  test('makes one user of simultaneous first sign-ins', async () => {
    const { via } = await start();
    const all = await Promise.all(
      Array.from({ length: 8 }, () => via.signIn('corp', verified('x', 'x@example.com'))),
    );
    expect(new Set(all.map(({ sub }) => sub)).size).toBe(1);
  });
});

test('a disabled user is refused, whether connected before or not', async () => {
  const { server, via, apply } = await start();
  await via.signIn('corp', verified('a'));
  await apply({}, { users: [{ username: 'ada', disabled: true }] });
  for (const id of ['corp', 'partner'])
    expect((await via.causeOf(await via.through(id, verified('a')))).reason).toBe('user_disabled');
  expect(await server.db.identity.count()).toBe(1);
});

describe('role_mappings', () => {
  const role_mappings = [
    { value: 'writers', role: 'editor' },
    { claim: 'realm_access.roles', value: 'audit', role: 'auditor' },
  ];

  test('are applied at each sign-in, and leave the roles that an admin gave', async () => {
    const { via, apply } = await start({ upstreams: { corp: { role_mappings } } });
    const rolesWith = async (claims) => (await via.signIn('corp', { sub: 'x', ...claims })).groups;
    expect(await rolesWith({ groups: ['writers', 'admin'], realm_access: { roles: ['audit'] } })).toEqual([
      'auditor',
      'editor',
      'reader',
    ]);
    expect(await rolesWith({ groups: 'writers' })).toEqual(['editor', 'reader']);
    expect(await rolesWith({ groups: ['Writers', 'ghost-writers'] })).toEqual(['reader']);

    const ada = (claims) => via.signIn('corp', { ...verified('a'), ...claims });
    await ada({ groups: ['writers'], realm_access: { roles: ['audit'] } });
    await apply({ corp: { role_mappings } });
    expect((await via.signIn('partner', verified('a'))).groups).toEqual(['auditor', 'editor', 'reader']);
    expect((await ada({})).groups).toEqual(['editor', 'reader']);
  });

  test('from before an upstream was renamed do not outlive the next sign-in', async () => {
    const { server, via } = await start({ upstreams: { corp: { role_mappings } } });
    const { sub } = await via.signIn('corp', { sub: 'x', groups: ['writers'] });
    await server.apply({ upstreams: [upstream('corp', { id: 'sso', role_mappings })] });
    via.corp.person = { sub: 'x', groups: [] };
    const page = await via.signInPage(server.browser());
    expect(
      await via.claimsAfter(await page.browser.open(await via.visitUpstream(await page.press('sso')))),
    ).toMatchObject({ sub, groups: ['reader'] });
  });

  test('that are taken out stop counting at once', async () => {
    const { server, via, apply } = await start({ upstreams: { corp: { role_mappings } } });
    const browser = server.browser();
    await via.signIn(
      'corp',
      { sub: 'x', groups: ['writers'], realm_access: { roles: ['audit'] } },
      { browser },
    );
    await apply({ corp: { role_mappings: role_mappings.slice(0, 1) } });
    expect((await via.claimsAfter(await via.signInPage(browser))).groups).toEqual(['editor', 'reader']);
  });

  test("take Microsoft's app roles, and say when its groups were too many to send", async () => {
    const mappings = [
      { claim: 'roles', value: 'Audit', role: 'auditor' },
      { value: FABRIKAM, role: 'editor' },
    ];
    const { server, via } = await start({
      upstreams: { microsoft: { tenant: CONTOSO, role_mappings: mappings } },
    });
    const person = { tid: CONTOSO, oid: CONTOSO, roles: ['Audit'], _claim_names: { groups: 'src1' } };
    expect((await via.signIn('microsoft', person)).groups).toEqual(['auditor', 'reader']);
    expect((await server.events({ type: 'sign_in' })).at(-1).detail).toContain('left groups out');
  });
});

test('disabling an upstream ends its sessions, tokens, roles and sign-ins in progress, and keeps the accounts', async () => {
  const corp = { role_mappings: [{ value: 'writers', role: 'editor' }] };
  const { server, via, apply } = await start({ upstreams: { corp } });
  const [browser, other, late] = [server.browser(), server.browser(), server.browser()];
  const { sub } = await via.signIn('corp', { sub: 'x', groups: ['writers'] }, { browser });
  const tokens = await server.tokens({ browser, scope: 'offline_access notes:read' });
  await server.authorize({ browser: other });
  const callback = await via.visitUpstream(await (await via.signInPage(late)).press('corp'));

  await apply({ corp: { ...corp, disabled: true } });
  expect(await server.isActive(tokens.access_token)).toBe(false);
  expect((await via.signInPage(browser)).text).not.toContain('Corp SSO');
  expect((await late.open(callback)).text).toContain('no longer offered');
  expect((await other.open('/')).title).toBe('You are signed in');
  expect((await server.features.users.findActive(sub)).roles).toEqual([]);

  await apply({ corp: { ...corp, disabled: false } });
  expect((await via.signIn('corp', { sub: 'x' })).sub).toBe(sub);
});
