import { describe, expect, test } from 'vitest';
import { ownServer, sharedServer } from '../support/server.js';
import { CONTOSO, FABRIKAM, PERSONAL, upstream, UPSTREAM_SECRET } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const server = sharedServer();

async function withUpstream(id, fields) {
  await server.apply({ upstreams: [upstream(id, fields)] });
  return withStandIns(server);
}

describe('Google', () => {
  const person = (fields) => ({ sub: crypto.randomUUID(), ...fields });

  test('may spell its issuer either way, and no third', async () => {
    const via = await withUpstream('google');
    const who = person();
    const { sub } = await via.signIn('google', who);
    expect((await via.signIn('google', { ...who, iss: 'accounts.google.com' })).sub).toBe(sub);
    for (const claims of [
      { iss: 'https://accounts.google.example' },
      { iss: 'accounts.google.com', nonce: 'x' },
      { iss: 'accounts.google.com', aud: 'x' },
    ]) {
      expect((await via.causeOf(await via.through('google', { ...who, ...claims }))).reason).toBe(
        'upstream_invalid_response',
      );
    }
  });

  test.each([
    [{ email: 'a@gmail.com' }, true],
    [{ email: 'b@corp.example', hd: 'corp.example' }, true],
    [{ email: 'c@corp.example', hd: 'corp.example', email_verified: 'true' }, true],
    [{ email: 'd@corp.example' }, false],
    [{ email: 'e@corp.example', hd: 'corp.example', email_verified: false }, false],
    [{ email: 'f@corp.example', hd: 'corp.example', email_verified: 'false' }, false],
    [{ email: 'g@gmail.com.example' }, false],
    [{ email: 'h@notgmail.com' }, false],
  ])('vouches for %o: %s', async (claims, verified) => {
    const via = await withUpstream('google');
    expect((await via.signIn('google', person(claims))).email_verified).toBe(verified);
  });

  test('admits listed domains by the claim hd alone, also for someone who was admitted before', async () => {
    const known = person({ email: 'x@other.example', hd: 'other.example' });
    await (await withUpstream('google')).signIn('google', known);
    const via = await withUpstream('google', { domains: ['Corp.example'] });
    expect((await via.signIn('google', person({ hd: 'corp.example' }))).sub).toBeTypeOf('string');
    expect(via.google.authorizations[0].hd).toBe('corp.example');
    for (const stranger of [known, person({ email: 'y@corp.example' }), person({ hd: 'sub.corp.example' })]) {
      const page = await via.through('google', stranger);
      expect((await via.causeOf(page)).reason).toBe('upstream_wrong_domain');
      expect((await page.press('google')).url.searchParams.get('prompt')).toBe('select_account');
    }
  });
});

