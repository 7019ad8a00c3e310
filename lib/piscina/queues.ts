import type { PiscinaTask, TaskQueue } from './types.js';

/** A `taskQueue` in which the oldest task is first. */
export class ArrayTaskQueue implements TaskQueue {
  /** The queue is `#front` backwards and then `#back`, so that no operation shifts an array. */
  #front: PiscinaTask[] = [];
  #back: PiscinaTask[] = [];

  get size(): number {
    return this.#front.length + this.#back.length;
  }

  push(task: PiscinaTask): void {
    this.#back.push(task);
  }

  unshift(task: PiscinaTask): void {
    this.#front.push(task);
  }

  shift(): PiscinaTask | null {
    if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), this.#front];
    return this.#front.pop() ?? null;
  }

  remove(task: PiscinaTask): void {
    for (const half of [this.#front, this.#back]) {
      const index = half.lastIndexOf(task);
      if (index >= 0) half.splice(index, 1);
    }
  }
}

/** The same as {@link ArrayTaskQueue}. */
export class FixedQueue extends ArrayTaskQueue {}
