import { pipeline } from 'node:stream/promises';
import { CsvError, parse } from 'csv-parse';
import type { ImportCollector } from '../staging/collector.ts';
import { MAX_LINE, type SourceFile } from '../staging/source-file.ts';
import { type Field, fieldOf, mayRepeat } from './columns.ts';
import { type Header, parserOptions } from './csv-header.ts';
import { parseUserRecord } from './fields.ts';
import { addDetail } from './profile-columns.ts';

export async function readCsv(
  collector: ImportCollector,
  file: SourceFile,
  { line: start, delimiter, names, alternativeLine }: Header,
): Promise<void> {
  if (alternativeLine) {
    const [upper, lower] = [Math.min(alternativeLine, start), Math.max(alternativeLine, start)];
    return collector.error(
      `${file.path}:${upper}`,
      `Either line ${upper} or line ${lower} may be the header. If it is line ${lower}, remove the lines above it. ` +
        'Otherwise give the columns names such as email, username, name and password, and remove the rest.',
    );
  }
  const fields = names.map(fieldOf);
  const twice = fields.findIndex((field, i) => field && !mayRepeat(field) && fields.indexOf(field) < i);
  if (twice >= 0) {
    const first = names[fields.indexOf(fields[twice])];
    return collector.error(
      `${file.path}:${start}`,
      `The columns "${first}" and "${names[twice]}" mean the same. Remove or rename one.`,
    );
  }

  let line = start + 1;
  const readRow = (cells: string[], { lines }: { lines: number }): void => {
    const place = `${file.path}:${line}`;
    line = start + lines + 1;
    if (cells.every((cell) => !cell.trim())) return;
    if (cells.every((cell, i) => cell === names[i])) return;
    // With too many or too few cells, values may have shifted into the wrong columns.
    if (cells.slice(names.length).some(Boolean) || cells.length < names.findLastIndex(Boolean) + 1)
      return collector.error(
        place,
        `The row has ${cells.length} cells, and the header ${names.length}. A cell with the separator in it needs quotes.`,
      );
    const inner = cells.flatMap((cell) => cell.split('\n').slice(1));
    if (inner.some((text) => text.split(delimiter).length >= names.length))
      collector.note('rows_joined', place, `${inner.length + 1} lines`);
    // Auth0 prefixes each text cell with an apostrophe, to prevent formula injection in spreadsheets.
    const hasApostrophePrefix = cells.some(
      (cell, i) => (fields[i] === 'id' || fields[i] === 'email') && cell.startsWith("'"),
    );
    const details = {};
    const values = cells.flatMap((cell, i): [Field, string][] => {
      const [field, value] = [fields[i], hasApostrophePrefix ? cell.replace(/^'/, '') : cell];
      if (field) return [[field, value]];
      if (cell && !addDetail(details, names[i] ?? '', value))
        collector.ignore(`${file.path}:${start}`, names[i] || `column ${i + 1}`);
      return [];
    });
    const person = parseUserRecord(collector, place, values, details);
    if (person) collector.user(place, person);
  };

  try {
    const parser = parse({
      ...parserOptions(delimiter),
      max_record_size: MAX_LINE,
      on_record: (cells, info) => {
        readRow(cells, info);
        return null;
      },
    });
    await pipeline(skipLines(start, file.text()), parser.resume());
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // The parser's own message is not shown, because it quotes the cell, which may be a password.
    const cause =
      error.code === 'CSV_MAX_RECORD_SIZE'
        ? 'is longer than the limit of 1 MB, or has a quote that is never closed'
        : 'has a quote that is out of place or never closed';
    collector.error(`${file.path}:${line}`, `The row ${cause}. The rest of the file was not read.`);
  }
}

async function* skipLines(lines: number, text: AsyncIterable<string>): AsyncGenerator<string> {
  for await (let chunk of text) {
    for (; lines > 0 && chunk.includes('\n'); lines--) chunk = chunk.slice(chunk.indexOf('\n') + 1);
    if (lines === 0) yield chunk;
  }
}
