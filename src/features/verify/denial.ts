import type { Event } from '../events/events.ts';

interface More extends Pick<Event, 'clientId' | 'userId' | 'subject'> {
  /** The default is 401. */
  status?: 403 | 429;
  retryAfter?: number;
  /** What was lacking, for RFC 6750's challenge. */
  scope?: string;
}

/** Why a caller is not let in. The message is for the operator. */
export class Denial extends Error {
  override name = 'Denial';

  constructor(
    readonly reason: string,
    detail: string,
    readonly more: More = {},
  ) {
    super(detail);
  }

  get status(): number {
    return this.more.status ?? 401;
  }
}

/** For callers that take a sentence for a no. */
export async function orSentence<T>(attempt: Promise<T>): Promise<T | string> {
  try {
    return await attempt;
  } catch (error) {
    if (error instanceof Denial) return error.message;
    throw error;
  }
}
