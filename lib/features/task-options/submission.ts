// Submits a task that is not plain. A Submission lasts for the call, and gives the job an extension
// if a feature must attach to it.
//
// To add an option, see "Adding a task option" in docs/architecture.md. Its feature attaches in
// `Submission.accepted`, and `Submission.describe` passes it to the scheduler.
import { native, registers } from '../../binding/addon.js';
import { Flag, NONE, Register, Shape } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import { Aggregate } from '../../futures/aggregate.js';
import type { Future } from '../../futures/future.js';
import { MultiFuture } from '../../futures/multi-future.js';
import { type Failure, Outcome } from '../../futures/outcome.js';
import { Parts } from '../../futures/parts.js';
import { KernelWork } from '../../kernels/kernel.js';
import { type Call, type CallExtension, taskChannel } from '../../runtime/call.js';
import { type Job, type JobGroup, TaskExtension } from '../../runtime/job.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { type Answer, enqueue, isClosed, refuse } from '../../runtime/submit.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { nameOf } from '../../tasks/work.js';
import { queueFull } from '../../util/errors.js';
import { captureCaller } from '../../util/stacks.js';
import { noteRoomTaken } from '../bounds/capacity.js';
import { runOnCaller } from '../bounds/run-on-caller.js';
import { areMet, dependentsOf } from '../dependencies/dependents.js';
import { publish } from '../observing/diagnostics.js';
import { cancelOnAbort } from '../signals/signals.js';
import { watchBorrowedBuffers } from '../timers/repeats.js';
import type { CheckedCall } from './call.js';
import { type ExtendedOptions, NO_EXTENDED_OPTIONS } from './extended.js';

let lastLabel = '';

/** The addon keeps the label, and tasks in a row tend to have the same one. */
function setLabel(label: string): void {
  if (label === lastLabel) return;
  native.setLabel(label);
  lastLabel = label;
}

/** How a call responds to a full queue, and which batch, operation or group it belongs to. */
export interface SubmitMode {
  /** For `trySubmit`: a full queue gives undefined, whatever the pool's `whenFull`. */
  readonly tries?: boolean;
  /** Rules out `whenFull: 'caller'`: the submitter could not finish this task, or its batch. */
  readonly notOnCaller?: boolean;
  /** Whether the task belongs to a batch that has been accepted, and so cannot be refused. */
  readonly accepted?: boolean;
  /** Flag.forced and Flag.batched. */
  readonly flags?: number;
  /** These two are as in CallExtension (runtime/call.ts). */
  readonly inBroadcast?: boolean;
  readonly follows?: boolean;
  readonly group?: JobGroup;
}

export class Submission implements CallExtension {
  readonly reused: boolean;
  readonly inBroadcast: boolean;
  readonly follows: boolean;
  readonly repeats: boolean;
  readonly constrained: boolean;
  readonly context: unknown;
  /** The futures that the core must hold the task for. */
  readonly needs: readonly Future<unknown>[] | undefined;
  /** Set if the queue has been found full. */
  full = false;
  refused = false;
  job: Job | undefined;
  readonly #pool: PoolHandle;
  readonly #label: string;
  readonly #options: ExtendedOptions;
  readonly #group: JobGroup | undefined;
  readonly #needsRoom: boolean;
  #flags: number;
  #extension: TaskExtension | undefined;

  constructor(
    { pool, work, plan, parent }: CheckedCall,
    { flags = 0, inBroadcast = false, follows = false, group }: SubmitMode,
  ) {
    const { context, traced, bounded, callerStacks } = pool.backend.policy;
    const options = plan.extended ?? NO_EXTENDED_OPTIONS;
    const { needs } = options;
    this.#pool = pool;
    this.#label = options.label || (traced ? nameOf(work) : '');
    this.#options = options;
    this.#group = group;
    this.#flags = flags | (parent || follows ? Flag.forced : 0) | (follows ? Flag.forked : 0);
    this.#needsRoom = !(this.#flags & Flag.forced);
    this.follows = follows;
    // Needs that are met hold nothing back, but a bounded queue counts a task with any as waiting.
    this.needs = needs && !bounded && areMet(needs) ? undefined : needs;
    this.repeats = options.every > 0;
    this.constrained = defersStart(options) || !!(group ?? needs);
    this.reused = inBroadcast || this.repeats;
    this.inBroadcast = inBroadcast;
    this.context = context ? context() : parent?.context;
    if (callerStacks) this.extension.caller = group?.caller ?? captureCaller();
  }

  get thread(): number {
    return this.#options.thread;
  }

  /** The first of its own signal and its groups' that has aborted. */
  get abortedSignal(): AbortSignal | undefined {
    const { signal } = this.#options;
    return signal?.aborted ? signal : this.#group?.signals.find(({ aborted }) => aborted);
  }

  /** Made on first use. A label, a time limit or a bound needs none, since the core keeps those. */
  get extension(): TaskExtension {
    this.#extension ??= new TaskExtension();
    return this.#extension;
  }

