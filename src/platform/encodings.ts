import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { OperatorError } from './errors.ts';

const WESTERN = 'windows-1252';
/** Read as Western, other code pages give signs that names do not have, or whole words of accents. */
const NOT_WESTERN =
  /[\x81\x83\x86-\x89\x8D\x8F\x90\x98\x9D\xA4-\xA6\xA8\xAC\xAF\xB1\xB3\xB6\xB8\xB9\xBC-\xBE]|[a-z]\xBF|[\xC0-\xFF]{4}|(?<![a-z\x80-\xFF])[\xC0-\xFF]{3}/i;

export interface Detected {
  encoding: string;
  /** Set when the encoding is a guess, which nobody should be left unaware of. */
  guess?: { line: number; message: string };
}

/** Works out a file's encoding from all its bytes, in order. */
export class EncodingDetector {
  private marked?: string;
  private line = 1;
  private rest = '';
  /** The first line of each kind. */
  private readonly seen: { invalid?: number; unicode?: number; foreign?: number } = {};

  /** `codePage` is what someone has said that a file has if it is not Unicode. */
  constructor(
    private readonly path: string,
    private readonly codePage?: string,
  ) {}

  add(bytes: Buffer): void {
    this.marked ??= markedEncoding(bytes);
    if (this.marked !== 'utf-8') return;
    const lines = (this.rest + bytes.toString('latin1')).split(/\n|\r(?!\n|$)/);
    this.rest = lines.pop() ?? '';
    for (const line of lines) this.judge(line);
    // A file may be one long line. It is cut after an ASCII character, so that no other is split.
    if (this.rest.length > 2 ** 16)
      this.judgePart(Math.max(this.rest.search(/[^\x80-\xFF][\x80-\xFF]{0,64}$/), 2 ** 16));
  }

  /** `fix` says how to read a file that is neither Unicode nor plausibly Western. */
  finish(fix: string): Detected {
    this.judge(this.rest);
    const { invalid, unicode, foreign } = this.seen;
    if (!invalid) return { encoding: this.marked ?? 'utf-8' };
    if (this.codePage) return { encoding: this.codePage };
    if (unicode)
      throw new OperatorError(
        `${this.path}:${invalid}: this line is not UTF-8, and line ${unicode} is. Type its accents again, and save the file as UTF-8.`,
      );
    if (foreign)
      throw new OperatorError(
        `${this.path}:${foreign}: this line is not UTF-8 or UTF-16, and its code page cannot be told. ${fix}`,
      );
    const message = `The file is not UTF-8, and was read as Windows-1252 (Western European). Check the accents. ${fix}`;
    return { encoding: WESTERN, guess: { line: invalid, message } };
  }

  private judgePart(end: number): void {
    this.judge(this.rest.slice(0, end));
    this.line--;
    this.rest = this.rest.slice(end);
  }

  private judge(line: string): void {
    if (/[\x80-\xFF]/.test(line)) {
      if (isUtf8(Buffer.from(line, 'latin1'))) this.seen.unicode ??= this.line;
      else this.seen.invalid ??= this.line;
      if (NOT_WESTERN.test(line)) this.seen.foreign ??= this.line;
    }
    this.line++;
  }
}

export function isKnownEncoding(name: string): boolean {
  return iconv().encodingExists(name);
}

/** Without a byte-order mark, and with every kind of line end as \n. */
export function decode(bytes: Buffer, encoding: string): string {
  const decoder = decoderFor(encoding);
  return withNewlines(decoder.write(bytes) + (decoder.end() ?? ''));
}

/** As `decode`, a piece at a time. */
export async function* decoded(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<string> {
  const decoder = decoderFor(encoding);
  let held = '';
  for await (const chunk of chunks) {
    const text = held + decoder.write(chunk);
    held = text.endsWith('\r') ? '\r' : '';
    yield withNewlines(held ? text.slice(0, -1) : text);
  }
  yield withNewlines(held + (decoder.end() ?? ''));
}

function withNewlines(text: string): string {
  return text.replaceAll(/\r\n?/g, '\n');
}

function decoderFor(encoding: string): { write(bytes: Buffer): string; end(): string | undefined } {
  // Some versions of Node.js read Windows-1252 as Latin-1, which has no € and no curly quotes.
  if (!/^utf-(8|16[lb]e)$/.test(encoding)) return iconv().getDecoder(encoding);
  const decoder = new TextDecoder(encoding);
  return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() };
}

// Loaded on first use: nearly every file is Unicode.
function iconv(): typeof import('iconv-lite') {
  return createRequire(import.meta.url)('iconv-lite') as ReturnType<typeof iconv>;
}

function markedEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}
