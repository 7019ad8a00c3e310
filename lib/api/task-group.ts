import { native } from '../binding/addon.js';
import { drainWhile } from '../events/completion-queue.js';
import { expectCompletion } from '../events/pump.js';
import { GroupDirectory, type GroupEntry } from '../features/groups/directory.js';
import type { GroupHandle } from '../features/groups/group-handle.js';
import { followAbort } from '../features/groups/shared-abort.js';
import { withOptions } from '../features/task-options/call.js';
import type {
  RangeOptions,
  SingleTaskOptions,
  TaskOptions,
} from '../features/task-options/options.js';
import { submitExtended } from '../features/task-options/submission.js';
import { Future } from '../futures/future.js';
import type { MultiFuture } from '../futures/multi-future.js';
import { Outcome } from '../futures/outcome.js';
import { noWork } from '../futures/parts.js';
import { readCall } from '../runtime/call.js';
import type { TaskExecution } from '../runtime/execution.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { Answer } from '../runtime/submit.js';
import { Form } from '../tasks/form.js';
import type { Work } from '../tasks/work.js';
import { checkOptions, checkSignal, checkString } from '../util/checks.js';
import { checkInteger, deadlock, invalid } from '../util/errors.js';
import { INSPECT, standIn } from '../util/inspecting.js';

export interface GroupOptions {
  name?: string | undefined;
  /** How many of its tasks, with its children's, may run at once. By default, any number. */
  limit?: number | undefined;
  /** Its share of the starts beside its siblings', from 1e-6 to 1e6: 1 by default. */
  weight?: number | undefined;
  /** Cancels its tasks and its children's, and those that are submitted later. */
  signal?: AbortSignal | undefined;
}

// A task may have been given a new TaskGroup since the last one was collected.
const dropped = new FinalizationRegistry<GroupEntry>(({ handle, taskGroup }) =>
  taskGroup?.deref() ? handle.unretain() : handle.drop(),
);
const observed = new WeakSet<PoolHandle>();

/**
 * Releases the group's handle when the TaskGroup is collected. The registration ends when the pool
 * closes, since the registry keeps the handle's options, which may keep the group alive.
 */
function watchForDrop(group: TaskGroup, entry: GroupEntry): void {
  const { pool, open } = entry.handle;
  if (!open) return;
  dropped.register(group, entry, pool);
  if (!observed.has(pool)) pool.observe({ closed: () => dropped.unregister(pool) });
  observed.add(pool);
}

/** @internal Checks the options of `group()`, and makes the core's group. */
export function makeGroup(
  pool: PoolHandle,
  parent: GroupHandle | undefined,
  options: unknown = {},
): GroupEntry {
  const given = checkOptions(options, ['name', 'limit', 'weight', 'signal']);
  const { name = '', limit = Infinity, weight = 1, signal } = given;
  if (typeof weight !== 'number' || !(weight >= 1e-6 && weight <= 1e6))
    throw invalid('weight', 'a number from 1e-6 to 1e6', weight);
  return GroupDirectory.of(pool).add(parent, {
    name: checkString('name', name),
    limit: limit === Infinity ? limit : checkInteger('limit', limit, 1, Number.MAX_SAFE_INTEGER),
    weight,
    signal: checkSignal(signal),
  });
}

/** @internal The group of a running task, whose pool is `pool`. */
export function taskGroupOf(task: TaskExecution, pool: TaskGroup['parent']): TaskGroup | undefined {
  const directory = GroupDirectory.of(task.pool as PoolHandle);
  const path = task.isIsolated ? directory.adopt(task.id) : directory.pathTo(task.group);
  let group: TaskGroup | undefined;
  for (const entry of path)
    group = (entry.taskGroup?.deref() as TaskGroup) ?? new TaskGroup(entry, group ?? pool);
  return group;
}

/**
 * Some of a pool's tasks, which are limited, paused, cancelled and waited for together. Whatever is
 * done to a group is done to its children too. Only `group()` makes one.
 */
export class TaskGroup {
  readonly name: string;
  readonly limit: number;
  readonly weight: number;
  readonly #handle: GroupHandle;
  readonly #isAdopted: boolean;
  // `parent` is declared in thread-pool.ts.

  /** @internal */
  constructor(entry: GroupEntry, parent: TaskGroup['parent']) {
    const handle = entry?.handle;
    if (typeof handle?.retain !== 'function')
      throw invalid('a TaskGroup', 'made by group()', entry);
    this.name = entry.name;
    this.limit = handle.limit;
    this.weight = entry.weight;
    Object.assign(this, { parent });
    this.#handle = handle;
    this.#isAdopted = entry.isAdopted;
    if (entry.taskGroup) handle.retain(); // the first has the handle's first reference
    entry.taskGroup = new WeakRef(this);
    watchForDrop(this, entry);
    for (const key of ['limit', 'weight']) Object.defineProperty(this, key, { writable: false });
  }

  /** As the pool's, in this group. */
  detachTask(work: Work<[], unknown>, options?: SingleTaskOptions): void {
    this.#submit(Form.task, true, 0, 1, work, options);
  }

