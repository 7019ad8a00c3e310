import { drainWhile } from '../events/completion-queue.js';
import { expectCompletion } from '../events/pump.js';
import { GroupHandle } from '../features/groups/group-handle.js';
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

const dropped = new FinalizationRegistry<GroupHandle>((group) => group.drop());
const observed = new WeakSet<PoolHandle>();

/**
 * Releases the group's handle when the TaskGroup is collected. The registration ends when the pool
 * closes, since the registry keeps the handle's options, which may keep the group alive.
 */
function watchForDrop(group: TaskGroup, handle: GroupHandle): void {
  const { pool } = handle;
  if (!handle.open) return;
  dropped.register(group, handle, pool);
  if (!observed.has(pool)) pool.observe({ closed: () => dropped.unregister(pool) });
  observed.add(pool);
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
  // `parent` is declared in thread-pool.ts.

  /** @internal */
  constructor(pool: PoolHandle, parent: TaskGroup['parent'], options: unknown = {}) {
    if (typeof pool?.observe !== 'function') throw invalid('a TaskGroup', 'made by group()', pool);
    const given = checkOptions(options, ['name', 'limit', 'weight', 'signal']);
    const { name = '', limit = Infinity, weight = 1, signal } = given;
    if (typeof weight !== 'number' || !(weight >= 1e-6 && weight <= 1e6))
      throw invalid('weight', 'a number from 1e-6 to 1e6', weight);
    this.name = checkString('name', name);
    this.limit =
      limit === Infinity ? limit : checkInteger('limit', limit, 1, Number.MAX_SAFE_INTEGER);
    this.weight = weight;
    Object.assign(this, { parent });
    const above = parent instanceof TaskGroup ? parent.#handle : undefined;
    this.#handle = new GroupHandle(pool, above, {
      limit: this.limit,
      weight,
      signal: checkSignal(signal),
    });
    watchForDrop(this, this.#handle);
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
    return new TaskGroup(this.#handle.pool, this, options);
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
    return this.#handle.paused;
  }

  /**
   * Lets its running tasks finish, and starts no other. Closing the pool then cancels its queue.
   */
  pause(): void {
    this.#handle.setPaused(true);
  }

  unpause(): void {
    this.#handle.setPaused(false);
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
    const { open, paused, counts } = this.#handle;
    return standIn(this, 'TaskGroup', {
      ...(this.name && { name: this.name }),
      state: open ? (paused ? 'paused' : 'open') : 'closed',
      limit: this.limit,
      weight: this.weight,
      tasksQueued: counts[0],
      tasksRunning: counts[1],
    });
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
    return submitExtended(
      withOptions(readCall(group.pool, form, detached, first, end, work), options),
      {
        group,
      },
    ) as F;
  }
}
