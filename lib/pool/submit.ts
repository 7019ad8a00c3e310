// The one path under the eight detach and submit methods.
import { AsyncResource } from 'node:async_hooks';
import { Payload } from '../codec/payload.js';
import { BobbinError, closedError, invalid } from '../errors.js';
import { Future, Outcome } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { noWork, Parts } from '../futures/parts.js';
import { writeOrder } from '../isolates/order.js';
import { IsolatedWork } from '../isolates/work.js';
import { countBorrowers, isBorrowed } from '../kernels/borrowed.js';
import type { Binding } from '../kernels/kernel.js';
import { native, registers } from '../native/binding.js';
import { enrol, expectMail, readMail, recipients } from '../native/mailbox.js';
import { Flag, Kind, Refusal, Register, Shape } from '../native/protocol.js';
import type { Engine } from './engine.js';
import { Root } from './frame.js';
import { Closure, DetachedJob, type Held, Job, RangeJob, TaskJob } from './jobs.js';
import { checkIndex, checkWork, Form, type Plan, readPlan } from './options.js';
import type { TaskFrame } from './runner.js';
import { Cargo } from './staff.js';

/** A submitter that never yields reads the mail this often, so that records are used again. */
const READ_EVERY = 1024;

let submissions = 0;

/** One call of one of the eight methods. It lives no longer than that, so it costs no allocation. */
interface Call {
  readonly engine: Engine;
  readonly form: Form;
  readonly detached: boolean;
  readonly first: number;
  readonly end: number;
  readonly plan: Plan;
  /** The pool's own task that is submitting, if one is. */
  readonly parent: TaskFrame | undefined;
}

type Answer = Future<unknown> | undefined;

/** Returns the future, unless the work is detached. */
export function submit(
  engine: Engine,
  form: Form,
  detached: boolean,
  first: number,
  end: number,
  given: unknown,
  options: unknown,
): Answer {
  if (form !== Form.task) {
    checkIndex('first', first);
    checkIndex('end', end);
  }
  const work = checkWork('work', given);
  const plan = readPlan(form, options);
  if (++submissions === READ_EVERY) {
    submissions = 0;
    readMail();
  }
  const call = { engine, form, detached, first, end, plan, parent: engine.currentTask() };
  if (typeof work !== 'function') {
    return work instanceof IsolatedWork ? submitIsolated(call, work) : submitKernel(call, work);
  }
  if (isClosed(call)) return refuse(call, closedError());
  const closure = new Closure(
    work,
    form,
    plan.shape === Shape.balanced,
    new AsyncResource('bobbin'),
  );
  describe(call, Kind.closure);
  const id = native.submit();
  return id < 0 ? unqueued(call, id) : accept(call, id, closure);
}

function submitKernel(call: Call, work: Binding): Answer {
  const overload = work.resolve();
  const { args } = work;
  if (isClosed(call)) return refuse(call, closedError());
  describe(call, overload.id);
  const id = args.length === 0 ? native.submit() : native.submit(...args);
  if (id >= 0) {
    if (overload.borrows) countBorrowers(args, 1);
    return accept(call, id, overload.borrows ? args : undefined);
  }
  if (id === Refusal.unequalArrays || id === Refusal.refusedByKernel)
    throw overload.refusal(id, args);
  if (id !== Refusal.pastExtent) return unqueued(call, id);
  const extent = `within [0, ${registers[Register.end]}), the extent of these arguments`;
  throw invalid(
    `the range of ${overload.name}`,
    extent,
    call.first,
    `[${call.first}, ${call.end})`,
  );
}

function* kernelArguments(): Iterable<readonly unknown[]> {
  for (const job of recipients) if (job instanceof Job && Array.isArray(job.held)) yield job.held;
}

function refuseBorrowed(moved: readonly object[]): void {
  const buffer = moved.find((each) => isBorrowed(each, kernelArguments));
  if (buffer)
    throw invalid(
      'a moved buffer',
      'one that no kernel is using',
      buffer,
      'one that a kernel has borrowed',
    );
}

function submitIsolated(call: Call, work: IsolatedWork): Answer {
  if (isClosed(call)) return refuse(call, closedError());
  const { engine, form, detached, parent } = call;
  const link = engine.threads.openLink();
  const payload = new Payload(link);
  let cargo: Cargo;
  try {
    writeOrder(payload, work, form, detached, link.self, parent?.root ?? Root.none);
    if (payload.transfer) refuseBorrowed(payload.transfer);
    cargo = link.send(payload, link.self);
  } catch (error) {
    payload.close();
    if (payload.refusedMemory) throw error;
    if (!detached) return refuse(call, error);
    engine.report(error); // a value that cannot cross fails its task, and is no wrong argument
    return undefined;
  }
  describe(call, Kind.isolated);
  registers[Register.size] = payload.close();
  const id = native.submit(payload.attachments);
  if (id < 0) {
    link.release(cargo);
    return unqueued(call, id);
  }
  const answer = accept(call, id, detached && cargo === Cargo.none ? undefined : cargo);
  link.needIsolates();
  return answer;
}

function isClosed({ engine, parent }: Call): boolean {
  return engine.closing && !parent;
}

/** `kernel` is its id, or the Kind of other work. */
function describe({ engine, detached, first, end, plan, parent }: Call, kernel: number): void {
  registers[Register.count] = plan.count || Math.max(engine.width, 1);
  registers[Register.pool] = engine.id;
  registers[Register.kernel] = kernel;
  registers[Register.shape] = plan.shape;
  registers[Register.first] = first;
  registers[Register.end] = end;
  registers[Register.priority] = plan.priority;
  registers[Register.flags] = (parent ? Flag.forked : 0) | (detached ? Flag.detached : 0);
}

function accept({ engine, form, detached }: Call, id: number, held: Held): Answer {
  const parts = registers[Register.part];
  engine.jobBegan(detached);
  if (detached) {
    enrol(id, held ? new DetachedJob(engine, id, held) : engine.plainDetached);
    return undefined;
  }
  const job =
    form === Form.task
      ? new TaskJob(engine, id, held)
      : new RangeJob(engine, id, held, parts, form !== Form.loop);
  enrol(id, job);
  if (!(held instanceof Closure)) expectMail(engine.id);
  return job.future;
}

/** Answers a submission that the addon did not queue. */
function unqueued(call: Call, refusal: number): Answer {
  const { engine, detached, parent } = call;
  if (refusal === Refusal.tooManyParts) {
    throw new BobbinError(
      'ERR_BOBBIN_LIMIT',
      `A MultiFuture holds at most ${native.maxParts} parts, but this range has ${registers[Register.part]}. Use fewer blocks, or detach it`,
    );
  }
  const isEmpty = refusal === Refusal.emptyRange;
  const code = native.errorCodes[isEmpty ? native.refusal(engine.id) : -refusal];
  if (code === 'ERR_BOBBIN_KERNEL') return refuse(call, engine.threads.initError());
  if (code === 'ERR_BOBBIN_CLOSED' && !(isEmpty && parent)) return refuse(call, closedError());
  if (code === 'ERR_BOBBIN_LIMIT')
    return refuse(call, new BobbinError(code, 'There is no memory for another task'));
  return detached ? undefined : MultiFuture.from([]);
}

function refuse({ form, detached }: Call, error: unknown): Future<unknown> {
  if (detached) throw error;
  const future = form === Form.task ? new Future(noWork) : new MultiFuture(new Parts(0, noWork));
  future.settle(Outcome.rejected, error);
  return future;
}
