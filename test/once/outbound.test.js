import { afterAll, expect, test } from 'vitest';
import { isPublicAddress } from '../../src/platform/addresses.ts';
import { outbound } from '../../src/platform/outbound.ts';
import { startListener } from '../support/network.js';

const ANSWERS = {
  '/big': [200, 'x'.repeat(300_000)],
  '/moved': [302, '', { location: '/target' }],
  '/empty': [204],
};
const listener = await startListener(({ url }) => ANSWERS[url] ?? [200, 'hello']);
afterAll(() => listener.stop());

test.each(['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]'])(
  "a stranger's URL does not reach this machine as %s",
  async (host) => {
    const error = await outbound(`http://${host}:${listener.port}/guarded`, 'public').catch(
      (thrown) => thrown,
    );
    expect((error.cause ?? error).message).toContain('not a public address');
    expect(listener.requests.map(({ url }) => url)).not.toContain('/guarded');
  },
);

test("an admin's URL does, within a size limit and without redirects", async () => {
  expect(await (await outbound(listener.url, 'anywhere')).text()).toBe('hello');
  expect((await outbound(`${listener.url}/empty`, 'anywhere')).status).toBe(204);
  expect((await outbound(`${listener.url}/moved`, 'anywhere')).status).toBe(302);
  await expect(outbound(`${listener.url}/big`, 'anywhere')).rejects.toThrow('larger than');
});

// Classified only: nothing is sent to any of these.
test('addresses are told apart', () => {
  const inner =
    '0.0.0.0 10.0.0.1 100.64.0.1 169.254.0.1 172.16.0.1 192.168.0.1 198.18.0.1 224.0.0.1 :: ::1 ::a00:1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1:: fd00::1 fe80::1';
  expect(inner.split(' ').filter(isPublicAddress)).toEqual([]);
  expect(['93.184.216.34', '2606:2800:220:1::1'].every(isPublicAddress)).toBe(true);
});