  /** As the pool's, in this group. */
  submitTask<R>(work: Work<[], R>, options?: SingleTaskOptions): Future<Awaited<R>> {
    return this.#submit(Form.task, false, 0, 1, work, options);
  }

  /** As the pool's, in this group. */
  detachLoop(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: RangeOptions,
  ): void {
    this.#submit(Form.loop, true, first, end, work, options);
  }

  /** As the pool's, in this group. */
  submitLoop(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: RangeOptions,
  ): MultiFuture<void> {
    return this.#submit(Form.loop, false, first, end, work, options);
  }

  /** As the pool's, in this group. */
  detachBlocks(
    first: number,
    end: number,
    work: Work<[begin: number, end: number], unknown>,
    options?: RangeOptions,
  ): void {
    this.#submit(Form.blocks, true, first, end, work, options);
  }

  /** As the pool's, in this group. */
  submitBlocks<R>(
    first: number,
    end: number,
    work: Work<[begin: number, end: number], R>,
    options?: RangeOptions,
  ): MultiFuture<Awaited<R>> {
    return this.#submit(Form.blocks, false, first, end, work, options);
  }

  /** As the pool's, in this group. */
  detachSequence(
    first: number,
    end: number,
    work: Work<[i: number], unknown>,
    options?: TaskOptions,
  ): void {
    this.#submit(Form.sequence, true, first, end, work, options);
  }

  /** As the pool's, in this group. */
  submitSequence<R>(
    first: number,
    end: number,
    work: Work<[i: number], R>,
    options?: TaskOptions,
  ): MultiFuture<Awaited<R>> {
    return this.#submit(Form.sequence, false, first, end, work, options);
  }

  /** Makes a child, whose tasks count as this group's too. */
  group(options?: GroupOptions): TaskGroup {
    return new TaskGroup(makeGroup(this.#handle.pool, this.#handle, options), this);
  }

  get tasksQueued(): number {
    return this.#handle.counts[0];
  }

  get tasksRunning(): number {
    return this.#handle.counts[1];
  }

  get tasksTotal(): number {
    const [queued, running] = this.#handle.counts;
    return queued + running;
  }

  /**
   * Whether this group itself is paused. An ancestor's pause also stops its tasks from starting.
   */
  get paused(): boolean {
    const { open, id, paused } = this.#handle;
    return this.#isAdopted && open ? native.groupPaused(id) : paused;
  }

  /**
   * Lets its running tasks finish, and starts no other. Closing the pool then cancels its queue.
   */
  pause(): void {
    this.#setPaused(true);
  }

  unpause(): void {
    this.#setPaused(false);
  }

  /** Drops its queued tasks, asks its running ones to stop, and returns how many that makes. */
  cancelAll(): number {
    return this.#handle.cancel('so were all those of its group');
  }

  /**
   * Resolves when no task of its is left or, while it is paused, none is running. Any task may wait
   * for a group but one that is in it, which gets `ERR_BOBBIN_DEADLOCK`.
   */
  async wait(): Promise<void> {
    const group = this.#handle;
    const { pool } = group;
    if (pool.currentTask()?.group?.within(group))
      throw deadlock('a task cannot wait for its own group, which would be waiting for the task');
    if (!group.open) return;
    const idle = new Future(noWork);
    pool.watch(group, () => idle.settle(Outcome.fulfilled, undefined));
    group.awaited(idle, false);
    expectCompletion(pool.id);
    await idle;
    await drainWhile(() => this.#handle.hasUnread);
  }

  /**
   * Waits for the group, for `await using`. Tasks that are kept back by its pause, or by a
   * descendant's, are cancelled first.
   */
  [Symbol.asyncDispose](): Promise<void> {
    this.#handle.abandonPauses('its group was disposed of while paused');
    return this.wait();
  }

  /** @internal */
  [INSPECT](): object {
    if (!(#handle in this)) return this;
    const { open, counts } = this.#handle;
    return standIn(this, 'TaskGroup', {
      ...(this.name && { name: this.name }),
      state: open ? (this.paused ? 'paused' : 'open') : 'closed',
      limit: this.limit,
      weight: this.weight,
      tasksQueued: counts[0],
      tasksRunning: counts[1],
    });
  }

  #setPaused(paused: boolean): void {
    if (this.#isAdopted)
      throw invalid(
        'a group to pause or unpause',
        'one that this thread made',
        this,
        "another thread's; use thisThread.owner",
      );
    this.#handle.setPaused(paused);
  }

  #submit<F extends Answer>(
    form: Form,
    detached: boolean,
    first: number,
    end: number,
    work: unknown,
    options: unknown,
  ): F {
    const group = this.#handle;
    const call = withOptions(readCall(group.pool, form, detached, first, end, work), options);
    if (!group.isForeign) return submitExtended(call, { group }) as F;
    // The core keeps a group's closures in one thread's queue.
    if (typeof work === 'function')
      throw invalid('work', "a kernel or an isolated task, in another thread's group", work);
    followAbort(group);
    const answer = submitExtended(call, { group });
    followAbort(group); // it may have aborted meanwhile
    return answer as F;
  }
}
