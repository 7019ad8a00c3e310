// Takes jobs to Redis, and brings back how each has ended.
//
// Events report each end quickly, but some are missed, as when a connection drops. So a job stays
// in Redis until it has been read, and a sweep polls every job that is still unfinished.

import { randomUUID } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { type JobsOptions, Queue, QueueEvents, QueueEventsProducer } from 'bullmq';
import { BobbinError } from '../util/errors.js';
import { CANCEL, cancelQueueOf, readFailure, readResult } from './format.js';
import type { Address } from './options.js';
import { closable, connected, firstContact, hangUp, hasServer, ignore, inTime } from './waiting.js';

/** A job to send, with the callbacks for its start and its end. */
export interface Ticket {
  readonly name: string;
  readonly data: object;
  /** About how many bytes the data has. */
  readonly size: number;
  readonly options: JobsOptions;
  /** Nobody wants its value, so Redis forgets it as soon as it has succeeded. */
  readonly detached: boolean;
  began(): void;
  /** Called once. */
  ended(failed: boolean, content: unknown): void;
}

interface PendingJob {
  readonly id: string;
  readonly ticket: Ticket;
  state: 'here' | 'sent' | 'stored';
  begun: boolean;
  cancelRequested: boolean;
}

/** How many jobs, and how many bytes, go in one round trip. */
const BATCH = 256;
const BATCH_BYTES = 2 ** 22;
/** The least time between sweeps, in ms. A long sweep is followed by a rest ten times as long. */
const SWEEP_INTERVAL = 500;
/** The answers of BullMQ's `isFinished`. */
enum FinishStatus {
  missing = -1,
  completed = 1,
  failed = 2,
}

export class JobClient {
  readonly #name: string;
  readonly #address: Address;
  readonly #offlineTimeout: number;
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  #cancels: QueueEventsProducer | undefined;
  /** Prefixes job ids. A job gets its id here, so resending it cannot create a duplicate. */
  readonly #tag = randomUUID();
  #serial = 0;
  readonly #jobs = new Map<string, PendingJob>();
  readonly #unsent = new Set<PendingJob>();
  readonly #removals = new Set<Promise<unknown>>();
  #listening = false;
  #sending = false;
  /** Set from when a sweep is planned until it has ended. */
  #sweep: NodeJS.Timeout | undefined;
  /** When sweeps began to be refused, if the last one was. */
  #refusedSince: number | undefined;
  #whenIdle: (() => void) | undefined;

  constructor(name: string, address: Address, offlineTimeout: number) {
    this.#name = name;
    this.#address = address;
    this.#offlineTimeout = offlineTimeout;
    this.#events = new QueueEvents(
      name,
      { ...address, autorun: false, blockingTimeout: 1000 },
      closable,
    )
      .on('error', ignore)
      .on('active', ({ jobId }) => this.#began(jobId))
      .on('completed', ({ jobId, returnvalue }) =>
        this.#read(jobId, false, () => readResult(returnvalue)),
      )
      .on('failed', ({ jobId, failedReason }) =>
        this.#read(jobId, true, () => readFailure(failedReason)),
      );
    this.#queue = new Queue(name, { ...address }).on('error', ignore);
  }

