// submitAll and broadcast: many tasks that are accepted, or refused, as one call.
import { closedError, invalid, listOf } from '../errors.js';
import type { Future } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { IsolatedWork } from '../isolates/work.js';
import { Binding } from '../kernels/kernel.js';
import { native } from '../native/binding.js';
import { Flag, NONE, Shape } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { checkWork, Form } from '../pool/options.js';
import { type Call, isClosed, place, readCall, refuse } from '../pool/submit.js';
import { NO_TERMS } from '../pool/terms.js';
import { isPlain, Submission, submitAs } from './submit.js';

// The first asks for the place in a bounded queue, and the last keeps it until it has started.
function submitEach(calls: readonly Call[], reused: boolean): MultiFuture<unknown> {
  const futures: Future<unknown>[] = [];
  const notOnCaller = calls.some(({ work }) => work instanceof IsolatedWork);
  let hasPlace = false;
  try {
    for (const call of calls) {
      if (isPlain(call)) {
        futures.push(place(call) as Future<unknown>);
        continue;
      }
      const manner = {
        reused,
        notOnCaller,
        accepted: futures.length > 0,
        flags: (hasPlace ? Flag.forced : 0) | (call === calls.at(-1) ? 0 : Flag.rider),
      };
      const submission: Submission = new Submission(call, manner);
      const future = submitAs(call, manner, submission) as Future<unknown>;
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

/** What the tasks have in common. A sequence takes the same options. */
function readShared(engine: Engine, work: unknown, options: unknown): Call {
  const call = readCall(engine, Form.sequence, false, 0, 1, work, options);
  return { ...call, form: Form.task, plan: { ...call.plan, shape: Shape.task } };
}

export function submitAll(engine: Engine, works: unknown, options: unknown): MultiFuture<unknown> {
  if (typeof (works as Iterable<unknown> | undefined)?.[Symbol.iterator] !== 'function')
    throw invalid('works', 'an iterable of work', works);
  const checked = listOf('works', works as Iterable<unknown>).map((work, i) =>
    checkWork(`works[${i}]`, work),
  );
  for (const work of checked) if (work instanceof Binding) work.offer(native.check);
  const call = readShared(engine, () => {}, options);
  if (isClosed(call)) return refuseAll(closedError());
  return submitEach(
    checked.map((work) => ({ ...call, work })),
    false,
  );
}

export function broadcast(engine: Engine, work: unknown, options: unknown): MultiFuture<unknown> {
  const call = readShared(engine, work, options);
  const { terms = NO_TERMS } = call.plan;
  if (terms.key !== NONE || terms.thread !== NONE)
    throw invalid('the options of a broadcast', 'without key or thread', options, 'one of them');
  if (isClosed(call)) return refuseAll(closedError());
  const { elastic, mostThreads } = engine.threads.policy;
  const threads = typeof call.work === 'function' && !elastic ? mostThreads : engine.width;
  const onThread = (_: unknown, thread: number) => ({
    ...call,
    plan: { ...call.plan, terms: { ...terms, thread } },
  });
  return submitEach(Array.from({ length: threads }, onThread), true);
}
