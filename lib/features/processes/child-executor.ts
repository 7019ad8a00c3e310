// In the child: the executions of the tasks and hooks that the relay has sent, and their calls back.
import { AsyncResource } from 'node:async_hooks';
import { registers, statusOf } from '../../binding/addon.js';
import { NONE, Register } from '../../binding/protocol.js';
import { type AnyFunction, callbackMarks, type Proxies } from '../../codec/proxies.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import type { PoolBackend } from '../../runtime/backend.js';
import {
  Execution,
  type ExecutionOwner,
  type ExecutionPool,
  proceed,
  type Routine,
  TaskExecution,
} from '../../runtime/execution.js';
import { Driver, drivers } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import type { TaskFunction } from '../../tasks/source.js';
import { loadFeature } from '../../util/layout.js';
import { refreshWhenRead } from '../../util/polled-signal.js';
import { runInOnlyContext } from '../../util/task-context.js';
import type { ToChild, ToRelay } from './protocol.js';

export interface RelayLink {
  send(head: ToRelay, name?: string, body?: unknown): void;
  /** These two send in order, when the event loop next turns. */
  sendLater(head: ToRelay): void;
  end(request: number, failed: boolean, value: unknown): void;
  /** Reads what the relay has sent, with no help from the event loop. */
  poll(): void;
  /** Reads all that has come, and settles the calls that it answers. */
  readAnswers(): void;
}

interface FollowedSignal {
  readonly controller: AbortController;
  /** Set once its abort has been read from the pipe. */
  abort?: { readonly reason: unknown };
}

/** A synchronous task reads answers this often, or its calls would fill the heap. */
const CALLS_PER_READ = 256;

const CANCELLED = statusOf('ERR_BOBBIN_CANCELLED');

class ChildExecution extends TaskExecution {
  protected readonly functionName = '';

  constructor(
    override readonly executor: ChildExecutor,
    routine: Routine,
    readonly request: number,
    readonly context: unknown,
  ) {
    super(executor, routine);
  }

  override get cancelRequested(): number {
    return this.live && this.executor.isCancelled(this.request) ? CANCELLED : 0;
  }

  protected abortReason(): unknown {
    return this.executor.reasons.get(this.request);
  }
}

