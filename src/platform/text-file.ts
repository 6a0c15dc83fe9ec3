import { readFileSync, statSync } from 'node:fs';
import { codeOf, messageOf, OperatorError } from './errors.ts';

const MAX_MEGABYTES = 4;

/** Reads a small text file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function readTextFile(path: string): string {
  const bytes = readBytes(path);
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replaceAll(/\r\n?/g, '\n');
  } catch {
    // Guessing a code page would silently change names and passwords.
    const line = new TextDecoder(encoding).decode(bytes).split('\uFFFD')[0]?.split('\n').length;
    throw new OperatorError(`${path}:${line}: this line is not UTF-8 or UTF-16. Save the file as UTF-8.`);
  }
}

function readBytes(path: string): Buffer {
  try {
    if (statSync(path).size <= MAX_MEGABYTES * 2 ** 20) return readFileSync(path);
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new OperatorError(`Cannot read ${path}: ${cause}.`);
  }
  throw new OperatorError(`${path} is larger than the limit of ${MAX_MEGABYTES} MB.`);
}

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}
