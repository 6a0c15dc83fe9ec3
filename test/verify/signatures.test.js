import { hash } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { signRequest, signUrl } from '../../examples/sign.js';
import { adminApi, withAdmins } from '../support/admin.js';
import { DAY, MINUTE, travel } from '../support/clock.js';
import { BILLING, NOTES } from '../support/fixtures.js';
import { sharedServer } from '../support/server.js';
import { EVERY_METHOD, makeKey, signed, verify } from '../support/verify.js';

const MIRROR = 'https://mirror.example.com';
const server = sharedServer(
  withAdmins({ apis: [{ identifier: NOTES, origins: [NOTES, MIRROR], accept: EVERY_METHOD }] }),
);
const verdict = async (...args) => (await verify(server, ...args)).verdict();
let key;
beforeAll(async () => void (key = await makeKey(server, { kind: 'hmac' })));

test('a signature for one API does not open another that has no origins', async () => {
  const both = await makeKey(server, { kind: 'hmac', scope: 'notes:read billing:read' });
  const rule = `?api=${BILLING}`;
  expect([
    await verdict({}, { url: signUrl(both, 'GET', `${NOTES}/7`, 60), rule }),
    await verdict(await signed(both), { rule }),
  ]).toEqual(Array(2).fill('403 unknown_host'));
});

describe('a signed request', () => {
  test('whose body was removed is refused, and one that never had a body is not', async () => {
    const url = `${NOTES}/notes`;
    expect(await verdict(signRequest(key, 'PUT', url, '{}'), { url, method: 'PUT', body: '' })).toBe(
      '401 body_altered',
    );
    expect(await verdict(await signed(key), { rule: '?body=required' })).toBe('200');
    expect(
      await verdict(await signed(key, { method: 'DELETE' }), {
        method: 'DELETE',
        rule: '?body=required',
        body: '',
      }),
    ).toBe('200');
  });

  test.each([
    [['@method', '@target-uri'], `${NOTES}/a%2Fb/c%20d?q=%C3%A9+x&q=2`],
    [['@authority', '@scheme', '@request-target', '@method'], `${NOTES}/notes?page=2`],
    [['@method', '@authority', '@path', '@query'], `${NOTES}/`],
    [['@method', '@authority', '@path'], `${NOTES}/no-query`],
  ])('that covers %o of %s works once', async (fields, url) => {
    const headers = await signed(key, { url, fields });
    expect([await verdict(headers, { url }), await verdict(headers, { url })]).toEqual([
      '200',
      '401 signature_replayed',
    ]);
  });

  test('works once without a nonce too, and a nonce works once', async () => {
    const headers = await signed(key, { params: ['created', 'keyid'] });
    expect([await verdict(headers), await verdict(headers)]).toEqual(['200', '401 signature_replayed']);
    const withNonce = async (url) =>
      verdict(await signed(key, { url, paramValues: { nonce: 'same' } }), { url });
    expect([await withNonce(`${NOTES}/a`), await withNonce(`${NOTES}/b`)]).toEqual([
      '200',
      '401 signature_replayed',
    ]);
  });

  test.each([
    { method: 'DELETE' },
    { url: `${MIRROR}/notes?page=2` },
    { url: `${NOTES}/other?page=2` },
    { url: `${NOTES}/notes?page=3` },
  ])('is refused when it arrives with %o', async (arrival) => {
    expect(await verdict(await signed(key), arrival)).toBe('401 key_wrong_secret');
  });

  test.each(['@method', '@authority', '@path', '@query'])('is refused without %s', async (left) => {
    const fields = ['@method', '@authority', '@path', '@query'].filter((name) => name !== left);
    expect(await verdict(await signed(key, { fields }))).toBe('401 signature_incomplete');
  });

  test('is refused outside its time, with no created, or by a key of another kind', async () => {
    const at = (seconds) => new Date(Date.now() + seconds * 1000);
    for (const paramValues of [
      { created: at(-6 * MINUTE) },
      { created: at(2 * MINUTE) },
      { expires: at(-5) },
    ])
      expect(
        await verdict(
          await signed(key, {
            params: ['created', 'expires', 'keyid'],
            paramValues: { expires: at(600), ...paramValues },
          }),
        ),
      ).toBe('401 signature_expired');
    expect(await verdict(await signed(key, { params: ['keyid'] }))).toBe('401 signature_malformed');
    expect(await verdict(await signed(await makeKey(server)))).toBe('401 key_wrong_kind');
  });

  test("is found beside someone else's signature, and its headers are covered too", async () => {
    const {
      Signature: own,
      'Signature-Input': input,
      ...headers
    } = await signed(key, { headers: { 'x-tenant': 'a' } });
    const both = {
      ...headers,
      signature: ['cdn=:AAAA:', own],
      'signature-input': ['cdn=("@path");keyid="cdn"', input],
    };
    expect([await verdict({ ...both, 'x-tenant': 'b' }), await verdict(both)]).toEqual([
      '401 key_wrong_secret',
      '200',
    ]);
  });

  test.each([
    '(',
    'a=1',
    'a=("@method");keyid=1',
    'a=1;keyid="ID"',
    'a=(1);keyid="ID"',
    'a=("@method";req);keyid="ID"',
    'a=("@method" "@target-uri" "constructor");keyid="ID"',
    'b=();keyid="ID"',
    'a=();keyid="ID";alg="rsa-v1_5-sha256"',
  ])('with the input %s is malformed', async (input) => {
    expect(await verdict({ 'signature-input': input.replace('ID', key.id), signature: 'a=:AAAA:' })).toBe(
      '401 signature_malformed',
    );
  });

  test('has its body checked when that is passed on, and the answer says whether it was', async () => {
    const [url, body] = [`${NOTES}/notes`, JSON.stringify({ text: 'é'.repeat(100_000) })];
    const ask = (headers, more) =>
      verify(server, { 'content-type': 'application/json', ...headers }, { url, method: 'POST', ...more });
    const sign = () => signRequest(key, 'POST', url, body);
    expect([(await ask(sign(), { body })).identity.body, (await ask(sign())).identity.body]).toEqual([
      'verified',
      'unchecked',
    ]);
    expect(await (await ask(sign(), { body: `${body} ` })).verdict()).toBe('401 body_altered');
    expect(await (await ask(sign(), { rule: '?body=required' })).verdict()).toBe('401 body_unchecked');

    const withDigest = (digest) =>
      signed(key, { url, method: 'POST', headers: { 'content-digest': digest } });
    expect(
      (await ask(await withDigest(`sha-512=:${hash('sha512', body, 'base64')}:`), { body })).identity.body,
    ).toBe('verified');
    const unsigned = { ...signRequest(key, 'POST', url), 'content-digest': sign()['content-digest'] };
    for (const headers of [unsigned, await withDigest(`md5=:${hash('md5', body, 'base64')}:`)])
      expect(await (await ask(headers, { body })).verdict()).toBe('401 signature_incomplete');
  });
});

