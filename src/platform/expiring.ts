import { LRUCache } from 'lru-cache';

/** A bounded map whose entries last for `seconds` by the one clock. */
export function expiringMap<Value extends {}>(max: number, seconds: number): LRUCache<string, Value> {
  return new LRUCache({ max, ttl: seconds * 1000, ttlResolution: 0, perf: { now: () => Date.now() } });
}
