import { createHmac, hash } from 'node:crypto';
import { BlockList } from 'node:net';
import { stringify as toCsv } from 'csv-stringify/sync';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify as toYaml } from 'yaml';
import { isRegistered, redirectUri } from '../../src/features/directory/clients/redirect-uris.ts';
import { ConfigFile } from '../../src/features/workflows/declared-config/config-file.ts';
import { ImportCollector } from '../../src/features/workflows/imports/staging/collector.ts';
import { readFiles } from '../../src/features/workflows/imports/read-files.ts';
import { RoleNames } from '../../src/features/workflows/imports/staging/role-names.ts';
import { StagingDatabase } from '../../src/features/workflows/imports/staging/database.ts';
import { classifyHash } from '../../src/features/authentication/passwords/foreign-hashes.ts';
import { credentialsIn } from '../../src/features/workflows/verify/credentials.ts';
import { isInRanges } from '../../src/platform/addresses.ts';
import { decode, decoded } from '../../src/platform/encodings.ts';
import { OperatorError } from '../../src/platform/errors.ts';
import { Variables } from '../../src/platform/variables.ts';
import { withAdmins } from '../support/admin.js';
import { DATABASE } from '../support/deployment.js';
import { basic } from '../support/endpoint.js';
import { CALLBACK, configWith, NOTES } from '../support/fixtures.js';
import { HASHES, keycloakUser, realm, writeFiles } from '../support/imports.js';
import { sharedServer } from '../support/server.js';
import { EVERY_METHOD, makeKey, signed, verify } from '../support/verify.js';

fc.configureGlobal({ seed: 20_260_101, numRuns: 200 });

const server = sharedServer(
  withAdmins({ apis: [{ identifier: NOTES, origins: [NOTES], accept: EVERY_METHOD }] }),
);
const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'"\',;:\\/@%#?&=*$ \t\n{}[]'.split('')),
    fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
  ),
});

/** One printable character put in, taken out or replaced. */
const slip = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...'aZ0"\\,;:=()*/%@#?.[]{}'.split(''))).map(
  ([at, removed, added]) =>
    (text) =>
      text.slice(0, at % text.length) + added + text.slice((at % text.length) + removed),
);

/** Some value, however deep, is replaced with any other. */
function damaged(original) {
  const paths = (value, path = []) => [
    path,
    ...(value && typeof value === 'object'
      ? Object.keys(value).flatMap((key) => paths(value[key], [...path, key]))
      : []),
  ];
  return fc
    .tuple(fc.constantFrom(...paths(original).slice(1)), fc.oneof(fc.jsonValue({ maxDepth: 2 }), anyText))
    .map(([path, value]) => {
      const copy = structuredClone(original);
      path.slice(0, -1).reduce((inner, key) => inner[key], copy)[path.at(-1)] = value;
      return copy;
    });
}

