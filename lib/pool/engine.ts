// A pool without its public face, on one thread. The two are apart so that a pool which the user has
// dropped can be collected, and its engine then finish the work and stop the threads.
import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { BobbinError, closedError, deadlock } from '../errors.js';
import { type Future, Outcome } from '../futures/future.js';
import type { Server } from '../isolates/server.js';
import { native } from '../native/binding.js';
import * as mailbox from '../native/mailbox.js';
import { Goal, NONE } from '../native/protocol.js';
import { currentFrame, type Frame, outsideFrames } from './frame.js';
import { DetachedJob, Job } from './jobs.js';
import { Lane } from './lane.js';
import { TaskFrame } from './runner.js';
import type { Staff } from './staff.js';
import { Unstaffed } from './unstaffed.js';

const dropped = new FinalizationRegistry<Engine>((engine) => engine.close(true));

export class Engine implements mailbox.Anchor, mailbox.Addressee {
  /** NONE once the pool has closed. */
  id: number;
  /** As last seen. Another thread that changes it sends news. */
  paused = false;
  /** Submissions of this thread that have not ended. */
  jobs = 0;
  readonly lane = new Lane(this);
  readonly unstaffed = new Unstaffed(this);
  readonly threads: Staff;
  /** Set while this thread runs the pool's isolated tasks. */
  server: Server | undefined;
  /** Stands for every detached job that has nothing to keep alive. */
  readonly plainDetached = new DetachedJob(this, NONE, undefined);
  /** In an isolate: passes a detached task's failure to the owner, and returns whether it did. */
  forwardError: ((error: unknown) => boolean) | undefined;
  onDestroy: (() => void) | undefined;

  readonly #owner: WeakRef<EventEmitter>;
  /** The owner, while there is work that may need it. */
  #anchored: { owner: EventEmitter | undefined } | undefined;
  readonly #context = new AsyncResource('bobbin');
  #watches = 0;
  #stopWatchingPause: (() => void) | undefined;
  /** Whether this thread's tasks may have left others behind, in the isolates that ran them. */
  #mayHaveOffspring = false;
  #stopWatchingOffspring: (() => void) | undefined;
  #expecting = false;
  #whenOwnWorkEnds: (() => void) | undefined;
  #cancellation: BobbinError | undefined;
  #closed: Promise<void> | undefined;

  /** With a key, it joins a pool of another thread's. */
  constructor(owner: EventEmitter, key: number | undefined, hire: (engine: Engine) => Staff) {
    this.#owner = new WeakRef(owner);
    this.id = native.openPool(key);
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
    dropped.register(owner, this, this);
  }

  get owner(): EventEmitter | undefined {
    return this.#anchored?.owner ?? this.#owner.deref();
  }

  get closing(): boolean {
    return this.#closed !== undefined;
  }

