import { expect, test } from 'vitest';
import { readEnvironment } from '../../src/platform/environment.ts';
import { Variables } from '../../src/platform/variables.ts';

const read = (env, dotEnv) => readEnvironment(new Variables(env, dotEnv));

test('needs no setting at all', () => {
  expect(read({})).toMatchObject({
    issuer: 'http://localhost:5500',
    host: '127.0.0.1',
    trustProxy: [],
    database: { dialect: 'sqlite' },
  });
});

test('the environment wins over .env, and a slash after the issuer is dropped', () => {
  const environment = read(
    { POSTERN_PORT: '1' },
    'POSTERN_PORT=2\nPOSTERN_ISSUER="https://example.com/auth/"',
  );
  expect(environment).toMatchObject({ port: 1, issuer: 'https://example.com/auth', basePath: '/auth' });
});

test.each([
  [{ POSTERN_ISSUER: 'http://id.example.com' }, 'POSTERN_ISSUER must begin with https://'],
  [{ POSTERN_ISSUER: 'https://id.example.com/?a' }, 'POSTERN_ISSUER must be a URL'],
  [{ POSTERN_ISSUER: 'id.example.com' }, 'POSTERN_ISSUER must be a URL'],
  [{ POSTERN_PORT: '70000' }, 'POSTERN_PORT must be a number'],
  [{ POSTERN_DATABASE_URL: 'mysql://db' }, 'must begin with postgres://'],
  [{ POSTERN_DATABASE_URL: 'postgres://db' }, 'POSTERN_MASTER_KEY is required'],
  [{ POSTERN_MASTER_KEY: 'short' }, 'at least 32 characters'],
  [{ POSTERN_MASTER_KEY: 'x'.repeat(32), POSTERN_MASTER_KEY_FILE: 'key' }, 'Keep one'],
  [{ POSTERN_MASTER_KEY_FILE: 'no-such-file' }, 'no such file'],
  [{ POSTERN_TRUST_PROXY: 'true' }, 'must be addresses or CIDR ranges'],
  [{ POSTERN_TRUST_PROXY: '0.0.0.0/0' }, 'must not trust every address'],
  [{ POSTERN_TLS_CERT: 'LICENSE' }, 'together'],
  [{ POSTERN_TLS_CERT: 'LICENSE', POSTERN_TLS_KEY: 'LICENSE' }, 'PEM certificate'],
])('refuses %o', (env, message) => {
  expect(() => read(env)).toThrow(message);
});

test('.env reads the same with a title, stray spaces and names in lower case', () => {
  const text =
    'My settings\nPOSTERN_PORT = 2 \n \n\tpostern_host=\t0.0.0.0\n  # mail\nPOSTERN_MAIL_FROM="A <a@example.com>"';
  expect(read({}, text)).toMatchObject({ port: 2, host: '0.0.0.0', mailFrom: 'A <a@example.com>' });
});
