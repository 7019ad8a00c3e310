// A pool without its public face. The two are apart so that a pool which the user has dropped can
// be collected, and its engine then finish the work and stop the threads.
import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { BobbinError } from '../errors.js';
import { type Future, Outcome } from '../futures/future.js';
import { native } from '../native/binding.js';
import * as mailbox from '../native/mailbox.js';
import { Goal, NONE } from '../native/protocol.js';
import { currentFrame, outsideFrames } from './frame.js';
import { DetachedJob, Job } from './jobs.js';
import { Lane } from './lane.js';
import type { Settings } from './options.js';
import { Threads } from './threads.js';
import { Unstaffed } from './unstaffed.js';

const dropped = new FinalizationRegistry<Engine>((engine) => engine.close(true));

export class Engine implements mailbox.Anchor {
  /** NONE once the pool has closed. */
  id: number;
  paused = false;
  /** Submissions that have not ended. */
  jobs = 0;
  readonly lane = new Lane(this);
  readonly unstaffed = new Unstaffed(this);
  readonly threads: Threads;
  /** Stands for every detached kernel that has nothing to keep alive. */
  readonly plainDetached = new DetachedJob(this, NONE, undefined);

  readonly #owner: WeakRef<EventEmitter>;
  /** The owner, while there is work that may need it. */
  #anchored: { owner: EventEmitter | undefined } | undefined;
  readonly #context = new AsyncResource('bobbin');
  #watches = 0;
  #stopWatchingPause: (() => void) | undefined;
  #cancellation: BobbinError | undefined;
  #closed: Promise<void> | undefined;

  constructor(owner: EventEmitter, settings: Settings, paused: boolean) {
    this.#owner = new WeakRef(owner);
    this.id = native.createPool();
    if (this.id < 0) throw new BobbinError('ERR_BOBBIN_LIMIT', 'There is no memory for a pool');
    mailbox.lanes[this.id] = this.lane;
    native.setPaused(this.id, paused);
    try {
      this.threads = new Threads(this, settings);
    } catch (error) {
      this.#destroy();
      throw error;
    }
    this.paused = paused;
    dropped.register(owner, this, this);
  }

  get owner(): EventEmitter | undefined {
    return this.#anchored?.owner ?? this.#owner.deref();
  }

  get closing(): boolean {
    return this.#closed !== undefined;
  }

  /** Whether the caller is one of this pool's tasks, or its init or cleanup. */
  get callerIsInside(): boolean {
    return currentFrame()?.engine === this;
  }

  jobBegan(): void {
    this.jobs++;
    this.#anchor();
    this.unstaffed.wake();
  }

  jobEnded(job: Job): void {
    this.jobs--;
    this.unstaffed.forget(job);
  }

  /** Somebody has begun to wait for `future`, which is pending and belongs to `job`. */
  awaited(job: Job, future: Future<unknown>, timed: boolean): void {
    const frame = this.lane.currentTask();
    if (frame) this.lane.giveWay(frame, job, future);
    if (!timed && this.threads.count === 0) this.unstaffed.want(job);
  }

  /** The threads have started. If there are none, what is awaited falls to this thread. */
  restaffed(): void {
    if (this.threads.count > 0) return;
    for (const job of this.#liveJobs()) if (job.isAwaited) this.unstaffed.want(job);
    this.unstaffed.wake();
  }

  /** What becomes of a task that the core dropped with this status. */
  dropOf(status: number): { outcome: Outcome; error: unknown } {
    if (native.errorCodes[status] !== 'ERR_BOBBIN_CANCELLED') {
      return { outcome: Outcome.rejected, error: this.threads.initError() };
    }
    return {
      outcome: Outcome.cancelled,
      error: this.#cancellation ?? cancellation('purged or closed'),
    };
  }

  /** Emits a detached task's failure, later, since mail is read in the middle of other calls. */
  report(error: unknown): void {
    const { owner } = this;
    const emit = () => owner?.emit('error', error);
    queueMicrotask(() => this.#context.runInAsyncScope(outsideFrames, undefined, emit));
  }

  /** Keeps the process alive until the goal is reached. Returns what cancels the watch. */
  watch(goal: Goal, reached: () => void): () => void {
    let open = true;
    const close = () => {
      if (open) this.#watches--;
      open = false;
      mailbox.reviewAnchors();
    };
    const cancel = mailbox.watch(this.id, goal, () => {
      close();
      reached();
    });
    this.#watches++;
    this.#anchor();
    return () => {
      cancel();
      close();
    };
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.unstaffed.waits++;
      this.watch(Goal.idle, () => {
        this.unstaffed.waits--;
        resolve();
      });
      this.unstaffed.wake();
      mailbox.expectMail(this.id);
    });
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused || this.closing) return;
    native.setPaused(this.id, paused);
    this.#notePaused(paused);
  }

  purge(): number {
    return this.id === NONE ? 0 : this.#cancel('purged', () => native.purge(this.id));
  }

  close(drain: boolean): Promise<void> {
    if (this.id !== NONE) {
      this.#cancel('closed', () => native.seal(this.id, drain));
      this.#notePaused(false);
    }
    dropped.unregister(this);
    this.#closed ??= this.threads.close().then((failure) => {
      this.#destroy();
      if (failure) throw failure.error;
    });
    return this.#closed;
  }

  weigh(): boolean {
    const flowing = this.jobs > 0 && !this.paused && this.threads.count > 0;
    if (flowing || this.#watches > 0 || this.lane.running > 0) return false;
    this.#anchored = undefined;
    return true;
  }

  #anchor(): void {
    if (this.#anchored) return;
    this.#anchored = { owner: this.#owner.deref() };
    mailbox.dropAnchor(this);
  }

  // The queue of a paused pool does not keep the process alive, but its running tasks do.
  #notePaused(paused: boolean): void {
    this.paused = paused;
    this.#stopWatchingPause?.();
    this.#stopWatchingPause = paused ? this.watch(Goal.quiet, () => {}) : undefined;
    this.#anchor();
    this.unstaffed.wake();
  }

  /** Settles the futures of whatever `drop` drops before it returns, all with one error. */
  #cancel<T>(how: string, drop: () => T): T {
    const result = drop();
    if (this.jobs === 0) return result;
    this.#cancellation = cancellation(how);
    mailbox.readMail();
    for (const job of this.#liveJobs()) job.purged();
    this.#cancellation = undefined;
    mailbox.reviewAnchors();
    return result;
  }

  *#liveJobs(): Iterable<Job> {
    if (this.jobs === 0) return;
    for (const job of mailbox.recipients) if (job instanceof Job && job.engine === this) yield job;
  }

  #destroy(): void {
    mailbox.forgetPool(this.id);
    native.destroyPool(this.id);
    this.id = NONE;
  }
}

function cancellation(how: string): BobbinError {
  return new BobbinError('ERR_BOBBIN_CANCELLED', `The task was cancelled: its pool was ${how}`);
}
