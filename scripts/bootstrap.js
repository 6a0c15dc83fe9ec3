// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work in a fresh
// clone. It is also the `prepare` script, which builds the package when it is installed from a git URL.
import { execFileSync, execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function fingerprint(path, hash = createHash('sha256')) {
  if (!statSync(path).isDirectory()) return hash.update(path).update(readFileSync(path));
  for (const name of readdirSync(path).toSorted()) {
    if (name !== 'generated') fingerprint(join(path, name), hash);
  }
  return hash;
}

function whenChanged(stamp, inputs, work) {
  const current = inputs.map((path) => fingerprint(path).digest('hex')).join('\n');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === current) return;
  work();
  writeFileSync(stamp, current);
}

// The install below runs `prepare` in turn.
if (!process.env.POSTERN_BOOTSTRAPPING) {
  whenChanged('node_modules/.postern-stamp', ['package-lock.json'], () => {
    const justInstalled =
      ['install', 'ci'].includes(process.env.npm_command) && existsSync('node_modules/typescript');
    if (justInstalled) return;
    console.error('Installing dependencies…');
    // An outer `npm install --global` or NODE_ENV=production would otherwise leave out the build tools.
    execSync(
      'npm ci --include=dev --global=false --location=project --prefix=. --no-audit --no-fund --loglevel=error',
      {
        env: { ...process.env, POSTERN_BOOTSTRAPPING: '1' },
        stdio: ['ignore', 2, 2],
      },
    );
  });
  whenChanged('dist/.stamp', ['src', 'prisma/models.prisma', 'tsconfig.json', 'package-lock.json'], () => {
    console.error('Building…');
    execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' });
  });
}
