// The `after` option, whose futures are a task's needs. The core defers the task with one hold for
// each need. Where it can, the core lifts a hold itself when the needed task ends, so a chain runs
// on while this thread is busy.
import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import { jobsById } from '../../events/completion-queue.js';
import { defer } from '../../events/deferred.js';
import { Future, isPending } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import { type Execution, effectiveExecution } from '../../runtime/execution.js';
import type { Job, TaskExtension } from '../../runtime/job.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { HeldJobs } from '../../runtime/pool-state.js';
import { invalid, listOf } from '../../util/errors.js';
import { List } from '../../util/list.js';
import { outsideTasks } from '../../util/task-context.js';
import { isThenable } from '../../util/thenable.js';

const isFuture = (value: unknown): value is Future<unknown> => value instanceof Future;

function futureOf(promise: PromiseLike<unknown>): Future<unknown> {
  const future = new Future(noWork);
  future.silence();
  Promise.resolve(promise).then(
    () => future.settle(Outcome.fulfilled, undefined),
    (error) => future.settle(Outcome.rejected, error),
  );
  return future;
}

export function readNeeds(given: unknown): Future<unknown>[] | undefined {
  if (given instanceof Future) return [given]; // a MultiFuture, whose parts are not worth listing
  if (typeof given !== 'object' || given === null || !(Symbol.iterator in given))
    throw invalid('after', 'a list of futures or promises', given);
  const needs = listOf('after', given as Iterable<unknown>);
  if (needs.length === 0) return undefined;
  if (needs.every(isFuture)) return needs;
  for (const [i, need] of needs.entries())
    if (!isThenable(need)) throw invalid(`after[${i}]`, 'a future or a promise', need);
  return needs.map((need) => (isFuture(need) ? need : futureOf(need as PromiseLike<unknown>)));
}

/** Whether the needs have all been fulfilled already. */
export function areMet(needs: readonly Future<unknown>[]): boolean {
  return needs.every(({ outcome }) => outcome === Outcome.fulfilled);
}

/** Called as a job with the `after` option ends. */
function releaseNeeds(job: Job): void {
  const { needs = [] } = job;
  (job.extension as TaskExtension).needs = undefined; // or the last of a chain would keep the rest
  // As with Promise.all, one failure that was passed on also covers the other needs' failures.
  if (job.neverBegan && needs.some(({ outcome }) => outcome > Outcome.fulfilled)) return;
  for (const need of needs) {
    need.countDependent(-1);
    // The core cannot see a failure caused by a detached buffer, so it ran the dependent anyway.
    // The bare `then()` makes that failure an unhandled rejection again.
    if (need.outcome === Outcome.rejected && !need.awaited) need.then();
  }
}

/** The future's job, if the core ends that without this thread's help, as it cannot a closure. */
function nativeJobOf({ source }: Future<unknown>): Job | undefined {
  const job = source as unknown as Job;
  return jobsById[job.id] === job && !job.isClosure ? job : undefined;
}

export function dependentsOf(pool: PoolHandle): Dependents {
  pool.dependents ??= new Dependents(pool);
  return pool.dependents as Dependents;
}

/** This thread's unfinished jobs in one pool that have the `after` option. */
class Dependents implements HeldJobs {
  readonly #pool: PoolHandle;
  readonly #jobs = new List<Job>(releaseNeeds);
  /** Whether the needs of every job have been marked as awaited. */
  #allMarked = true;

  constructor(pool: PoolHandle) {
    this.#pool = pool;
    pool.jobs.onEnd(() => this.size > 0 && pool.keepAlive.review());
  }

  get size(): number {
    return this.#jobs.size;
  }

  get firstHeld(): Job | undefined {
    for (const job of this.#jobs) if (job.needs?.some(isPending)) return job;
    return undefined;
  }

  anyIsReady(active: number): boolean {
    if (active > this.#jobs.size) return true;
    let held = 0;
    for (const { extension, needs } of this.#jobs) {
      if (extension?.group?.halted) continue;
      if (!needs?.some(isPending)) return true;
      held++;
    }
    return active > held;
  }

  awaitedNeeds(needs: readonly Future<unknown>[], timed: boolean): void {
    noteNeeds(needs, timed);
  }

  awaitedAll(): void {
    if (this.#allMarked && !effectiveExecution()) return; // a task must note each need for itself
    for (const { needs } of this.#jobs) if (needs) noteNeeds(needs, false);
    this.#allMarked = true;
  }

  /** For a job that has just been queued with a hold for each need. */
  add(job: Job, extension: TaskExtension, needs: readonly Future<unknown>[]): void {
    extension.removeWhenEnded(this.#jobs.add(job));
    for (const need of needs) this.#hold(job, extension, need);
    if (this.#pool.poolWaits > 0 || extension.group?.isAwaited)
      outsideTasks(() => noteNeeds(needs, false));
    else this.#allMarked = false;
  }

  #hold(job: Job, extension: TaskExtension, need: Future<unknown>): void {
    need.countDependent(1);
    if (!need.pending) {
      this.#open(job, need);
      return;
    }
    // A closure starts only once the futures that it needs have settled here.
    const needed = job.isClosure ? undefined : nativeJobOf(need);
    const coreTracks = needed !== undefined && native.depend(job.id, needed.id);
    if (!coreTracks || needed.pool !== this.#pool)
      extension.whenEnded(this.#listen(job, need, coreTracks));
  }

  /** Returns a function that unsubscribes. */
  #listen(job: Job, need: Future<unknown>, coreTracks: boolean): () => void {
    return need.listen(() => {
      if (!coreTracks) defer(() => this.#open(job, need));
      this.#pool.keepAlive.review();
      this.#pool.wakeCallerRuns();
    });
  }

  #open(job: Job, need: Future<unknown>): void {
    if (job.id !== NONE) native.open(job.id, need.outcome !== Outcome.fulfilled);
    this.#pool.wakeCallerRuns();
  }
}

const notedBy = new WeakMap<Execution, WeakSet<Future<unknown>>>();
let toNote: (readonly Future<unknown>[])[] | undefined;

/** Marks a task's needs as awaited, transitively. A work list keeps the stack depth constant. */
function noteNeeds(needs: readonly Future<unknown>[], timed: boolean): void {
  const execution = effectiveExecution();
  if (toNote?.push(needs) || (timed && !execution)) return;
  const noted = execution && (notedBy.get(execution) ?? new WeakSet());
  if (execution && noted) notedBy.set(execution, noted);
  toNote = [needs];
  try {
    for (let list = toNote.pop(); list; list = toNote.pop()) {
      for (const need of list) {
        if (!need.pending || (noted ? noted.has(need) && (timed || need.awaited) : need.awaited))
          continue;
        noted?.add(need);
        need.noteWait(timed);
      }
    }
  } finally {
    toNote = undefined;
  }
}
