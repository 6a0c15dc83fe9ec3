// Telling a CSV's header from a title above it and from the rows below it. A wrong guess loses users, or a block.
import { expect, test } from 'vitest';
import { HASHES, importInto } from '../support/imports.js';
import { sharedServer } from '../support/server.js';

const server = sharedServer();
const where = { declared: false };

async function read(file) {
  await server.db.user.deleteMany({ where });
  const { errors } = await importInto(server, { file });
  const users = (await server.db.user.findMany({ where })).map(
    ({ username, email, disabled }) => `${username ?? email.split('@')[0]}${disabled ? ' blocked' : ''}`,
  );
  return { errors, users: users.toSorted() };
}

test.each([
  'User,,',
  'User,,,Roles',
  'User,,Status',
  'User,export,2026',
  'Acme Ltd,Staff list,2026-12-01,Sales',
  'Exported by,admin@example.com',
  'Report,Staff,\nUser,admin,\nDate,2026-12-01,\n,,',
  'Users\nExported December 1, 2026',
])('the title %j changes nothing', async (title) => {
  for (const table of [
    'email,department,blocked\nkim@example.com,Sales,true\nlee@example.com,Sales,false',
    'name,username,blocked,department\nKim,kim,true,Sales\nLee,lee,false,Sales',
  ])
    expect(await read(`${title}\n${table}`), table).toEqual({ errors: [], users: ['kim blocked', 'lee'] });
});

test.each([
  'Email,Type,State\nkim@example.com,Admin,Active\nlee@example.com,User,Active',
  'Email,Type,Signs in by\nkim@example.com,User,Password\nlee@example.com,User,Email',
  'Username,Type,State\nkim,User,Active\nlee,Guest,Active',
  'Email (name@example.com),Department\nkim@example.com,Sales\nlee@example.com,Sales',
  'username,name,manager@odata.bind\nkim,Kim,\nlee,Lee,',
  'user,blocked\nkim,false\nuser,blocked\nlee,false',
  'username,email\nkim,\nusername,email\nlee,lee@example.com',
  'Staff list\nusername\nkim\nlee',
  'Staff list,2026-12-01\nemail,department\nkim@example.com,Sales\nlee@example.com,Sales',
  `kim:${HASHES['bcrypt-2y']}\nlee:${HASHES['bcrypt-2y']}\n# user, password`,
  `# user | hash\nkim:${HASHES['bcrypt-2y']}:Kim, login\nlee:${HASHES['bcrypt-2y']}`,
])('all the users of %j are read', async (text) => {
  expect(await read(text)).toEqual({ errors: [], users: ['kim', 'lee'] });
});

test.each([
  ['username,clave\nana,Ana-secret-1\nuser,password\nluis,Luis-secret-2', 3],
  ['account,secret\nadmin,Admin-secret-1\nuser,password\nluis,Luis-secret-2', 3],
  ['username\nkim\nuser,password\nlee,Lee-secret-3', 3],
  ['admin\nkim\nuser\nlee', 3],
  ['Login,Full name,Is the account blocked?\nusername,name,blocked\nkim,Kim,true', 2],
  ['User,,,Roles\nusername,department,blocked,phone\nkim,Sales,true,1', 2],
  ['User,Name,Status\nemail,department,blocked\nkim@example.com,Sales,true', 2],
  ['username,name,\nkim,Kim,\n,,\nusername,name,blocked\nlee,Lee,true', 4],
  ['username,name\nkim,Kim\nemail,name\nlee@example.com,Lee', 3],
  ['Kennung,Art\nkim,Login\nlee,Admin', 2],
])('where either of two lines of %j may be the header, neither is guessed', async (text, line) => {
  expect(await read(text)).toEqual({
    errors: [expect.stringContaining(`Either line 1 or line ${line} may be the header`)],
    users: [],
  });
});

test.each([
  'kim,Kim-secret-1,user,active\nlee,Lee-secret-2,admin,active',
  'user,User-secret-1\nadmin,Admin-secret-2',
  'kim@example.com,Kim-secret-1,email\nlee@example.com,Lee-secret-2,phone',
  'Contact,Type,State\nkim@example.com,Admin,Active\n,User,Active\nlee@example.com,Admin,Active',
])('no row of %j is made its header, whose unknown names would be quoted', async (text) => {
  expect(await read(text)).toEqual({
    errors: [expect.stringContaining('a CSV whose header has a column email or username')],
    users: [],
  });
});
