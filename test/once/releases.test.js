// What a release offered stays. `npm run record-release` writes the lists, and nobody edits them afterwards.
import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { observeSurface } from '../support/surface/observe.js';

const RELEASES = readdirSync('test/releases');

let surface;
beforeAll(async () => {
  surface = await observeSurface();
});

test('the version in package.json has been recorded (npm run record-release)', () => {
  expect(RELEASES).toContain(JSON.parse(readFileSync('package.json', 'utf8')).version);
});

describe.each(RELEASES)('of release %s', (release) => {
  const folder = `test/releases/${release}/surface`;

  test.each(readdirSync(folder).map((name) => basename(name, '.txt')))(
    'nothing is missing from %s',
    (kind) => {
      const recorded = readFileSync(`${folder}/${kind}.txt`, 'utf8').trimEnd().split(/\r?\n/);
      const present = new Set(surface[kind]);
      // A feature that discovery announced as missing may be added.
      expect(recorded.filter((line) => !present.has(line) && !line.endsWith('_supported = false'))).toEqual(
        [],
      );
    },
  );
});
