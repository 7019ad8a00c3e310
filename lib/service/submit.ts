// The way in for every submission. One that uses no service control, on a pool that uses none, goes
// straight on to lib/pool/submit.ts.
import type { Cohort } from '../compose/cohort.js';
import { queueFull } from '../errors.js';
import { Outcome } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { Group, Parts } from '../futures/parts.js';
import { IsolatedWork } from '../isolates/work.js';
import { native } from '../native/binding.js';
import { readMail } from '../native/mailbox.js';
import { Flag, NONE, Seat, Shape } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { Control, type Job } from '../pool/jobs.js';
import { type CheckedWork, Form } from '../pool/options.js';
import {
  type Answer,
  type Call,
  type CallControl,
  isClosed,
  place,
  readCall,
  refuse,
} from '../pool/submit.js';
import { NO_TERMS, type Terms } from '../pool/terms.js';
import { notePlaceTaken } from './capacity.js';
import { channel, publish } from './diagnostics.js';
import { obey } from './signals.js';

/** How a call meets a full queue, and what it is part of. */
export interface Manner {
  /** Whether to answer with nothing, whatever the pool's `whenFull`. */
  readonly tries?: boolean;
  /** Whether its submitter could not run it to its end, or all of the batch that it is one of. */
  readonly notOnCaller?: boolean;
  /** Whether it is one of a batch that has been accepted, and so cannot be refused. */
  readonly accepted?: boolean;
  /** Flag.forced and Flag.rider. */
  readonly flags?: number;
  readonly reused?: boolean;
  readonly follows?: boolean;
  readonly cohort?: Cohort;
}

export function nameOf(work: CheckedWork): string {
  const { name } = work;
  return typeof name === 'string' ? name : '';
}

const NO_SIGNALS: readonly AbortSignal[] = [];

let keyedJobs = 0;

export class Submission extends Control implements CallControl {
  readonly reused: boolean;
  readonly follows: boolean;
  /** Its own, and those of its groups. */
  readonly signals: readonly AbortSignal[];
  /** Set if the queue has been found full. */
  full = false;
  refused = false;
  job: Job | undefined;
  readonly #engine: Engine;
  readonly #terms: Terms;
  readonly #label: string;
  readonly #needsPlace: boolean;
  #flags: number;

  constructor(
    { engine, work, plan, parent }: Call,
    { flags = 0, reused = false, follows = false, cohort }: Manner,
  ) {
    super();
    const { context, traced } = engine.threads.policy;
    const terms = plan.terms ?? NO_TERMS;
    this.#engine = engine;
    this.#terms = terms.needs ? { ...terms, needs: undefined } : terms; // it outlives its needs
    this.#label = terms.label || (traced ? nameOf(work) : '');
    this.#flags = flags | (parent || follows ? Flag.forced : 0) | (follows ? Flag.forked : 0);
    this.follows = follows;
    this.cohort = cohort;
    this.needs = terms.needs;
    this.signals = terms.signal
      ? [terms.signal, ...(cohort?.signals ?? [])]
      : (cohort?.signals ?? NO_SIGNALS);
    this.#needsPlace = !(this.#flags & Flag.forced);
    this.repeats = terms.every > 0;
    this.keyed = terms.key !== NONE;
    this.pinned = this.keyed || terms.thread !== NONE;
    this.particular = this.pinned || this.repeats || terms.delay > 0 || !!(cohort ?? terms.needs);
    this.reused = reused || this.repeats;
    this.context = context ? context() : parent?.context;
  }

  override slotAmong(threads: number): number {
    const { key, thread } = this.#terms;
    return key === NONE || thread !== NONE ? thread : key % Math.max(threads, 1);
  }

