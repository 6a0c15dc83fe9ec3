import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Undefined, with a word on why, where it is not installed. CI insists on them all. */
export function findProgram(name) {
  const found = [...process.env.PATH.split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));
  return orSkip(name, found);
}

export function orSkip(name, found) {
  if (!found && process.env.REQUIRE_PROGRAMS) throw new Error(`${name} is not installed`);
  if (!found) process.stderr.write(`Skipping the tests with ${name}, which is not installed.\n`);
  return found;
}
