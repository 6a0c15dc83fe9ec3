import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync } from 'node:fs';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import * as oidc from 'openid-client';
import { beforeAll, describe, expect, test } from 'vitest';
import { catalogueApp, outputOf } from '../support/catalogue-apps.js';
import { HOUR, travel } from '../support/clock.js';
import { VERIFIER } from '../support/endpoint.js';
import { findProgram } from '../support/programs.js';

const MECHANISMS = {
  OAUTHBEARER: (login, token) => `n,a=${login},\x01auth=Bearer ${token}\x01\x01`,
  XOAUTH2: (login, token) => `user=${login}\x01auth=Bearer ${token}\x01\x01`,
};

/** Dovecot will not read mail as root. So all of it runs as one ordinary user, whoever runs the tests. */
function ordinaryUser() {
  const who = process.getuid() === 0 ? ['nobody'] : [];
  const id = (flag) => execFileSync('id', [flag, ...who], { encoding: 'utf8' }).trim();
  return { name: id('-un'), group: id('-gn'), uid: Number(id('-u')), gid: Number(id('-g')) };
}

// Dovecot has no sign-in, refresh or logout at Postern, and only introspects. The test plays the webmail that does those.
describe('Dovecot', () => {
  const dovecot = catalogueApp('dovecot');
  let webmail;

  beforeAll(async () => {
    await dovecot.register();
    const { folder, settings, port } = dovecot;
    const { name, group, uid, gid } = ordinaryUser();
    chownSync(folder, uid, gid);
    dovecot.write('postern.conf.ext', settings['/etc/dovecot/postern.conf.ext']);
    const config = dovecot.write(
      'dovecot.conf',
      settings['/etc/dovecot/local.conf'].replace('/etc/dovecot', folder),
      `protocols = imap
      listen = 127.0.0.1
      ssl = no
      base_dir = ${folder}/run
      state_dir = ${folder}/state
      log_path = /dev/stderr
      auth_verbose = yes
      auth_failure_delay = 0
      default_internal_user = ${name}
      default_internal_group = ${group}
      default_login_user = ${name}
      first_valid_uid = ${uid}
      mail_location = maildir:~/mail
      userdb {
        driver = static
        args = uid=${uid} gid=${gid} home=${folder}/home/%u
      }
      service imap-login {
        chroot =
        inet_listener imap {
          port = ${port}
        }
      }
      service anvil {
        chroot =
        # Without this, each refusal delays the next login from the same address.
        unix_listener anvil-auth-penalty {
          mode = 0
        }
      }`,
    );
    await dovecot.start(findProgram('dovecot'), ['-F', '-c', config], {
      uid,
      gid,
      // In a group of its own, because it signals the whole group when it stops.
      detached: true,
      isReady: () => once(connect(port, '127.0.0.1').end(), 'connect'),
    });
    webmail = await dovecot.server.client(dovecot.clientId, oidc.ClientSecretPost(dovecot.clientSecret));
  });

  async function signedIn(fields) {
    const user = await dovecot.newUser(fields);
    const request = dovecot.server.authorizeUrl({
      client_id: dovecot.clientId,
      redirect_uri: `${dovecot.url}/index.php/login/oauth`,
      scope: 'openid profile email',
    });
    const { url } = await user.atPostern.complete(request, fields?.username ?? user.email);
    const checks = { pkceCodeVerifier: VERIFIER, expectedState: 'the-state' };
    return { user, tokens: await oidc.authorizationCodeGrant(webmail, url, checks) };
  }

  /** Logs in and opens the inbox. Returns the last answer, which is the refusal if there was one. */
  async function openInbox(login, token, mechanism = 'OAUTHBEARER') {
    const socket = connect(dovecot.port, '127.0.0.1');
    try {
      // RFC 7628 §3.2.3: an error comes as a second challenge, which the client must answer too.
      const responses = [MECHANISMS[mechanism](login, token), '\x01'];
      for await (const line of createInterface({ input: socket, crlfDelay: Infinity })) {
        if (line.endsWith(' ready.')) socket.write(`a AUTHENTICATE ${mechanism}\r\n`);
        else if (line.startsWith('+')) socket.write(`${btoa(responses.shift())}\r\n`);
        else if (line.startsWith('a OK')) socket.write('b SELECT INBOX\r\n');
        else if (/^[ab] /.test(line)) return line.slice(2);
      }
      throw new Error('Dovecot closed the connection');
    } finally {
      socket.destroy();
    }
  }

  const OPEN = /^OK \[READ-WRITE\]/;
  const REFUSED = /^NO \[AUTHENTICATIONFAILED\]/;

  // The distribution chooses the patch release.
  test('is of the series that the catalogue names', async () => {
    const series = (version) => version.split('.').slice(0, 2);
    expect(series(await outputOf(findProgram('dovecot'), ['--version']))).toEqual(series(dovecot.tested));
  });

  test.each(Object.keys(MECHANISMS))(
    'opens the user’s own mailbox with %s, and no other',
    async (mechanism) => {
      const { user, tokens } = await signedIn();
      expect(await openInbox(user.email, tokens.access_token, mechanism)).toMatch(OPEN);
      await expect.poll(() => dovecot.log).toContain(`Login: user=<${user.email}>, method=${mechanism}`);
      for (const other of ['ada@example.com', user.email.replace('.com', '.org')])
        expect(await openInbox(other, tokens.access_token, mechanism)).toMatch(REFUSED);
    },
  );

  test('refuses an expired token, and takes the refreshed one', async () => {
    const { user, tokens } = await signedIn();
    const before = await dovecot.refreshes();
    travel(HOUR);
    expect(await openInbox(user.email, tokens.access_token)).toMatch(REFUSED);
    const next = await oidc.refreshTokenGrant(webmail, tokens.refresh_token);
    expect(await dovecot.refreshes()).toBe(before + 1);
    expect(await openInbox(user.email, next.access_token)).toMatch(OPEN);
  });

  test('refuses a token once it is revoked', async () => {
    const { user, tokens } = await signedIn();
    expect(await openInbox(user.email, tokens.access_token)).toMatch(OPEN);
    await oidc.tokenRevocation(webmail, tokens.access_token);
    expect(await openInbox(user.email, tokens.access_token)).toMatch(REFUSED);
  });

  test('refuses a token once the user has signed out', async () => {
    const { user, tokens } = await signedIn();
    expect(await openInbox(user.email, tokens.access_token)).toMatch(OPEN);
    await user.atPostern.signOut(`?id_token_hint=${tokens.id_token}`);
    expect(await user.isSignedInAtPostern()).toBe(false);
    expect(await openInbox(user.email, tokens.access_token)).toMatch(REFUSED);
  });

  test('refuses an ID token, and a token that another app got for the same user', async () => {
    const { user, tokens } = await signedIn();
    const foreign = await dovecot.server.tokens({ browser: user.atPostern, scope: 'openid profile email' });
    for (const token of [tokens.id_token, foreign.access_token])
      expect(await openInbox(user.email, token)).toMatch(REFUSED);
  });

  // Dovecot looks only at `active` and the name, so these two rest on what introspection and the entry's claim leave out.
  test('opens no mailbox for an address that is not verified', async () => {
    // An import can bring such a user, from a system in which anyone could type any address.
    const { user, tokens } = await signedIn({ username: 'unverified', email_verified: false });
    expect(await openInbox(user.email, tokens.access_token)).toMatch(/^NO /);
  });

  test('opens no mailbox for a refresh token', async () => {
    const { user, tokens } = await signedIn();
    expect(await openInbox(user.email, tokens.refresh_token)).toMatch(/^NO /);
  });
});
