// serveQueue: BullMQ's worker in front of a local pool.

import { EventEmitter } from 'node:events';
import {
  type Job,
  QueueEvents,
  type QueueEventsListener,
  RATE_LIMIT_ERROR,
  WaitingError,
  Worker,
} from 'bullmq';
import { ThreadPool } from '../api/thread-pool.js';
import { copy } from '../codec/marks.js';
import type { TaskOptions } from '../features/task-options/options.js';
import type { Future } from '../futures/future.js';
import { Form } from '../tasks/form.js';
import { IsolatedWork } from '../tasks/isolated.js';
import type { Work } from '../tasks/work.js';
import { checkOptions } from '../util/checks.js';
import { BobbinError, cancellation, invalid, isError } from '../util/errors.js';
import { Catalog } from './catalog.js';
import * as format from './format.js';
import { QUEUE_KEYS, type QueueOptions, readAddress, readIntegers } from './options.js';
import { closable, firstContact, hangUp, ignore, inTime, publish, wordsOf } from './waiting.js';

/** The options of {@link serveQueue}. */
export interface ServeOptions extends QueueOptions {
  /**
   * Where the jobs run. It stays open when the server closes, and if it closes so does the server.
   */
  pool: ThreadPool;
  /** How many jobs it holds at once; by default, as many as the pool can run. */
  concurrency?: number | undefined;
  /** As in BullMQ: how long a dead server keeps its jobs, 30,000 ms by default. */
  lockDuration?: number | undefined;
  /** As in BullMQ: how often to look for a dead server's jobs, 30,000 ms by default. */
  stalledInterval?: number | undefined;
  /** As for BullMQ: how many servers may die with one job before it fails, 1 by default. */
  maxStalledCount?: number | undefined;
}

interface Cancels extends QueueEventsListener {
  [format.CANCEL]: (event: { id: string }) => void;
  [format.PING]: () => void;
}

const LEAST = { concurrency: 1, lockDuration: 1, stalledInterval: 1, maxStalledCount: 0 };
/** How long Redis has to greet a server, and to take the last results of one that is closing. */
const REDIS_TIMEOUT = 10_000;

/** BullMQ acts on an error's name and message, so it gets none that a task has made. */
function failure(message: string, thrown: unknown, final: boolean): Error {
  const named = isError(thrown) ? thrown : undefined;
  const error = new Error(message === RATE_LIMIT_ERROR ? `Error: ${message}` : message);
  if (final || named?.name === 'UnrecoverableError') error.name = 'UnrecoverableError';
  error.stack = `${named?.stack ?? ''}`;
  return error;
}

const codeOf = (error: unknown) => error instanceof BobbinError && error.code;

/** A job is one part, so it takes one thread. */
function submit(
  pool: ThreadPool,
  form: Form,
  first: number,
  end: number,
  work: Work<number[], unknown>,
  options: TaskOptions,
): Future<unknown> {
  if (form === Form.task) return pool.submitTask(work as Work<[], unknown>, options);
  if (form === Form.sequence) return pool.submitSequence(first, end, work, options);
  const whole = { ...options, blocks: 1 };
  return form === Form.loop
    ? pool.submitLoop(first, end, work, whole)
    : pool.submitBlocks(first, end, work, whole);
}

/**
 * A plain job's result goes as JSON, which BullMQ would try to make only after the job had
 * succeeded.
 */
function checkPlain(value: unknown): unknown {
  if (Buffer.byteLength(JSON.stringify(value) ?? '') <= format.MOST_BYTES) return value;
  throw format.TOO_LARGE.toError('result', 'machine');
}

/**
 * BullMQ wakes no idle worker for a job with a priority that is moved back to wait. Setting the
 * priority does, but puts the job behind its equals, so a second call returns it to the front.
 */
async function announce(job: Job): Promise<void> {
  const { priority } = job;
  if (!priority) return;
  await job.changePriority({ priority });
  await job.changePriority({ priority, lifo: true });
}

/**
 * What {@link serveQueue} returns. It runs a queue's jobs until it is closed, and survives an
 * outage of Redis. Errors during an outage are its `'error'` event or, with no listener, a process
 * warning.
 */
