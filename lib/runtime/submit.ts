// Hands a submission to the addon, and makes its job. Every task passes here.

import { AsyncResource } from 'node:async_hooks';
import { native, registers } from '../binding/addon.js';
import { Flag, Kind, NONE, Refusal, Register, Shape } from '../binding/protocol.js';
import { move } from '../codec/marks.js';
import { Payload } from '../codec/payload.js';
import { addJob } from '../events/completion-queue.js';
import { expectCompletion } from '../events/pump.js';
import { Future } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { Outcome } from '../futures/outcome.js';
import { noWork, Parts } from '../futures/parts.js';
import type { KernelWork } from '../kernels/kernel.js';
import { countPins } from '../kernels/pins.js';
import { Form, type SpanFunction } from '../tasks/form.js';
import { IsolatedWork } from '../tasks/isolated.js';
import { BobbinError, closedError, invalid, queueFull, threadLeft } from '../util/errors.js';
import { PayloadRefs } from './backend.js';
import type { Held } from './base-job.js';
import type { Call, CallExtension } from './call.js';
import { DetachedJob, PlainDetachedJob } from './detached-job.js';
import { Closure, closuresOf } from './local-executor.js';
import { RangeJob } from './range-job.js';
import { TaskJob } from './task-job.js';
import { writeTaskMessage } from './task-message.js';

/** The future of a submission, unless it is detached. */
export type Answer = Future<unknown> | undefined;

/** Queues the call. Unless it is detached, a refusal by the pool comes back as a failed future. */
export function enqueue(call: Call): Answer {
  const { work } = call;
  if (work instanceof IsolatedWork) return enqueueIsolated(call, work);
  return typeof work === 'function' ? enqueueClosure(call, work) : enqueueKernel(call, work);
}

function enqueueClosure(call: Call, work: SpanFunction): Answer {
  if (isClosed(call)) return refuse(call, closedError());
  const balanced = call.plan.shape === Shape.balanced;
  const closure = new Closure(work, call.form, balanced, new AsyncResource('bobbin'));
  closuresOf(call.pool);
  fillRegisters(call, Kind.closure);
  const id = native.submit();
  return id < 0 ? answerRefusal(call, id) : accept(call, id, closure, false);
}

function enqueueKernel(call: Call, work: KernelWork): Answer {
  const overload = work.resolve();
  const { args } = work;
  const { pool } = call;
  if (isClosed(call)) return refuse(call, closedError());
  fillRegisters(call, overload.id);
  if (overload.borrows) pool.submitting.push(args);
  const id = args.length === 0 ? native.submit() : native.submit(...args);
  if (id >= 0) {
    if (!overload.borrows) return accept(call, id, undefined, true);
    countPins(args, 1);
    const answer = accept(call, id, args, true);
    pool.submitting.pop();
    return answer;
  }
  if (overload.borrows) pool.submitting.pop();
  if (id === Refusal.unequalArrays || id === Refusal.refusedByKernel)
    throw overload.refusal(id, args);
  if (id === Refusal.pastExtent)
    throw overload.pastExtent(call.first, call.end, registers[Register.end]);
  return answerRefusal(call, id);
}

function enqueueIsolated(call: Call, work: IsolatedWork): Answer {
  if (isClosed(call)) return refuse(call, closedError());
  const { pool, detached, extension } = call;
  const transport = pool.backend.openTransport();
  const payload = Payload.open(transport);
  let refs: PayloadRefs;
  try {
    writeTaskMessage(payload, work, call, transport.self);
    if (payload.transfer && !mayMove(payload, extension)) {
      payload.close();
      return undefined;
    }
    refs = transport.send(payload, transport.self);
  } catch (error) {
    payload.close();
    if (payload.refusedMemory) throw error;
    return failUnsent(call, error);
  }
  fillRegisters(call, Kind.isolated);
  registers[Register.size] = payload.close();
  const id = native.submit(payload.attachments);
  if (id < 0) {
    transport.release(refs);
    return answerRefusal(call, id);
  }
  const holdsNothing = detached && !extension && refs === PayloadRefs.none;
  const answer = accept(call, id, holdsNothing ? undefined : refs, true);
  transport.needIsolates(extension?.constrained === true);
  return answer;
}

