import { Connection } from './connection.js';
import { median, percentile } from './figures.js';

export const CONNECTIONS = 32;

/**
 * Repeats a piece of work on each connection for `seconds`. `work(connection, i)` prepares it, and returns the step
 * to repeat. A step throws unless its reply is valid.
 */
export async function load({ port, work }, seconds, count = CONNECTIONS) {
  const connections = Array.from({ length: count }, () => new Connection(port));
  try {
    const steps = [];
    for (const [i, connection] of connections.entries()) steps.push(await work(connection, i));
    const times = [];
    const start = performance.now();
    await Promise.all(
      steps.map(async (step) => {
        for (let now = performance.now(); now - start < seconds * 1000;) {
          await step();
          times.push(-now + (now = performance.now()));
        }
      }),
    );
    return {
      count: times.length,
      rate: (times.length * 1000) / (performance.now() - start),
      p99: percentile(times, 0.99),
    };
  } finally {
    for (const connection of connections) connection.close();
  }
}

/** Warms each up, then measures them in turns. `ratio` is the median of the first's rate to each one's, round by round. */
export async function inTurns(contenders, { seconds, rounds }) {
  const measure = (one) => one.measure?.(seconds) ?? load(one, seconds);
  for (const one of contenders) await measure(one);
  const results = contenders.map(() => []);
  for (let round = 0; round < rounds; round++)
    for (const [i, one] of contenders.entries()) results[i].push(await measure(one));
  return results.map((own) => ({
    rate: median(own.map(({ rate }) => rate)),
    p99: median(own.map(({ p99 }) => p99)),
    ratio: median(own.map(({ rate }, round) => results[0][round].rate / rate)),
  }));
}
