import { vi } from 'vitest';

export { DAY, HOUR, MINUTE } from '../../src/platform/clock.ts';

/** Moves the clock of this process on and holds it there, until the test ends. Timers stay real. */
export function travel(seconds) {
  const now = Date.now() + seconds * 1000;
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ['Date'] });
  vi.setSystemTime(now);
}
