// wait({ snapshot: true }) and runCallbacks.
import { native, registers } from '../../binding/addon.js';
import { Goal, NONE, Register, Slot } from '../../binding/protocol.js';
import { drainCompletions, drainWhile } from '../../events/completion-queue.js';
import { closuresOf } from '../../runtime/local-executor.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { Deadline } from '../../util/deadline.js';

/** The newest of the snapshots that a pool has just reached, and the reading of their results. */
const reading = new WeakMap<PoolHandle, { epoch: number; done: Promise<void> }>();

/** Looking for unread results walks every job, so snapshots that are reached together share it. */
function readResults(pool: PoolHandle, epoch: number): Promise<void> {
  const shared = reading.get(pool);
  if (shared) {
    if (((epoch - shared.epoch) | 0) > 0) shared.epoch = epoch;
    return shared.done;
  }
  const hasUnread = (): boolean =>
    pool.id !== NONE && pool.jobs.count > 0 && native.hasUnread(pool.id, batch.epoch);
  const done = Promise.resolve().then(() => {
    reading.delete(pool);
    return drainWhile(hasUnread);
  });
  const batch = { epoch, done };
  reading.set(pool, batch);
  return done;
}

export async function waitForSnapshot(pool: PoolHandle): Promise<void> {
  const reached = pool.reach(Goal.snapshot);
  const epoch = registers[Register.count];
  await reached;
  await readResults(pool, epoch);
}

/**
 * With no deadline, this returns once the closures that are queued now have run. Closures that
 * those submit may overtake them without end, so it runs no more new jobs than there were old.
 */
export function runCallbacks(pool: PoolHandle, timeLeft: Deadline | undefined): void {
  if (pool.id === NONE) return;
  const { backend } = pool;
  const closures = closuresOf(pool);
  backend.runPendingHooks();
  drainCompletions();
  const jobs = timeLeft ? [] : [...pool.jobs];
  const pending = jobs.filter((job) => job.isClosure);
  const anyQueued = () => {
    for (
      let job = pending.at(-1);
      job && (job.id === NONE || native.nextNeeded(job.id) === NONE || native.exhausted(job.id));
      job = pending.at(-1)
    )
      pending.pop();
    return pending.length > 0;
  };
  const slot = () => (pool.hasNoThreads && backend.prepareGuest() ? Slot.guest : Slot.any);
  if (timeLeft) {
    while (closures.help(NONE, slot()) && timeLeft() > 0);
  } else {
    const old = new Set(jobs);
    let overtakers = 0;
    const stop = pool.jobs.onEnd((job) => {
      if (!old.has(job)) overtakers++;
    });
    while (overtakers < old.size && anyQueued() && closures.help(NONE, slot()));
    stop();
  }
  drainCompletions();
}