  /**
   * Returns a function that cancels the job, in any state. `ticket.ended` is called once it has
   * stopped.
   */
  send(ticket: Ticket): () => void {
    const id = `${this.#tag}-${this.#serial++}`;
    const job: PendingJob = { id, ticket, state: 'here', begun: false, cancelRequested: false };
    this.#jobs.set(id, job);
    this.#unsent.add(job);
    if (!this.#sending) void this.#flush();
    return () => {
      if (!this.#jobs.has(id)) return;
      job.cancelRequested = true;
      if (job.state === 'here') this.#end(id, true, undefined);
      else if (job.state === 'stored') this.#withdraw(job).catch(ignore);
    };
  }

  /** Waits for every job, but leaves detached ones in Redis while the queue has no server. */
  async close(): Promise<void> {
    if (this.#jobs.size > 0) {
      await new Promise<void>((resolve) => {
        this.#whenIdle = resolve;
      });
    }
    clearTimeout(this.#sweep);
    await Promise.all(this.#removals);
    await Promise.all([this.#queue, this.#events, this.#cancels].map(hangUp));
  }

  #withTimeout<T>(answer: Promise<T>): Promise<T> {
    return inTime(this.#offlineTimeout, answer);
  }

  /** Events are read from a mark of our own on, so none is missed while the reader connects. */
  async #listen(): Promise<void> {
    await firstContact(this.#queue, this.#offlineTimeout);
    const mark = this.#queue.getBackend().publishEvent({ event: 'listening' }, 2 ** 31);
    Object.assign(this.#events.opts, { lastEventId: await this.#withTimeout(mark) });
    this.#events.run().catch(ignore);
    this.#listening = true;
  }

  async #flush(): Promise<void> {
    this.#sending = true;
    await undefined; // for the rest of the caller's jobs
    while (this.#unsent.size > 0) {
      const batch: PendingJob[] = [];
      try {
        await (this.#listening ? this.#withTimeout(connected(this.#queue)) : this.#listen());
        this.#fill(batch);
        await this.#store(batch);
      } catch (error) {
        const isOffline = error instanceof BobbinError || batch.length === 0;
        this.#giveUp(isOffline ? [...batch, ...this.#unsent] : batch, error);
      }
    }
    this.#sending = false;
  }

  #fill(batch: PendingJob[]): void {
    let bytes = 0;
    for (const job of this.#unsent) {
      this.#unsent.delete(job);
      job.state = 'sent';
      bytes += job.ticket.size;
      if (batch.push(job) === BATCH || bytes >= BATCH_BYTES) break;
    }
  }

  async #store(batch: readonly PendingJob[]): Promise<void> {
    const out = batch.filter(({ id }) => this.#jobs.has(id));
    const jobs = out.map(({ id, ticket: { name, data, options, detached } }) => ({
      name,
      data,
      opts: { ...options, jobId: id, removeOnComplete: detached },
    }));
    try {
      await this.#withTimeout(this.#queue.addBulk(jobs));
    } catch (error) {
      // The client sends a batch again after a lost connection, unless part of it was answered.
      if ((error as Error).name === 'AbortError') return this.#store(out);
      throw error;
    }
    for (const job of batch) {
      job.state = 'stored';
      if (job.cancelRequested) this.#withdraw(job).catch(ignore);
    }
    this.#planSweep(SWEEP_INTERVAL);
  }

  /** Removes the job or, if a server holds it, asks that to stop. Each sweep tries again. */
  async #withdraw(job: PendingJob): Promise<void> {
    const { id } = job;
    const removed = await this.#queue.remove(id);
    // One whose lock has lapsed can be removed while it runs.
    if (this.#jobs.has(id) && (!removed || job.begun)) {
      this.#cancels ??= new QueueEventsProducer(cancelQueueOf(this.#name), { ...this.#address }).on(
        'error',
        ignore,
      );
      await this.#cancels.publishEvent({ eventName: CANCEL, id });
    }
    if (removed) this.#end(id, true, undefined);
  }

  /** Fails the jobs. If Redis comes back before this client closes, they are removed there too. */
  #giveUp(jobs: readonly PendingJob[], error: unknown): void {
    for (const { id, state } of jobs) {
      if (state !== 'here' && this.#jobs.has(id)) this.#queue.remove(id).catch(ignore);
      this.#end(id, true, error);
    }
  }

  #planSweep(rest: number): void {
    if (this.#jobs.size > 0) this.#sweep ??= setTimeout(() => this.#sweepNow(), rest);
  }

  async #sweepNow(): Promise<void> {
    const start = performance.now();
    const stored = [...this.#jobs.values()].filter(({ state }) => state === 'stored');
    let rest = SWEEP_INTERVAL;
    try {
      for (let i = 0; i < stored.length; i += BATCH)
        await this.#withTimeout(
          Promise.all(stored.slice(i, i + BATCH).map((each) => this.#pollJob(each))),
        );
      rest = Math.max(rest, Math.min(10 * (performance.now() - start), stored.length));
      if (this.#whenIdle && !(await this.#withTimeout(hasServer(this.#queue)))) {
        for (const { id, ticket, cancelRequested } of stored)
          if (ticket.detached && !cancelRequested) this.#end(id, false, undefined);
      }
      this.#refusedSince = undefined;
    } catch (error) {
      this.#refusedSince ??= start;
      if (error instanceof BobbinError || start - this.#refusedSince > this.#offlineTimeout) {
        this.#refusedSince = undefined;
        this.#giveUp([...this.#jobs.values()], error);
      }
    }
    this.#sweep = undefined;
    this.#planSweep(rest);
  }

  async #pollJob(job: PendingJob): Promise<void> {
    const { id, ticket } = job;
    if (!this.#jobs.has(id)) return;
    const [status, text] = (await this.#queue.getBackend().isFinished(id, true)) as [
      FinishStatus,
      string,
    ];
    if (status === FinishStatus.completed)
      this.#read(id, false, () => readResult(JSON.parse(text)));
    else if (status === FinishStatus.failed) this.#read(id, true, () => readFailure(text));
    else if (status === FinishStatus.missing && ticket.detached) this.#end(id, false, undefined);
    else if (status === FinishStatus.missing && !job.cancelRequested)
      this.#end(id, true, new BobbinError('ERR_BOBBIN_THREAD_LOST', 'The job has gone from Redis'));
    else if (job.cancelRequested) await this.#withdraw(job);
  }

  #began(id: string): void {
    const job = this.#jobs.get(id);
    if (!job) return;
    job.begun = true;
    job.ticket.began();
  }

  #read(id: string, failed: boolean, content: () => unknown): void {
    const ticket = this.#jobs.get(id)?.ticket;
    if (!ticket) return;
    if (failed || !ticket.detached) {
      const removal = this.#withTimeout(this.#queue.remove(id)).catch(ignore);
      this.#removals.add(removal);
      removal.then(() => this.#removals.delete(removal));
    }
    this.#began(id);
    try {
      this.#end(id, failed, content());
    } catch (error) {
      this.#end(id, true, error);
    }
  }

  #end(id: string, failed: boolean, content: unknown): void {
    const job = this.#jobs.get(id);
    if (!job) return;
    this.#jobs.delete(id);
    this.#unsent.delete(job);
    job.ticket.ended(failed, content);
    if (this.#jobs.size === 0) this.#whenIdle?.();
  }
}
