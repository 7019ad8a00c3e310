// This thread's handle to one of the core's groups. A TaskGroup has one, and so has each operation.
import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import { LOOK_AHEAD } from '../../futures/blocking.js';
import type { Future } from '../../futures/future.js';
import { effectiveExecution } from '../../runtime/execution.js';
import { heldBackError, NEEDS_EVENT_LOOP, othersCanRun, PAUSED_GROUP } from '../../runtime/help.js';
import type { Job, JobGroup, TaskExtension } from '../../runtime/job.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { BobbinError, deadlock } from '../../util/errors.js';
import { List } from '../../util/list.js';
import type { Caller } from '../../util/stacks.js';

export interface GroupHandleOptions {
  readonly limit?: number;
  readonly weight?: number;
  /** Only a TaskGroup has one, and only its tasks can find their group. */
  readonly name?: string;
  readonly signal?: AbortSignal | undefined;
  /** The id of a group that another thread made, to which this thread has taken a reference. */
  readonly adopted?: number;
}

export class GroupHandle implements JobGroup {
  id: number;
  paused = false;
  live = 0;
  caller: Caller | undefined;
  readonly limit: number;
  readonly signals: AbortSignal[];
  readonly isForeign: boolean;
  /** Called after `live` or `paused` has changed. */
  onChange: (() => void) | undefined;
  readonly #whenReleased: (() => void)[] = [];
  readonly #children = new Set<GroupHandle>();
  readonly #jobs = new List<Job>(() => this.count(-1));
  /** How many TaskGroups, operations or watches still need the core's group. */
  #references = 1;
  /** How many waits with no time limit there are for it. */
  #waits = 0;
  #stopWatchingPause: (() => void) | undefined;

  constructor(
    readonly pool: PoolHandle,
    readonly parent: GroupHandle | undefined,
    { limit = Infinity, weight = 1, name, signal, adopted }: GroupHandleOptions = {},
  ) {
    const closed = pool.id === NONE;
    this.id = closed
      ? NONE
      : (adopted ?? native.makeGroup(pool.id, parent?.id ?? NONE, limit, weight, name));
    if (this.id === NONE && !closed)
      throw new BobbinError(
        'ERR_BOBBIN_LIMIT',
        'Groups, and graphs within graphs, nest at most 64 deep',
      );
    this.limit = limit;
    this.isForeign = adopted !== undefined || parent?.isForeign === true;
    this.signals = [...(signal ? [signal] : []), ...(parent?.signals ?? [])];
    if (parent) parent.#children.add(this);
  }

  get open(): boolean {
    return this.id !== NONE && this.pool.id !== NONE;
  }

  get halted(): boolean {
    return this.paused || this.parent?.halted === true;
  }

  get isAwaited(): boolean {
    return this.#waits > 0 || this.parent?.isAwaited === true;
  }

  get counts(): [queued: number, running: number] {
    return this.open ? native.groupCounts(this.id) : [0, 0];
  }

  // A repeating task that is between its runs is neither queued nor an operation.
  get hasWorkToCome(): boolean {
    return this.counts[0] > 0 || this.live > [...this.jobs()].length;
  }

  get hasUnread(): boolean {
    void this.counts; // takes the lock: a group goes idle just before its last job is marked ended
    return [...this.jobs()].some(({ id }) => native.ended(id));
  }

  within(other: JobGroup): boolean {
    return this === other || this.parent?.within(other) === true;
  }

