// This thread's jobs in one pool, and its operations: graphs and algorithms, which submit more
// tasks as theirs end.
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { jobsById } from '../events/completion-queue.js';
import { type Link, List } from '../util/list.js';
import { type Job, jobOf } from './job.js';

export class JobTable {
  /** How many jobs and operations have not ended. */
  count = 0;
  /** How many operations are in the middle of a step. */
  stepping = 0;
  readonly #pool: { readonly id: number };
  readonly #byKey = new Map<number, List<Job>>();
  /** How many of the jobs repeat. No wait for the pool waits for those. */
  #repeating = 0;
  #operations = 0;
  /** Whether a detached job may yet have a failure to forward to the owner. */
  #forwarding = false;
  #expecting = false;
  #endListeners: Set<(job: Job) => void> | undefined;

  constructor(pool: { readonly id: number }) {
    this.#pool = pool;
  }

  /** Whether there is nothing left but jobs that repeat. */
  get drained(): boolean {
    return this.count <= this.#repeating;
  }

  add(repeats: boolean, forwardsFailure: boolean): void {
    this.count++;
    if (repeats) this.#repeating++;
    else if (forwardsFailure) this.#setForwarding(true);
  }

  remove(job: Job): void {
    if (this.#endListeners) for (const listener of this.#endListeners) listener(job);
    if (job.extension?.repeats) this.#repeating--;
    if (--this.count <= this.#repeating && this.#forwarding) this.#setForwarding(false);
  }

  countOperation(change: 1 | -1): void {
    this.count += change;
    this.#operations += change;
    this.#setForwarding(this.#forwarding && !this.drained);
  }

  /**
   * Calls back as each job ends, while completions are being read. Returns a function that
   * unsubscribes.
   */
  onEnd(listener: (job: Job) => void): () => void {
    this.#endListeners = (this.#endListeners ?? new Set<typeof listener>()).add(listener);
    return () => this.#endListeners?.delete(listener);
  }

  /**
   * The ids of the pool's jobs. Plain detached jobs share one object, so only ids tell them apart.
   */
  *ids(): Iterable<number> {
    if (this.count === 0) return;
    for (let id = 0; id < jobsById.length; id++) if (jobOf(id)?.pool === this.#pool) yield id;
  }

  *[Symbol.iterator](): Iterator<Job> {
    for (const id of this.ids()) yield jobOf(id) as Job;
  }

  /** Lists a job behind the others of its key, until the link is removed. */
  addToKey(job: Job, key: number): Link<Job> {
    return (this.#byKey.get(key) ?? this.#openKey(key)).add(job);
  }

  /** The earliest job that has the same key as this one, or the job itself if it has none. */
  firstOfKey(job: Job): Job {
    if (job.id === NONE) return job;
    return this.#byKey.get(job.extension?.key ?? NONE)?.first ?? job;
  }

  #openKey(key: number): List<Job> {
    const jobs = new List<Job>(() => {
      if (jobs.size === 0) this.#byKey.delete(key);
    });
    this.#byKey.set(key, jobs);
    return jobs;
  }

  /**
   * Tells the core whether this thread may yet forward a failure or submit an operation's next
   * task. While it may, the pool does not count as idle.
   */
  #setForwarding(forwarding: boolean): void {
    const expecting = forwarding || this.#operations > 0;
    if (expecting !== this.#expecting) native.setExpecting(this.#pool.id, expecting);
    this.#forwarding = forwarding;
    this.#expecting = expecting;
  }
}
