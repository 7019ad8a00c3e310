// `whenFull: 'caller'`: the submitter runs a task that a full queue would have refused.
import { native } from '../../binding/addon.js';
import { NONE, Slot } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import type { Job } from '../../runtime/job.js';
import { closuresOf } from '../../runtime/local-executor.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';

/**
 * Runs all of a job that has just been queued, as a helper. False if this thread cannot begin it.
 */
export function runOnCaller(pool: PoolHandle, job: Job): boolean {
  const help = () =>
    job.isClosure
      ? closuresOf(pool).help(job.id, Slot.guest)
      : native.help(pool.id, job.id, Infinity);
  while (job.id !== NONE && !native.exhausted(job.id) && help());
  const began = job.id === NONE || native.started(job.id) > 0;
  drainCompletions();
  return began;
}