describe('a signed URL', () => {
  test('works any number of times until it expires, for its method, and does not name its maker', async () => {
    const url = signUrl(key, 'GET', `${NOTES}/files/a b.pdf?size=2`, MINUTE);
    expect((await verify(server, {}, { url })).identity).toMatchObject({
      method: 'signature',
      scope: 'notes:read',
      email: '',
    });
    expect([await verdict({}, { url, method: 'HEAD' }), await verdict({}, { url, method: 'PUT' })]).toEqual([
      '200',
      '401 key_wrong_secret',
    ]);
    travel(MINUTE + 1);
    expect(await verdict({}, { url })).toBe('401 signature_expired');
    expect(await verdict({}, { url: signUrl(key, 'GET', `${NOTES}/x`, 8 * DAY) })).toBe(
      '401 signature_expired',
    );
  });

  test('cannot be altered, and ends with its key', async () => {
    const own = await makeKey(server, { kind: 'hmac' });
    const url = signUrl(own, 'GET', `${NOTES}/files/1?size=2`, MINUTE);
    for (const [from, to] of [
      ['/1', '/2'],
      ['size=2', 'size=3'],
      [NOTES, MIRROR],
      ['expires=1', 'expires=2'],
    ])
      expect(await verdict({}, { url: url.replace(from, to) })).toBe('401 key_wrong_secret');
    expect(await verdict({}, { url: `${url}&size=3` })).toBe('401 signature_malformed');
    await adminApi(server).delete(`/api-keys/${own.id}`);
    expect(await verdict({}, { url })).toBe('401 key_unknown');
  });
});

describe('Digest', () => {
  const sha = (...parts) => hash('sha256', parts.join(':'));
  const challenge = async () => (await verify(server)).challenges.at(-1);
  function respond(
    { id, secret },
    offered,
    { nc = '00000001', uri = '/notes?page=2', method = 'GET', algorithm = 'SHA-256' } = {},
  ) {
    const [realm, nonce] = ['realm', 'nonce'].map((name) => new RegExp(`${name}="(.*?)"`).exec(offered)[1]);
    const response = sha(sha(id, realm, secret), nonce, nc, 'c', 'auth', sha(method, uri));
    return {
      authorization: `Digest username="${id}", realm="${realm}", nonce="${nonce}", uri="${uri}", algorithm=${algorithm}, qop=auth, nc=${nc}, cnonce="c", response="${response}"`,
    };
  }

  test('takes each count of a nonce once, and asks again when the nonce is stale', async () => {
    const [own, offered] = [await makeKey(server, { kind: 'digest' }), await challenge()];
    const verdicts = [];
    for (const nc of ['00000001', '00000002', '00000001'])
      verdicts.push(await verdict(respond(own, offered, { nc })));
    expect(verdicts).toEqual(['200', '200', '401 digest_replayed']);
    travel(6 * MINUTE);
    expect((await verify(server, respond(own, offered, { nc: '00000003' }))).challenges.at(-1)).toContain(
      'stale=true',
    );
    expect(
      (await verify(server, respond({ ...own, secret: 'wrong' }, offered))).challenges.at(-1),
    ).not.toContain('stale');
  });

  test('refuses another request, algorithm, nonce or kind of key', async () => {
    const [own, offered] = [await makeKey(server, { kind: 'digest' }), await challenge()];
    const good = respond(own, offered).authorization;
    const malformed = [
      respond(own, offered, { uri: '/other' }),
      respond(own, offered, { algorithm: 'MD5' }),
      respond(own, offered.replace(/nonce="\w/, `nonce="made-up`)),
      { authorization: `${good}, username="other"` },
      { authorization: `${good} x` },
      { authorization: 'Digest' },
    ];
    for (const headers of malformed) expect(await verdict(headers)).toBe('401 digest_malformed');
    expect(await verdict(respond(own, offered), { method: 'DELETE' })).toBe('401 key_wrong_secret');
    expect(await verdict(respond(key, offered))).toBe('401 key_wrong_kind');
  });
});
