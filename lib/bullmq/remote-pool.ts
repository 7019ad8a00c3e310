import { EventEmitter } from 'node:events';
import type { RangeOptions, TaskOptions } from '../features/task-options/options.js';
import { type CloseOptions, readDrain } from '../features/waits/options.js';
import type { Future } from '../futures/future.js';
import { MultiFuture } from '../futures/multi-future.js';
import { Outcome } from '../futures/outcome.js';
import { refuse } from '../runtime/submit.js';
import { Form } from '../tasks/form.js';
import { AbortWatch } from '../util/abort-watch.js';
import type { Bound } from '../util/bound.js';
import { checkOptions } from '../util/checks.js';
import { closedError } from '../util/errors.js';
import { Catalog } from './catalog.js';
import { JobClient } from './job-client.js';
import { type Defaults, readRemoteCall } from './job-specs.js';
import {
  QUEUE_KEYS,
  type QueueOptions,
  type RetryOptions,
  readAddress,
  readIntegers,
  readRetries,
} from './options.js';
import { RemoteCall } from './remote-call.js';

/** The options of `new RemotePool()`. */
export interface RemotePoolOptions extends QueueOptions, RetryOptions {
  /** How many blocks a range has unless its call says; 16 by default. */
  blocks?: number | undefined;
  /** How long Redis may be out of reach before the jobs that are out fail; 30 s by default. */
  offlineTimeout?: number | undefined;
}

/** The options of a {@link RemotePool}'s task and sequence methods. */
export interface RemoteTaskOptions
  extends Pick<TaskOptions, 'priority' | 'signal' | 'timeout' | 'delay' | 'label'>,
    RetryOptions {}

/** The options of a {@link RemotePool}'s loop and blocks methods. */
export interface RemoteRangeOptions
  extends RemoteTaskOptions,
    Pick<RangeOptions, 'blocks' | 'blockSize'> {}

type RemoteWork<Args extends unknown[], Result> =
  Bound<'kernel', [], Result> | Bound<'isolated', Args, Result>;

// The latest goes first, so that cancelling one does not make way for the next to start.
const aborts = new AbortWatch<Future<unknown>>((futures, reason) => {
  for (const future of futures.reverse()) future.cancel(reason);
});

/**
 * A pool whose tasks are jobs of a BullMQ queue, which `serveQueue` runs on other machines. A job
 * runs at least once. It keeps the process alive until it is closed.
 *
 * Work that cannot cross machines throws `ERR_BOBBIN_INVALID_ARGUMENT` at the call. A Redis that is
 * out of reach is `ERR_BOBBIN_TIMEOUT`. A detached task's failure is the `'error'` event. See
 * docs/queues.md.
 */
export class RemotePool extends EventEmitter<{ error: [error: unknown] }> {
  readonly #defaults: Defaults;
  readonly #client: JobClient;
  readonly #unsettled = new Set<Future<unknown>>();
  #closed: Promise<void> | undefined;

  /**
   * Creates a pool that sends its tasks to the BullMQ queue called `name`.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT`
   */
  constructor(name: string, options: RemotePoolOptions) {
    super();
    const given = checkOptions(options, [
      ...QUEUE_KEYS,
      'attempts',
      'backoff',
      'blocks',
      'offlineTimeout',
    ]);
    const address = readAddress(name, given);
    const { blocks = 16, offlineTimeout = 30_000 } = readIntegers(given, {
      blocks: 1,
      offlineTimeout: 1,
    });
    this.#defaults = { catalog: new Catalog(given.tasks), retries: readRetries(given), blocks };
    this.#client = new JobClient(name, address, offlineTimeout);
  }

  /** Queues one job, with no future. */
  detachTask(work: RemoteWork<[], unknown>, options?: RemoteTaskOptions): void {
    this.#submit(Form.task, true, 0, 1, work, options);
  }

  /** Queues one job. */
  submitTask<R>(work: RemoteWork<[], R>, options?: RemoteTaskOptions): Future<Awaited<R>> {
    return this.#submit(Form.task, false, 0, 1, work, options) as Future<Awaited<R>>;
  }

  /** Like {@link submitLoop}, with no future. */
  detachLoop(
    first: number,
    end: number,
    work: RemoteWork<[i: number], unknown>,
    options?: RemoteRangeOptions,
  ): void {
    this.#submit(Form.loop, true, first, end, work, options);
  }

  /** Runs `work` for each index, with a job for each block. */
  submitLoop(
    first: number,
    end: number,
    work: RemoteWork<[i: number], unknown>,
    options?: RemoteRangeOptions,
  ): MultiFuture<void> {
    return this.#submit(Form.loop, false, first, end, work, options) as MultiFuture<void>;
  }

  /** Like {@link submitBlocks}, with no future. */
  detachBlocks(
    first: number,
    end: number,
    work: RemoteWork<[begin: number, end: number], unknown>,
    options?: RemoteRangeOptions,
  ): void {
    this.#submit(Form.blocks, true, first, end, work, options);
  }

  /** Runs `work` as a job for each block of the range. */
  submitBlocks<R>(
    first: number,
    end: number,
    work: RemoteWork<[begin: number, end: number], R>,
    options?: RemoteRangeOptions,
  ): MultiFuture<Awaited<R>> {
    return this.#submit(Form.blocks, false, first, end, work, options) as MultiFuture<Awaited<R>>;
  }

  /** Like {@link submitSequence}, with no future. */
  detachSequence(
    first: number,
    end: number,
    work: RemoteWork<[i: number], unknown>,
    options?: RemoteTaskOptions,
  ): void {
    this.#submit(Form.sequence, true, first, end, work, options);
  }

  /** Runs `work` as a job for each index. */
  submitSequence<R>(
    first: number,
    end: number,
    work: RemoteWork<[i: number], R>,
    options?: RemoteTaskOptions,
  ): MultiFuture<Awaited<R>> {
    return this.#submit(Form.sequence, false, first, end, work, options) as MultiFuture<Awaited<R>>;
  }

  /**
   * Refuses new work, waits for its jobs or cancels them, and disconnects. If the queue has no
   * server, detached jobs are left in Redis for one to come. It is safe to call twice.
   */
  close(options?: Pick<CloseOptions, 'drain'>): Promise<void> {
    if (!readDrain(options)) for (const future of [...this.#unsettled].reverse()) future.cancel();
    this.#closed ??= this.#client.close();
    return this.#closed;
  }

  /** The same as {@link close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #submit(
    form: Form,
    detached: boolean,
    first: number,
    end: number,
    work: unknown,
    options: unknown,
  ): Future<unknown> | undefined {
    const call = { form, detached, first, end };
    const { specs, signal, failure } = readRemoteCall(this.#defaults, call, work, options);
    if (this.#closed) return refuse(call, closedError());
    if (failure) return refuse(call, failure);
    if (signal?.aborted)
      return detached ? undefined : refuse(call, signal.reason, Outcome.cancelled);
    if (specs.length === 0) return MultiFuture.from([]);
    const report = (error: unknown) => queueMicrotask(() => this.emit('error', error));
    const { future } = new RemoteCall(
      this.#client,
      specs,
      form !== Form.task,
      detached ? report : undefined,
    );
    this.#unsettled.add(future);
    future.listen(() => this.#unsettled.delete(future));
    const link = signal && aborts.add(signal, future);
    if (link) future.listen(() => link.remove());
    return future;
  }
}
