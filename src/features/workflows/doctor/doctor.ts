import { statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { after, DAY, isPast } from '../../../platform/clock.ts';
import { messageOf } from '../../../platform/errors.ts';
import { connectSmtp } from '../../../platform/smtp.ts';
import { compareClock, type DoctorDependencies, type Finding, findingsOf } from './finding.ts';
import { checkFromOutside } from './reachability.ts';

const MIN_FREE_BYTES = 200 * 2 ** 20;

/** Checks a deployment, and changes nothing in it. */
export async function runChecks(deps: DoctorDependencies): Promise<Finding[]> {
  const checks = {
    issuer: checkFromOutside,
    database: checkDatabase,
    keys: checkKeys,
    admins: checkAdmins,
    secrets: checkSecrets,
    clients: checkClients,
    mail: checkMail,
    upstreams: checkUpstreams,
  };
  const findings: Finding[] = [];
  for (const [name, check] of Object.entries(checks))
    findings.push(
      ...(await check(deps).catch((error: unknown) => [findingsOf(name).fail(`${messageOf(error)}.`)])),
    );
  return findings;
}

async function checkDatabase({
  environment: { database, dataDir },
  storage: { db },
}: DoctorDependencies): Promise<Finding[]> {
  const { ok, warn, fail } = findingsOf('database');
  if (database.dialect === 'postgresql') {
    const requestedAt = Date.now();
    const [row] = await db.$queryRaw<{ time: number; standby: boolean; durable: boolean }[]>`
      SELECT (extract(epoch FROM clock_timestamp()) * 1000)::float8 AS "time",
        current_setting('transaction_read_only') = 'on' AS "standby",
        current_setting('fsync') = 'on' AND current_setting('synchronous_commit') <> 'off' AS "durable"`;
    const state = row?.standby
      ? fail('PostgreSQL is read-only. Point POSTERN_DATABASE_URL at the primary.')
      : row?.durable
        ? ok('PostgreSQL answers, has the current schema, and opens with the master key.')
        : warn(
            'PostgreSQL has fsync or synchronous_commit off, so a crash can undo a revocation. Turn both on.',
          );
    return [state, compareClock('PostgreSQL', row?.time ?? 0, requestedAt, 2)];
  }

  const [integrity] = await db.$queryRaw<{ quick_check: string }[]>`PRAGMA quick_check(1)`;
  if (integrity?.quick_check !== 'ok')
    return [fail(`${database.path} is damaged (${integrity?.quick_check}). Restore a backup.`)];
  const findings = [ok('SQLite is sound, has the current schema, and opens with the master key.')];
  for (const path of [database.path, join(dataDir, 'master.key')]) {
    const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0;
    if (mode & 0o077 && process.platform !== 'win32')
      findings.push(warn(`Others can read ${path}. Run chmod 600 on it.`));
  }
  const { bavail, bsize } = statfsSync(dataDir);
  if (bavail * bsize < MIN_FREE_BYTES)
    findings.push(warn(`The disk of ${dataDir} has less than ${MIN_FREE_BYTES / 2 ** 20} MB free.`));
  return findings;
}

async function checkKeys({ features: { keys, settings } }: DoctorDependencies): Promise<Finding[]> {
  const { ok, warn, fail } = findingsOf('keys');
  const [set, { key_rotation: rotation }] = [await keys.current(), await settings.get()];
  const current = set.keys.filter(({ state }) => state === 'current');
  if (current.length === 0) return [fail('There is no signing key. "postern serve" makes one.')];
  const findings = [];
  for (const { alg, kid, signsFrom, signsUntil } of current) {
    await jwtVerify(await set.sign(alg, 'doctor+jwt', {}), createLocalJWKSet(set.jwks));
    const overdue = signsFrom && !signsUntil && isPast(after(rotation + DAY, signsFrom));
    findings.push(
      overdue
        ? warn(`The ${alg} key ${kid} is past key_rotation. Run "postern keys rotate".`)
        : ok(`The ${alg} key ${kid} signs and verifies.`),
    );
  }
  return findings;
}

async function checkAdmins({
  features: { access, settings },
  storage,
}: DoctorDependencies): Promise<Finding[]> {
  const { ok, warn } = findingsOf('admins');
  if (!(await access.hasAdmin(storage.db)))
    return [warn('There is no admin. Use the setup link that the server prints when it starts.')];
  return [
    (await settings.get()).admins_require_second_factor
      ? ok('There is an enabled admin, and admins need a second factor.')
      : warn('An admin can sign in with a password alone. Turn on the setting admins_require_second_factor.'),
  ];
}

async function checkSecrets({ features: { secrets } }: DoctorDependencies): Promise<Finding[]> {
  const { ok, warn } = findingsOf('secrets');
  const expiring = (await secrets.expiring()).map(({ kind, id, expires_at: at }) =>
    warn(
      `A secret of the ${kind} ${id} ${isPast(new Date(at)) ? 'expired' : 'expires'} on ${at.slice(0, 10)}. Replace it.`,
    ),
  );
  return expiring.length > 0 ? expiring : [ok('No secret is known to expire within a month.')];
}

async function checkClients({ features: { warnings } }: DoctorDependencies): Promise<Finding[]> {
  const { ok, warn } = findingsOf('clients');
  const all = await warnings.all();
  return all.length > 0
    ? all.map(warn)
    : [ok('No client relaxes a default, and no custom claim reads what users can edit.')];
}

async function checkMail({ environment: { smtpUrl } }: DoctorDependencies): Promise<Finding[]> {
  const { ok, skip, fail } = findingsOf('mail');
  if (!smtpUrl)
    return [skip('POSTERN_SMTP_URL is not set, so there is no sign-up, password reset by mail, or notice.')];
  const { host, password } = new URL(smtpUrl);
  try {
    await (await connectSmtp(smtpUrl)).verify();
    return [ok(`${host} accepts the connection${password ? ' and the password' : ''}.`)];
  } catch (error) {
    return [fail(`${host} cannot be used: ${messageOf(error)}. Check POSTERN_SMTP_URL.`)];
  }
}

async function checkUpstreams({
  features: { upstreams, upstreamSignIn },
}: DoctorDependencies): Promise<Finding[]> {
  const { ok, skip, fail } = findingsOf('upstreams');
  const findings = [];
  for (const { id, redirectUri } of await upstreams.active()) {
    const requestedAt = Date.now();
    const { problem, time } = await upstreamSignIn.test(id);
    findings.push(
      problem
        ? fail(`${id}: ${problem}`)
        : ok(`${id} answers and did not refuse the credentials. It must have ${redirectUri} registered.`),
    );
    if (time) findings.push(compareClock(id, time.getTime(), requestedAt, 30));
  }
  return findings.length > 0 ? findings : [skip('There is none.')];
}