  *jobs(): Iterable<Job> {
    yield* this.#jobs;
    for (const child of this.#children) if (child.live > 0) yield* child.jobs();
  }

  someJob(holds: (job: Job) => boolean): boolean {
    let tries = 0;
    for (const job of this.jobs()) {
      if (holds(job)) return true;
      if (++tries === LOOK_AHEAD) break;
    }
    return false;
  }

  add(job: Job, extension: TaskExtension): void {
    extension.removeWhenEnded(this.#jobs.add(job));
    this.count(1);
  }

  count(change: number): void {
    this.live += change;
    this.onChange?.();
    this.parent?.count(change);
    if (this.#references === 0 && this.live === 0) this.release();
  }

  // What is queued in a paused group does not keep the process alive, but what is running does.
  setPaused(paused: boolean): void {
    const { pool } = this;
    if (paused === this.paused || !this.open || (paused && pool.closing)) return;
    this.paused = paused;
    native.pauseGroup(this.id, paused);
    pool.pausedGroups[paused ? 'add' : 'delete'](this);
    this.#stopWatchingPause?.();
    this.#stopWatchingPause = paused
      ? pool.watch(this, () => {}, pool.backend.policy.keepAlive)
      : undefined;
    this.onChange?.();
    pool.threadsChanged();
  }

  cancel(why: string): number {
    return this.open
      ? this.pool.canceller.cancel(why, () => native.cancelGroup(this.id), this.jobs())
      : 0;
  }

  abandonPause(why: string): void {
    if (!this.paused || !this.open) return;
    this.pool.canceller.cancel(why, () => native.liftPause(this.id), this.jobs());
    this.setPaused(false);
  }

  /** Calls `abandonPause` on this group, and on each paused descendant. */
  abandonPauses(why: string): void {
    if (this.pool.pausedGroups.size === 0) return;
    this.abandonPause(why);
    for (const child of this.#children) child.abandonPauses(why);
  }

  whenReleased(released: () => void): void {
    this.#whenReleased.push(released);
  }

  retain(): void {
    this.#references++;
  }

  /** Undoes `retain`. With no reference left, the core's group is released once its work has ended. */
  unretain(): void {
    this.#references--;
    this.count(0);
  }

  /** Its TaskGroup or operation is gone, so nobody can end a pause. */
  drop(): void {
    this.abandonPause('its group was dropped while paused');
    this.unretain();
  }

  /** Notes a wait for `future`, which is pending and settles when the group's work is done. */
  awaited(future: Future<unknown>, timed: boolean): void {
    const { pool, id } = this;
    if (!this.open) return;
    // An earlier wait has marked the needs of every job, but a task must note each for itself.
    const needsAreMarked = this.isAwaited && !effectiveExecution();
    const execution = pool.currentTask();
    if (execution && !execution.waits?.has(future)) {
      native.wantGroup(id, true);
      future.listen(() => this.open && native.wantGroup(id, false));
      execution.executor.yieldSlot(execution, undefined, future, this);
    }
    if (!timed) {
      this.#countWait(1);
      future.listen(() => this.#countWait(-1));
    }
    if (needsAreMarked || !pool.dependents?.size) return;
    for (const { needs } of this.jobs()) if (needs) pool.dependents.awaitedNeeds(needs, timed);
  }

  /** Runs some of the group's work on a blocked thread. See `Source.help` in futures/future.ts. */
  help(racing: boolean): boolean {
    const { pool } = this;
    if (!this.open) return false;
    if (this.someJob((job) => job.help(racing))) return true;
    if (!this.open) return true;
    const [queued, running] = this.counts;
    const inside = pool.currentTask() !== undefined;
    if (queued > 0 && running === 0 && this.halted) throw deadlock(PAUSED_GROUP);
    if (queued > 0 && running === 0 && !inside && (pool.isPaused() || pool.backend.needsEventLoop))
      throw heldBackError(pool);
    if (inside && queued > 0) {
      native.wantGroup(this.id, true); // lets its queued tasks bypass a pool pause
      native.wantGroup(this.id, false);
    }
    if (racing && othersCanRun(pool)) return false;
    // A balanced loop that has begun counts as running, and may still need a helper.
    return (
      queued + running > 0 && pool.backend.prepareGuest() && this.open && native.helpGroup(this.id)
    );
  }

  checkForDeadlock(): void {
    if (this.paused && !this.pool.currentTask()) throw deadlock(PAUSED_GROUP);
    const holders = (this.pool.closures?.executions ?? []).filter(
      (task) => !task?.permitReleasedFor && task?.group?.within(this),
    );
    if (holders.length >= this.limit) throw deadlock(NEEDS_EVENT_LOOP);
    this.parent?.checkForDeadlock();
  }

  closureHoldingPermit(): Job | undefined {
    const mayBeStuck = () => this.counts[1] === 0 || this.pool.currentTask() !== undefined;
    for (const job of this.limit < Infinity && mayBeStuck() ? this.jobs() : []) {
      const { id, isClosure, extension } = job;
      if (
        isClosure &&
        extension?.hasAffinity &&
        !native.exhausted(id) &&
        native.nextNeeded(id) === id
      )
        return job;
    }
    return this.parent?.closureHoldingPermit();
  }

  #countWait(change: number): void {
    this.#waits += change;
    this.pool.awaitedGroups[this.#waits > 0 ? 'add' : 'delete'](this);
    this.pool.keepAlive.review();
    this.pool.wakeCallerRuns();
  }

  /** Also for when the pool has closed, which frees the core's groups. */
  release(): void {
    if (this.open) native.releaseGroup(this.id);
    for (const released of this.#whenReleased.splice(0)) released();
    this.id = NONE;
    if (this.parent) this.parent.#children.delete(this);
  }
}
