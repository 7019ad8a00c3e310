// The proxies in one decoding of a task's arguments. All the spans that a range runs on one thread
// may share them.
import { type AnyFunction, callbackMarks, type Proxies } from '../../codec/proxies.js';
import type { Transport } from '../../runtime/backend.js';
import { currentExecution, type Execution, type TaskExecution } from '../../runtime/execution.js';
import { isThenable } from '../../util/thenable.js';
import { CallTracker } from './call-tracker.js';
import { type Caller, closedCall } from './caller.js';
import type { Responder } from './responder.js';
import type { Follower, SignalFollowers } from './signals.js';

/** What the proxies need of their thread's endpoint. */
export interface ProxyHost {
  readonly transport: Transport;
  readonly caller: Caller;
  readonly responder: Responder;
  readonly followers: SignalFollowers;
}

function hasMoreIndices({ next, end, controller }: TaskExecution): boolean {
  return next < end && !controller?.signal.aborted;
}

export class TaskProxies implements Proxies {
  readonly #host: ProxyHost;
  readonly #callbacks = new Map<number, AnyFunction>();
  readonly #followers: Follower[] = [];
  readonly #spans = new Map<Execution | undefined, CallTracker>();
  /** How many calls of the task's function are under way. */
  #running = 0;
  #closed = false;

  constructor(host: ProxyHost) {
    this.#host = host;
  }

  callback(thread: number, id: number): AnyFunction {
    const known = this.#callbacks.get(id);
    if (known) return known;
    const { caller, transport } = this.#host;
    const fn: AnyFunction = (...args) =>
      this.#closed ? closedCall() : caller.call(thread, id, args, this.#currentTracker());
    callbackMarks.set(fn, { fn, origin: { transport, thread, id } });
    this.#callbacks.set(id, fn);
    return fn;
  }

  signal(id: number): AbortSignal {
    const follower = this.#host.followers.follow(id);
    this.#followers.push(follower);
    return follower.signal;
  }

  around(run: AnyFunction, once: boolean, isLoop: boolean): AnyFunction {
    return (...range) => {
      const execution = currentExecution() as TaskExecution;
      const span = this.#enter(execution);
      const end = (failed: boolean, value: unknown) => {
        this.#leave();
        if (isLoop && !failed && hasMoreIndices(execution)) return value;
        this.#closed = once;
        this.#spans.delete(execution);
        span.running = false;
        // The submitter may be this thread, and be blocked on this task.
        if (span.inTransit > 0) this.#host.responder.run();
        return span.end(failed, value);
      };
      let value: unknown;
      try {
        value = run(...range);
        if (isThenable(value)) {
          return Promise.resolve(value).then(
            (result) => end(false, result),
            (error) => end(true, error),
          );
        }
      } catch (error) {
        return end(true, error);
      }
      return end(false, value);
    };
  }

  /** A listener may call from outside the task's async context. */
  #currentTracker(): CallTracker | undefined {
    return this.#spans.get(currentExecution()) ?? this.#spans.values().next().value;
  }

  #enter(execution: TaskExecution): CallTracker {
    const span = this.#spans.get(execution) ?? new CallTracker();
    this.#spans.set(execution, span);
    if (this.#running++ > 0) return span;
    for (const follower of this.#followers) {
      this.#host.followers.active.add(follower);
      follower.update();
    }
    return span;
  }

  #leave(): void {
    if (--this.#running > 0) return;
    for (const follower of this.#followers) this.#host.followers.active.delete(follower);
  }
}
