import { LRUCache } from 'lru-cache';

/** The option `max` would allocate all the places at once. */
function upTo(max: number): { maxSize: number; sizeCalculation: () => number } {
  return { maxSize: max, sizeCalculation: () => 1 };
}

/** Keeps the `max` entries that were used last. */
export function boundedMap<Value extends {}>(max: number): LRUCache<string, Value> {
  return new LRUCache(upTo(max));
}

/** A bounded map whose entries last for `seconds` by the one clock. */
export function expiringMap<Value extends {}>(max: number, seconds: number): LRUCache<string, Value> {
  return new LRUCache({
    ...upTo(max),
    ttl: seconds * 1000,
    ttlResolution: 0,
    perf: { now: () => Date.now() },
  });
}

/** Remembers a pure function's results. It forgets them all when there are too many, which is cheaper than an LRU. */
export function memoized<Result>(compute: (text: string) => Result, max = 1000): (text: string) => Result {
  const results = new Map<string, Result>();
  return (text) => {
    const known = results.get(text);
    if (known !== undefined) return known;
    if (results.size >= max) results.clear();
    const result = compute(text);
    if (text.length <= 500) results.set(text, result);
    return result;
  };
}
