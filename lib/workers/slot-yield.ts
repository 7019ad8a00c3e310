// On a task's own thread: yields the task's slot while the `expose` function that it has called
// awaits work of the pool. exposed-call.ts is the owner's side.
import { clearTimeout, setTimeout } from 'node:timers';
import { schedule } from '../events/pump.js';
import { Future } from '../futures/future.js';
import { Outcome } from '../futures/outcome.js';
import { noWork } from '../futures/parts.js';
import type { TaskExecution } from '../runtime/execution.js';
import { IsolateExecutor } from './isolate-executor.js';

/** The longest time between two looks for awaited work, in ms. */
const SLOWEST_POLL = 16;

export class SlotYield {
  readonly #task: TaskExecution;
  #undo: (() => void) | undefined;

  constructor(task: TaskExecution) {
    this.#task = task;
  }

  set(yields: boolean): void {
    const undo = this.#undo;
    const { executor, live } = this.#task;
    this.#undo = undefined;
    if (yields && live)
      this.#undo = executor instanceof IsolateExecutor ? this.#offer(executor) : this.#suspend();
    undo?.();
  }

  #suspend(): () => void {
    const resumed = new Future(noWork);
    this.#task.executor.yieldSlot(this.#task, undefined, resumed);
    return () => resumed.settle(Outcome.fulfilled, undefined);
  }

  /**
   * The end of the awaited work reaches an isolate too late, by way of the owner, to keep unrelated
   * tasks out. So the slot is open only while awaited work is ready. The core wakes no isolate whose
   * slot is full, so this one polls for work that a delay or a dependency has deferred.
   */
  #offer(executor: IsolateExecutor): () => void {
    const withdraw = executor.offerSlot(this.#task);
    let timer: NodeJS.Timeout | undefined;
    const poll = (ms: number) => {
      schedule(executor);
      if (this.#task.live) timer = setTimeout(poll, ms, Math.min(2 * ms, SLOWEST_POLL)).unref();
    };
    poll(1);
    return () => {
      clearTimeout(timer);
      withdraw();
    };
  }
}
