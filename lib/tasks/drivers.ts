// A driver stands between an isolated task and its function, and may call that many times. The
// feature that a driver belongs to registers it here.
import type { TaskFunction } from './source.js';

export enum Driver {
  none,
  /** Calls the function for each item of a batch: features/algorithms. */
  batch,
  /** Pushes what a generator yields to a channel: features/streams. */
  generator,
  /** Makes an actor's object, calls a method of it or disposes of it: features/actors. */
  actor,
}

/** Each is given the function, with its arguments bound, and one argument of its own. */
export const drivers: (((fn: TaskFunction, argument: never) => unknown) | undefined)[] = [];

/** Disposes of every actor that lives here. It rejects with the first failure, once all have gone. */
export async function disposeOfActors(): Promise<void> {
  await drivers[Driver.actor]?.(() => {}, undefined as never);
}
