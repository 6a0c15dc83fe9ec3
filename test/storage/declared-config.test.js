import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { configWith, NOTES, serviceClient } from '../support/fixtures.js';
import { ownServer } from '../support/server.js';

test('applying a file again changes nothing', async () => {
  const server = await ownServer({ settings: { access_token_ttl: '5m' } });
  const [before, users] = [await server.events({ type: 'config' }), await server.db.user.findMany()];
  await server.restart();
  expect([await server.events({ type: 'config' }), await server.db.user.findMany()]).toEqual([before, users]);
  expect(before).toHaveLength(11);
});

test('a setting that is taken out returns to its default, and a client that is taken out stays', async () => {
  const server = await ownServer({ settings: { access_token_ttl: '5m' }, clients: [serviceClient('extra')] });
  expect((await server.serviceToken('extra')).body.expires_in).toBe(300);
  await server.apply({});
  expect((await server.serviceToken('extra')).body.expires_in).toBe(900);
});

test('a user keeps their id and their first password through changes', async () => {
  const server = await ownServer();
  const id = await server.userId('ada');
  await server.apply({
    users: [{ username: 'ada', email: 'lovelace@example.com', password: 'a later password' }],
  });
  const { id_token: token } = await server.tokens({ user: 'lovelace@example.com', scope: 'openid email' });
  expect(decodeJwt(token)).toMatchObject({ sub: id, email: 'lovelace@example.com' });
});

test('an API whose identifier changes takes its scopes along', async () => {
  const server = await ownServer();
  const config = configWith();
  config.apis[0].identifier = 'https://notes.example.org';
  server.deployment.writeConfig(config);
  await server.restart();
  expect(decodeJwt((await server.serviceToken()).body.access_token).aud).toBe('https://notes.example.org');
  expect((await server.serviceToken('service', { resource: NOTES })).body.error).toBe('invalid_target');
});

test('a file that clashes with what is stored is refused whole, with its line', async () => {
  const server = await ownServer();
  server.deployment.writeConfig(
    'settings:\n  access_token_ttl: 1m\nusers:\n  - email: ada@example.com\n    username: bob\n',
  );
  await expect(server.features.declaredConfig.apply(server.configFile())).rejects.toThrow(
    /postern\.yaml:4: users\[0\]: .*different accounts/,
  );
  expect(await server.db.setting.count()).toBe(0);
});