export class ChildExecutor implements ExecutionOwner {
  slot = 0;
  /** By the relay's id for each. */
  readonly functions = new Map<number, TaskFunction>();
  /** Why each request that was cancelled has been. */
  readonly reasons = new Map<number, unknown>();
  readonly pool: ExecutionPool = {
    id: NONE,
    backend: undefined as unknown as PoolBackend, // `relay` is used in its place
    relay: { callOwner: (caller, name, args) => this.#call(this.#requestOf(caller), name, args) },
  };
  readonly #link: RelayLink;
  /** No task sees the async context of another. */
  readonly #context = new AsyncResource('bobbin');
  readonly #running = new Map<number, Execution>();
  /** By request, the signals in its arguments, by their ids. */
  readonly #signals = new Map<number, Map<number, FollowedSignal>>();
  readonly #calls = new Map<number, Future<unknown>>();
  #lastCall = 0;
  /** The arguments of the last span, which the next of its range shares. */
  #lastArgs: unknown[] = [];

  constructor(link: RelayLink) {
    this.#link = link;
  }

  run(head: Extract<ToChild, ['run', ...unknown[]]>, given: unknown[] | undefined): void {
    const [, request, task, driver, form, begin, end, context] = head;
    const args = given ?? this.#lastArgs;
    this.#lastArgs = form === undefined || form === Form.task ? [] : args;
    const run = bind(this.functions.get(task) ?? (() => {}), args, driver);
    if (form === undefined) {
      this.#runHook(request, run);
      return;
    }
    registers[Register.slot] = this.slot;
    registers[Register.first] = begin;
    registers[Register.end] = end;
    const execution = new ChildExecution(this, { run, form }, request, context);
    this.#running.set(request, execution);
    this.#context.runInAsyncScope(() => runInOnlyContext(execution, proceed));
  }

  finish(execution: ChildExecution, failed: boolean, value: unknown): void {
    const isWanted = failed || execution.routine?.form !== Form.loop;
    execution.routine = undefined;
    this.#end(execution.request, failed, isWanted ? value : undefined);
  }

  step(): void {}

  // Here only an actor's call yields, and it does so until it ends.
  yieldSlot({ request }: ChildExecution): void {
    this.#link.send(['yield', request]);
  }

  proxiesFor(request: number): Proxies {
    const signals = new Map<number, FollowedSignal>();
    this.#signals.set(request, signals);
    const callbacks = new Map<number, AnyFunction>();
    return {
      callback: (_thread, id) => {
        const fn = callbacks.get(id) ?? ((...args) => this.#call(request, id, args));
        callbacks.set(id, fn);
        callbackMarks.set(fn, { fn });
        return fn;
      },
      signal: (id) => {
        const controller = new AbortController();
        const followed: FollowedSignal = { controller };
        signals.set(id, followed);
        refreshWhenRead(controller.signal, () => {
          this.#link.poll();
          if (followed.abort) controller.abort(followed.abort.reason);
        });
        return controller.signal;
      },
      around: (run) => run, // the pipe keeps calls ahead of the result
    };
  }

  /** Records an abort for a task that polls: of its own signal, or of one in its arguments. */
  noteAbort(request: number, signal: number | undefined, reason: unknown): void {
    const followed = signal === undefined ? undefined : this.#signals.get(request)?.get(signal);
    if (followed) followed.abort = { reason };
    else if (signal === undefined) this.reasons.set(request, reason);
  }

  isCancelled(request: number): boolean {
    this.#link.poll();
    return this.reasons.has(request);
  }

  abort(request: number, signal: number | undefined, reason: unknown): void {
    const execution = this.#running.get(request);
    if (signal !== undefined) this.#signals.get(request)?.get(signal)?.controller.abort(reason);
    else if (execution instanceof ChildExecution) execution.abortIfCancelled();
    else this.reasons.delete(request); // it has ended meanwhile
  }

  answer(call: number, failed: boolean, value: unknown): void {
    this.#calls.get(call)?.settle(failed ? Outcome.rejected : Outcome.fulfilled, value);
    this.#calls.delete(call);
  }

  #runHook(request: number, run: () => unknown): void {
    const execution = new Execution(this.pool, this.slot);
    this.#running.set(request, execution);
    new Promise((resolve) => runInOnlyContext(execution, () => resolve(run()))).then(
      () => this.#end(request, false, undefined),
      (error) => this.#end(request, true, error),
    );
  }

  #end(request: number, failed: boolean, value: unknown): void {
    this.#running.get(request)?.close();
    for (const table of [this.#running, this.#signals, this.reasons]) table.delete(request);
    this.#link.end(request, failed, value);
  }

  #requestOf(caller: Execution | undefined): number {
    return [...this.#running].find(([, execution]) => execution === caller)?.[0] ?? NONE;
  }

  #call(request: number, target: string | number, args: unknown[]): Future<unknown> {
    const call = ++this.#lastCall;
    // To attach a `catch` is not yet to wait, so the relay hears of it only once the task has paused.
    const awaited = () => this.#link.sendLater(['awaited', call, request]);
    const future = new Future<unknown>({ ...noWork, awaited });
    // As in a thread, a callback's failure that nothing handles is for the relay to report.
    if (typeof target === 'number') future.silence();
    try {
      const name = typeof target === 'number' ? "the callback's arguments" : 'arguments';
      this.#link.send(['call', call, request, target], name, args);
      this.#calls.set(call, future);
      if (call % CALLS_PER_READ === 0) this.#link.readAnswers();
    } catch (error) {
      future.settle(Outcome.rejected, error);
    }
    return future;
  }
}

function bind(fn: TaskFunction, args: unknown[], driver: Driver): TaskFunction {
  if (driver === Driver.none) return (...indices) => fn(...args, ...indices);
  if (driver === Driver.actor) loadFeature('actors');
  const last = args.pop();
  // A generator's channel stays in the relay, which has sent a function that pushes to it.
  const argument =
    driver === Driver.generator
      ? { push: async (value: unknown) => (last as TaskFunction)(value) }
      : last;
  return () => drivers[driver]?.(fn.bind(undefined, ...args), argument as never);
}
