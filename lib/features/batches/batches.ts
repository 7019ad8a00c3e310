// submitAll, detachAll and broadcast: many tasks that are accepted, or refused, as one call.
import { native } from '../../binding/addon.js';
import { Flag, NONE, Shape } from '../../binding/protocol.js';
import type { Future } from '../../futures/future.js';
import { MultiFuture } from '../../futures/multi-future.js';
import { KernelWork } from '../../kernels/kernel.js';
import { readCall } from '../../runtime/call.js';
import type { Job } from '../../runtime/job.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { type Answer, enqueue, isClosed, refuse } from '../../runtime/submit.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { checkWork } from '../../tasks/work.js';
import { closedError, invalid, listOf } from '../../util/errors.js';
import { type CheckedCall, isPlain, withOptions } from '../task-options/call.js';
import { NO_EXTENDED_OPTIONS } from '../task-options/extended.js';
import { Submission, type SubmitMode, submitExtended } from '../task-options/submission.js';

/**
 * Queues the calls in order, up to one that a full queue refuses, whose future it returns. A
 * detached call throws instead. `queued` gets the others, for the caller to cancel if a later one
 * throws. Only a call that is not plain can, so a plain one needs no job for that.
 *
 * The batch takes one place in a bounded queue. Its first task asks for that place, and its last
 * holds it until it starts.
 */
function queueEach(
  calls: readonly CheckedCall[],
  inBroadcast: boolean,
  queued: (answer: Answer, job?: Job) => void,
): Answer {
  const notOnCaller = calls.some(({ work }) => work instanceof IsolatedWork);
  let hasPlace = false;
  for (const [i, call] of calls.entries()) {
    if (isPlain(call)) {
      queued(enqueue(call));
      continue;
    }
    const mode: SubmitMode = {
      inBroadcast,
      notOnCaller,
      accepted: i > 0,
      flags: (hasPlace ? Flag.forced : 0) | (i === calls.length - 1 ? 0 : Flag.batched),
    };
    const submission: Submission = new Submission(call, mode);
    const answer = submitExtended(call, mode, submission);
    if (submission.refused) return answer;
    queued(answer, submission.job);
    hasPlace ||= submission.job !== undefined && !submission.full;
  }
  return undefined;
}

function submitEach(calls: readonly CheckedCall[], inBroadcast: boolean): MultiFuture<unknown> {
  const futures: Future<unknown>[] = [];
  try {
    const refused = queueEach(calls, inBroadcast, (future) =>
      futures.push(future as Future<unknown>),
    );
    refused?.silence();
    return refused ? refuseAll(refused.content) : MultiFuture.from(futures);
  } catch (error) {
    MultiFuture.from(futures).cancel();
    throw error;
  }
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

/** A call for each work, or undefined if the pool is closed. */
function readAll(
  pool: PoolHandle,
  works: unknown,
  options: unknown,
  detached: boolean,
): CheckedCall[] | undefined {
  if (typeof (works as Iterable<unknown> | undefined)?.[Symbol.iterator] !== 'function')
    throw invalid('works', 'an iterable of work', works);
  const checked = listOf('works', works as Iterable<unknown>).map((work, i) =>
    checkWork(`works[${i}]`, work),
  );
  for (const work of checked) if (work instanceof KernelWork) work.offer(native.check);
  const call = readShared(pool, () => {}, options);
  return isClosed(call) ? undefined : checked.map((work) => ({ ...call, work, detached }));
}

export function submitAll(
  pool: PoolHandle,
  works: unknown,
  options: unknown,
): MultiFuture<unknown> {
  const calls = readAll(pool, works, options, false);
  return calls ? submitEach(calls, false) : refuseAll(closedError());
}

export function detachAll(pool: PoolHandle, works: unknown, options: unknown): void {
  const calls = readAll(pool, works, options, true);
  if (!calls) throw closedError();
  const jobs: Job[] = [];
  try {
    queueEach(calls, false, (_, job) => job && jobs.push(job));
  } catch (error) {
    for (const job of jobs) job.cancel(undefined);
    throw error;
  }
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
