import { setFlagsFromString } from 'node:v8';

/** V8 sizes its heap by the machine's memory, and on a large one lets garbage take hundreds of megabytes. */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1 --heap-growing-percent=50');
}
