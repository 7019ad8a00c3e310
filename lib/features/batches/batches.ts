// submitAll and broadcast: many tasks that are accepted, or refused, as one call.
import { native } from '../../binding/addon.js';
import { Flag, NONE, Shape } from '../../binding/protocol.js';
import type { Future } from '../../futures/future.js';
import { MultiFuture } from '../../futures/multi-future.js';
import { KernelWork } from '../../kernels/kernel.js';
import { readCall } from '../../runtime/call.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { enqueue, isClosed, refuse } from '../../runtime/submit.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { checkWork } from '../../tasks/work.js';
import { closedError, invalid, listOf } from '../../util/errors.js';
import { type CheckedCall, isPlain, withOptions } from '../task-options/call.js';
import { NO_EXTENDED_OPTIONS } from '../task-options/extended.js';
import { Submission, submitExtended } from '../task-options/submission.js';

// The batch takes one place in a bounded queue. Its first task asks for that place, and its last
// holds it until it starts.
function submitEach(calls: readonly CheckedCall[], inBroadcast: boolean): MultiFuture<unknown> {
  const futures: Future<unknown>[] = [];
  const notOnCaller = calls.some(({ work }) => work instanceof IsolatedWork);
  let hasPlace = false;
  try {
    for (const call of calls) {
      if (isPlain(call)) {
        futures.push(enqueue(call) as Future<unknown>);
        continue;
      }
      const mode = {
        inBroadcast,
        notOnCaller,
        accepted: futures.length > 0,
        flags: (hasPlace ? Flag.forced : 0) | (call === calls.at(-1) ? 0 : Flag.batched),
      };
      const submission: Submission = new Submission(call, mode);
      const future = submitExtended(call, mode, submission) as Future<unknown>;
      if (submission.refused) {
        future.silence();
        return refuseAll(future.content);
      }
      futures.push(future);
      hasPlace ||= submission.job !== undefined && !submission.full;
    }
  } catch (error) {
    MultiFuture.from(futures).cancel();
    throw error;
  }
  return MultiFuture.from(futures);
}

function refuseAll(error: unknown): MultiFuture<unknown> {
  return refuse({ form: Form.sequence, detached: false }, error) as MultiFuture<unknown>;
}

/** Checks the options that all the tasks share, which are those of a sequence. */
function readShared(pool: PoolHandle, work: unknown, options: unknown): CheckedCall {
  const task = readCall(pool, Form.task, false, 0, 1, work);
  const { plan } = withOptions({ ...task, form: Form.sequence }, options);
  return { ...task, plan: { ...plan, shape: Shape.task } };
}

export function submitAll(
  pool: PoolHandle,
  works: unknown,
  options: unknown,
): MultiFuture<unknown> {
  if (typeof (works as Iterable<unknown> | undefined)?.[Symbol.iterator] !== 'function')
    throw invalid('works', 'an iterable of work', works);
  const checked = listOf('works', works as Iterable<unknown>).map((work, i) =>
    checkWork(`works[${i}]`, work),
  );
  for (const work of checked) if (work instanceof KernelWork) work.offer(native.check);
  const call = readShared(pool, () => {}, options);
  if (isClosed(call)) return refuseAll(closedError());
  return submitEach(
    checked.map((work) => ({ ...call, work })),
    false,
  );
}

export function broadcast(pool: PoolHandle, work: unknown, options: unknown): MultiFuture<unknown> {
  const call = readShared(pool, work, options);
  const { extended = NO_EXTENDED_OPTIONS } = call.plan;
  if (extended.key !== NONE || extended.thread !== NONE)
    throw invalid('the options of a broadcast', 'without key or thread', options, 'one of them');
  if (isClosed(call)) return refuseAll(closedError());
  const { elastic, maxThreads } = pool.backend.policy;
  const threads = typeof call.work === 'function' && !elastic ? maxThreads : pool.threadCount;
  const onThread = (_: unknown, thread: number) => ({
    ...call,
    plan: { ...call.plan, extended: { ...extended, thread } },
  });
  return submitEach(Array.from({ length: threads }, onThread), true);
}
