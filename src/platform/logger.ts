import pino, { type DestinationStream, type Level, type Logger } from 'pino';
import { codeOf, messageOf } from './errors.ts';

export type { Level, Logger };

const MAX_UNWRITTEN = 16 * 2 ** 20;

/** Writes the lines of one turn of the event loop to standard output together. While that fails, they wait. */
function perTurn(): DestinationStream {
  let lines = '';
  const flush = (): void => {
    if (lines) stream.write(lines);
    lines = '';
  };
  const stream = pino.destination({ sync: true, maxLength: MAX_UNWRITTEN }).on('error', () => {});
  // A stream that is full no longer tries to write. An empty line still fits, and makes it try.
  stream.on('drop', () => stream.write(''));
  process.on('exit', flush);
  return {
    write(line) {
      if (!lines) setImmediate(flush);
      lines += line;
    },
  };
}

export function createLogger(level: string, destination = perTurn()): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // The usual serializers would copy query strings and every property of an error, secrets included.
      serializers: {
        req: (request: { method?: string }) => ({ method: request.method }),
        err: (error: unknown) => ({
          message: messageOf(error),
          code: codeOf(error),
          stack: error instanceof Error ? error.stack : undefined,
        }),
      },
    },
    destination,
  );
}
