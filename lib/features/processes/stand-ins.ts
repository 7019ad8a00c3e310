// Arguments that stay in the relay, and that the child gets stand-ins for: callbacks and signals.
import type { TaskFunction } from '../../tasks/source.js';
import type { Connection } from './connection.js';
import { FrameEncoder, frameOutcome } from './frames.js';
import type { StandIn } from './protocol.js';

export type Kept = TaskFunction | AbortSignal;

/** Marks a function of the relay's own as one that the child may call. */
export function relayed(fn: TaskFunction): TaskFunction {
  return fn;
}

export class ArgumentsEncoder extends FrameEncoder {
  readonly kept: Kept[] = [];

  // The relay has decoded these arguments, so any function among them is a callback.
  protected override rarePrimitive(value: unknown): void {
    if (typeof value === 'function') this.#keep(value as TaskFunction);
    else super.rarePrimitive(value);
  }

  #keep(value: Kept): void {
    this.reference(1, this.kept.push(value) - 1);
  }

  /** Tells the child of the stand-ins. Returns a function that stops following the signals. */
  announce(connection: Connection, request: number): () => void {
    const describe = (value: Kept): StandIn => (typeof value === 'function' ? ['function'] : ['signal']);
    connection.send(['standIns', request, this.kept.map(describe)]);
    return () => {};
  }
}
