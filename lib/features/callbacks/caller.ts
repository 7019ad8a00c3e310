// The task's side of a callback: it sends each call, and settles its promise with the answer.
import { setImmediate } from 'node:timers';
import { defer } from '../../events/deferred.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import { currentExecution, TaskExecution } from '../../runtime/execution.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Awaits, noteWait } from '../../runtime/survey.js';
import { now } from '../../util/clock.js';
import { callbackClosed } from '../../util/errors.js';
import { SharedBuffer } from '../../util/views.js';
import { newId } from '../../workers/messages.js';
import { originOf } from '../../workers/owner-calls.js';
import { SlotYield } from '../../workers/slot-yield.js';
import { type CallTracker, warnOf } from './call-tracker.js';
import { type CallPayload, Ending, type Post, packArguments, unpackValue } from './messages.js';

/** A span that has this many calls in transit waits until half of them have arrived. */
const MOST_IN_TRANSIT = 1024;
/** It stops waiting if none arrives for this long, in ms, since the submitter may be waiting for it. */
const THROTTLE_TIMEOUT = 1000;

const neverNotified = new Int32Array(new SharedBuffer(4));

interface OpenCall {
  readonly id: number;
  readonly to: number;
  readonly future: Future<unknown>;
  readonly task: TaskExecution | undefined;
  readonly span: CallTracker | undefined;
  arrived: boolean;
  slot: SlotYield | undefined;
}

/** A failed call is never an unhandled rejection, which would end the isolate. */
function reject(future: Future<unknown>, error: unknown): Future<unknown> {
  future.silence();
  future.settle(Outcome.rejected, error);
  return future;
}

export const closedCall = (): Promise<unknown> => reject(new Future(noWork), callbackClosed());

export class Caller {
  readonly #pool: PoolHandle;
  readonly #self: number;
  readonly #post: Post;
  readonly #catchUp: () => void;
  readonly #open = new Map<number, OpenCall>();
  /** Set from when a wait has timed out until the next call arrives. */
  #throttleTimedOut = false;
  #closed = false;

  /** `catchUp` reads the messages that have come, and runs the calls to this very thread. */
  constructor(pool: PoolHandle, self: number, post: Post, catchUp: () => void) {
    this.#pool = pool;
    this.#self = self;
    this.#post = post;
    this.#catchUp = catchUp;
  }

  call(
    to: number,
    callback: number,
    args: unknown[],
    span: CallTracker | undefined,
  ): Promise<unknown> {
    if (this.#closed) return closedCall();
    const execution = currentExecution();
    const isTask = execution instanceof TaskExecution && execution.pool === this.#pool;
    const task = isTask ? execution : undefined;
    const id = newId(this.#self);
    const awaited = () => {
      noteWait({ what: Awaits.callback, state: future });
      if (call.arrived) this.#reportStall(call);
    };
    const future = new Future<unknown>({ ...noWork, awaited });
    const call: OpenCall = { id, to, future, task, span, arrived: false, slot: undefined };
    this.#open.set(id, call);
    if (span) span.inTransit++;
    try {
      const payload = packArguments(args);
      const origin = task && originOf(task);
      this.#post({
        type: 'proxy',
        kind: 'call',
        to,
        id,
        from: this.#self,
        callback,
        payload,
        origin,
      });
    } catch (error) {
      this.#end(call, Ending.threw, error);
    }
    if (span && span.inTransit >= MOST_IN_TRANSIT) this.#throttle(span);
    return future;
  }

  arrived(id: number): void {
    const call = this.#open.get(id);
    if (!call) return;
    this.#noteArrival(call);
    if (call.future.awaited) this.#reportStall(call);
  }

  answer(id: number, ending: Ending, payload: CallPayload): void {
    const call = this.#open.get(id);
    if (!call) return;
    try {
      this.#end(call, ending, unpackValue(payload));
    } catch (error) {
      this.#end(call, Ending.refused, error);
    }
  }

  setYielding(id: number, yields: boolean): void {
    defer(() => {
      const call = this.#open.get(id);
      if (!call?.task) return;
      call.slot ??= new SlotYield(call.task);
      call.slot.set(yields);
    });
  }

  /** Fails the calls to a thread that has gone. */
  forget(thread: number): void {
    for (const call of this.#open.values())
      if (call.to === thread) this.#end(call, Ending.refused, callbackClosed());
  }

  close(): void {
    this.#closed = true;
    for (const { to } of this.#open.values()) this.forget(to);
  }

  /** Blocks, since a synchronous task could otherwise fill the memory with calls and answers. */
  #throttle(span: CallTracker): void {
    let least = span.inTransit;
    let deadline = now() + THROTTLE_TIMEOUT;
    for (
      this.#catchUp();
      span.inTransit > MOST_IN_TRANSIT / 2 && !this.#throttleTimedOut;
      this.#catchUp()
    ) {
      if (span.inTransit < least) deadline = now() + THROTTLE_TIMEOUT;
      least = span.inTransit;
      this.#throttleTimedOut = now() > deadline;
      Atomics.wait(neverNotified, 0, 0, 0.5);
    }
  }

  // Attaching a `catch` looks like a wait. So a task counts as stalled only if it is still running,
  // and unanswered, at the next iteration of the event loop.
  #reportStall({ id, to, future, task, span }: OpenCall): void {
    if (!future.pending) return;
    setImmediate(() => {
      if (future.pending && task?.live && span?.running !== false)
        this.#post({ type: 'proxy', kind: 'stalled', to, id });
    });
  }

  #noteArrival(call: OpenCall): void {
    if (call.arrived) return;
    call.arrived = true;
    this.#throttleTimedOut = false;
    call.span?.noteArrival();
  }

  #end(call: OpenCall, ending: Ending, value: unknown): void {
    const { future, span } = call;
    this.#open.delete(call.id);
    call.slot?.set(false);
    if (ending === Ending.returned) future.settle(Outcome.fulfilled, value);
    else reject(future, value);
    if ((ending === Ending.threw || ending === Ending.rejected) && !future.awaited) {
      const failure = { future, fatal: ending === Ending.threw };
      if (span) span.noteFailure(failure);
      else setImmediate(() => future.awaited || warnOf(failure));
    }
    this.#noteArrival(call);
  }
}
