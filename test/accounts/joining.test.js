import { describe, expect, test } from 'vitest';
import { accountServer, EVE, isSignedIn, NEW_PASSWORD } from '../support/accounts.js';
import { adminApi } from '../support/admin.js';
import { DAY, HOUR, MINUTE, travel } from '../support/clock.js';
import { NOTES, PASSWORD, webClient } from '../support/fixtures.js';
import { ownServer } from '../support/server.js';

const OPEN = { settings: { signup: 'open' } };
const NEW = 'new@example.com';
const DEAD = 'This link does not work';

describe('signing up', () => {
  test.each(['the same', 'another'])(
    'proves the address first, and resumes in the app in %s browser',
    async (which) => {
      const { server, mails, claimsAfter } = await accountServer(OPEN);
      const form = await server.browser().open(server.authorizeUrl({ prompt: 'create', login_hint: NEW }));
      expect([form.title, form.fields.email]).toEqual(['Create an account', NEW]);
      await form.submit();
      const [{ to, link }] = await mails();
      expect([to, await server.features.users.findByLogin(NEW)]).toEqual([NEW, undefined]);

      await server.browser().open(link);
      const page = await (which === 'another' ? server.browser() : form.browser).open(link);
      const claims = await claimsAfter(await page.submit({ name: 'Nia', password: NEW_PASSWORD }));
      expect(claims).toMatchObject({
        sub: await server.userId(NEW),
        amr: ['link'],
        acr: 'urn:postern:acr:1fa',
      });
      expect((await adminApi(server).get(`/users/${claims.sub}`)).body).toMatchObject({
        name: 'Nia',
        email_verified: true,
      });
      expect((await page.submit({ password: NEW_PASSWORD })).title).toBe(DEAD);
      expect(server.logLines.join() + JSON.stringify(await server.events())).not.toContain(
        link.split('=')[1],
      );
    },
  );

  test('resumes a pushed request', async () => {
    const { server, mails, claimsAfter } = await accountServer(OPEN);
    const { request_uri: uri } = (await server.as('web', '/par', server.authorizeParams())).body;
    const form = await (
      await server.browser().open(`/authorize?client_id=web&request_uri=${uri}`)
    ).follow('Create an account');
    await form.submit({ email: NEW });
    const page = await form.browser.open((await mails())[0].link);
    expect((await claimsAfter(await page.submit({ password: NEW_PASSWORD }))).sub).toBe(
      await server.userId(NEW),
    );
  });

  test('takes only listed domains, also when the list changes before the link is used', async () => {
    const only = (domain) => ({ settings: { signup: 'open', signup_domains: [domain] } });
    const { server, mails, askFor } = await accountServer(only('example.com'));
    for (const email of [
      'a@example.com.evil.test',
      'a@notexample.com',
      'a@evil.test,b@example.com',
      'a@evil.test\r\nBcc: b@example.com',
    ])
      expect((await askFor('/sign-up', email)).status, email).toBe(400);
    await askFor('/sign-up', NEW);
    const [{ link }, other] = await mails();
    await server.apply(only('example.org'));
    expect([
      other,
      (await (await server.browser().open(link)).submit({ password: NEW_PASSWORD })).title,
    ]).toEqual([undefined, DEAD]);
  });

  test('is not offered by default, and nothing that needs mail is without SMTP', async () => {
    const { server: closed } = await accountServer();
    expect((await closed.browser().open('/sign-up')).status).toBe(404);
    const page = await closed.browser().open(closed.authorizeUrl({ prompt: 'create' }));
    expect([page.text, (await page.signIn()).title]).toEqual([
      expect.stringContaining('by invitation'),
      expect.stringMatching(/^Allow/),
    ]);

    const mute = await ownServer(OPEN);
    expect((await mute.browser().open('/sign-in')).text).not.toMatch(/Forgot|Create an account/);
    for (const path of ['/sign-up', '/forgot', '/account/email'])
      expect((await mute.browser().open(path)).status).toBe(404);
  });
});

test.each([
  ['/sign-up', ['You already have a Postern account', 'Finish your Postern account']],
  ['/forgot', ['Reset your Postern password']],
])('%s answers alike whether or not the address has an account', async (path, subjects) => {
  const { server, mails, askFor } = await accountServer(OPEN);
  const browser = server.browser();
  const [known, unknown] = [await askFor(path, EVE, browser), await askFor(path, NEW, browser)];
  expect([known.status, known.html.replace(EVE, NEW)]).toEqual([unknown.status, unknown.html]);
  expect(new Set((await mails()).map(({ subject }) => subject))).toEqual(new Set(subjects));
});

