// A buffer whose memory is another addon's is freed as its thread ends, however many hold it.
import { native } from '../native/binding.js';
import { workerThreads } from '../worker-threads.js';

const guarded = new WeakSet<object>();
let mayBeExternal: ((buffer: object) => boolean) | undefined;

/** Node marks such a buffer, but Node 20 does not let that be seen. */
function findTest(): (buffer: object) => boolean {
  const threads: { isMainThread: boolean; isMarkedAsUntransferable?(buffer: object): boolean } =
    workerThreads() ?? { isMainThread: true };
  const { isMainThread, isMarkedAsUntransferable } = threads;
  if (!isMainThread) return isMarkedAsUntransferable ?? ((buffer) => buffer instanceof ArrayBuffer);
  process.once('exit', () => native.armTeardownGuard()); // the main thread is never terminated
  return () => false;
}

/** Keeps the end of this thread from freeing the buffer while a kernel uses it. */
export function outlastKernels(buffer: object): void {
  mayBeExternal ??= findTest();
  if (!mayBeExternal(buffer) || guarded.has(buffer)) return;
  native.armTeardownGuard();
  guarded.add(buffer);
}
