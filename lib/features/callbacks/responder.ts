// The submitter's side of a callback: it runs the function for each call, and answers.
import { AsyncResource } from 'node:async_hooks';
import { packThrown } from '../../codec/packet.js';
import { type AnyFunction, callbackMarks, type Proxied } from '../../codec/proxies.js';
import { defer } from '../../events/deferred.js';
import { currentExecution, Root } from '../../runtime/execution.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { callbackClosed } from '../../util/errors.js';
import { isThenable } from '../../util/thenable.js';
import type { CallResponder } from '../../workers/call-responder.js';
import { type CallingTask, callOnBehalfOf } from '../../workers/exposed-call.js';
import {
  type Call,
  type CallPayload,
  Ending,
  type Post,
  packValue,
  unpackArguments,
} from './messages.js';

interface Invocation {
  readonly call: Call;
  readonly fn: AnyFunction;
  readonly task: CallingTask | undefined;
  /** Whether the caller has been told that the call has arrived. */
  acknowledged: boolean;
}

/** The calls to one job's callbacks. They start in order, and none starts inside another. */
class Inbox {
  readonly context = new AsyncResource('bobbin');
  waiting: Invocation[] = [];
  /** Those that have been taken from `waiting` to be run, until the last has returned. */
  batch: Invocation[] | undefined;
}

export class Responder {
  readonly #pool: PoolHandle;
  readonly #post: Post;
  readonly #calls: CallResponder;
  readonly #isOwner: boolean;
  readonly #callbacks = new Map<number, { fn: AnyFunction; inbox: Inbox }>();
  readonly #due = new Set<Inbox>();
  /** By id, the unanswered calls that run as part of the task that submitted their callback. */
  readonly #inSubmitter = new Map<number, CallingTask>();
  #inMicrotask = false;
  #deferred = false;

  constructor(pool: PoolHandle, post: Post, calls: CallResponder, isOwner: boolean) {
    this.#pool = pool;
    this.#post = post;
    this.#calls = calls;
    this.#isOwner = isOwner;
  }

  hold(proxied: Proxied): void {
    let inbox: Inbox | undefined;
    for (const [value, id] of proxied) {
      const fn = callbackMarks.get(value)?.fn;
      if (!fn) continue;
      inbox ??= new Inbox();
      this.#callbacks.set(id, { fn, inbox });
    }
  }

  release(proxied: Proxied): void {
    for (const id of proxied.values()) this.#callbacks.delete(id);
  }

  receive(call: Call): void {
    const { id, from, origin } = call;
    const found = this.#callbacks.get(call.callback);
    if (!found) {
      this.refuse(call);
      return;
    }
    const setYielding = (yields: boolean) =>
      this.#post({ type: 'proxy', kind: 'yield', to: from, id, yields });
    // A root is the id of a job of the owner's, and means nothing on another thread.
    const known = origin && (this.#isOwner ? origin : { ...origin, root: Root.none });
    const task = known && this.#calls.open(from, id, known, setYielding);
    found.inbox.waiting.push({ call, fn: found.fn, task, acknowledged: false });
    this.#schedule(found.inbox);
  }

  refuse(call: Call): void {
    this.#answer(call, Ending.refused, packThrown(callbackClosed()));
  }

  noteStalled(id: number): void {
    this.#calls.noteStalled(id);
    // What such a call awaits is known only to the submitting task, so the slot is offered at once.
    this.#inSubmitter.get(id)?.setYielding(true);
  }

  /** Runs the calls that have arrived. */
  run(): void {
    for (const inbox of this.#due) {
      this.#due.delete(inbox);
      // One of its callbacks is in a blocking wait, perhaps for the very slot of the calling task.
      if (inbox.batch)
        for (const each of [...inbox.batch, ...inbox.waiting]) this.#acknowledge(each);
      else this.#empty(inbox);
    }
  }

  /**
   * The microtask is ahead of the future's handlers even if the task's isolate has died, and so has
   * not waited for its calls. The deferred step serves a thread that is blocked.
   */
  #schedule(inbox: Inbox): void {
    this.#due.add(inbox);
    if (!this.#inMicrotask) queueMicrotask(this.#runInMicrotask);
    if (!this.#deferred) defer(this.#runDeferred);
    this.#inMicrotask = this.#deferred = true;
  }

  readonly #runInMicrotask = () => {
    this.#inMicrotask = false;
    this.run();
  };

  readonly #runDeferred = () => {
    this.#deferred = false;
    this.run();
  };

  #empty(inbox: Inbox): void {
    while (inbox.waiting.length > 0) {
      inbox.batch = inbox.waiting;
      inbox.waiting = [];
      this.#schedule(inbox); // in case a callback blocks
      for (const each of inbox.batch) inbox.context.runInAsyncScope(this.#invoke, this, each);
      inbox.batch = undefined;
    }
  }

  #invoke(invocation: Invocation): void {
    const { call, fn, task } = invocation;
    // A task that submitted the callback keeps its `thisThread` in it.
    const inSubmitter = currentExecution() !== undefined && this.#pool.currentTask() !== undefined;
    let ending = Ending.returned;
    let value: unknown;
    try {
      const run = () => fn(...unpackArguments(call.payload));
      value = task && !inSubmitter ? callOnBehalfOf(this.#pool, task, run) : run();
      if (isThenable(value)) {
        Promise.resolve(value).then(
          (result) => this.#end(call, Ending.returned, result),
          (error) => this.#end(call, Ending.rejected, error),
        );
        if (task && inSubmitter) this.#inSubmitter.set(call.id, task);
        this.#acknowledge(invocation);
        return;
      }
    } catch (error) {
      ending = Ending.threw;
      value = error;
    }
    invocation.acknowledged = true;
    this.#end(call, ending, value);
  }

  #acknowledge(invocation: Invocation): void {
    if (invocation.acknowledged) return;
    invocation.acknowledged = true;
    const { id, from } = invocation.call;
    this.#post({ type: 'proxy', kind: 'arrived', to: from, id });
  }

  #end(call: Call, ending: Ending, value: unknown): void {
    const failed = ending !== Ending.returned;
    this.#calls.close(call.id);
    this.#inSubmitter.delete(call.id);
    try {
      const name = failed ? 'what the callback threw' : "the callback's result";
      this.#answer(call, ending, packValue(name, value));
    } catch (error) {
      this.#answer(call, failed ? ending : Ending.refused, packThrown(error));
    }
  }

  #answer({ id, from }: Call, ending: Ending, payload: CallPayload): void {
    this.#post({ type: 'proxy', kind: 'answer', to: from, id, ending, payload });
  }
}
