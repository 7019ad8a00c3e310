// The one path under the eight detach and submit methods.
import { AsyncResource } from 'node:async_hooks';
import { BobbinError, invalid } from '../errors.js';
import { Future, Outcome } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { noWork, Parts } from '../futures/parts.js';
import type { Overload } from '../kernels/overload.js';
import { native, registers } from '../native/binding.js';
import { enrol, expectMail, readMail } from '../native/mailbox.js';
import { Flag, NONE, Refusal, Register, Shape } from '../native/protocol.js';
import type { Engine } from './engine.js';
import { Closure, DetachedJob, type Held, RangeJob, TaskJob } from './jobs.js';
import { checkIndex, checkWork, Form, readPlan } from './options.js';

/** A submitter that never yields reads the mail this often, so that records are used again. */
const READ_EVERY = 1024;
const NO_ARGUMENTS: readonly unknown[] = [];

let submissions = 0;

/** Returns the future, unless the work is detached. */
export function submit(
  engine: Engine,
  form: Form,
  detached: boolean,
  first: number,
  end: number,
  given: unknown,
  options: unknown,
): Future<unknown> | undefined {
  if (form !== Form.task) {
    checkIndex('first', first);
    checkIndex('end', end);
  }
  const work = checkWork('work', given);
  const { priority, shape, count } = readPlan(form, options);
  const isClosure = typeof work === 'function';
  const overload = isClosure ? undefined : work.resolve();
  const args = isClosure ? NO_ARGUMENTS : work.args;
  if (engine.id === NONE) return refuse(form, detached, closedError());

  if (++submissions === READ_EVERY) {
    submissions = 0;
    readMail();
  }
  let held: Held = overload?.borrows ? args : undefined;
  if (isClosure) {
    held = new Closure(work, form, shape === Shape.balanced, priority, new AsyncResource('bobbin'));
  }
  const forked = engine.lane.currentTask() !== undefined;
  registers[Register.pool] = engine.id;
  registers[Register.kernel] = overload ? overload.id : NONE;
  registers[Register.shape] = shape;
  registers[Register.first] = first;
  registers[Register.end] = end;
  registers[Register.count] = count || Math.max(engine.threads.count, 1);
  registers[Register.priority] = priority;
  registers[Register.flags] = (forked ? Flag.forked : 0) | (detached ? Flag.detached : 0);
  const id = args.length === 0 ? native.submit() : native.submit(...args);
  if (id < 0) return unqueued(engine, id, form, detached, forked, first, end, overload, args);

  engine.jobBegan();
  if (detached) {
    enrol(id, held ? new DetachedJob(engine, id, held) : engine.plainDetached);
    return undefined;
  }
  const job =
    form === Form.task
      ? new TaskJob(engine, id, held)
      : new RangeJob(engine, id, held, registers[Register.part], form !== Form.loop);
  enrol(id, job);
  if (overload) expectMail(engine.id);
  return job.future;
}

export function closedError(): BobbinError {
  return new BobbinError('ERR_BOBBIN_CLOSED', 'The pool is closed');
}

/** Answers a submission that the addon did not queue. */
function unqueued(
  engine: Engine,
  refusal: number,
  form: Form,
  detached: boolean,
  forked: boolean,
  first: number,
  end: number,
  overload: Overload | undefined,
  args: readonly unknown[],
): Future<unknown> | undefined {
  switch (refusal) {
    case Refusal.unequalArrays:
    case Refusal.refusedByKernel:
      throw overload?.refusal(refusal, args);
    case Refusal.pastExtent: {
      const extent = `within [0, ${registers[Register.end]}), the extent of these arguments`;
      throw invalid(`the range of ${overload?.name}`, extent, first, `[${first}, ${end})`);
    }
    case Refusal.tooManyParts:
      throw new BobbinError(
        'ERR_BOBBIN_LIMIT',
        `A MultiFuture holds at most ${native.maxParts} parts, but this range has ${registers[Register.part]}. Use fewer blocks, or detach it`,
      );
  }
  const status = refusal === Refusal.emptyRange ? native.refusal(engine.id) : -refusal;
  const code = native.errorCodes[status];
  if (code === 'ERR_BOBBIN_KERNEL') return refuse(form, detached, engine.threads.initError());
  if (code === 'ERR_BOBBIN_CLOSED' && !forked) return refuse(form, detached, closedError());
  if (code === 'ERR_BOBBIN_LIMIT') {
    return refuse(form, detached, new BobbinError(code, 'There is no memory for another task'));
  }
  return detached ? undefined : MultiFuture.from([]);
}

function refuse(form: Form, detached: boolean, error: unknown): Future<unknown> {
  if (detached) throw error;
  const future = form === Form.task ? new Future(noWork) : new MultiFuture(new Parts(0, noWork));
  future.settle(Outcome.rejected, error);
  return future;
}