  describe(): number {
    const options = this.#options;
    const { delay, every, timeout, queueTimeout, key, thread } = options;
    const label = this.#label;
    const defers = defersStart(options) || !!(this.#group ?? this.needs);
    if (!defers && timeout + queueTimeout === 0 && label === '') return this.#flags;
    registers[Register.delay] = delay;
    registers[Register.every] = every;
    registers[Register.timeout] = timeout;
    registers[Register.queueTimeout] = queueTimeout;
    registers[Register.key] = key;
    registers[Register.thread] = thread;
    registers[Register.holds] = this.needs?.length ?? 0;
    registers[Register.group] = this.#group?.id ?? NONE;
    setLabel(label);
    return this.#flags | Flag.options;
  }

  accepted(job: Job): void {
    const pool = this.#pool;
    const { signal, key, thread } = this.#options;
    const { constrained, repeats, context, needs } = this;
    const group = this.#group;
    this.job = job;
    if (this.#needsRoom) noteRoomTaken(pool);
    if (!this.#extension && !constrained && !signal && context === undefined) return;
    const { extension } = this;
    job.extension = extension;
    extension.constrained = constrained;
    extension.repeats = repeats;
    extension.context = context;
    extension.key = key;
    extension.thread = thread;
    extension.group = group;
    extension.needs = needs;
    if (key !== NONE) extension.removeWhenEnded(pool.jobs.addToKey(job, key));
    if (signal) cancelOnAbort(signal, job, extension);
    if (group) {
      for (const each of group.signals) cancelOnAbort(each, job, extension);
      group.add(job, extension);
    }
    if (needs) dependentsOf(pool).add(job, extension, needs);
    if (repeats) watchBorrowedBuffers(job, extension);
  }

  failed(failure: Failure): void {
    this.extension.failure = failure;
  }

  reserve(): boolean {
    this.full = !(this.#flags & Flag.forced) && !native.takesIsolated(this.#pool.id);
    if (!this.full) this.force();
    return !this.full;
  }

  foundFull(): void {
    this.full = true;
  }

  force(): void {
    this.#flags |= Flag.forced;
  }
}

function defersStart({ delay, every, key, thread }: ExtendedOptions): boolean {
  return delay > 0 || every > 0 || key !== NONE || thread !== NONE;
}

/**
 * Queues a call that is not plain. A caller that passes `submission` can read the outcome there.
 */
export function submitExtended(
  call: CheckedCall,
  mode: SubmitMode,
  submission = new Submission(call, mode),
): Answer {
  call.extension = submission;
  const aborted = submission.abortedSignal;
  return taskChannel.hasSubscribers
    ? queuePublished(call, mode, submission, aborted)
    : queue(call, mode, submission, aborted);
}

const queuePublished: typeof queue = (call, mode, submission, aborted) =>
  publish(call, call.plan.extended?.label || nameOf(call.work), submission, () =>
    queue(call, mode, submission, aborted),
  );

function queue(
  call: CheckedCall,
  mode: SubmitMode,
  submission: Submission,
  aborted: AbortSignal | undefined,
): Answer {
  if (submission.needs) drainCompletions(); // so a pending need's job id is still valid
  if (aborted && !isClosed(call)) {
    if (call.work instanceof KernelWork) call.work.resolve(); // a wrong argument still throws
    submission.failed({ outcome: Outcome.cancelled, error: aborted.reason });
    return call.detached ? undefined : refuse(call, aborted.reason, Outcome.cancelled);
  }
  const answer = enqueue(call);
  const isEmpty = call.end <= call.first && answer?.outcome === Outcome.fulfilled;
  if (isEmpty && call.plan.extended?.needs) return awaitNeedsAlone(call, mode);
  return submission.full ? handleFullQueue(call, submission, mode) : answer;
}

function handleFullQueue(call: Call, submission: Submission, mode: SubmitMode): Answer {
  const { pool, work } = call;
  const { backend } = pool;
  const mayRun =
    backend.policy.callerRuns &&
    !mode.tries &&
    !mode.notOnCaller &&
    !submission.constrained &&
    !(work instanceof IsolatedWork);
  if (mayRun) backend.runPendingHooks();
  const runs = mayRun && !pool.isPaused() && backend.prepareGuest();
  if (runs || mode.accepted) {
    submission.force();
    const answer = enqueue(call);
    const { job } = submission;
    if (!job || (runs && runOnCaller(pool, job)) || mode.accepted || !job.withdraw(queueFull()))
      return answer;
  }
  submission.refused = true;
  if (pool.id !== NONE) native.countRefusal(pool.id);
  return mode.tries ? undefined : refuse(call, queueFull());
}

/**
 * An empty range has no parts, yet must not settle before its `after` futures. So an empty task
 * waits for those in its place.
 */
function awaitNeedsAlone(call: CheckedCall, mode: SubmitMode): Answer {
  const plan = { ...call.plan, shape: Shape.task };
  const gate = submitExtended(
    { ...call, form: Form.task, first: 0, end: 1, work: () => {}, plan },
    mode.group?.isForeign ? {} : mode,
  );
  if (!gate) return undefined;
  const parts = new Parts(0, new Aggregate([gate]));
  const whole = new MultiFuture(parts);
  const pass = () =>
    parts.finish(
      gate.outcome === Outcome.fulfilled
        ? undefined
        : { outcome: gate.outcome, error: gate.content },
    );
  gate.silence();
  if (gate.pending) gate.listen(pass);
  else pass();
  return whole;
}