  describe(): number {
    const { delay, every, timeout, queueTimeout, key, thread } = this.#terms;
    if (!this.particular && timeout + queueTimeout === 0 && this.#label === '') return this.#flags;
    native.setTaskOptions(
      delay,
      every,
      timeout,
      queueTimeout,
      key,
      thread,
      this.#label,
      this.needs?.length ?? 0,
      this.cohort?.id ?? NONE,
    );
    return this.#flags | Flag.terms;
  }

  accepted(job: Job): void {
    job.control = this;
    this.job = job;
    if (this.keyed) this.turnInKey = { key: this.#terms.key, serial: keyedJobs++ };
    for (const signal of this.signals) obey(signal, job, this);
    this.cohort?.adopt(job, this);
    if (this.needs) this.#engine.dependents.add(job, this, this.needs);
    if (this.#needsPlace) notePlaceTaken(this.#engine);
  }

  reserve(): boolean {
    this.full = !(this.#flags & Flag.forced) && !native.takesIsolated(this.#engine.id);
    if (!this.full) this.#flags |= Flag.forced;
    return !this.full;
  }

  turnedAway(): void {
    this.full = true;
  }

  force(): void {
    this.#flags |= Flag.forced;
  }
}

/** Runs all of a job that has just been queued, as a helper. False if this thread cannot begin it. */
function runNow(job: Job): boolean {
  const { id, lane } = job.engine;
  const help = () =>
    job.isClosure ? lane.help(job.id, Seat.guest) : native.help(id, job.id, Infinity);
  while (job.id !== NONE && !native.exhausted(job.id) && help());
  const began = job.id === NONE || native.started(job.id) > 0;
  readMail();
  return began;
}

function answerFull(call: Call, submission: Submission, manner: Manner): Answer {
  const { engine, work, detached } = call;
  const { threads } = engine;
  const mayRun =
    threads.policy.callerRuns &&
    !manner.tries &&
    !manner.notOnCaller &&
    !submission.particular &&
    !(work instanceof IsolatedWork);
  if (mayRun) threads.runPendingHooks();
  const runs = mayRun && !engine.isPaused() && threads.prepareGuest();
  if (runs || manner.accepted) {
    submission.force();
    const answer = place(call);
    const { job } = submission;
    if (!job || (runs && runNow(job)) || manner.accepted || !job.cancel(queueFull())) return answer;
  }
  submission.refused = true;
  if (engine.id !== NONE) native.countRefusal(engine.id);
  return manner.tries ? undefined : refuse({ form: call.form, detached }, queueFull());
}

/** An empty range has no parts, but its own dependents must wait for what it needs. */
function holdNothing(call: Call, manner: Manner): Answer {
  const plan = { ...call.plan, shape: Shape.task };
  const gate = submitAs(
    { ...call, form: Form.task, first: 0, end: 1, work: () => {}, plan },
    manner,
  );
  if (!gate) return undefined;
  const parts = new Parts(0, new Group([gate]));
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

/** The submission says afterwards what became of the call. */
export function submitAs(
  given: Call,
  manner: Manner,
  submission = new Submission(given, manner),
): Answer {
  const call = { ...given, control: submission };
  const signal = submission.signals.find(({ aborted }) => aborted);
  const queue = (): Answer => {
    if (submission.needs) readMail(); // so a future that is pending has a job that is whole
    if (signal && !isClosed(call)) {
      if (typeof call.work !== 'function' && !(call.work instanceof IsolatedWork))
        call.work.resolve();
      submission.failure = { outcome: Outcome.cancelled, error: signal.reason };
      return call.detached ? undefined : refuse(call, signal.reason, Outcome.cancelled);
    }
    const answer = place(call);
    const isEmpty = call.end <= call.first && answer?.outcome === Outcome.fulfilled;
    if (isEmpty && submission.needs) return holdNothing(given, manner);
    return submission.full ? answerFull(call, submission, manner) : answer;
  };
  return channel.hasSubscribers ? publish(call, nameOf(call.work), submission, queue) : queue();
}

/** Whether the call needs nothing of this module. */
export function isPlain({ engine, plan, parent }: Call): boolean {
  const { bounded, traced, context } = engine.threads.policy;
  return !(
    plan.terms ||
    bounded ||
    traced ||
    context ||
    parent?.context !== undefined ||
    channel.hasSubscribers
  );
}

const AS_USUAL: Manner = {};

/** Returns the future, unless the work is detached. */
export function submit(
  engine: Engine,
  form: Form,
  detached: boolean,
  first: number,
  end: number,
  work: unknown,
  options: unknown,
): Answer {
  const call = readCall(engine, form, detached, first, end, work, options);
  return isPlain(call) ? place(call) : submitAs(call, AS_USUAL);
}
