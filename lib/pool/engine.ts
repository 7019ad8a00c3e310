// A pool without its public face, on one thread. The two are apart so that a pool which the user has
// dropped can be collected, and its engine then finish the work and stop the threads.
import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { Cohort } from '../compose/cohort.js';
import { BobbinError, cancellation, closedError, deadlock, OWN_KEY } from '../errors.js';
import { type Future, Outcome } from '../futures/future.js';
import type { Failure } from '../futures/parts.js';
import type { Server } from '../isolates/server.js';
import { native } from '../native/binding.js';
import * as mailbox from '../native/mailbox.js';
import { Goal, NONE } from '../native/protocol.js';
import { workerThreads } from '../worker-threads.js';
import { Dependents, noteNeeds } from './after.js';
import { currentFrame, type Frame, outsideFrames, restStore } from './frame.js';
import { Job, PlainDetachedJob } from './jobs.js';
import { Lane } from './lane.js';
import { Mooring } from './mooring.js';
import type { PoolStats } from './reports.js';
import { TaskFrame } from './runner.js';
import type { Staff } from './staff.js';
import { Telling } from './telling.js';
import { Unstaffed } from './unstaffed.js';

/** Whatever wants to hear of every job of this thread's. It is called while mail is being read. */
export interface Follower {
  jobEnded?(job: Job): void;
  closing?(drain: boolean): void;
  /** The queue has been dropped, and the mail about that is yet to be read. */
  purged?(failure: Failure): void;
  closed?(): void;
}

const dropped = new FinalizationRegistry<Engine>((engine) => engine.close(true));

export class Engine implements mailbox.Addressee {
  /** NONE once the pool has closed. */
  id: number;
  /** As last seen. Another thread that changes it sends news. */
  paused = false;
  /** Submissions of this thread that have not ended, and its operations. */
  jobs = 0;
  readonly dependents = new Dependents(this);
  /** Operations that the pool waits for, and that are in the middle of a step. */
  stepping = 0;
  readonly pausedCohorts = new Set<Cohort>();
  readonly lane = new Lane(this);
  readonly unstaffed = new Unstaffed(this);
  readonly telling = new Telling(this);
  readonly mooring: Mooring;
  readonly threads: Staff;
  /** Set while this thread runs the pool's isolated tasks. */
  server: Server | undefined;
  /** Stands for every detached job that has nothing to keep alive. */
  readonly plainDetached = new PlainDetachedJob(this, NONE, undefined);
  /** In an isolate: passes a detached task's failure to the owner, and returns whether it did. */
  forwardError: ((error: unknown) => boolean) | undefined;
  /**
   * A kernel's arguments, from before the addon has them until its job does. A thread can be
   * terminated, or run out of stack, in between. Then they stay here.
   */
  readonly handingOver: (readonly unknown[])[] = [];
  /** As they were when the pool closed. */
  lastStats: PoolStats | undefined;

  #followers: Set<Follower> | undefined;
  readonly #context = new AsyncResource('bobbin');
  /** The jobs that repeat, which no wait for the pool waits for. */
  #repeating = 0;
  /** Graphs and algorithms that will submit more as their tasks end. */
  #operations = 0;
  /** Whether a detached job may yet have a failure to pass to the owner. */
  #forwarding = false;
  #expecting = false;
  #whenOwnWorkEnds: (() => void)[] = [];
  #cancellation: BobbinError | undefined;
  #closed: Promise<void> | undefined;

  /**
   * With a key, it joins a pool of another thread's. An `owner` that is a function makes the face
   * when that is first wanted, and keeps it.
   */
  constructor(
    owner: EventEmitter | (() => EventEmitter | undefined),
    key: number | undefined,
    hire: (engine: Engine) => Staff,
  ) {
    const isMade = typeof owner !== 'function';
    this.mooring = new Mooring(this, isMade ? new WeakRef(owner) : { deref: owner });
    this.id = native.openPool(key, key === undefined ? 0 : workerThreads().threadId);
    if (native.errorCodes[-this.id] === 'ERR_BOBBIN_CLOSED') throw closedError();
    if (this.id < 0) throw new BobbinError('ERR_BOBBIN_LIMIT', 'There is no memory for a pool');
    mailbox.pools[this.id] = this;
    try {
      this.threads = hire(this);
    } catch (error) {
      this.#destroy();
      throw error;
    }
    this.paused = native.counts(this.id).paused;
    if (isMade) dropped.register(owner, this, this);
  }

