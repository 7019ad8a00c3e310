// The backend on a thread other than the pool's owner: one of its isolates, or a user's Worker.

import type { MessagePort } from 'node:worker_threads';
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import type { Policy, PoolBackend, Thrown } from '../runtime/backend.js';
import { jobOf } from '../runtime/job.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { PoolToken } from '../runtime/token.js';
import { BobbinError } from '../util/errors.js';
import { Cell } from '../workers/messages.js';
import { serve } from '../workers/serve.js';
import { WorkerPort } from '../workers/worker-port.js';

function readPolicy(cells: Int32Array): Policy {
  const read = (cell: Cell) => Atomics.load(cells, cell);
  return {
    maxThreads: read(Cell.maxThreads),
    elastic: read(Cell.elastic) === 1,
    concurrency: read(Cell.concurrency),
    killAfter: read(Cell.killAfter) === NONE ? Infinity : read(Cell.killAfter),
    bounded: read(Cell.bounded) === 1,
    callerRuns: read(Cell.callerRuns) === 1,
    traced: read(Cell.traced) === 1,
    keepAlive: read(Cell.keepAlive) === 1,
    callerStacks: read(Cell.callerStacks) === 1,
    context: undefined,
  };
}

export class AttachedBackend implements PoolBackend {
  readonly ready = Promise.resolve();
  readonly starting = false;
  policy: Policy;
  readonly transport: WorkerPort;
  readonly #pool: PoolHandle;
  #serving: Promise<void> | undefined;

  constructor(pool: PoolHandle, token: PoolToken, port: MessagePort) {
    this.#pool = pool;
    this.policy = readPolicy(token.cells);
    this.transport = new WorkerPort(pool, token, port);
  }

  /** A reset waits for this thread's init and cleanup, and for its word that it has stopped. */
  get needsEventLoop(): boolean {
    const pool = this.#pool;
    return (
      (pool.isolate !== undefined && this.transport.stopRequested) ||
      (pool.callerIsInside && !pool.currentTask())
    );
  }

  get broken(): boolean {
    return native.errorCodes[native.refusal(this.#pool.id)] === 'ERR_BOBBIN_KERNEL';
  }

  openTransport(): WorkerPort {
    return this.transport;
  }

  initError(): unknown {
    return new BobbinError(
      'ERR_BOBBIN_KERNEL',
      "The pool's init has failed; its owner has the cause",
    );
  }

  runPendingHooks(): void {}

  awaitsHooks(): boolean {
    return false;
  }

  onChanged(): void {
    this.transport.readMessages();
    this.policy = readPolicy(this.transport.token.cells);
    this.#pool.threadsStarted();
  }

  prepareGuest(): boolean {
    return Atomics.load(this.transport.token.cells, Cell.guestOpen) === 1;
  }

  /** Runs the pool's tasks on this thread, until this thread or the owner ends that. */
  serve(): Promise<void> {
    const { transport } = this;
    if (transport.closed) return Promise.resolve();
    transport.keepAlive(true);
    this.#serving ??= transport
      .requestToServe()
      .then((config) => config && serve(this.#pool, transport, config))
      .finally(() => {
        transport.keepAlive(false);
        this.#serving = undefined;
      });
    return this.#serving;
  }

  seal(drain: boolean): void {
    const all = !drain || this.#pool.isPaused();
    for (const id of this.#pool.jobs.ids())
      if (all || jobOf(id)?.extension?.repeats) native.drop(id);
  }

  giveUp(): void {
    for (const id of this.#pool.jobs.ids()) native.cancel(id);
  }

  async close(): Promise<Thrown> {
    await this.#pool.ownWorkEnded();
    this.transport.requestStop();
    await this.#serving?.catch(() => {});
    await this.#pool.ownWorkEnded();
    this.transport.close();
    return undefined;
  }
}
