import { describe, expect, test } from 'vitest';
import { accountServer } from '../support/accounts.js';
import { adminApi, withAdmins } from '../support/admin.js';
import { CONTOSO, upstream } from '../support/stand-ins.js';
import { withStandIns } from '../support/upstreams.js';

const MAPPED = { attribute_mappings: { department: 'org.department' } };
const verified = (sub, claims) => ({ sub, email: `${sub}@example.com`, email_verified: true, ...claims });

async function start(changes) {
  const accounts = await accountServer({
    upstreams: [upstream('corp', MAPPED), upstream('partner', { trust_email: false }), upstream('microsoft')],
    ...changes,
  });
  const api = adminApi(accounts.server);
  const stored = async (id) => (await api.get(`/users/${id}`)).body;
  return { ...accounts, api, stored, via: withStandIns(accounts.server) };
}

describe('the profile from an upstream', () => {
  test('follows it, field by field, until someone changes that field here', async () => {
    const { api, via } = await start();
    const said = { given_name: 'Grace', family_name: 'Hopper', locale: 'en-US', website: 'javascript:1' };
    const first = await via.signIn('corp', verified('grace', said));
    expect(first).toMatchObject({ given_name: 'Grace', family_name: 'Hopper', locale: 'en-US' });
    expect(first).not.toHaveProperty('website');

    await api.patch(`/users/${first.sub}`, { given_name: 'Amazing' });
    const later = await via.signIn('corp', verified('grace', { given_name: 'G.', family_name: 'Murray' }));
    expect([later.given_name, later.family_name, later.locale]).toEqual(['Amazing', 'Murray', undefined]);
  });

  test('is completed from userinfo, without which the sign-in still works', async () => {
    const { via } = await start({ upstreams: [upstream('corp')] });
    via.corp.userinfo = { preferred_username: 'grace', nickname: 'Amazing' };
    expect((await via.signIn('corp', verified('g', { name: 'G' }))).preferred_username).toBe('grace');
    via.corp.intercept = ({ pathname }) => pathname === '/userinfo' && new Response('', { status: 500 });
    expect(await via.signIn('corp', verified('g', { name: 'H' }))).toMatchObject({
      name: 'H',
      nickname: 'Amazing',
    });
  });

  test('has no picture at an address that looks private', async () => {
    const { via } = await start();
    const urls = [
      'https://cdn.example/a',
      'http://cdn.example/a',
      'https://10.0.0.1/',
      'https://nas/',
      'https://a.local/',
    ];
    const got = [];
    for (const picture of urls) got.push((await via.signIn('corp', verified('grace', { picture }))).picture);
    expect(got.filter(Boolean)).toEqual([urls[0]]);
  });
  test('has a verified phone number only from an upstream whose word counts', async () => {
    const { stored, via } = await start();
    const phone = { phone_number: '+1 555 0100', phone_number_verified: true };
    const isVerified = async (id, person) =>
      Boolean((await stored((await via.signIn(id, person)).sub)).phone_number_verified);
    expect([
      await isVerified('corp', verified('grace', phone)),
      await isVerified('corp', verified('grace', { phone_number: '+1 555 0199' })),
      await isVerified('corp', verified('grace', phone)),
      await isVerified('corp', verified('grace')),
      await isVerified('partner', verified('hal', phone)),
    ]).toEqual([true, false, true, false, false]);
  });

  test('changes nothing before the second factor, nor of a user from the config file', async () => {
    const { addTotp, id, server, stored, via } = await start();
    await via.signIn('corp', verified('eve'));
    const totp = await addTotp();
    const said = { nickname: 'Spy', preferred_username: 'spy', org: { department: 'Ops' } };
    const before = await stored(id);
    const challenge = await via.through('corp', verified('eve', said));
    expect(await stored(id)).toEqual(before);
    await challenge.submit({ code: totp.next() });
    expect(await stored(id)).toMatchObject({ nickname: 'Spy', attributes: { department: 'Ops' } });

    const ada = await stored(await server.userId('ada'));
    await via.signIn('corp', verified('ada', said));
    expect(await stored(ada.id)).toEqual({ ...ada, issued_username: 'ada' });
  });
});

