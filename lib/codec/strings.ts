// Decides where this thread's long strings are made. Outside the heap they arrive several times
// sooner (native/addon/strings.h), but only a full collection frees them, and V8 makes one for each
// 64 MB. That is worth it only while the heap is small.
import { native } from '../binding/addon.js';

/** The shortest string, in characters, that the addon places outside the heap. */
const LONG = 2 ** 16 - 8;
const SMALL_HEAP = 32 * 2 ** 20;
/** Past this they go to the heap again, so that its limit still stops a thread that hoards them. */
const MOST_OUTSIDE = 128 * 2 ** 20;

// Electron would copy them again, and Bun and Deno have freed them wrongly as a thread ends.
const { bun, deno, electron } = process.versions;
const isNode = !(bun ?? deno ?? electron);

const isLong = (value: unknown) => typeof value === 'string' && value.length >= LONG;

/** These strings have been made already, so what this decides applies to the next payload's. */
export function noteAttachments(attachments: readonly unknown[]): void {
  if (!isNode || !attachments.some(isLong)) return;
  const heap = process.getBuiltinModule('node:v8').getHeapStatistics();
  native.placeStrings(heap.used_heap_size < SMALL_HEAP && heap.external_memory < MOST_OUTSIDE);
}