test('an invitation lasts a week, proves the address, and leads on to the app', async () => {
  const { server, mails } = await accountServer({ clients: [webClient('web', { client_uri: NOTES })] });
  const api = adminApi(server);
  const { id } = await api.create('/users', { email: NEW });
  await api.post(`/users/${id}/links`, { send: true, language: 'de', client_id: 'web' });
  const [{ link }] = await mails();
  travel(6 * DAY);
  const page = await server.browser().open(link);
  expect(page.html).toContain('<html lang="de">');
  expect((await page.submit({ password: NEW_PASSWORD })).url.origin).toBe(NOTES);
  expect((await api.get(`/users/${id}`)).body.email_verified).toBe(true);
});

describe('a reset', () => {
  test('ends other sessions, tokens and links, and tells the owner', async () => {
    const { server, mails, resetLink } = await accountServer();
    const browser = server.browser();
    const { refresh_token: token } = await server.tokens({
      browser,
      user: EVE,
      scope: 'openid offline_access',
    });
    const [spare, link] = [await resetLink(), await resetLink()];
    expect((await (await server.browser().open(link)).submit({ password: NEW_PASSWORD })).title).toBe(
      'Your account',
    );
    expect([
      await isSignedIn(browser),
      (await server.refresh(token)).status,
      (await browser.open(spare)).title,
    ]).toEqual([false, 400, DEAD]);
    expect((await mails()).map(({ text }) => text)).toEqual([
      expect.stringContaining('Your password was changed.'),
    ]);
    expect((await (await browser.open('/sign-in')).signIn(EVE, PASSWORD)).status).toBe(400);
  });

  test('does not skip the second factor', async () => {
    const { server, resetLink, addTotp } = await accountServer();
    const app = await addTotp();
    const page = await (await server.browser().open(await resetLink())).submit({ password: NEW_PASSWORD });
    expect([page.title, await isSignedIn(page.browser)]).toEqual(['Confirm that it is you', false]);
    expect((await page.submit({ code: app.next() })).title).toBe('Your account');
  });

  test('works for one of ten at once, for an hour, and not after the address has changed', async () => {
    const { server, resetLink, id } = await accountServer();
    const page = await server.browser().open(await resetLink());
    const answers = await Promise.all(
      Array.from({ length: 10 }, () => page.submit({ password: NEW_PASSWORD }, { follow: false })),
    );
    expect(answers.filter(({ status }) => status === 303)).toHaveLength(1);
    const late = await resetLink();
    travel(HOUR + 1);
    expect((await page.browser.open(late)).text).toContain('Ask for another link');
    const moved = await resetLink();
    await adminApi(server).patch(`/users/${id}`, { email: NEW });
    expect((await page.browser.open(moved)).title).toBe(DEAD);
  });

  test('takes no short, common or own-name password, any other, and the same text from another keyboard', async () => {
    const { server, resetLink } = await accountServer({ settings: { password_min_length: 10 } });
    const page = await server.browser().open(await resetLink());
    for (const [password, said] of [
      ['', 'at least 10'],
      ['🔑🔑x9🔒🔒', 'at least 10'],
      ['Basketball', 'too easy'],
      ['passwordpassword', 'too easy'],
      [EVE, 'too easy'],
      ['xy z'.repeat(999), 'at most'],
    ])
      expect((await page.submit({ password })).text, password).toContain(said);
    await page.submit({ password: 'crème brûlée à deux'.normalize('NFD') });
    expect(
      (await (await server.browser().open('/account')).signIn(EVE, 'crème brûlée à deux'.normalize('NFC')))
        .title,
    ).toBe('Your account');
  });

  test('by a wrong link is throttled, which does not stop a good one', async () => {
    const { server, resetLink } = await accountServer();
    const statuses = [];
    for (let i = 0; i < 21; i++) statuses.push((await server.browser().open(`/recover?token=${i}`)).status);
    expect(statuses.slice(-2)).toEqual([403, 429]);
    const link = await resetLink();
    expect([
      (await server.browser().open(link)).status,
      (await server.browser().open(link.replace('/recover', '/join'))).title,
    ]).toEqual([200, DEAD]);
  });
});

describe('mail', () => {
  test('waits out a failing server and a restart, and is not retried for an address that is refused', async () => {
    const { server, mailbox, mails, askFor } = await accountServer();
    mailbox.refusal = 451;
    await askFor('/forgot', EVE);
    expect(await mails()).toEqual([]);
    await server.restart({ POSTERN_SMTP_URL: mailbox.url });
    mailbox.refusal = undefined;
    travel(5 * MINUTE);
    expect(await mails()).toHaveLength(1);

    mailbox.refusal = 550;
    await askFor('/forgot', EVE);
    await mails();
    mailbox.refusal = undefined;
    travel(HOUR);
    expect([await mails(), (await server.events({ reason: 'mail_undelivered' })).length]).toEqual([[], 2]);
  });

  test('is limited for each address, however it is spelled', async () => {
    const { mails, askFor } = await accountServer(OPEN);
    let sent = 0;
    for (let i = 0; i < 7; i++) {
      await askFor('/sign-up', `New+${i}@example.com`);
      sent += (await mails()).length;
    }
    expect(sent).toBe(5);
  });
});
