import { performance, PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** It doubles as it grows, so it ends at 32 MB. */
const YOUNG_BYTES = 16 * 2 ** 20;

/**
 * V8 sizes its heap by the machine's memory, and on a large one lets garbage take hundreds of megabytes. Its limits
 * can be set only on the command line, but how it grows can be steered from here. Call this once all is loaded:
 * after any change of flags, Node.js compiles its own modules afresh.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=30 --expose-gc');
  collect();
  let factor = 0;
  const steer = (): void => {
    const young = getHeapSpaceStatistics().find((space) => space.space_name === 'new_space')?.space_size ?? 0;
    const wanted = young <= YOUNG_BYTES ? 2 : 1;
    if (wanted !== factor) setFlagsFromString(`--semi-space-growth-factor=${(factor = wanted)}`);
  };
  steer();
  new PerformanceObserver(steer).observe({ type: 'gc' });
  releaseWhenQuiet();
}

/** Gives memory back to the system at the first quiet moment after each busy spell. */
function releaseWhenQuiet(): void {
  let [last, isDue] = [performance.eventLoopUtilization(), true];
  setInterval(() => {
    const { utilization } = performance.eventLoopUtilization(last);
    if (utilization > 0.3) isDue = true;
    if (utilization < 0.02 && isDue) {
      collect();
      isDue = false;
    }
    last = performance.eventLoopUtilization();
  }, 5000).unref();
}

/** The kind of collection that also shrinks the heap. */
function collect(): void {
  (runInNewContext('gc') as (options: object) => void)({
    type: 'major',
    execution: 'sync',
    flavor: 'last-resort',
  });
}