describe("an upstream's username", () => {
  test('is taken if it is free, and otherwise the email stands in', async () => {
    const { api, via } = await start({ settings: { reserved_usernames: ['billing'] } });
    const former = await via.signIn('corp', verified('former', { preferred_username: 'dora' }));
    await api.delete(`/users/${former.sub}`);

    const wishes = ['Grace', 'grace', 'ADA', 'dora', 'admin', 'Root', 'billing', 'ada@example.com', 'аda'];
    const got = [];
    for (const [i, wish] of wishes.entries())
      got.push(
        (await via.signIn('corp', verified(`u${i}`, { preferred_username: wish }))).preferred_username,
      );
    expect(got).toEqual(wishes.map((_, i) => (i === 0 ? 'grace' : `u${i}@example.com`)));
  });

  test('does not replace the value that apps were given', async () => {
    const { via } = await start();
    const usernameAfter = async (sub, wish) =>
      (await via.signIn('corp', verified(sub, { preferred_username: wish }))).preferred_username;
    expect([await usernameAfter('g', 'grace'), await usernameAfter('g', 'hopper')]).toEqual([
      'grace',
      'grace',
    ]);
    expect([await usernameAfter('h'), await usernameAfter('h', 'hal')]).toEqual(
      Array(2).fill('h@example.com'),
    );
  });

  test('is never an address that nobody vouches for', async () => {
    const { via } = await start();
    const person = {
      tid: CONTOSO,
      oid: CONTOSO,
      email: 'ceo@example.com',
      preferred_username: 'ceo@example.com',
    };
    expect(await via.signIn('microsoft', person)).not.toHaveProperty('preferred_username');
  });
});

describe('a mapped attribute', () => {
  test('always follows the upstream, and leaves the others alone', async () => {
    const { api, stored, via } = await start();
    const inDepartment = (department) => via.signIn('corp', verified('grace', { org: { department } }));
    const { sub } = await inDepartment('Ops');
    await api.patch(`/users/${sub}`, { attributes: { department: 'Board', level: 3 } });
    await inDepartment('Ops');
    expect((await stored(sub)).attributes).toEqual({ department: 'Ops', level: 3 });
    await inDepartment({ not: 'a value' });
    expect((await stored(sub)).attributes).toEqual({ level: 3 });
  });

  test('goes when the identity is disconnected', async () => {
    const { api, id, signedIn, stored, via } = await start();
    await via.signIn('corp', verified('eve', { org: { department: 'Ops' } }));
    expect((await stored(id)).attributes).toEqual({ department: 'Ops' });
    const [identity] = await api.items(`/users/${id}/identities`);
    await (await signedIn()).click('Disconnect', { id: identity.id });
    expect((await stored(id)).attributes).toEqual({});
  });

  test.each([
    ['is disabled', { ...MAPPED, disabled: true }],
    ['loses the mapping', {}],
    ['gets another issuer', { ...MAPPED, issuer: 'https://other.example' }],
  ])('goes when its upstream %s', async (_name, fields) => {
    const { server, stored, via } = await start();
    const { sub } = await via.signIn('corp', verified('grace', { org: { department: 'Ops' } }));
    await server.apply(withAdmins({ upstreams: [upstream('corp', { ...MAPPED, name: 'Renamed' })] }));
    expect((await stored(sub)).attributes).toEqual({ department: 'Ops' });
    await server.apply(withAdmins({ upstreams: [upstream('corp', fields)] }));
    expect((await stored(sub)).attributes).toEqual({});
  });

  test('that has been withdrawn is the admin’s to set again', async () => {
    const { api, server, stored, via } = await start();
    const signIn = () => via.signIn('corp', verified('grace', { org: { department: 'Ops' } }));
    const { sub } = await signIn();
    await server.apply(withAdmins({ upstreams: [upstream('corp')] }));
    await api.patch(`/users/${sub}`, { attributes: { department: 'Ops' } });
    await signIn();
    expect((await stored(sub)).attributes).toEqual({ department: 'Ops' });
  });

  test('is not crowded out by those that the user edits', async () => {
    const { api, id, stored, via } = await start({ settings: { user_editable_attributes: ['notes'] } });
    await api.patch(`/users/${id}`, { attributes: { level: 3, notes: Array(8).fill('x'.repeat(2000)) } });
    const department = 'd'.repeat(500);
    await via.signIn('corp', verified('eve', { org: { department } }));
    expect((await stored(id)).attributes).toEqual({ level: 3, department });
  });

  test.each([
    ['corp', { attribute_mappings: { country: 'address.country' } }],
    ['google', { attribute_mappings: { nick: 'name' } }],
    ['microsoft', MAPPED],
  ])('cannot come from what anyone can set at %s', async (type, fields) => {
    const { api } = await start({ upstreams: [] });
    const { status, body } = await api.post('/upstreams', upstream(type, fields));
    expect([status, body.errors[0].field]).toEqual([400, expect.stringContaining('attribute_mappings')]);
  });
});
