const CHUNK = 20_000;

/** Fills a database with users, and for each an event, a grant and a token's row, all by SQL. */
export async function seed({ db, dialect }, users) {
  const isSqlite = dialect === 'sqlite';
  const time = (ms) => (isSqlite ? ms : `to_timestamp((${ms}) / 1000.0) AT TIME ZONE 'UTC'`);
  const [hash, payload] = isSqlite
    ? ['hex(randomblob(21))', 'randomblob(500)']
    : ['md5(random()::text)', "repeat('x', 500)::bytea"];
  const [id, email, name] = [
    "'id-' || i",
    "'seeded' || i || '@example.com'",
    "'given' || (i % 5000) || ' family' || (i % 70000)",
  ];
  const later = time(`${Date.now() + 86_400_000} + i`);
  for (let from = 0; from < users; from += CHUNK) {
    const numbers = `WITH RECURSIVE n(i) AS (SELECT CAST(${from} AS BIGINT) UNION ALL SELECT i + 1 FROM n WHERE i < ${from + CHUNK - 1})`;
    const inserts = [
      `"User" ("id", "email", "emailKey", "name", "createdAt") SELECT ${id}, ${email}, ${email}, ${name}, ${time('1700000000000 + i * 1000')} FROM n`,
      ...[email, "'example.com'", name, "'family' || (i % 70000)"].map(
        (term) => `"UserTerm" SELECT ${term}, ${id} FROM n`,
      ),
      `"UserRole" ("userId", "role") SELECT ${id}, 'auditor' FROM n WHERE i % 2 = 0`,
      `"Event" ("id", "at", "type", "outcome", "clientId", "userId", "requestId") SELECT ${id}, ${time(`${Date.now()} - i * 500`)},
        'sign_in', CASE WHEN i % 11 = 0 THEN 'failure' ELSE 'success' END, 'app-' || (i % 10), ${id}, 'ref-' || i FROM n`,
      `"Grant" ("id", "userId", "clientId", "clientEpoch", "scope", "resources", "createdAt", "expiresAt")
        SELECT ${id}, ${id}, 'web', '', 'openid', '[]', ${time(Date.now())}, ${later} FROM n`,
      `"Artifact" ("hash", "kind", "payload", "grantId", "expiresAt") SELECT ${hash}, 'RefreshToken', ${payload}, ${id}, ${later} FROM n`,
    ];
    for (const insert of inserts) await db.$executeRawUnsafe(`${numbers} INSERT INTO ${insert}`);
  }
  if (!isSqlite) await db.$executeRawUnsafe('ANALYZE');
}
