// The `recycle` option, in the isolate: once it is due, it takes no more tasks and asks to be stopped.
// The supervisor then stops it as after a resize, and fills its slot again.
import { getHeapStatistics } from 'node:v8';
import type { IsolateExecutor } from '../../workers/isolate-executor.js';
import { Cell, type RecycleLimits } from '../../workers/messages.js';
import { endRecyclingTurn, residents } from '../../workers/residents.js';
import type { ServeExtension } from '../../workers/serve.js';
import type { WorkerPort } from '../../workers/worker-port.js';

export class Recycler implements ServeExtension {
  readonly #port: WorkerPort;
  readonly #limits: RecycleLimits;
  #tasks = 0;
  #isDue = false;
  #hasTurn = false;

  constructor(port: WorkerPort, limits: RecycleLimits) {
    this.#port = port;
    this.#limits = limits;
  }

  start(executor: IsolateExecutor): void {
    executor.onTaskEnded = () => {
      this.#isDue ||= ++this.#tasks >= this.#limits.tasks || this.#isHeapFull();
      this.#leaveIfDue(executor);
    };
    // Every thread is notified of a change when a turn has ended.
    executor.pool.observe({
      threadsStarted: () => queueMicrotask(() => this.#leaveIfDue(executor)),
    });
  }

  ready({ pool, slot }: IsolateExecutor): void {
    endRecyclingTurn(pool.id, this.#port.token.cells, slot);
  }

  #isHeapFull(): boolean {
    const { heapMb } = this.#limits;
    if (heapMb === Infinity) return false;
    return (residents.childHeapBytes ?? getHeapStatistics().used_heap_size) > heapMb * 2 ** 20;
  }

  /** Actors, and the work that this isolate has submitted, would be lost with it. */
  #mayLeave({ pool }: IsolateExecutor): boolean {
    return residents.actors === 0 && pool.jobs.count === 0 && !this.#port.stopRequested;
  }

  #leaveIfDue(executor: IsolateExecutor): void {
    if (!this.#isDue || this.#hasTurn || !this.#mayLeave(executor)) return;
    const { cells } = this.#port.token;
    if (Atomics.compareExchange(cells, Cell.recycling, 0, executor.slot + 1) !== 0) return;
    this.#hasTurn = true;
    executor.drain().then(() => {
      if (this.#mayLeave(executor)) return this.#port.post({ type: 'spent' });
      // A task that was still running has made an actor, or submitted work.
      this.#hasTurn = false;
      endRecyclingTurn(executor.pool.id, cells, executor.slot);
      if (!this.#port.stopRequested) executor.start();
    });
  }
}
