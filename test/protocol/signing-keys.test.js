import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { DAY, HOUR, travel } from '../support/clock.js';
import { ownServer } from '../support/server.js';

const mint = async (server) => (await server.serviceToken()).body.access_token;
const signer = async (server) => decodeProtectedHeader(await mint(server)).kid;
const published = async (server) => (await server.json('/jwks')).body.keys.map(({ kid }) => kid);

test('only public parts are published', async () => {
  const { keys } = (await (await ownServer()).json('/jwks')).body;
  expect(keys.map((key) => Object.keys(key).toSorted().join())).toEqual(Array(2).fill('alg,e,kid,kty,n,use'));
});

test('keys rotate by themselves, once, to a key that a stale cache already has', async () => {
  const server = await ownServer({ settings: { access_token_ttl: '24h' } });
  const cached = createLocalJWKSet((await server.json('/jwks')).body);
  const [first, next] = await published(server);
  travel(89 * DAY);
  await server.app.jobs.keys.run();
  expect(await signer(server)).toBe(first);

  travel(DAY);
  const last = await mint(server);
  await Promise.all([1, 2, 3].map(() => server.features.keys.maintain()));
  expect((await jwtVerify(await mint(server), cached)).protectedHeader.kid).toBe(next);
  expect(await published(server)).toHaveLength(3);

  travel(DAY - 60);
  expect(await server.isActive(last, 'service')).toBe(true);
  travel(120);
  expect(await published(server)).not.toContain(first);
});

test('a second rotation waits until its key has been published for a day', async () => {
  const server = await ownServer();
  await server.features.keys.rotate();
  const second = await signer(server);
  await server.features.keys.rotate();
  await server.features.keys.rotate();
  expect(await published(server)).toHaveLength(4);

  const cached = await published(server);
  travel(23 * HOUR);
  expect(await signer(server)).toBe(second);
  travel(HOUR + 1);
  expect(cached.filter((kid) => kid !== second)).toContain(await signer(server));
});

test('an ID token still serves as a logout hint after its key is unpublished', async () => {
  const server = await ownServer();
  const { id_token: hint } = await server.tokens();
  await server.features.keys.rotate();
  travel(10 * DAY);
  expect(await published(server)).not.toContain(decodeProtectedHeader(hint).kid);
  expect((await server.browser().open(`/logout?id_token_hint=${hint}`)).title).toBe('You are signed out');
});

test('revoking the current key ends its tokens, and the next one signs', async () => {
  const server = await ownServer();
  const [first, next] = await published(server);
  const tokens = await server.tokens();
  await server.features.keys.revoke(first);
  expect(await server.isActive(tokens.access_token)).toBe(false);
  expect(await published(server)).toEqual([next, expect.not.stringMatching(first)]);
  expect(decodeProtectedHeader((await server.refresh(tokens.refresh_token)).body.access_token).kid).toBe(
    next,
  );
});

test('revoking the next key replaces it, and leaves the current one signing', async () => {
  const server = await ownServer();
  const [first, next] = await published(server);
  await server.features.keys.revoke(next);
  expect(await published(server)).toEqual([first, expect.not.stringMatching(next)]);
  expect(await signer(server)).toBe(first);
});

test('revoking a key does not bring its predecessor back', async () => {
  const server = await ownServer();
  const [first, next] = await published(server);
  await server.features.keys.rotate();
  travel(30 * DAY);
  await server.features.keys.revoke(next);
  expect(await published(server)).not.toContain(first);
});
