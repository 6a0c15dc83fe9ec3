import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { PASSWORD } from '../support/fixtures.js';
import { importInto, signsIn } from '../support/imports.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer({ roles: [{ name: 'clerk' }] });
const CSV = `email,name,email_verified,roles,password\nzoe@example.com,"Zoë O’Brien, €",true,clerk,${PASSWORD}\n`;
const withDelimiter = (delimiter) => CSV.replaceAll(/,(?! )/g, delimiter);

async function read(content, options) {
  await server.db.user.deleteMany({ where: { declared: false } });
  const result = await importInto(server, { file: content }, options);
  return {
    ...result,
    user: await server.db.user.findFirst({ where: { declared: false }, include: { roles: true } }),
  };
}

test.each(
  Object.entries({
    'as it is': CSV,
    'a byte-order mark': `\uFEFF${CSV}`,
    'UTF-16': iconv.encode(`\uFEFF${withDelimiter('\t')}`, 'utf-16le'),
    'big-endian UTF-16 without a mark': iconv.encode(CSV, 'utf-16be'),
    'a Windows code page': iconv.encode(CSV, 'windows-1252'),
    CRLF: CSV.replaceAll('\n', '\r\n'),
    CR: CSV.replaceAll('\n', '\r'),
    semicolons: `sep=;\n${withDelimiter(';')}`,
    'other spellings': CSV.replace(/.*/, 'E-Mail Address,FULL NAME,Verified?,Groups,Password').replace(
      'true',
      'WAHR',
    ),
    'stray spaces': withDelimiter(' ,  '),
    'empty rows and columns': `\n,,,\n${CSV.replaceAll('\n', ',,\n\n,,,,\n')}`,
    'a title': `Users, by "email\nEmail\n${CSV}`,
    gzip: gzipSync(CSV),
  }),
)('a CSV reads the same with %s', async (name, content) => {
  const { user, errors, notes } = await read(content);
  expect(errors).toEqual([]);
  expect(user).toMatchObject({
    email: 'zoe@example.com',
    name: 'Zoë O’Brien, €',
    emailVerified: true,
    roles: [{ role: 'clerk' }],
  });
  expect(Object.keys(notes)).toEqual([
    ...(name.includes('code page') ? ['encoding_guessed'] : []),
    'password_plain',
    'role_joined',
  ]);
  expect(await signsIn(server, user.email)).toBe(true);
});

test.each([
  ['windows-1251', 'Зоя Иванова'],
  ['windows-1250', 'Michał Wałęsa'],
  ['shift_jis', '山田太郎'],
])('%s is not guessed at, and is read once it is named', async (codePage, name) => {
  const content = iconv.encode(`email,name\na@example.com,${name}`, codePage);
  expect((await read(content)).errors).toEqual([
    expect.stringMatching(/^file:2: .*code page cannot be told.*--encoding/),
  ]);
  expect((await read(content, { codePage })).user.name).toBe(name);
});

test.each([
  [
    'mixed encodings',
    Buffer.concat([Buffer.from('username\nzoë\n'), Buffer.from('noël', 'latin1')]),
    'file:3: this line is not UTF-8, and line 2 is',
  ],
  [
    'two columns for one field',
    'Email,Mail\na@example.com,b@example.com',
    'The columns "Email" and "Mail" mean the same',
  ],
  ['no header', 'a@example.com,Ann', 'a CSV whose header has a column email or username'],
  ['a rounded id', 'id,username\n1.23457E+17,a', 'taken for a number by a spreadsheet'],
  ['a workbook', Buffer.from('504b030400', 'hex'), 'Save it as CSV'],
  ['nothing', '\n', 'file is empty'],
  ['cut JSON', '{\n"realm": "a",\n"users": [', 'is not valid JSON'],
  ['cut gzip', gzipSync(CSV).subarray(0, 40), 'cut short or damaged'],
  ['a gzip bomb', gzipSync(Buffer.alloc(2 ** 26, '\n')), 'unpacks to more than 200 times its size'],
  ['deep JSON', `{"realm": ${'['.repeat(100_000)}`, 'nested deeper than the limit of 100'],
  [
    'a long line',
    `{"email": "a@example.com"}\n${'x'.repeat(2 ** 21)}`,
    'file:2: this line is longer than the limit of 1 MB',
  ],
  ['a long row', `email\n"${'x'.repeat(2 ** 21)}"`, 'file:2 The row is longer than the limit of 1 MB'],
])('a file with %s is refused with the cause', async (_name, content, message) => {
  const { errors, user } = await read(content);
  expect([errors, user]).toEqual([[expect.stringContaining(message)], null]);
});
