// Which line of a CSV is its header, and what separates its cells.
import { parse } from 'csv-parse/sync';
import { fieldOf } from './columns.ts';

const DELIMITERS = [',', ';', '\t', '|'];
const EMAIL = /\S@\S/;

export interface Header {
  /** From 1. */
  line: number;
  delimiter: string;
  names: string[];
  /** An earlier line that may be the header instead. A wrong guess would lose users, or that they are blocked. */
  rival?: number;
}

/** The line, among the first, that names the most columns. Whatever stands above it is a title. */
export function findHeader(lines: string[]): Header | undefined {
  const candidates: Header[] = [];
  let most = 0;
  for (const [i, text] of lines.entries()) {
    for (const delimiter of DELIMITERS) {
      const names = cellsOf(text, delimiter);
      const fields = names.flatMap((name) => fieldOf(name) ?? []);
      const namesUser = fields.some((field) => field === 'email' || field === 'username');
      if (fields.length <= most || !namesUser || names.some((name) => EMAIL.test(name))) continue;
      candidates.push({ line: i + 1, delimiter, names });
      most = fields.length;
    }
    // Below a sure header, a row that happens to look like a better one is still a row.
    if (most > 1) break;
  }
  const header = candidates.at(-1);
  return header && { ...header, rival: rivalOf(header, lines, candidates[0] ?? header) };
}

function rivalOf({ line, delimiter, names }: Header, lines: string[], first: Header): number | undefined {
  const widths = lines.slice(0, line - 1).map((text) => filled(cellsOf(text, delimiter)));
  // A line that names a column is a title only if it is narrower, and has no rows of its own.
  if (first.line < line && (filled(first.names) >= filled(names) || widths.slice(first.line).some(Boolean)))
    return first.line;
  // A header of unknown names may stand over a row that has a word such as "User" in it.
  if (names.every((name) => !name || fieldOf(name))) return undefined;
  return widths.findIndex((width) => width >= filled(names)) + 1 || undefined;
}

export function parserOptions(delimiter: string): object {
  return { delimiter, record_delimiter: '\n', trim: true, relax_column_count: true, relax_quotes: true };
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    return parse(line.slice(0, 10_000), parserOptions(delimiter))[0] ?? [];
  } catch {
    return [];
  }
}

function filled(cells: string[]): number {
  return cells.filter(Boolean).length;
}
