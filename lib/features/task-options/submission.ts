// Submits a task that is not plain. A Submission is its extension, to which the features attach.
//
// To add an option, see "Adding a task option" in docs/architecture.md. Its feature attaches in
// `Submission.accepted`, and `Submission.describe` passes it to the scheduler.
import { native } from '../../binding/addon.js';
import { Flag, NONE, Shape } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import { Aggregate } from '../../futures/aggregate.js';
import { MultiFuture } from '../../futures/multi-future.js';
import { Outcome } from '../../futures/outcome.js';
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
import { noteRoomTaken } from '../bounds/capacity.js';
import { runOnCaller } from '../bounds/run-on-caller.js';
import { areMet, dependentsOf } from '../dependencies/dependents.js';
import { publish } from '../observing/diagnostics.js';
import { cancelOnAbort } from '../signals/signals.js';
import { watchBorrowedBuffers } from '../timers/repeats.js';
import type { CheckedCall } from './call.js';
import { type ExtendedOptions, NO_EXTENDED_OPTIONS } from './extended.js';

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
  /** `reused` and `follows` are as in CallExtension (runtime/submit.ts). */
  readonly reused?: boolean;
  readonly follows?: boolean;
  readonly group?: JobGroup;
}

const NO_SIGNALS: readonly AbortSignal[] = [];

export class Submission extends TaskExtension implements CallExtension {
  readonly reused: boolean;
  readonly follows: boolean;
  /** The task's own abort signal, and those of its groups. */
  readonly signals: readonly AbortSignal[];
  /** Set if the queue has been found full. */
  full = false;
  refused = false;
  job: Job | undefined;
  readonly #pool: PoolHandle;
  /** What the core is to be told, if anything. Cleared once it has accepted the task. */
  #options: ExtendedOptions | undefined;
  readonly #needsRoom: boolean;
  #flags: number;

  constructor(
    { pool, work, plan, parent }: CheckedCall,
    { flags = 0, reused = false, follows = false, group }: SubmitMode,
  ) {
    super();
    const { context, traced, bounded } = pool.backend.policy;
    const options = plan.extended ?? NO_EXTENDED_OPTIONS;
    this.#pool = pool;
    this.#flags = flags | (parent || follows ? Flag.forced : 0) | (follows ? Flag.forked : 0);
    this.#needsRoom = !(this.#flags & Flag.forced);
    this.follows = follows;
    this.group = group;
    // Needs that are met hold nothing back, but a bounded queue counts a task that has any as waiting.
    this.needs = options.needs && !bounded && areMet(options.needs) ? undefined : options.needs;
    const inherited = group?.signals ?? NO_SIGNALS;
    this.signals = options.signal ? [options.signal, ...inherited] : inherited;
    this.repeats = options.every > 0;
    this.key = options.key;
    this.thread = options.thread;
    this.hasAffinity = options.key !== NONE || options.thread !== NONE;
    const defers = this.hasAffinity || this.repeats || options.delay > 0 || !!(group ?? this.needs);
    this.constrained = defers || !!options.needs;
    if (traced && !options.label) this.#options = { ...options, label: nameOf(work) };
    else if (defers || options.timeout + options.queueTimeout > 0 || options.label)
      this.#options = options;
    this.reused = reused || this.repeats;
    this.context = context ? context() : parent?.context;
  }

  describe(): number {
    if (!this.#options) return this.#flags;
    const { delay, every, timeout, queueTimeout, key, thread, label } = this.#options;
    native.setTaskOptions(
      delay,
      every,
      timeout,
      queueTimeout,
      key,
      thread,
      label,
      this.needs?.length ?? 0,
      this.group?.id ?? NONE,
    );
    return this.#flags | Flag.options;
  }

  accepted(job: Job): void {
    this.job = job;
    this.#options = undefined;
    if (this.#outlivesCall) job.extension = this;
    if (this.key !== NONE) this.removeWhenEnded(this.#pool.jobs.addToKey(job, this.key));
    for (const signal of this.signals) cancelOnAbort(signal, job, this);
    this.group?.add(job, this);
    if (this.needs) dependentsOf(this.#pool).add(job, this, this.needs);
    if (this.#needsRoom) noteRoomTaken(this.#pool);
    if (this.repeats) watchBorrowedBuffers(job, this);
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

  /** Whether the job needs it. Labels, time limits and bounds are the core's business alone. */
  get #outlivesCall(): boolean {
    return (
      this.constrained ||
      this.hasEndCallbacks ||
      this.signals.length > 0 ||
      this.context !== undefined ||
      this.result !== undefined
    );
  }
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
  const aborted = submission.signals.find(isAborted);
  return taskChannel.hasSubscribers
    ? queuePublished(call, mode, submission, aborted)
    : queue(call, mode, submission, aborted);
}

const isAborted = ({ aborted }: AbortSignal) => aborted;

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
    submission.failure = { outcome: Outcome.cancelled, error: aborted.reason };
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
    if (!job || (runs && runOnCaller(pool, job)) || mode.accepted || !job.cancel(queueFull()))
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
    mode,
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