/** Fills the registers for `native.submit`. `kernel` is its id, or the Kind of other work. */
function fillRegisters(
  { pool, detached, first, end, plan, parent, extension }: Call,
  kernel: number,
): void {
  pool.backend.transport?.noteGuestSubmission?.();
  registers[Register.count] = plan.count || Math.max(pool.maxThreadCount, 1);
  registers[Register.pool] = pool.id;
  registers[Register.kernel] = kernel;
  registers[Register.shape] = plan.shape;
  registers[Register.first] = first;
  registers[Register.end] = end;
  registers[Register.priority] = plan.priority;
  registers[Register.flags] =
    (parent ? Flag.forked : 0) |
    (detached ? Flag.detached : 0) |
    (extension ? extension.describe() : 0);
}

/** Makes the job of a submission that the addon has queued as `id`. */
function accept(call: Call, id: number, held: Held, runsInParallel: boolean): Answer {
  const { pool, form, detached, extension } = call;
  const parts = registers[Register.part];
  pool.jobBegan(detached, extension?.repeats === true);
  if (detached) {
    pool.plainDetached ??= new PlainDetachedJob(pool, NONE, undefined);
    const job = held || extension ? new DetachedJob(pool, id, held) : pool.plainDetached;
    addJob(id, job);
    extension?.accepted(job);
    return undefined;
  }
  const job =
    form === Form.task
      ? new TaskJob(pool, id, held)
      : new RangeJob(pool, id, held, parts, form !== Form.loop);
  addJob(id, job);
  extension?.accepted(job);
  if (runsInParallel) expectCompletion(pool.id);
  return job.future;
}

/** A closing pool still accepts work from its own tasks, and from operations under way. */
export function isClosed({ pool, parent, extension }: Call): boolean {
  return pool.closing && !parent && !extension?.follows;
}

/** Returns false if the queue is full, and then leaves the memory with the caller. */
function mayMove(payload: Payload, extension: CallExtension | undefined): boolean {
  const moved = payload.transfer ?? [];
  if (extension?.reused && moved.length > 0) {
    payload.refusedMemory = true;
    throw invalid(
      'the arguments',
      'copied or shared, since several tasks get them',
      moved,
      'a move()',
    );
  }
  if (!extension || extension.reserve()) return true;
  for (const each of moved) move(each as ArrayBuffer); // for the caller's next try
  return false;
}

/** Fails a task whose arguments cannot cross threads. Unlike a wrong argument, it is not thrown. */
function failUnsent(call: Call, error: unknown): Answer {
  if (!call.detached) return refuse(call, error);
  call.extension?.failed({ outcome: Outcome.rejected, error });
  call.pool.report(error);
  return undefined;
}

/** Answers a submission that the addon did not queue. */
function answerRefusal(call: Call, refusal: number): Answer {
  const { pool, detached, parent, extension } = call;
  if (refusal === Refusal.tooManyParts) {
    throw new BobbinError(
      'ERR_BOBBIN_LIMIT',
      `A MultiFuture holds at most ${native.maxParts} parts, but this range has ${registers[Register.part]}. Use fewer blocks, or detach it`,
    );
  }
  const isEmpty = refusal === Refusal.emptyRange;
  const code = native.errorCodes[isEmpty ? native.refusal(pool.id) : -refusal];
  if (code === 'ERR_BOBBIN_KERNEL') return refuse(call, pool.backend.initError());
  if (code === 'ERR_BOBBIN_CLOSED' && !(isEmpty && (parent || extension?.follows)))
    return refuse(call, closedError());
  if (code === 'ERR_BOBBIN_QUEUE_FULL') {
    extension?.foundFull();
    return extension ? undefined : refuse(call, queueFull());
  }
  if (code === 'ERR_BOBBIN_INVALID_ARGUMENT') {
    if (extension?.inBroadcast) return refuse(call, threadLeft()); // since the threads were counted
    const expected = `the index of one of the pool's ${pool.maxThreadCount} threads`;
    throw invalid('thread', expected, extension?.thread);
  }
  if (code === 'ERR_BOBBIN_LIMIT') {
    // The core also gives this status if the task's slot belonged to a Worker that has left.
    const slotIsGone = (extension?.thread ?? NONE) >= pool.backend.policy.maxThreads;
    return refuse(
      call,
      slotIsGone ? threadLeft() : new BobbinError(code, 'There is no memory for another task'),
    );
  }
  return detached ? undefined : MultiFuture.from([]);
}

/** Returns a failed future. A detached submission has no future, so for one this throws. */
export function refuse(
  { form, detached }: Pick<Call, 'form' | 'detached'>,
  error: unknown,
  outcome = Outcome.rejected,
): Future<unknown> {
  if (detached) throw error;
  const future = form === Form.task ? new Future(noWork) : new MultiFuture(new Parts(0, noWork));
  future.settle(outcome, error);
  return future;
}