  get owner(): EventEmitter | undefined {
    return this.mooring.owner;
  }

  get closing(): boolean {
    return this.#closed !== undefined;
  }

  /** How many threads the pool has, lent ones too. */
  get width(): number {
    if (this.id === NONE) return 0;
    const { link, policy } = this.threads;
    return link || policy.elastic ? native.width(this.id) : policy.mostThreads;
  }

  /** How many it has, or would have if it had work for them. */
  get fullWidth(): number {
    const { link, policy } = this.threads;
    return link && !policy.elastic ? this.width : policy.mostThreads;
  }

  /** Whether only a caller that helps can run anything. */
  get deserted(): boolean {
    return this.id === NONE || this.fullWidth === 0;
  }

  /** How many of its jobs are in groups that are paused. */
  get dormantJobs(): number {
    let count = 0;
    for (const { live, parent } of this.pausedCohorts) if (!parent?.halted) count += live;
    return count;
  }

  /** Whether the caller is one of this pool's tasks, or its init or cleanup. */
  get callerIsInside(): boolean {
    return currentFrame()?.engine === this;
  }

  /** The task of this pool that the calling code belongs to, or has come from by other pools. */
  currentTask(): TaskFrame | undefined {
    if (this.lane.running === 0 && !this.server?.running) return undefined;
    let frame: Frame | undefined = currentFrame();
    while (frame?.live && frame.engine !== this) frame = frame.outer;
    return frame?.live && frame instanceof TaskFrame ? frame : undefined;
  }

  /** Returns what unsubscribes. */
  follow(follower: Follower): () => void {
    this.#followers = (this.#followers ?? new Set<Follower>()).add(follower);
    return () => this.#followers?.delete(follower);
  }

  jobBegan(detached: boolean, repeats: boolean): void {
    this.jobs++;
    this.mooring.jobBegan();
    this.unstaffed.wake();
    if (repeats) this.#repeating++;
    else if (detached && this.forwardError) this.#expect(true);
  }

  /** Until it has ended, the pool is not idle, and takes its tasks even while it closes. */
  operationBegan(): void {
    this.#operations++;
    this.jobBegan(false, false);
    this.#expect(this.#forwarding);
  }

  operationEnded(): void {
    this.#operations--;
    this.#expect(this.#forwarding);
    this.#countOut();
    mailbox.reviewAnchors();
  }

