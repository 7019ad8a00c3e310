// What the algorithms share: reading items lazily, and running work on them a batch to a task.

import { Future } from '../../futures/future.js';
import { type Failure, Outcome } from '../../futures/outcome.js';
import { KernelWork } from '../../kernels/kernel.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Driver } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import type { TaskFunction } from '../../tasks/source.js';
import { type CheckedWork, checkWork } from '../../tasks/work.js';
import { deadlock } from '../../util/errors.js';
import { Operation } from '../groups/operation.js';
import type { CheckedOptions } from '../task-options/options.js';
import { addItemToStack, itemOf, rewriteBatchPath } from './item-errors.js';
import { ItemReader } from './item-reader.js';
import { readAlgorithmOptions } from './options.js';
import { type Batch, type BatchResult, Mode, runBatch } from './run-batch.js';

/** A batch grows toward this many milliseconds, which hide the cost of a task. */
const TARGET = 1;
/** The most that a batch may grow over the previous one, as a factor. */
const GROWTH = 4;
/** The most items in a batch from an array. */
const LONGEST_OF_ARRAY = 8192;
/** The most items in a batch from an iterable, which bounds how far that is read ahead. */
const LONGEST = 64;
/** The most batches in flight. It bounds the read-ahead when `concurrency` is nearly unlimited. */
const WIDEST_WINDOW = 2 ** 16;

export abstract class Batcher extends Operation {
  readonly future: Future<unknown>;
  protected readonly reader: ItemReader;
  /** How many items the next batch should have. */
  protected size = 1;
  protected running = 0;
  readonly #work: CheckedWork;
  readonly #plan: CheckedOptions;
  readonly #signal: AbortSignal | undefined;
  #arrived: (() => void)[] = [];
  /** The earliest failure. `at` is its place among the items, and `item` the one to blame, if any. */
  #failure: (Failure & { readonly at: number; readonly item: number | undefined }) | undefined;

  /** `keys` names the options that this algorithm takes beside priority, signal and label. */
  constructor(
    pool: PoolHandle,
    items: unknown,
    work: unknown,
    options: unknown,
    keys: string[] = [],
  ) {
    const reader = new ItemReader(items, () => this.wake());
    const checked = checkWork('work', work);
    const { plan, signal } = readAlgorithmOptions(pool, Form.task, checked, options, keys);
    super(pool);
    this.future = new Future(this);
    this.reader = reader;
    this.#work = checked;
    this.#plan = plan;
    this.#signal = signal;
  }

  /** Submits batches until the window is full, or no item is available. */
  protected abstract fill(): void;
  /** The algorithm's result. Called once all items have been read and no task is running. */
  protected abstract result(): unknown;

  /** How many batches to keep in flight: enough that no pool thread waits for this thread. */
  protected get window(): number {
    const { maxThreadCount, backend } = this.pool;
    return Math.min(
      2 * Math.max(maxThreadCount, 1) * backend.policy.concurrency + 2,
      WIDEST_WINDOW,
    );
  }

  start(selfDriven = !this.reader.isAsync): Future<unknown> {
    this.begin(this.#signal, selfDriven);
    this.stepNow();
    return this.future;
  }

  override help(racing: boolean): boolean {
    if (this.reader.isAsync)
      throw deadlock("an async iterable needs this thread's event loop; use await");
    return super.help(racing);
  }

  protected take(): unknown[] | undefined {
    const { length, taken } = this.reader;
    const share = length === undefined ? Infinity : Math.ceil((length - taken) / (2 * this.window));
    return this.reader.take(Math.min(this.size, Math.max(share, 1)));
  }

  /** Submits the batch as one task. `arrived` gets its values, in a later step. */
  protected run(batch: Batch, arrived: (values: unknown[]) => void): void {
    const task = {
      form: Form.task,
      first: 0,
      end: 1,
      work: this.#workFor(batch),
      plan: this.#plan,
    };
    const { first, items } = batch;
    const { length } = items;
    const handleResult = ({ outcome, content }: Future<unknown>) => {
      this.running--;
      if (outcome === Outcome.cancelled) return this.#fail(first, content, undefined, outcome);
      if (outcome === Outcome.rejected) return this.#failBatch(batch, content);
      const { values, ms, failure } =
        this.#work instanceof KernelWork
          ? { values: [content], ms: Infinity, failure: undefined }
          : (content as BatchResult);
      const longest = this.reader.length === undefined ? LONGEST : LONGEST_OF_ARRAY;
      this.size = Math.max(
        Math.min(Math.floor(length * Math.min(TARGET / ms, GROWTH)), longest),
        1,
      );
      if (failure) this.#fail(first + values.length, failure.error, first + values.length);
      this.#attempt(first, () => arrived(values));
    };
    try {
      this.submit(task, (future) => this.#arrived.push(() => handleResult(future)));
    } catch (error) {
      this.#failBatch(batch, error); // a kernel refuses a wrong item at once
      throw error;
    }
    this.running++;
  }

  protected step(): void {
    for (const handleResult of this.#arrived.splice(0)) handleResult();
    const failed = () => this.stopped ?? this.#failure;
    if (!failed()) this.#attempt(Infinity, () => this.fill());
    if (failed()) this.reader.close();
    if (this.running > 0 || !(failed() || this.reader.done)) return;
    let value: unknown;
    if (!failed()) {
      this.#attempt(Infinity, () => {
        value = this.result();
      });
    }
    const failure = this.#failure;
    if (failure?.item !== undefined && !this.stopped) addItemToStack(failure.error, failure.item);
    this.end(failure, value);
  }

  #workFor(batch: Batch): CheckedWork {
    const work = this.#work;
    if (work instanceof KernelWork) return work.with(...batch.items);
    if (work instanceof IsolatedWork) return work.through(Driver.batch, batch);
    return () => runBatch(work as TaskFunction, batch);
  }

  #attempt(at: number, run: () => void): void {
    try {
      run();
    } catch (error) {
      this.#fail(at, error);
    }
  }

  #failBatch({ mode, first, items }: Batch, error: unknown): void {
    const work = this.#work;
    const last = first + items.length - 1;
    const thrownBy = itemOf(error);
    let item: number | undefined;
    if (work instanceof KernelWork) {
      const { code } = error as { code?: unknown };
      if (code === 'ERR_BOBBIN_KERNEL' || code === 'ERR_BOBBIN_INVALID_ARGUMENT') item = last;
    } else if (thrownBy !== undefined) {
      // Closures of several batches may throw one object, which then has another batch's mark.
      item = thrownBy >= first && thrownBy <= last ? thrownBy : first;
    } else if (work instanceof IsolatedWork) {
      item = rewriteBatchPath(error, work.args.length, first, mode !== Mode.reduce);
    }
    this.#fail(first, error, item);
  }

  #fail(at: number, error: unknown, item?: number, outcome = Outcome.rejected): void {
    if (!this.#failure || at < this.#failure.at) this.#failure = { at, item, outcome, error };
  }
}
