// The `recycle` option, in the isolate: once it is due, it takes no more tasks and asks to be stopped.
// The supervisor then stops it as after a resize, and fills its slot again.
import { clearTimeout, setTimeout } from 'node:timers';
import { getHeapStatistics } from 'node:v8';
import { moves } from '../../codec/marks.js';
import { now } from '../../util/clock.js';
import type { IsolateExecutor } from '../../workers/isolate-executor.js';
import { isolateState, releaseRecyclingLock } from '../../workers/isolate-state.js';
import { Cell, type RecycleLimits } from '../../workers/messages.js';
import type { IsolateFeature } from '../../workers/serve.js';
import type { WorkerPort } from '../../workers/worker-port.js';

/** How long, in ms, an isolate waits for its running tasks at its first try, and at most. */
const FIRST_DRAIN = 1000;
const LONGEST_DRAIN = 8000;
/** After a wait that has run out, it serves for this many times as long before it tries again. */
const SERVING_PER_DRAIN = 10;

export class Recycler implements IsolateFeature {
  readonly #port: WorkerPort;
  readonly #limits: RecycleLimits;
  /** The streams that this isolate has moved. Each is locked for as long as it feeds its copy. */
  #streams: { readonly locked: boolean }[] = [];
  #tasks = 0;
  #isDue = false;
  #hasLock = false;
  #drainLimit = FIRST_DRAIN;
  #nextDrain = 0;

  constructor(port: WorkerPort, limits: RecycleLimits) {
    this.#port = port;
    this.#limits = limits;
  }

  start(executor: IsolateExecutor): void {
    moves.onStream = (stream) => {
      const { readable = stream, writable = stream } = stream as Partial<TransformStream>;
      this.#streams.push(readable as ReadableStream, writable as WritableStream);
    };
    executor.onTaskEnded = () => {
      this.#isDue ||= ++this.#tasks >= this.#limits.tasks || this.#isHeapFull();
      this.#leaveIfDue(executor);
    };
    // Every thread is notified of a change when the lock has been released.
    executor.pool.observe({
      threadsStarted: () => queueMicrotask(() => this.#leaveIfDue(executor)),
    });
  }

  ready({ pool, slot }: IsolateExecutor): void {
    releaseRecyclingLock(pool.id, this.#port.token.cells, slot);
  }

  #isHeapFull(): boolean {
    const { heapMb } = this.#limits;
    if (heapMb === Infinity) return false;
    return (isolateState.childHeapBytes ?? getHeapStatistics().used_heap_size) > heapMb * 2 ** 20;
  }

  /** Actors, open streams and the work that this isolate has submitted would be lost with it. */
  #mayLeave({ pool }: IsolateExecutor): boolean {
    const held = isolateState.actors + pool.jobs.count + this.#streams.length;
    return held === 0 && !this.#port.stopRequested;
  }

  #leaveIfDue(executor: IsolateExecutor): void {
    if (this.#streams.length > 0) this.#streams = this.#streams.filter(({ locked }) => locked);
    if (!this.#isDue || this.#hasLock || !this.#mayLeave(executor)) return;
    if (executor.running > 0 && now() < this.#nextDrain) return;
    const { cells } = this.#port.token;
    if (Atomics.compareExchange(cells, Cell.recycling, 0, executor.slot + 1) !== 0) return;
    this.#hasLock = true;
    this.#drain(executor).then((isIdle) => {
      // A task that was still running may have made an actor, or submitted work.
      if (isIdle && this.#mayLeave(executor)) return this.#port.post({ type: 'recycle' });
      this.#hasLock = false;
      releaseRecyclingLock(executor.pool.id, cells, executor.slot);
      if (!this.#port.stopRequested) executor.start();
    });
  }

  /** Resolves to false if tasks are still running at the limit, since they may await queued ones. */
  #drain(executor: IsolateExecutor): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.#nextDrain = now() + SERVING_PER_DRAIN * this.#drainLimit;
        this.#drainLimit = Math.min(2 * this.#drainLimit, LONGEST_DRAIN);
        resolve(false);
      }, this.#drainLimit);
      executor.drain().then(() => {
        clearTimeout(timer);
        resolve(true);
      });
    });
  }
}
