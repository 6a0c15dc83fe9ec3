// A backup is gzipped lines of JSON: a header, then each table's heading and rows, then a seal over all before it.
import { createHash } from 'node:crypto';
import { createWriteStream, existsSync, renameSync, rmSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { z } from 'zod';
import { decoded } from '../encodings.ts';
import { messageOf, OperatorError } from '../errors.ts';
import { bytesOf, linesOf } from '../large-file.ts';
import type { Sealer } from '../sealing.ts';

const FORMAT = 1;
const MAX_LINE = 64 * 2 ** 20;

const headerSchema = z.object({
  postern_backup: z.int(),
  schema_version: z.int().min(1),
  created_at: z.iso.datetime(),
  /** As the database has it: sealed with the master key. */
  data_key: z.base64(),
});

export type Header = Omit<z.infer<typeof headerSchema>, 'postern_backup'>;

/** Times are milliseconds since 1970, booleans are 0 and 1, and bytes are base64. */
export type Line = { table: string; columns: string[] } | unknown[];

/** The file appears whole or not at all, and never replaces another. */
export async function writeBackupFile(
  path: string,
  header: Header,
  sealer: Sealer,
  batches: AsyncIterable<Line[]>,
): Promise<void> {
  async function* text(): AsyncGenerator<string> {
    const digest = createHash('sha256');
    const add = (lines: object[]): string => {
      const chunk = lines.map((line) => `${JSON.stringify(line)}\n`).join('');
      digest.update(chunk);
      return chunk;
    };
    yield add([{ postern_backup: FORMAT, ...header }]);
    for await (const lines of batches) yield add(lines);
    yield `${JSON.stringify({ seal: sealer.hash('backup', digest.digest('hex')) })}\n`;
  }
  if (existsSync(path)) throw new OperatorError(`${path} already exists. Choose another name.`);
  const draft = `${path}.${process.pid}.partial`;
  try {
    await pipeline(
      text,
      createGzip({ level: 3 }),
      createWriteStream(draft, { flags: 'wx', mode: 0o600, flush: true }),
    );
    renameSync(draft, path);
  } catch (error) {
    if (error instanceof Error && 'syscall' in error)
      throw new OperatorError(`Cannot write ${path}: ${messageOf(error)}.`);
    throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}

export async function readHeader(path: string): Promise<Header> {
  for await (const [first] of textOf(path)) {
    const line: { postern_backup?: unknown } | undefined = parse(first ?? '');
    if (Number(line?.postern_backup) > FORMAT) throw tooNew(path);
    const { data } = headerSchema.safeParse(line);
    if (data) return data;
    break;
  }
  throw notBackup(path);
}

/** Throws at the end unless the file is whole and is what the holder of this key wrote. */
export async function* readLines(path: string, sealer: Sealer): AsyncGenerator<Line[]> {
  const digest = createHash('sha256');
  let [seal, isHeader]: [string | undefined, boolean] = [undefined, true];
  for await (const texts of textOf(path)) {
    const lines: Line[] = [];
    for (const text of texts) {
      const line = parse(text);
      if (!line || seal !== undefined) throw damaged(path);
      if ('seal' in line) seal = String(line.seal);
      else digest.update(`${text}\n`);
      if (seal === undefined && !isHeader) lines.push(line as Line);
      isHeader = false;
    }
    yield lines;
  }
  if (seal !== sealer.hash('backup', digest.digest('hex'))) throw damaged(path);
}

function textOf(path: string): AsyncGenerator<string[]> {
  return linesOf(path, decoded(bytesOf(path), 'utf-8'), MAX_LINE);
}

function parse(text: string): object | undefined {
  try {
    return Object(JSON.parse(text)) as object;
  } catch {
    return undefined;
  }
}

function damaged(path: string): OperatorError {
  return new OperatorError(
    `${path} is cut short or damaged. Nothing was changed. Fetch it again, or use another backup.`,
  );
}

function notBackup(path: string): OperatorError {
  return new OperatorError(
    `${path} is not a file that "postern backup" made, or it is damaged. Nothing was changed.`,
  );
}

export function tooNew(path: string): OperatorError {
  return new OperatorError(`${path} was made by a newer Postern. Restore it with that one.`);
}
