// Takes jobs to Redis, and brings back how each has ended.
//
// Events report each end quickly, but some are missed, as when a connection drops. So a job stays
// in Redis until it has been read, and a sweep polls every job that is still unfinished.

import { randomUUID } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import {
  type JobsOptions,
  Queue,
  QueueEvents,
  type QueueEventsListener,
  QueueEventsProducer,
} from 'bullmq';
import { BobbinError } from '../util/errors.js';
import { CANCEL, cancelQueueOf, PING, PONG, readFailure, readResult } from './format.js';
import type { Address } from './options.js';
import {
  closable,
  connected,
  firstContact,
  hangUp,
  ignore,
  inTime,
  isConnected,
  listsServer,
  publish,
  unreachable,
  wordsOf,
} from './waiting.js';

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

interface Pongs extends QueueEventsListener {
  [PONG]: () => void;
}

/** How many jobs, and how many bytes, go in one round trip. */
const BATCH = 256;
const BATCH_BYTES = 2 ** 22;
/** The least time between sweeps, in ms. A long sweep is followed by a rest ten times as long. */
const SWEEP_INTERVAL = 500;
/** After this many pings with no answer, one in each sweep, the queue is taken to have no server. */
const MOST_PINGS = 4;
/** The answers of BullMQ's `isFinished`. */
enum FinishStatus {
  missing = -1,
  completed = 1,
  failed = 2,
}

/** Whether a batch failed because Redis has lost BullMQ's scripts, as it does when it restarts. */
function lacksScript(error: unknown): boolean {
  const { replies } = Object(error); // of a transaction of node-redis, which does not load them again
  return Array.isArray(replies) && replies.some((reply) => /NOSCRIPT/.test(reply?.message));
}

export class JobClient {
  readonly #name: string;
  readonly #address: Address;
  readonly #offlineTimeout: number;
  readonly #queue: Queue;
  /** Made for the first job. */
  #events: QueueEvents | undefined;
  #cancels: QueueEventsProducer | undefined;
  /** Prefixes job ids. A job gets its id here, so resending it cannot create a duplicate. */
  readonly #tag = randomUUID();
  #serial = 0;
  readonly #jobs = new Map<string, PendingJob>();
  readonly #unsent = new Set<PendingJob>();
  readonly #removals = new Set<Promise<unknown>>();
  #closed = false;
  #sending = false;
  /** Set from when a sweep is planned until it has ended. */
  #sweep: NodeJS.Timeout | undefined;
  /** When sweeps began to fail in this way, if the last one failed. */
  #trouble: { readonly since: number; readonly refused: boolean; warned?: true } | undefined;
  #unansweredPings = 0;
  #whenIdle: (() => void) | undefined;

  constructor(name: string, address: Address, offlineTimeout: number) {
    this.#name = name;
    this.#address = address;
    this.#offlineTimeout = offlineTimeout;
    // A Queue would otherwise store its defaults over the settings of the queue's owner.
    this.#queue = new Queue(name, { ...address, skipMetasUpdate: true }).on('error', ignore);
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
    this.#closed = true;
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
    const lastEventId = await this.#withTimeout(publish(this.#queue, 'listening'));
    if (this.#closed) return;
    const options = { ...this.#address, lastEventId, blockingTimeout: 1000 };
    this.#events = new QueueEvents(this.#name, options, closable)
      .on('error', ignore)
      .on('active', ({ jobId }) => this.#began(jobId))
      .on('completed', ({ jobId, returnvalue }) =>
        this.#read(jobId, false, () => readResult(returnvalue)),
      )
      .on('failed', ({ jobId, failedReason }) =>
        this.#read(jobId, true, () => readFailure(failedReason)),
      )
      .on<Pongs>(PONG, () => {
        this.#unansweredPings = 0;
      });
  }

  async #tellServers(event: { eventName: string; id?: string }): Promise<void> {
    if (this.#closed) return;
    this.#cancels ??= new QueueEventsProducer(cancelQueueOf(this.#name), { ...this.#address }).on(
      'error',
      ignore,
    );
    await this.#cancels.publishEvent(event);
  }

  /** Hosted Redis often refuses to list its clients, and then the servers themselves are asked. */
  async #hasServer(): Promise<boolean> {
    const listed = await listsServer(this.#queue);
    if (listed !== undefined) return listed;
    if (this.#unansweredPings++ >= MOST_PINGS) return false;
    await this.#tellServers({ eventName: PING });
    return true;
  }

  async #flush(): Promise<void> {
    this.#sending = true;
    await undefined; // for the rest of the caller's jobs
    while (this.#unsent.size > 0) {
      const batch: PendingJob[] = [];
      try {
        await (this.#events ? this.#withTimeout(connected(this.#queue)) : this.#listen());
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
      if (lacksScript(error)) {
        for (const { name, data, opts } of jobs)
          await this.#withTimeout(this.#queue.add(name, data, opts));
      } else {
        // After a lost connection ioredis sends a batch again by itself, unless part of it was
        // answered. node-redis never does.
        const isLost = (error as Error).name === 'AbortError' || !(await isConnected(this.#queue));
        if (error instanceof BobbinError || !isLost) throw error;
        await this.#withTimeout(connected(this.#queue));
        return this.#store(out);
      }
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
    if (this.#jobs.has(id) && (!removed || job.begun))
      await this.#tellServers({ eventName: CANCEL, id });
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
      if (this.#whenIdle && !(await this.#withTimeout(this.#hasServer())))
        this.#leaveDetached(stored);
      this.#trouble = undefined;
    } catch (error) {
      await this.#sweepFailed(error as Error, start, stored);
    }
    this.#sweep = undefined;
    this.#planSweep(rest);
  }

  /** Only a lost connection is an outage. Jobs can run and be reported while polls are refused. */
  async #sweepFailed(error: Error, start: number, stored: readonly PendingJob[]): Promise<void> {
    const isSilent = error instanceof BobbinError;
    const refused = !isSilent && (await isConnected(this.#queue));
    if (this.#trouble?.refused !== refused) this.#trouble = { since: start, refused };
    const trouble = this.#trouble;
    if (!isSilent && performance.now() - trouble.since < this.#offlineTimeout) return;
    if (!refused) {
      this.#trouble = undefined;
      this.#giveUp([...this.#jobs.values()], isSilent ? error : unreachable(wordsOf(error), error));
      return;
    }
    if (!trouble.warned) {
      const message = `Queue ${this.#name}: Redis refuses to report on jobs: ${error.message}`;
      process.emitWarning(message, 'BobbinWarning');
    }
    trouble.warned = true;
    // Nobody wants the values of these, so they do not wait until Redis relents.
    this.#giveUp(
      stored.filter(({ cancelRequested }) => cancelRequested),
      error,
    );
    if (this.#whenIdle) this.#leaveDetached(stored);
  }

  /** Stops waiting for the detached ones of these jobs, which stay in Redis. */
  #leaveDetached(stored: readonly PendingJob[]): void {
    for (const { id, ticket, cancelRequested } of stored)
      if (ticket.detached && !cancelRequested) this.#end(id, false, undefined);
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