  /** Called once the job's results have been passed on. */
  jobEnded(job: Job): void {
    this.unstaffed.forget(job);
    if (this.dependents.size > 0) this.mooring.review();
    if (this.#followers) for (const follower of this.#followers) follower.jobEnded?.(job);
    if (this.#repeating > 0 && job.control?.repeats) this.#repeating--;
    this.#countOut();
  }

  #countOut(): void {
    if (--this.jobs > this.#repeating) return;
    this.#expect(false);
    if (this.jobs === 0) this.mooring.lastJobEnded();
    restStore();
    this.#checkOwnWork();
  }

  *jobIds(): Iterable<number> {
    if (this.jobs === 0) return;
    for (const [id, job] of mailbox.recipients.entries()) {
      if (job instanceof Job && job.engine === this) yield id;
    }
  }

  /** The earliest of this thread's jobs that has the same key, if the job has one. */
  firstOfKey(job: Job): Job {
    let least = job.control?.turnInKey;
    let first = job;
    if (!least) return job;
    for (const other of this.#liveJobs()) {
      const turn = other.control?.turnInKey;
      if (turn?.key === least.key && turn.serial < least.serial) [least, first] = [turn, other];
    }
    return first;
  }

  /** Somebody has begun to wait for `future`, which is pending and belongs to `job`. */
  awaited(job: Job, future: Future<unknown>, timed: boolean): void {
    const frame = this.currentTask();
    if (frame && !timed && frame.holdsKeyOf(job)) {
      queueMicrotask(() => job.drop(deadlock(OWN_KEY)));
    } else if (frame) {
      frame.runner.giveWay(frame, job, future);
    } else if (!timed && this.callerIsInside && native.isHeldBack(job.id) && !this.isPaused()) {
      const why = 'no task starts until init or cleanup has ended, so neither can wait for one';
      queueMicrotask(() => job.drop(deadlock(why)));
    }
    if (!timed && this.threads.policy.mostThreads === 0) this.unstaffed.want(job);
    if (job.needs) noteNeeds(job.needs, timed);
  }

  /** The threads have started. If there are none, what is awaited falls to this thread. */
  restaffed(): void {
    if (this.threads.policy.mostThreads === 0) {
      for (const job of this.#liveJobs()) if (job.isAwaited) this.unstaffed.want(job);
    }
    this.widthChanged();
  }

  /** A thread has come or gone, so queued work may have become able to start, or unable to. */
  widthChanged(): void {
    if (this.id === NONE) return;
    this.mooring.widthChanged();
    this.unstaffed.wake();
  }

  /** Another thread has sent messages, or the pool's size or paused state has changed. */
  readNews(): void {
    this.threads.readNews();
    this.isPaused();
    this.unstaffed.wake();
  }

  alert(): void {
    this.telling.alert();
  }

  /** This thread is about to sleep in a blocking wait, so none of its tasks needs its slot. */
  standAside(): void {
    this.telling.whileBlocked();
    this.lane.standAside();
    this.server?.standAside();
  }

  /** This thread is blocked on something else, which may be waiting for this pool's tasks. */
  whileBlockedElsewhere(): void {
    this.threads.runPendingHooks();
    this.telling.whileBlocked();
    this.threads.link?.whileBlocked('nothing');
  }

  stepBackIn(): void {
    this.lane.stepBackIn();
    this.server?.stepBackIn();
    this.currentTask()?.reclaimPlace();
  }

  /** What becomes of a task that the core dropped, or told to stop, with this status. */
  dropOf(status: number): Failure {
    const rejected = (error: unknown) => ({ outcome: Outcome.rejected, error });
    switch (native.errorCodes[status]) {
      case 'ERR_BOBBIN_CANCELLED':
        return { outcome: Outcome.cancelled, error: this.#cancellation ?? cancellation() };
      case 'ERR_BOBBIN_TIMEOUT':
        return rejected(
          new BobbinError('ERR_BOBBIN_TIMEOUT', 'The task has passed its time limit'),
        );
      case 'ERR_BOBBIN_LIMIT':
        return rejected(
          new BobbinError(
            'ERR_BOBBIN_LIMIT',
            'A detached range was stopped, since too many of its parts had failed',
          ),
        );
      case 'ERR_BOBBIN_THREAD_LOST':
        return rejected(
          this.threads.link?.isolateError() ??
            new BobbinError('ERR_BOBBIN_THREAD_LOST', "The task's thread has left the pool"),
        );
      default:
        return rejected(this.threads.initError());
    }
  }

  /** Emits a detached task's failure, later, since mail is read in the middle of other calls. */
  report(error: unknown): void {
    if (this.forwardError?.(error)) return;
    const { owner } = this;
    const emit = () => owner?.emit('error', error);
    queueMicrotask(() => this.#context.runInAsyncScope(outsideFrames, undefined, emit));
  }

  /** Calls back at the goal, and until then may keep the process alive. Returns what cancels that. */
  watch(goal: Goal | Cohort, reached: () => void, keepAlive = true): () => void {
    let open = keepAlive;
    const close = () => {
      if (open) this.mooring.waits--;
      open = false;
      this.#checkOwnWork();
      mailbox.reviewAnchors();
    };
    const id = typeof goal === 'number' ? native.watch(this.id, goal) : native.watchGroup(goal.id);
    const cancel = mailbox.onWatch(id, () => {
      close();
      reached();
    });
    if (keepAlive) {
      this.mooring.waits++;
      this.mooring.review();
    }
    return () => {
      cancel();
      close();
    };
  }

  /** Resolves at the goal. On a pool with no threads, this thread does what work that takes. */
  reach(goal: Goal): Promise<void> {
    return new Promise((resolve) => {
      this.unstaffed.waits++;
      this.watch(goal, () => {
        this.unstaffed.waits--;
        resolve();
      });
      if (goal === Goal.idle || goal === Goal.snapshot) this.dependents.awaited();
      this.unstaffed.wake();
      mailbox.expectMail(this.id);
    });
  }

  /** Resolves once this thread has no job and no wait in the pool. */
  ownWorkEnded(): Promise<void> {
    return new Promise((resolve) => {
      this.#whenOwnWorkEnds.push(resolve);
      this.#checkOwnWork();
    });
  }

  isPaused(): boolean {
    if (this.threads.link && this.id !== NONE) this.#notePaused(native.counts(this.id).paused);
    return this.paused;
  }

  setPaused(paused: boolean): void {
    if (this.closing || paused === this.isPaused()) return;
    native.setPaused(this.id, paused);
    this.#notePaused(paused);
    if (this.threads.link) native.notify(this.id, true);
  }

  purge(): number {
    return this.id === NONE
      ? 0
      : this.#cancelAll('its pool was purged', () => native.purge(this.id));
  }

  cancelAll(): number {
    return this.id === NONE
      ? 0
      : this.#cancelAll('so were all those of its pool', () => native.cancelAll(this.id));
  }

  close(drain: boolean): Promise<void> {
    if (this.id !== NONE) {
      const why = 'its pool was closed';
      const seal = () => this.threads.seal(drain);
      const drains = drain && !this.isPaused();
      for (const follower of this.#followers ?? []) follower.closing?.(drains);
      for (const cohort of this.pausedCohorts) cohort.abandonPause(why);
      if (drains) this.cancel(why, seal);
      else this.#cancelAll(why, seal);
      this.#notePaused(native.counts(this.id).paused);
    }
    dropped.unregister(this);
    this.#closed ??= this.threads.close().then((failure) => {
      this.lastStats = native.stats(this.id);
      this.#destroy();
      if (failure) throw failure.error;
    });
    return this.#closed;
  }

  #expect(forwarding: boolean): void {
    const expecting = forwarding || this.#operations > 0;
    if (expecting !== this.#expecting) native.setExpecting(this.id, expecting);
    this.#forwarding = forwarding;
    this.#expecting = expecting;
  }

  #checkOwnWork(): void {
    if (this.#whenOwnWorkEnds.length === 0 || this.jobs + this.mooring.waits > 0) return;
    for (const ended of this.#whenOwnWorkEnds.splice(0)) ended();
  }

  #notePaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    this.mooring.pauseChanged();
    this.unstaffed.wake();
  }

  #cancelAll<T>(why: string, drop: () => T): T {
    return this.cancel(why, () => {
      const result = drop();
      const failure = this.#followers && { outcome: Outcome.cancelled, error: cancellation(why) };
      for (const follower of this.#followers ?? []) follower.purged?.(failure as Failure);
      return result;
    });
  }

  /** Settles the futures of whatever `drop` drops before it returns, all with one error. */
  cancel<T>(why: string, drop: () => T, jobs: Iterable<Job> = this.#liveJobs()): T {
    if (this.jobs > 0) mailbox.readMail(); // what was dropped earlier has a reason of its own
    const result = drop();
    if (this.jobs === 0) return result;
    this.#cancellation = cancellation(why);
    mailbox.readMail();
    for (const job of jobs) job.purged();
    this.#cancellation = undefined;
    mailbox.reviewAnchors();
    return result;
  }

  *#liveJobs(): Iterable<Job> {
    for (const id of this.jobIds()) yield mailbox.recipients[id] as Job;
  }

  #destroy(): void {
    mailbox.forgetPool(this.id);
    native.leave(this.id);
    mailbox.readMail();
    native.destroyPool(this.id);
    this.id = NONE;
    this.telling.stop();
    for (const follower of this.#followers ?? []) follower.closed?.();
    this.#followers = undefined;
  }
}