describe('Microsoft', () => {
  const person = (fields) => ({ tid: CONTOSO, oid: crypto.randomUUID(), ...fields });
  const OTHER = 'aaaaaaaa-0000-0000-0000-000000000000';

  test.each([
    ['common', 'common', [CONTOSO, FABRIKAM, OTHER, PERSONAL]],
    ['organizations', 'organizations', [CONTOSO, FABRIKAM, OTHER]],
    ['consumers', 'consumers', [PERSONAL]],
    [CONTOSO, CONTOSO, [CONTOSO]],
    ['contoso.example', 'contoso.example', [CONTOSO]],
    [[OTHER.toUpperCase()], OTHER, [OTHER]],
    [[CONTOSO, FABRIKAM], 'organizations', [CONTOSO, FABRIKAM]],
    [[CONTOSO, PERSONAL], 'common', [CONTOSO, PERSONAL]],
  ])('with tenant %o goes to /%s and admits only its tenants', async (tenant, endpoint, allowed) => {
    const via = await withUpstream('microsoft', { tenant });
    const { url } = await (await via.signInPage(server.browser())).press('microsoft');
    expect(url.pathname).toBe(`/${endpoint}/oauth2/v2.0/authorize`);
    const admitted = [];
    for (const tid of [CONTOSO, FABRIKAM, OTHER, PERSONAL]) {
      const page = await via.through('microsoft', person({ tid }));
      if (page.title.startsWith('Allow')) admitted.push(tid);
      else expect((await via.causeOf(page)).reason).toBe('upstream_wrong_tenant');
    }
    expect(admitted).toEqual(allowed);
  });

  test.each([
    { iss: `https://login.microsoftonline.com/${FABRIKAM}/v2.0` },
    { iss: `https://sts.windows.net/${CONTOSO}/` },
    { tid: '{tenantid}' },
    { tid: 'common' },
    { tid: undefined },
    { oid: undefined },
  ])('refuses a token with %o', async (claims) => {
    const via = await withUpstream('microsoft');
    expect((await via.causeOf(await via.through('microsoft', person(claims)))).reason).toBe(
      'upstream_invalid_response',
    );
  });

  test("refuses an organisation's token that the key for personal accounts signed", async () => {
    const via = await withUpstream('microsoft');
    via.microsoft.signingKey = via.microsoft.keys[1];
    expect((await via.causeOf(await via.through('microsoft', person()))).detail).toContain(
      'is not for its tenant',
    );
  });

  test('may name the tenant in the answer, as RFC 9207 has it', async () => {
    const via = await withUpstream('microsoft');
    const answerWith = async (iss) => {
      via.microsoft.person = person();
      const page = await via.signInPage(server.browser());
      return (await page.browser.open(`${await via.visitUpstream(await page.press('microsoft'))}&iss=${iss}`))
        .title;
    };
    expect(await answerWith(`https://login.microsoftonline.com/${CONTOSO}/v2.0`)).toContain('Allow');
    expect(await answerWith(`https://login.microsoftonline.example/${CONTOSO}/v2.0`)).toBe('Sign in');
  });

  test('knows people by tid and oid, through a new app registration', async () => {
    const who = person();
    const { sub } = await (await withUpstream('microsoft')).signIn('microsoft', who);
    const via = await withUpstream('microsoft', { client_id: 'registered-again' });
    expect((await via.signIn('microsoft', who)).sub).toBe(sub);
    expect((await via.signIn('microsoft', { ...who, tid: FABRIKAM })).sub).not.toBe(sub);
  });

  test.each([
    [{ xms_edov: true }, true],
    [{ xms_edov: '1' }, true],
    [{ xms_edov: false }, false],
    [{ xms_edov: '0' }, false],
    [{ email_verified: true }, false],
  ])('vouches for an email with %o: %s', async (claims, verified) => {
    const via = await withUpstream('microsoft');
    const email = `${crypto.randomUUID()}@contoso.example`;
    expect((await via.signIn('microsoft', person({ email, ...claims }))).email_verified).toBe(verified);
  });

  test('never has preferred_username taken for an email or a username', async () => {
    const via = await withUpstream('microsoft');
    const claims = await via.signIn(
      'microsoft',
      person({ preferred_username: 'ada@example.com', xms_edov: true }),
    );
    expect([claims.email, claims.preferred_username]).toEqual([undefined, undefined]);
    expect(claims.sub).not.toBe(await server.userId('ada'));
  });
});

describe('two variables', () => {
  const VARIABLES = {
    GOOGLE_CLIENT_ID: '123.apps.googleusercontent.com',
    GOOGLE_CLIENT_SECRET: UPSTREAM_SECRET,
    MICROSOFT_CLIENT_ID: CONTOSO,
    MICROSOFT_CLIENT_SECRET: UPSTREAM_SECRET,
    MICROSOFT_TENANT: `${CONTOSO}, ${FABRIKAM}`,
  };

  test('add a button that works, for as long as they are set', async () => {
    const own = await ownServer({ settings: { signup: 'open' } });
    await own.restart(VARIABLES);
    const via = withStandIns(own);
    expect((await via.signInPage(own.browser())).text).toMatch(
      /Continue with Google\s+Continue with Microsoft/,
    );
    expect((await via.signIn('google', { sub: '1', name: 'G' })).name).toBe('G');
    expect((await via.signIn('microsoft', { tid: FABRIKAM, oid: CONTOSO, name: 'M' })).name).toBe('M');
    await own.restart({ GOOGLE_CLIENT_ID: 'alone' });
    expect((await via.signInPage(own.browser())).text).not.toContain('Continue with');
  });

  test('give way to an entry of the same id in the config file', async () => {
    const own = await ownServer(
      { upstreams: [upstream('google', { domains: ['corp.example'] })] },
      VARIABLES,
    );
    const via = withStandIns(own);
    expect((await via.causeOf(await via.through('google', { sub: '1' }))).reason).toBe(
      'upstream_wrong_domain',
    );
  });

  test('add no open twin of an entry that uses them under another id', async () => {
    const entry = upstream('google', {
      id: 'workspace',
      client_id: VARIABLES.GOOGLE_CLIENT_ID,
      domains: ['corp.example'],
    });
    const own = await ownServer({ upstreams: [entry] }, VARIABLES);
    expect(
      (await withStandIns(own).signInPage(own.browser())).text.match(/Continue with Google/g),
    ).toHaveLength(1);
  });

  test('with a mistake in them stop the start', async () => {
    await expect(ownServer({}, { ...VARIABLES, MICROSOFT_TENANT: 'every one' })).rejects.toThrow(
      /^MICROSOFT_TENANT must be common/,
    );
  });
});