export class QueueServer extends EventEmitter<{ error: [error: Error] }> {
  /** Resolves once it has reached Redis, and rejects if its first try fails. It goes on trying. */
  readonly ready: Promise<void>;
  readonly #pool: ThreadPool;
  readonly #catalog: Catalog;
  readonly #concurrency: number | undefined;
  readonly #worker: Worker;
  readonly #cancels: QueueEvents;
  readonly #running = new Set<Promise<unknown>>();
  /** Ends when the worker has been paused, and has stored its last result. */
  readonly #loop: Promise<void>;
  readonly #stopWatchingPool: () => void;
  #reached = false;
  #lastWarning = '';
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(name: string, options: ServeOptions) {
    super();
    const given = checkOptions(options, [...QUEUE_KEYS, 'pool', ...Object.keys(LEAST)]);
    const address = readAddress(name, given);
    const { pool } = given;
    if (!(pool instanceof ThreadPool)) throw invalid('pool', 'a ThreadPool', pool);
    // With no threads its kernels would run on the event loop, which has locks to renew.
    if (pool.closing || pool.places === 0)
      throw invalid('pool', 'open, with a thread', pool, 'one with none');
    const passed = readIntegers(given, LEAST);
    this.#pool = pool;
    this.#catalog = new Catalog(given.tasks);
    this.#concurrency = passed.concurrency;
    // BullMQ gives a signal only to a processor that declares three parameters.
    this.#worker = new Worker(
      name,
      (job, token, signal) => this.#take(job, token, signal),
      {
        ...address,
        concurrency: pool.places,
        ...passed,
        autorun: false,
        runRetryDelay: 1000,
      },
      closable,
    );
    this.#worker.on('error', (error) => this.#report(error));
    this.#cancels = new QueueEvents(
      format.cancelQueueOf(name),
      { ...address, blockingTimeout: 1000 },
      closable,
    );
    this.#cancels.on('error', ignore);
    this.#cancels.on<Cancels>(format.CANCEL, ({ id }: { id: string }) =>
      this.#worker.cancelJob(id),
    );
    this.#cancels.on<Cancels>(format.PING, () => publish(this.#worker, format.PONG).catch(ignore));
    this.#worker.getBackend().connection.client.then(() => {
      this.#reached = true;
    }, ignore);
    this.#stopWatchingPool = pool.whenClosing(() => this.close());
    this.#loop = this.#worker.run().catch((error) => this.#report(error));
    this.ready = firstContact(this.#worker, REDIS_TIMEOUT);
    this.ready.catch(ignore); // it has been reported
  }

  /** Takes no more jobs, finishes those that it has, and disconnects. It is safe to call twice. */
  close(): Promise<void> {
    this.#closed ??= this.#drain();
    return this.#closed;
  }

  /** The same as {@link close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** The worker's own `close` would wait for ever if Redis were down. */
  async #drain(): Promise<void> {
    const worker = this.#worker;
    this.#stopWatchingPool();
    await worker.pause(true);
    worker.getBackend().blockingConnection?.close(true).catch(ignore); // ends its wait for a job
    await Promise.allSettled(this.#running);
    if (this.#reached) await inTime(REDIS_TIMEOUT, this.#loop).catch(ignore);
    await Promise.all([worker.close(true), hangUp(this.#cancels)]);
  }

  #report(error: Error): void {
    if (this.#closed) return;
    const message = wordsOf(error);
    if (this.listenerCount('error') > 0) this.emit('error', error);
    else if (message !== this.#lastWarning)
      process.emitWarning(`Queue ${this.#worker.name}: ${message}`, 'BobbinWarning');
    this.#lastWarning = message;
  }

  async #take(job: Job, token?: string, signal?: AbortSignal): Promise<unknown> {
    if (this.#closed) return this.#giveBack(job, token);
    this.#worker.concurrency = this.#concurrency ?? Math.max(this.#pool.places, 1);
    const plain = !format.isMarked(job.data);
    const fail = (thrown: unknown, final: boolean) =>
      failure(plain ? format.summarize(thrown) : format.writeFailure(thrown), thrown, final);
    let message: format.JobMessage | undefined;
    try {
      message = plain ? undefined : format.readMessage(job.data);
    } catch (error) {
      throw fail(error, !format.isNewer(job.data));
    }
    const running = this.#run(job, message, signal);
    this.#running.add(running);
    try {
      return plain ? checkPlain(await running) : format.writeResult(await running);
    } catch (error) {
      if (signal?.aborted) throw fail(cancellation(), true);
      const code = codeOf(error);
      if (!this.#pool.closing || (code !== 'ERR_BOBBIN_CLOSED' && code !== 'ERR_BOBBIN_CANCELLED'))
        throw fail(error, false);
      return await this.#giveBack(job, token);
    } finally {
      this.#running.delete(running);
    }
  }

  /** Leaves a job for another server, at no cost to its attempts. */
  async #giveBack(job: Job, token: string | undefined): Promise<never> {
    await job.moveToWait(token);
    await announce(job).catch(ignore); // the job may have gone by now
    throw new WaitingError();
  }

  async #run(
    job: Job,
    message: format.JobMessage | undefined,
    signal?: AbortSignal,
  ): Promise<unknown> {
    const base = this.#catalog.find(job.name);
    const { form = Form.task, first = 0, end = 1, args = [job.data] } = message ?? {};
    const copies = form !== Form.task && base instanceof IsolatedWork;
    const work = base.with(...(copies ? args.map(copy) : args)) as unknown as Work<
      number[],
      unknown
    >;
    const { priority, timeout, label = job.name } = message ?? {};
    const options: TaskOptions = { priority, timeout, label, signal };
    for (;;) {
      await this.#pool.capacity({ signal });
      const future = submit(this.#pool, form, first, end, work, options);
      // Only a refusal has settled by now. Other work may have taken the place.
      if (future.pending || codeOf(future.content) !== 'ERR_BOBBIN_QUEUE_FULL')
        return form === Form.task ? future : ((await future) as unknown[])[0];
      future.silence();
    }
  }
}

/**
 * Runs the jobs of a BullMQ queue on a pool. They come from a `RemotePool` or from any producer: a
 * plain job's name picks the task, and its data is the one argument.
 * @throws `ERR_BOBBIN_INVALID_ARGUMENT`
 */
export function serveQueue(name: string, options: ServeOptions): QueueServer {
  return new QueueServer(name, options);
}
