// pool.waitSync().
import { native } from '../../binding/addon.js';
import { Goal, NONE, Slot } from '../../binding/protocol.js';
import { blockForCompletion } from '../../events/pump.js';
import { blockUntil, LONGEST_SLEEP } from '../../futures/blocking.js';
import {
  blockOnNeeds,
  CALLED_BY_IT,
  guestSlot,
  heldBackError,
  NEEDS_EVENT_LOOP,
  NO_ISOLATE,
  PAUSED_GROUP,
} from '../../runtime/help.js';
import { closuresOf } from '../../runtime/local-executor.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { Deadline } from '../../util/deadline.js';
import { deadlock } from '../../util/errors.js';

function helpPool(pool: PoolHandle): boolean {
  const { id, backend, isolate } = pool;
  const closures = closuresOf(pool);
  if (closures.running > 0 || isolate?.running) throw deadlock(NEEDS_EVENT_LOOP);
  if (pool.jobs.stepping > 0) throw deadlock(CALLED_BY_IT);
  if (backend.starting) return false;
  const { queued, running, deferred, paused } = native.counts(id);
  if (running === 0 && !paused && [...pool.pausedGroups].some((group) => group.hasWorkToCome))
    throw deadlock(PAUSED_GROUP);
  if (queued + running === 0) return false;
  const waitsForMore = queued > 0 && !paused;
  if (waitsForMore && (backend.needsEventLoop || backend.awaitsHooks(true)))
    throw heldBackError(pool);
  // A balanced loop that has begun counts as running, and may still need a helper.
  const slot = running > 0 || !paused ? guestSlot(pool) : Slot.any;
  if (closures.help(NONE, slot)) return true;
  if (slot === Slot.guest && native.help(id, NONE, LONGEST_SLEEP)) return true;
  if (isolate?.help(undefined)) return true;
  if (running === 0 && !paused && blockOnNeeds(pool.dependents?.firstHeld)) return true;
  if (!waitsForMore || running + deferred > 0 || !pool.hasNoThreads || backend.broken) return false;
  if (native.counts(id).queued === 0) return false;
  throw slot === Slot.guest ? deadlock(NO_ISOLATE) : heldBackError(pool);
}

/** Returns whether the pool became idle in time. This thread runs tasks only with no deadline. */
export function blockOnPool(pool: PoolHandle, timeLeft: Deadline | undefined): boolean {
  let idle = false;
  const stop = pool.watch(Goal.idle, () => {
    idle = true;
  });
  const sleep = (deadline: Deadline) => {
    pool.backend.transport?.whileBlocked('nothing');
    pool.beforeSleep();
    blockForCompletion(pool.id, Math.min(deadline(), LONGEST_SLEEP));
    return true;
  };
  const help = () => helpPool(pool) || (pool.backend.transport?.whileBlocked('pool') ?? false);
  try {
    if (timeLeft)
      blockUntil(
        [pool],
        () => idle || timeLeft() <= 0,
        () => sleep(timeLeft),
      );
    else blockUntil([pool], () => idle, help);
  } finally {
    stop();
  }
  return idle;
}
