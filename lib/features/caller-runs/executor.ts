// On a pool with no threads, runs the work that is being awaited, on this thread in the guest slot.
import { native } from '../../binding/addon.js';
import { NONE, Slot } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import { hasTime, type Runnable, schedule } from '../../events/pump.js';
import { type Job, jobOf } from '../../runtime/job.js';
import { closuresOf } from '../../runtime/local-executor.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { CallerRuns, PoolObserver } from '../../runtime/pool-state.js';
import { outsideTasks } from '../../util/task-context.js';

export class CallerRunsExecutor implements CallerRuns, Runnable, PoolObserver {
  readonly #pool: PoolHandle;
  /** The jobs that are being awaited. */
  readonly #kernels = new Set<Job>();
  readonly #closures = new Set<Job>();
  /** The current pass over all awaited work. It may take several iterations of the event loop. */
  #pass: Iterator<void> | undefined;
  #woken = false;
  #stopListening: (() => void) | undefined;

  constructor(pool: PoolHandle) {
    this.#pool = pool;
    pool.observe(this);
  }

  get #wanted(): boolean {
    const { id, backend, poolWaits, awaitedGroups } = this.#pool;
    if (backend.policy.maxThreads > 0 || id === NONE) return false;
    return poolWaits > 0 || awaitedGroups.size > 0 || this.wantsJobs;
  }

  get wantsJobs(): boolean {
    return this.#kernels.size + this.#closures.size > 0;
  }

  threadsStarted(): void {
    if (this.#pool.backend.policy.maxThreads > 0) return;
    for (const job of this.#pool.jobs) if (job.isAwaited) this.want(job);
  }

  want(job: Job): void {
    if (this.#wantLater(job)) return;
    this.#stopListening ??= this.#pool.jobs.onEnd((ended) => {
      this.#kernels.delete(ended);
      this.#closures.delete(ended);
    });
    if (!job.isIsolated) (job.isClosure ? this.#closures : this.#kernels).add(job);
    this.#pool.keepAlive.review();
    this.wake();
  }

  wake(): void {
    if (!this.#wanted) return;
    this.#woken = true;
    schedule(this);
  }

  step(): void {
    while (this.#wanted && (this.#pass || this.#woken)) {
      if (!hasTime()) {
        schedule(this);
        return;
      }
      if (!this.#pass) this.#woken = false;
      this.#pass ??= this.#runPass();
      if (this.#pass.next().done) this.#pass = undefined;
      drainCompletions();
    }
  }

  /**
   * Puts off `want` until the job's dependencies have settled, and returns whether it did.
   * Otherwise a chain of n dependent jobs would cost n passes.
   */
  #wantLater(job: Job): boolean {
    const pending = job.needs?.filter((need) => need.pending) ?? [];
    let left = pending.length;
    for (const need of pending)
      job.extension?.whenEnded(need.listen(() => --left === 0 && this.want(job)));
    return left > 0;
  }

  /** Yields after each span that it runs, and each job that it passes over. */
  *#runPass(): Iterator<void> {
    const pool = this.#pool;
    const { id, backend } = pool;
    const closures = closuresOf(pool);
    const { queued, running } = native.counts(id);
    if (queued + running === 0 || !backend.prepareGuest()) return;
    while (pool.poolWaits > 0 && (native.help(id, NONE, 0) || closures.help(NONE, Slot.guest)))
      yield;
    for (const group of pool.awaitedGroups) {
      while (
        group.open &&
        (native.helpGroup(group.id) || group.someJob((job) => job.isClosure && this.#help(job)))
      )
        yield;
    }
    for (const job of this.#kernels) {
      while (this.#help(job)) yield;
      yield;
    }
    for (const job of this.#closures) {
      if (closures.running - closures.suspended >= backend.policy.concurrency) return;
      while (this.#help(job)) yield;
      if (job.id !== NONE && !job.extension?.repeats && native.exhausted(job.id))
        this.#closures.delete(job);
      yield;
    }
  }

  /** Runs a span of the job, or of the one that is ahead of it in its key. */
  #help(job: Job): boolean {
    if (job.id === NONE) return false;
    const pool = this.#pool;
    const needed = (job.extension?.key ?? NONE) === NONE ? job : jobOf(native.nextNeeded(job.id));
    if (!needed && pool.dependents?.size) {
      const { needs } = pool.jobs.firstOfKey(job);
      if (needs) outsideTasks(() => pool.dependents?.awaitedNeeds(needs, false));
    }
    if (!needed || needed.isIsolated) return false;
    return needed.isClosure
      ? closuresOf(pool).help(needed.id, Slot.guest) !== undefined
      : native.help(pool.id, needed.id, 0);
  }
}
