import { checkInteger, deadlock, invalid } from '../errors.js';
import { Future, Outcome } from '../futures/future.js';
import { noWork } from '../futures/parts.js';
import { expectMail } from '../native/mailbox.js';
import { checkOptions, checkString } from '../pool/checks.js';
import type { Engine } from '../pool/engine.js';
import { Form } from '../pool/options.js';
import { readCall } from '../pool/submit.js';
import { checkSignal } from '../pool/terms.js';
import { submitAs } from '../service/submit.js';
import { readLastMail } from '../service/waits.js';
import type { ThreadPool } from '../thread-pool.js';
import { Cohort } from './cohort.js';

export interface GroupOptions {
  name?: string | undefined;
  /** How many of its tasks, with its children's, may run at once. By default, any number. */
  limit?: number | undefined;
  /** Its share of the starts beside its siblings', from 1e-6 to 1e6: 1 by default. */
  weight?: number | undefined;
  /** Cancels its tasks and its children's, and those that are submitted later. */
  signal?: AbortSignal | undefined;
}

const FORMS = { Task: Form.task, Loop: Form.loop, Blocks: Form.blocks, Sequence: Form.sequence };

const dropped = new FinalizationRegistry<Cohort>((cohort) => cohort.drop());
const followed = new WeakSet<Engine>();

/** Only until the pool has closed, since the registry keeps its options, which may keep the group. */
function watchForDrop(group: TaskGroup, cohort: Cohort): void {
  const { engine } = cohort;
  if (!cohort.open) return;
  dropped.register(group, cohort, engine);
  if (!followed.has(engine)) engine.follow({ closed: () => dropped.unregister(engine) });
  followed.add(engine);
}

/**
 * Some of a pool's tasks, which are limited, paused, cancelled and waited for together. Whatever is
 * done to a group is done to its children too. Only `group()` makes one.
 */
export class TaskGroup {
  readonly name: string;
  readonly limit: number;
  readonly weight: number;
  readonly #cohort: Cohort;
  /** What it was made by, which must not be collected before it is. */
  readonly parent: ThreadPool | TaskGroup;

  declare detachTask: ThreadPool['detachTask'];
  declare submitTask: ThreadPool['submitTask'];
  declare detachLoop: ThreadPool['detachLoop'];
  declare submitLoop: ThreadPool['submitLoop'];
  declare detachBlocks: ThreadPool['detachBlocks'];
  declare submitBlocks: ThreadPool['submitBlocks'];
  declare detachSequence: ThreadPool['detachSequence'];
  declare submitSequence: ThreadPool['submitSequence'];

  static {
    for (const [shape, form] of Object.entries(FORMS)) {
      for (const verb of ['detach', 'submit']) {
        const value = function (this: TaskGroup, ...args: unknown[]) {
          const [first, end, work, options] = form === Form.task ? [0, 1, ...args] : args;
          const cohort = this.#cohort;
          const call = readCall(
            cohort.engine,
            form,
            verb === 'detach',
            first as number,
            end as number,
            work,
            options,
          );
          return submitAs(call, { cohort });
        };
        Object.defineProperty(TaskGroup.prototype, verb + shape, {
          value,
          writable: true,
          configurable: true,
        });
      }
    }
  }

  /** @internal */
  constructor(engine: Engine, parent: ThreadPool | TaskGroup, options: unknown = {}) {
    if (typeof engine?.follow !== 'function')
      throw invalid('a TaskGroup', 'made by group()', engine);
    const given = checkOptions(options, ['name', 'limit', 'weight', 'signal']);
    const { name = '', limit = Infinity, weight = 1, signal } = given;
    if (typeof weight !== 'number' || !(weight >= 1e-6 && weight <= 1e6))
      throw invalid('weight', 'a number from 1e-6 to 1e6', weight);
    this.name = checkString('name', name);
    this.limit =
      limit === Infinity ? limit : checkInteger('limit', limit, 1, Number.MAX_SAFE_INTEGER);
    this.weight = weight;
    this.parent = parent;
    const above = parent instanceof TaskGroup ? parent.#cohort : undefined;
    this.#cohort = new Cohort(engine, above, {
      limit: this.limit,
      weight,
      signal: checkSignal(signal),
    });
    watchForDrop(this, this.#cohort);
    for (const key of ['limit', 'weight']) Object.defineProperty(this, key, { writable: false });
  }

  /** Makes a child, whose tasks count as this group's too. */
  group(options?: GroupOptions): TaskGroup {
    return new TaskGroup(this.#cohort.engine, this, options);
  }

  get tasksQueued(): number {
    return this.#cohort.counts[0];
  }

  get tasksRunning(): number {
    return this.#cohort.counts[1];
  }

  get tasksTotal(): number {
    const [queued, running] = this.#cohort.counts;
    return queued + running;
  }

  /** Whether it is paused itself. A parent's pause holds it as well. */
  get paused(): boolean {
    return this.#cohort.paused;
  }

  /** Lets its running tasks finish, and starts no other. Closing the pool then cancels its queue. */
  pause(): void {
    this.#cohort.setPaused(true);
  }

  unpause(): void {
    this.#cohort.setPaused(false);
  }

  /** Drops its queued tasks, tells its running ones to stop, and returns how many that makes. */
  cancelAll(): number {
    return this.#cohort.cancel('so were all those of its group');
  }

  /**
   * Resolves when no task of its is left or, while it is paused, none is running. Any task may wait
   * for a group but one that is in it, which gets `ERR_BOBBIN_DEADLOCK`.
   */
  async wait(): Promise<void> {
    const cohort = this.#cohort;
    const { engine } = cohort;
    if (engine.currentTask()?.cohort?.within(cohort))
      throw deadlock('a task cannot wait for its own group, which would be waiting for the task');
    if (!cohort.open) return;
    const idle = new Future(noWork);
    engine.watch(cohort, () => idle.settle(Outcome.fulfilled, undefined));
    cohort.awaited(idle, false);
    expectMail(engine.id);
    await idle;
    await readLastMail(() => this.#cohort.hasUnread);
  }

  /** Waits for it, for `await using`. What its pause, or a child's, keeps back is cancelled first. */
  [Symbol.asyncDispose](): Promise<void> {
    this.#cohort.abandonPauses('its group was disposed of while paused');
    return this.wait();
  }
}
