// The `every` option. The core repeats the task, and `delay` and the time limits are the core's
// too.

import { clearInterval, setInterval } from 'node:timers';
import { anyDetached, lostBuffer } from '../../kernels/overload.js';
import type { Job, TaskExtension } from '../../runtime/job.js';
import { bufferOf, isShared } from '../../util/views.js';

/** The time between two looks at the buffers, in ms. */
const BUFFER_POLL = 100;

/**
 * Polls for a borrowed buffer being detached. That is normally checked when the job ends, which a
 * repeating kernel may never do.
 */
export function watchBorrowedBuffers(job: Job, extension: TaskExtension): void {
  const args = job.held;
  if (!Array.isArray(args)) return;
  if (!args.some((arg) => ArrayBuffer.isView(arg) && !isShared(bufferOf(arg)))) return;
  const timer = setInterval(() => anyDetached(args) && job.abort(lostBuffer()), BUFFER_POLL);
  timer.unref();
  extension.whenEnded(() => clearInterval(timer));
}
