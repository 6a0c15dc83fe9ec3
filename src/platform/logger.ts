import { type DestinationStream, type Level, type Logger, pino } from 'pino';
import { codeOf, messageOf } from './errors.ts';

export type { Level, Logger };

export function createLogger(level: string, destination?: DestinationStream): Logger {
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
