/** The names come from the schema or the code, never from a request. */
export function quoted(names: string[]): string {
  return names.map((name) => `"${name}"`).join();
}

/** `source` is the VALUES or the SELECT. The default is one row of `?`. */
export function insertSql(
  table: string,
  names: string[],
  source = `VALUES (${names.map(() => '?').join()})`,
): string {
  return `INSERT INTO "${table}" (${quoted(names)}) ${source}`;
}