describe.runIf(DATABASE === 'sqlite')('without a database', () => {
  test("address ranges agree with Node.js's own", () => {
    const of = (address, family, bits) =>
      fc.tuple(address, address, fc.nat(bits), fc.boolean(), fc.constant(family));
    const ipV6 = fc
      .array(fc.constantFrom('2001', 'db8', 'ffff', '1'), { minLength: 8, maxLength: 8 })
      .map((parts) => parts.join(':'));
    fc.assert(
      fc.property(
        fc.oneof(of(fc.ipV4(), 'ipv4', 32), of(ipV6, 'ipv6', 128)),
        ([base, other, length, isSame, family]) => {
          const [address, list] = [isSame ? base : other, new BlockList()];
          list.addSubnet(base, length, family);
          for (const spelling of family === 'ipv4' ? [address, `::ffff:${address}`] : [address])
            expect(isInRanges(spelling, [`${base}/${length}`])).toBe(list.check(address, family));
        },
      ),
    );
    fc.assert(fc.property(anyText, (text) => !isInRanges(`${text}x`, ['0.0.0.0/0', '::/0'])));
  });

  test('a redirect URI that has slipped matches only if a loopback port is all that differs', () => {
    const client = { token_endpoint_auth_method: 'none' };
    fc.assert(
      fc.property(
        fc.constantFrom(CALLBACK, 'http://127.0.0.1:8080/cb', 'http://localhost/', 'app.notes:/cb'),
        slip,
        slip,
        (known, one, two) => {
          const uri = one(two(known));
          const bare = (text) => Object.assign(new URL(text), known.startsWith('http:') && { port: '' }).href;
          if (isRegistered(client, [known], uri)) expect(bare(uri)).toBe(bare(known));
          if (redirectUri.safeParse(uri).success) expect(uri).not.toMatch(/[*#\\]|^https?:\/\/[^/?]*[^:/?]@/);
        },
      ),
      { numRuns: 3000 },
    );
  });

  test('Basic credentials come back as they went in, and any other header is one credential', () => {
    const read = (authorization) => credentialsIn({ headers: { authorization: [authorization] } });
    fc.assert(
      fc.property(anyText, anyText, (name, password) => {
        const login = name.replaceAll(':', '');
        expect(read(`bAsIc  ${Buffer.from(`${login}:${password}`).toString('base64')}`)).toEqual([
          { method: 'password', login, password },
        ]);
        expect(read(`x${password}`)).toHaveLength(1);
      }),
    );
  });

  test('a hash that has slipped is judged without a fault', () => {
    fc.assert(
      fc.property(fc.constantFrom(...Object.values(HASHES)), slip, (one, change) =>
        ['usable', 'unknown', 'too_costly'].includes(classifyHash(change(one))),
      ),
    );
  });

  test('text decodes the same wherever its bytes are split', () =>
    fc.assert(
      fc.asyncProperty(
        anyText,
        anyText,
        fc.nat(),
        fc.constantFrom('utf-8', 'utf-16le'),
        async (one, other, at, encoding) => {
          const bytes = Buffer.from(`${one}\r\n${other}\r`, encoding);
          const pieces = await Array.fromAsync(
            decoded([bytes.subarray(0, at % bytes.length), bytes.subarray(at % bytes.length)], encoding),
          );
          expect(pieces.join('')).toBe(decode(bytes, encoding));
        },
      ),
    ));

  async function staged(content) {
    const stage = new StagingDatabase();
    try {
      await readFiles(
        new ImportCollector(
          stage,
          new RoleNames(stage, [], []),
          { stored: new Set(), declared: new Set(), identity: new Set() },
          () => {},
        ),
        writeFiles(server.deployment, { file: content }),
      );
      await stage.settle();
      return {
        failed: stage.tally().has('error'),
        people: (await Array.fromAsync(stage.people())).flat().map(({ person }) => person),
      };
    } finally {
      stage.close();
    }
  }

  test('a CSV gives back the password that a spreadsheet wrote', () =>
    fc.assert(
      fc.asyncProperty(
        anyText,
        fc.constantFrom(',', ';', '\t'),
        fc.constantFrom('unix', 'windows'),
        async (text, delimiter, ending) => {
          const plain = `p${text}w`;
          const { people } = await staged(
            toCsv(
              [
                ['username', 'password', 'name'],
                ['kim', plain, 'Kim'],
              ],
              { delimiter, record_delimiter: ending, quoted_match: /\n/ },
            ),
          );
          expect(people).toMatchObject([{ username: 'kim', name: 'Kim', password: { plain } }]);
        },
      ),
    ));

  test('a damaged export gives users or errors, and never a fault', () => {
    const keycloak = realm({
      roles: { realm: [{ name: 'a', composites: { realm: ['b'] } }] },
      groups: [{ name: 'g', subGroups: [] }],
      clients: [
        {
          clientId: 'c',
          secret: 's',
          rootUrl: NOTES,
          redirectUris: ['/cb'],
          attributes: { 'client.secret.expiration.time': '1' },
        },
      ],
      identityProviders: [
        {
          alias: 'm',
          providerId: 'microsoft',
          config: { clientId: 'a', clientSecret: 'b', tenantId: 'common' },
        },
      ],
      users: [
        keycloakUser('kim', {
          groups: ['/g'],
          createdTimestamp: 1,
          federatedIdentities: [{ identityProvider: 'm', userId: '0123456789abcdef' }],
        }),
      ],
    });
    const auth0 = {
      user_id: 'auth0|1',
      email: 'a@example.com',
      blocked: false,
      roles: ['a'],
      multifactor: [],
      created_at: '2020-01-01',
      identities: [{ provider: 'auth0', user_id: 1 }],
    };
    const password = {
      _id: { $oid: '1' },
      passwordHash: HASHES.sha1,
      identifiers: [{ type: 'email', value: 'a@example.com' }],
    };
    const files = fc
      .oneof(damaged(keycloak), damaged(auth0), damaged(password))
      .map((value) => JSON.stringify(value));
    const bytes = fc
      .tuple(fc.constantFrom('', 'email,roles\n', `a:${HASHES.sha1}\n`, '{"a":1}\n'), fc.uint8Array())
      .map(([start, rest]) => Buffer.concat([Buffer.from(start), rest]));
    return fc.assert(
      fc.asyncProperty(fc.oneof({ arbitrary: files, weight: 3 }, bytes), async (content) => {
        for (const { email, username, links } of (await staged(content)).people)
          expect(email ?? username ?? links[0]).toBeDefined();
      }),
      { numRuns: 600 },
    );
  });

  test('a damaged config file is read, or refused with its name', () => {
    const config = JSON.parse(JSON.stringify(configWith({ settings: { access_token_ttl: '5m' } })));
    const texts = fc.oneof(
      damaged(config).map((value) => toYaml(value)),
      slip.map((change) => change(toYaml(config))),
    );
    fc.assert(
      fc.property(texts, (text) => {
        try {
          expect(
            new ConfigFile(
              writeFiles(server.deployment, { 'fuzzed.yaml': text })[0],
              new Variables({}),
              server.issuer,
            ).config.clients,
          ).toBeInstanceOf(Array);
        } catch (error) {
          expect([error instanceof OperatorError, error.message]).toEqual([
            true,
            expect.stringContaining('fuzzed.yaml'),
          ]);
        }
      }),
    );
  });
});

describe('through HTTP', () => {
  const TARGET = '/notes?page=2';
  const refusals = [401, 403];

  test('a Digest response holds only for the fields that it was made of', async () => {
    const key = await makeKey(server, { kind: 'digest' });
    const [, nonce] = /nonce="([^"]+)"/.exec((await verify(server)).challenges.at(-1));
    const sha = (...parts) => hash('sha256', parts.join(':'));
    let count = 0;
    const fields = () => {
      const [nc, cnonce] = [String(++count).padStart(8, '0'), 'abc'];
      return {
        username: key.id,
        uri: TARGET,
        nonce,
        nc,
        cnonce,
        qop: 'auth',
        algorithm: 'SHA-256',
        response: sha(sha(key.id, NOTES, key.secret), nonce, nc, cnonce, 'auth', sha('GET', TARGET)),
      };
    };
    const send = async (pairs) =>
      (
        await verify(server, {
          authorization: `Digest ${pairs.map(([name, value]) => `${name}="${value}"`).join(', ')}`,
        })
      ).status;
    await fc.assert(
      fc.asyncProperty(fc.nat(7), slip, async (i, change) => {
        const pairs = Object.entries(fields());
        const value = change(pairs[i][1]);
        // A backslash only quotes the character after it.
        if (value.replace('\\', '').toLowerCase() !== pairs[i][1].toLowerCase())
          expect(refusals).toContain(await send(pairs.with(i, [pairs[i][0], value])));
        else if (value === pairs[i][1])
          expect(await send([...pairs.slice(i), ...pairs.slice(0, i)])).toBe(200);
      }),
    );
    expect(await send(Object.entries(fields()))).toBe(200);
  });

  test('a signature, a signed URL or a key that has slipped lets no one in', async () => {
    const [key, bearerKey] = [await makeKey(server, { kind: 'hmac' }), await makeKey(server)];
    const unsigned = `${NOTES}${TARGET}&postern_key=${key.id}&postern_expires=${Math.floor(Date.now() / 1000) + 600}`;
    const target = `${unsigned.slice(NOTES.length)}&postern_signature=${createHmac('sha256', key.secret).update(`GET ${unsigned}`).digest('base64url')}`;
    const headers = Object.fromEntries(new Headers(await signed(key, { url: NOTES + TARGET })));
    const ways = [
      [target, (value) => verify(server, { 'x-forwarded-uri': value })],
      [bearerKey.secret, (value) => verify(server, { 'x-api-key': value })],
      [headers['signature-input'], (value) => verify(server, { ...headers, 'signature-input': value })],
      [TARGET, (value) => verify(server, { ...headers, 'x-forwarded-uri': value })],
    ];
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...ways), slip, async ([good, send], change) => {
        if (change(good) !== good) expect(refusals).toContain((await send(change(good))).status);
      }),
    );
    for (const [good, send] of ways.slice(0, 3)) expect((await send(good)).status).toBe(200);
  });

  test("a client's credentials that have slipped get a refusal", () =>
    fc.assert(
      fc.asyncProperty(slip, async (change) => {
        const good = atob(basic('service').authorization.slice('Basic '.length));
        if (change(good) !== good)
          expect([400, 401, 429]).toContain(
            (await server.serviceToken('service', {}, { authorization: `Basic ${btoa(change(good))}` }))
              .status,
          );
      }),
      { numRuns: 60 },
    ));

  test('whatever page someone was at, signing in returns them to this server or that app', async () => {
    const browser = server.browser();
    await (await browser.open('/account')).signIn('root');
    const path = fc
      .array(
        fc.constantFrom(
          '/',
          '//',
          '/\\',
          '/..',
          '/%2e%2e',
          '%2f',
          '@',
          'evil.example',
          '?',
          '?postern_code=',
          '/%09',
          ';',
        ),
        { maxLength: 5 },
      )
      .map((parts) => parts.join(''));
    await fc.assert(
      fc.asyncProperty(path, async (rest) => {
        const toApp = await verify(server, { accept: 'text/html', 'x-forwarded-uri': `/${rest}` });
        const toConsole = await server.fetch(`/admin/users?${rest}`);
        for (const [{ headers }, origin] of [
          [toApp, NOTES],
          [toConsole, server.issuer],
        ])
          if (headers.has('location'))
            expect((await browser.open(headers.get('location'))).url.origin).toBe(origin);
      }),
      { numRuns: 50 },
    );
  });
});
