import { readFileSync } from 'node:fs';
import { expect } from '@playwright/test';
import { decodeJwt } from 'jose';
import jsQR from 'jsqr';
import { totp } from '../test/support/authenticators.js';
import { PASSWORD } from '../test/support/fixtures.js';
import { createAdmin, inspect, LOOKS, press, signIn, test } from './support.js';

const [NIA, FIRST, SECOND] = [
  'nia@example.com',
  'seven lanterns drift upstream',
  'a quiet fox counts the stairs',
];
test.use({ mailing: true });

const heading = (page, text) => expect(page.getByRole('heading', { level: 1 })).toHaveText(text);
const follow = (page, name) => page.getByRole('link', { name }).click();

async function linkFrom(mailbox, subject) {
  const find = () => mailbox.mails.find((mail) => mail.subject.includes(subject));
  await expect.poll(find, { timeout: 15_000 }).toBeDefined();
  return find().link;
}

async function claimsOf(page, postern, app) {
  await page.waitForURL(`${app.url}/callback*`);
  const { body } = await postern.redeem(new URL(page.url()).searchParams.get('code'), {
    client_id: 'spa-local',
  });
  return decodeJwt(body.id_token);
}

async function signOut(page, postern) {
  await page.goto(`${postern.issuer}/logout`);
  await press(page, 'Sign out');
  await heading(page, 'You are signed out');
}

/** What a phone's camera would read. */
async function scan(page) {
  const picture = [...(await page.getByRole('img', { name: 'QR code' }).screenshot())];
  const { data, width, height } = await page.evaluate(async (bytes) => {
    const image = await createImageBitmap(new Blob([new Uint8Array(bytes)]));
    const canvas = new OffscreenCanvas(image.width, image.height).getContext('2d');
    canvas.drawImage(image, 0, 0);
    return {
      data: [...canvas.getImageData(0, 0, image.width, image.height).data].join(),
      width: image.width,
      height: image.height,
    };
  }, picture);
  return new URL(jsQR(Uint8ClampedArray.from(data.split(',')), width, height).data);
}

for (const [look, options] of Object.entries(LOOKS)) {
  test.describe(look, () => {
    test.use(options);

    test('Nia joins from an app, adds a second factor, forgets her password, moves house and leaves', async ({
      page,
      postern,
      app,
      mailbox,
    }) => {
      test.slow();
      const see = async (title, name) => {
        await heading(page, title);
        await inspect(page, `${look}-account-${name}`);
      };
      await page.goto(postern.signInUrl());
      await see('Sign in', 'sign-in');
      await follow(page, 'Create an account');
      await page.getByLabel('Email').fill(NIA);
      await see('Create an account', 'sign-up');
      await press(page, 'Send link');
      await see('Check your mail', 'sent');
      const link = await linkFrom(mailbox, 'Finish');
      await page.goto(link);
      await page.getByLabel('Name', { exact: true }).fill('Nia Okafor');
      await page.getByLabel('New password').fill('passwordpassword');
      await press(page, 'Continue');
      await expect(page.getByRole('alert')).toContainText('too easy');
      await see('Finish your account', 'join');
      await page.getByLabel('New password').fill(FIRST);
      await press(page, 'Continue');
      await press(page, 'Allow');
      expect((await claimsOf(page, postern, app)).acr).toBe('urn:postern:acr:1fa');
      await page.goto(link);
      await see('This link does not work', 'dead-link');

      await page.goto(postern.signInUrl({ acr_values: 'urn:postern:acr:mfa' }));
      await see('Add a second factor', 'enrol');
      const key = (await scan(page)).searchParams.get('secret');
      await page.getByLabel('Code', { exact: true }).fill(totp(key));
      await press(page, 'Turn on');
      await see('Save your recovery codes', 'codes');
      const [recoveryCode] = await page.getByRole('listitem').allTextContents();
      await follow(page, 'I have saved them');
      expect((await claimsOf(page, postern, app)).acr).toBe('urn:postern:acr:mfa');

      await signOut(page, postern);
      await page.goto(postern.signInUrl());
      await follow(page, 'Forgot your password?');
      await page.getByLabel('Email').fill(NIA);
      await press(page, 'Send link');
      await page.goto(await linkFrom(mailbox, 'Reset'));
      await page.getByLabel('New password').fill(SECOND);
      await press(page, 'Continue');
      await see('Confirm that it is you', 'second-factor');
      await page.getByLabel('Code from').fill(recoveryCode);
      await press(page, 'Continue');
      expect((await claimsOf(page, postern, app)).amr).toEqual(['link', 'otp', 'mfa']);

      await page.goto(`${postern.issuer}/account`);
      await see('Your account', 'overview');
      await follow(page, 'Change: Email');
      await page.getByLabel('New email').fill('nia@example.org');
      await press(page, 'Send link');
      await page.goto(await linkFrom(mailbox, 'Confirm'));
      await see('Change your email', 'confirm-email');
      await press(page, 'Confirm');
      await press(page, 'Revoke: Notes');
      await expect(page.getByRole('status')).toHaveText('An app’s access was revoked.');
      await follow(page, 'Manage keys');
      await page.getByLabel('Name').fill('Backup script');
      await page.getByLabel('Scopes').selectOption('notes:read');
      await press(page, 'Make key');
      await expect(page.getByRole('status')).toContainText('pst_');
      await see('API keys', 'keys');
      await follow(page, 'Back to your account');
      await follow(page, 'Download my data');
      const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download')]);
      expect(JSON.parse(readFileSync(await download.path(), 'utf8')).profile.email).toBe('nia@example.org');
      await follow(page, 'Back to your account');
      await follow(page, 'Delete my account');
      await see('Delete my account', 'delete');
      await press(page, 'Delete for good');
      await heading(page, 'Your account is deleted');
    });
  });
}

