import { codeOf } from '../errors.ts';

export function isUniqueViolation(error: unknown): boolean {
  return codeOf(error) === 'P2002';
}

export function isForeignKeyViolation(error: unknown): boolean {
  return codeOf(error) === 'P2003';
}

// Prisma's codes for connections, the pool and transactions, then the socket errors that it passes through.
const UNAVAILABLE_CODE = /^(P1\d{3}|P2024|P2028|P2034|P2037|E(CONN|HOST|NET|PIPE|TIMEDOUT|NOTFOUND|AI_)\w*)$/;
// PostgreSQL's classes for connections, resources, shutdown and locks, then SQLite's busy, I/O and full.
const UNAVAILABLE_DRIVER_CODE = /^((08|40|53|57|58)\w{3}|25006|25P03|55P03|5|10|13)$/;
const UNAVAILABLE_KIND = /NotReachable|ConnectionClosed|SocketTimeout|TooManyConnections/;
// pg's own errors have no code.
const UNAVAILABLE_MESSAGE = /Connection terminated|timeout exceeded when trying to connect|is not queryable/;

interface DriverError {
  cause?: { originalCode?: string; kind?: string };
  meta?: { driverAdapterError?: DriverError };
}

/** Whether the database is out of reach or out of resources, so that the same request may succeed later. */
export function isDatabaseUnavailable(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const { cause } = (error as DriverError).meta?.driverAdapterError ?? (error as DriverError);
  return (
    UNAVAILABLE_CODE.test(codeOf(error) ?? '') ||
    UNAVAILABLE_DRIVER_CODE.test(cause?.originalCode ?? '') ||
    UNAVAILABLE_KIND.test(cause?.kind ?? '') ||
    UNAVAILABLE_MESSAGE.test(error.message)
  );
}