  /** How many threads the pool has, lent ones too. */
  get width(): number {
    if (this.id === NONE) return 0;
    return this.threads.link ? native.counts(this.id).threads : this.threads.count;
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

  jobBegan(detached: boolean): void {
    this.jobs++;
    this.#mayHaveOffspring = true;
    this.#anchor();
    this.unstaffed.wake();
    if (detached && this.forwardError) this.#setExpecting(true);
  }

  /** Called once the job's results have been passed on. */
  jobEnded(job: Job): void {
    this.unstaffed.forget(job);
    if (--this.jobs > 0) return;
    this.#setExpecting(false);
    this.#checkOwnWork();
  }

  *jobIds(): Iterable<number> {
    if (this.jobs === 0) return;
    for (const [id, job] of mailbox.recipients.entries()) {
      if (job instanceof Job && job.engine === this) yield id;
    }
  }

  /** Somebody has begun to wait for `future`, which is pending and belongs to `job`. */
  awaited(job: Job, future: Future<unknown>, timed: boolean): void {
    const frame = this.currentTask();
    if (frame) {
      frame.runner.giveWay(frame, job, future);
    } else if (!timed && this.callerIsInside && native.barred(job.id) && !this.isPaused()) {
      const error = deadlock(
        'no task starts until init or cleanup has ended, so neither can wait for one',
      );
      queueMicrotask(() => job.id !== NONE && this.#cancel(error, () => native.cancel(job.id)));
    }
    if (!timed && this.threads.count === 0) this.unstaffed.want(job);
  }

  /** The threads have started. If there are none, what is awaited falls to this thread. */
  restaffed(): void {
    if (this.threads.count === 0) {
      for (const job of this.#liveJobs()) if (job.isAwaited) this.unstaffed.want(job);
    }
    this.widthChanged();
  }

  /** A thread has come or gone, so queued work may have become able to start, or unable to. */
  widthChanged(): void {
    if (this.id === NONE) return;
    if (this.width === 0) this.#stopWatchingOffspring?.();
    this.#anchor();
    this.unstaffed.wake();
  }

  /** Another thread has sent messages, or has paused or unpaused the pool. */
  readNews(): void {
    this.threads.link?.readMessages();
    this.isPaused();
  }

  /** This thread is about to sleep in a blocking wait. */
  standAside(): void {
    this.lane.expedite();
    this.server?.standAside();
  }

  /** What becomes of a task that the core dropped with this status. */
  dropOf(status: number): { outcome: Outcome; error: unknown } {
    const code = native.errorCodes[status];
    if (code === 'ERR_BOBBIN_CANCELLED') {
      const error = this.#cancellation ?? cancellation('purged or closed');
      return { outcome: error.code === code ? Outcome.cancelled : Outcome.rejected, error };
    }
    const isLost = code === 'ERR_BOBBIN_THREAD_LOST';
    return {
      outcome: Outcome.rejected,
      error: isLost ? this.threads.link?.isolateError() : this.threads.initError(),
    };
  }

  /** Emits a detached task's failure, later, since mail is read in the middle of other calls. */
  report(error: unknown): void {
    if (this.forwardError?.(error)) return;
    const { owner } = this;
    const emit = () => owner?.emit('error', error);
    queueMicrotask(() => this.#context.runInAsyncScope(outsideFrames, undefined, emit));
  }

  /** Calls back at the goal, and until then may keep the process alive. Returns what cancels that. */
  watch(goal: Goal, reached: () => void, keepAlive = true): () => void {
    let open = keepAlive;
    const close = () => {
      if (open) this.#watches--;
      open = false;
      this.#checkOwnWork();
      mailbox.reviewAnchors();
    };
    const cancel = mailbox.watch(this.id, goal, () => {
      close();
      reached();
    });
    if (keepAlive) {
      this.#watches++;
      this.#anchor();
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
      this.unstaffed.wake();
      mailbox.expectMail(this.id);
    });
  }

  /** Resolves once this thread has no job and no wait in the pool. */
  ownWorkEnded(): Promise<void> {
    return new Promise((resolve) => {
      this.#whenOwnWorkEnds = resolve;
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
    if (this.threads.link) native.nudge(this.id, true);
  }

  purge(): number {
    return this.id === NONE ? 0 : this.#cancel(cancellation('purged'), () => native.purge(this.id));
  }

  close(drain: boolean): Promise<void> {
    if (this.id !== NONE) {
      this.#cancel(cancellation('closed'), () => this.threads.seal(drain));
      this.#notePaused(native.counts(this.id).paused);
    }
    dropped.unregister(this);
    this.#closed ??= this.threads.close().then((failure) => {
      this.#destroy();
      if (failure) throw failure.error;
    });
    return this.#closed;
  }

  weigh(): boolean {
    const flowing = !this.paused && this.width > 0;
    if ((flowing && this.jobs > 0) || this.#watches > 0 || this.lane.running > 0) return false;
    if (flowing && this.#mayHaveOffspring && this.threads.link && !this.server && !this.closing) {
      this.#mayHaveOffspring = false;
      this.#stopWatchingOffspring = this.watch(Goal.idle, () => {});
      return false;
    }
    this.#anchored = undefined;
    return true;
  }

  #anchor(): void {
    if (this.#anchored) mailbox.reviewAnchors();
    else this.#dropAnchor();
  }

  #dropAnchor(): void {
    this.#anchored = { owner: this.#owner.deref() };
    mailbox.dropAnchor(this);
  }

  #setExpecting(expecting: boolean): void {
    if (expecting !== this.#expecting) native.setExpecting(this.id, expecting);
    this.#expecting = expecting;
  }

  #checkOwnWork(): void {
    if (this.#whenOwnWorkEnds && this.jobs + this.#watches === 0) this.#whenOwnWorkEnds();
  }

  // The queue of a paused pool does not keep the process alive, but its running tasks do.
  #notePaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    this.#mayHaveOffspring = true;
    this.#stopWatchingPause?.();
    this.#stopWatchingPause = paused && !this.server ? this.watch(Goal.quiet, () => {}) : undefined;
    this.#anchor();
    this.unstaffed.wake();
  }

  /** Settles the futures of whatever `drop` drops before it returns, all with one error. */
  #cancel<T>(error: BobbinError, drop: () => T): T {
    if (this.jobs > 0) mailbox.readMail(); // what was dropped earlier has a reason of its own
    const result = drop();
    if (this.jobs === 0) return result;
    this.#cancellation = error;
    mailbox.readMail();
    for (const job of this.#liveJobs()) job.purged();
    this.#cancellation = undefined;
    mailbox.reviewAnchors();
    return result;
  }

  *#liveJobs(): Iterable<Job> {
    for (const id of this.jobIds()) yield mailbox.recipients[id] as Job;
  }

  #destroy(): void {
    this.onDestroy?.();
    mailbox.forgetPool(this.id);
    native.leave(this.id);
    mailbox.readMail();
    native.destroyPool(this.id);
    this.id = NONE;
  }
}

function cancellation(how: string): BobbinError {
  return new BobbinError('ERR_BOBBIN_CANCELLED', `The task was cancelled: its pool was ${how}`);
}