test('Ada adds a passkey, then signs in with it by autofill and by the button', async ({
  page,
  postern,
  app,
}) => {
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('WebAuthn.enable');
  const { authenticatorId } = await devtools.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  await page.goto(`${postern.issuer}/account`);
  await signIn(page);
  await follow(page, 'Add a passkey');
  await inspect(page, 'account-passkey');
  await press(page, 'Add a passkey');
  await follow(page, 'I have saved them');
  await expect(page.getByText('Passkey from Chrome')).toBeVisible();

  // The virtual authenticator picks the entry that autofill offers.
  await signOut(page, postern);
  await page.goto(postern.signInUrl(), { waitUntil: 'commit' });
  await press(page, 'Allow');
  expect(await claimsOf(page, postern, app)).toMatchObject({
    acr: 'urn:postern:acr:mfa',
    amr: ['hwk', 'mfa'],
  });

  await page.addInitScript(() => (PublicKeyCredential.isConditionalMediationAvailable = undefined));
  await page.goto(postern.signInUrl({ prompt: 'login' }));
  await devtools.send('WebAuthn.setUserVerified', { authenticatorId, isUserVerified: false });
  await press(page, 'Use a passkey');
  await expect(page.getByRole('alert')).toContainText('No passkey was used');
  await devtools.send('WebAuthn.setUserVerified', { authenticatorId, isUserVerified: true });
  await press(page, 'Use a passkey');
  expect((await claimsOf(page, postern, app)).amr).toEqual(['hwk', 'mfa']);
});

test('an admin invites someone, who chooses their own password', async ({ page, postern, mailbox }) => {
  await page.goto(postern.setupUrl);
  await page.getByLabel('Email').fill('root@example.com');
  await page.getByLabel('Password').fill(FIRST);
  await createAdmin(page);
  await page.goto(`${postern.issuer}/admin/new/users`);
  await page.getByLabel('Email', { exact: true }).fill(NIA);
  await page.getByLabel('Email', { exact: true }).press('Enter');
  await expect(page.getByRole('button', { name: 'Send by mail' })).toBeVisible();
  await inspect(page, 'account-invite');
  await press(page, 'Send by mail');
  await page.goto(await linkFrom(mailbox, 'invited'));
  await page.getByLabel('New password').fill(SECOND);
  await press(page, 'Continue');
  await heading(page, 'Your account');
  await expect(page.getByText(NIA).first()).toBeVisible();
});

for (const [locale, tag] of [
  ['de-AT', 'de'],
  ['es-MX', 'es'],
  ['zh-CN', 'zh-Hans'],
]) {
  test.describe(locale, () => {
    test.use({ ...LOOKS.phone, locale });

    test("the pages are in the browser's language, and fit a phone", async ({ page, postern }) => {
      const texts = JSON.parse(readFileSync(`locales/${tag}.json`, 'utf8'));
      await page.goto(`${postern.issuer}/account`);
      await heading(page, texts.sign_in);
      await inspect(page, `${tag}-sign-in`);
      await page.locator('#username').fill('ada');
      await page.locator('#password').fill(PASSWORD);
      await page.keyboard.press('Enter');
      await heading(page, texts.account);
      await inspect(page, `${tag}-account`);
    });
  });
}
