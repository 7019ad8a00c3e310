// As a thread ends, Node frees other addons' external buffers, whoever refers to them, before it
// runs any cleanup hook. The addon's teardown guard runs before that, and waits for the running
// kernels.

import { native } from '../binding/addon.js';
import { realProcess } from '../util/realm.js';
import { workerThreads } from '../util/worker-threads.js';

const guarded = new WeakSet<object>();
let mayBeExternal: ((buffer: object) => boolean) | undefined;

/**
 * Returns a test for whether a buffer may be external. Node marks those as untransferable, but Node
 * 20 does not expose the mark.
 */
function findTest(): (buffer: object) => boolean {
  const threads: { isMainThread: boolean; isMarkedAsUntransferable?(buffer: object): boolean } =
    workerThreads() ?? { isMainThread: true };
  const { isMainThread, isMarkedAsUntransferable } = threads;
  if (!isMainThread) return isMarkedAsUntransferable ?? ((buffer) => buffer instanceof ArrayBuffer);
  realProcess.once('exit', () => native.armTeardownGuard()); // the main thread is never terminated
  return () => false;
}

/** Keeps the end of this thread from freeing the buffer while a kernel uses it. */
export function guardAtTeardown(buffer: object): void {
  mayBeExternal ??= findTest();
  if (!mayBeExternal(buffer) || guarded.has(buffer)) return;
  native.armTeardownGuard();
  guarded.add(buffer);
}
