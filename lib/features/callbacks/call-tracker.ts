// What one span of a task (the task, a block or a chunk of a loop) must see to before it ends: that
// its calls have arrived, and that no failure of one goes unnoticed.
import { inspect } from 'node:util';
import type { Future } from '../../futures/future.js';

/** A task that never looks at its calls must not keep an error for each. */
const MOST_FAILURES = 64;

/** A call that has failed. It is `fatal` if the function threw, as opposed to rejecting later. */
export interface FailedCall {
  readonly future: Future<unknown>;
  readonly fatal: boolean;
}

export function warnOf({ future }: FailedCall): void {
  process.emitWarning('A callback has failed, and its task did not await the call', {
    code: 'BOBBIN_CALLBACK',
    detail: inspect(future.content),
  });
}

export class CallTracker {
  /** How many of its calls are not known to have arrived. */
  inTransit = 0;
  /** False once the task's own code has ended. */
  running = true;
  /** Undefined once the span has ended. */
  #failures: FailedCall[] | undefined = [];
  #allArrived: (() => void) | undefined;

  noteArrival(): void {
    if (--this.inTransit === 0) this.#allArrived?.();
  }

  /** The task may yet await the call, so the failure is judged when the span ends. */
  noteFailure(failure: FailedCall): void {
    if (!this.#failures) {
      warnOf(failure);
      return;
    }
    this.#failures = this.#failures.filter(({ future }) => !future.awaited);
    if (this.#failures.length < MOST_FAILURES) this.#failures.push(failure);
  }

  /** Returns or throws the span's outcome, or gives a promise of it while calls are in transit. */
  end(failed: boolean, value: unknown): unknown {
    if (this.inTransit === 0) return this.#outcome(failed, value);
    return new Promise<void>((resolve) => {
      this.#allArrived = resolve;
    }).then(() => this.#outcome(failed, value));
  }

  #outcome(failed: boolean, value: unknown): unknown {
    const unhandled = this.#failures?.filter(({ future }) => !future.awaited) ?? [];
    this.#failures = undefined;
    const fatal = failed ? undefined : unhandled.find((each) => each.fatal);
    if (fatal) throw fatal.future.content;
    if (unhandled[0]) warnOf(unhandled[0]);
    if (failed) throw value;
    return value;
  }
}
