// In a slot's Worker: puts a function that asks the child in the place of each task's own.
import { NONE } from '../../binding/protocol.js';
import { callbackMarks, type Proxied } from '../../codec/proxies.js';
import { malformed } from '../../codec/reader.js';
import { defer } from '../../events/deferred.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import {
  currentExecution,
  type Execution,
  type Routine,
  TaskExecution,
} from '../../runtime/execution.js';
import { addressOf } from '../../tasks/address.js';
import { Driver, drivers } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import { findFunctionsBy } from '../../tasks/modules.js';
import type { TaskFunction } from '../../tasks/source.js';
import { callbackClosed } from '../../util/errors.js';
import { runInContext } from '../../util/task-context.js';
import { workerThreads } from '../../util/worker-threads.js';
import type { IsolateExecutor } from '../../workers/isolate-executor.js';
import type { ProcessConfig, WorkerData } from '../../workers/messages.js';
import { callOwner } from '../../workers/owner-calls.js';
import type { IsolateFeature } from '../../workers/serve.js';
import type { WorkerPort } from '../../workers/worker-port.js';
import { pushFromTask } from '../streams/run-generator.js';
import type { Channel } from '../sync/channel.js';
import { type CallMessage, Connection, type Death } from './connection.js';
import { FrameEncoder } from './frames.js';
import type { ToChild } from './protocol.js';

/** The last argument of a task that has a driver, which is to run in the child. */
class DriverCall {
  constructor(
    readonly driver: Driver,
    readonly argument: unknown,
  ) {}
}

interface Running {
  readonly execution: Execution;
  /** The callbacks and signals in its arguments, which stay here. */
  readonly proxied: Proxied | undefined;
  /** Its calls that are pending, or have failed and may yet be handled. */
  calls: Map<number, Future<unknown>> | undefined;
}

function ignore(): void {}

/** How many indices the runtime adds to the arguments. */
const INDICES = { [Form.task]: 0, [Form.loop]: 1, [Form.blocks]: 2, [Form.sequence]: 1 };

export class Relay implements IsolateFeature {
  readonly #port: WorkerPort;
  readonly #data: WorkerData;
  readonly #die: (death: Death) => void;
  #connection!: Connection;
  /** The tasks and hooks that the child is running, by their requests. */
  readonly #running = new Map<number, Running>();
  /** The range whose arguments the child has. */
  #lastRange: WeakRef<Routine> | undefined;

  /** `die` must end this thread. */
  constructor(port: WorkerPort, data: WorkerData, die: (death: Death) => void) {
    this.#port = port;
    this.#data = data;
    this.#die = die;
  }

  /** The thread has its slot's affinity and priority by now, and the child inherits them. */
  async start(executor: IsolateExecutor): Promise<void> {
    const { slot, terminals, config } = this.#data;
    const connection = new Connection(config.process as ProcessConfig, {
      called: (head, body) => this.#called(head, body),
      failing: () => void executor.drain(),
      died: this.#die,
    });
    this.#connection = connection;
    // To terminate this thread would leave nobody to wait for the child, so the owner asks instead.
    workerThreads().parentPort?.on('message', () => connection.kill());
    this.#port.whenAwaiting = (run) => connection.isAwaiting().then((is) => is && defer(run));
    this.#redirectDrivers();
    findFunctionsBy((task) => this.#load(task));
    const reportsHeap = (config.recycle?.heapMb ?? Infinity) < Infinity;
    await connection.ask((request) => [
      'start',
      request,
      { slot, terminals, tsx: config.tsx, reportsHeap },
    ]);
  }

  stop(): Promise<void> {
    return this.#connection.close();
  }

  #redirectDrivers(): void {
    drivers[Driver.batch] = (fn, batch) => fn(new DriverCall(Driver.batch, batch));
    // With no request it is to dispose of every actor, and has no function.
    drivers[Driver.actor] = (fn, request) => {
      const driverCall = new DriverCall(Driver.actor, request);
      return request ? fn(driverCall) : this.#run(NONE, [driverCall]);
    };
    drivers[Driver.generator] = (fn, channel: Channel<unknown>) => {
      const execution = currentExecution() as TaskExecution;
      const push = (value: unknown) => pushFromTask(execution, channel, value);
      callbackMarks.set(push, { fn: push });
      return fn(new DriverCall(Driver.generator, push));
    };
  }

  async #load(task: number): Promise<TaskFunction> {
    await this.#connection.ask((request) => ['load', request, task, addressOf(task)]);
    return (...args) => this.#run(task, args);
  }

  #run(task: number, args: unknown[]): Promise<unknown> {
    const connection = this.#connection;
    const execution = currentExecution() as Execution;
    const span = execution instanceof TaskExecution ? execution : undefined;
    const routine = span?.routine;
    const { form } = routine ?? {};
    args.length -= INDICES[form ?? Form.task];
    const last = args.at(-1);
    const driver = last instanceof DriverCall ? last.driver : Driver.none;
    if (last instanceof DriverCall) args[args.length - 1] = last.argument;
    if (span) span.next = span.end; // the child runs all of a loop's chunk

    const request = connection.nextRequest();
    const isRange = routine !== undefined && form !== Form.task;
    const isKnown = isRange && this.#lastRange?.deref() === routine;
    const encoder = new FrameEncoder();
    encoder.submitter = 0;
    const head: ToChild = [
      'run',
      request,
      task,
      driver,
      form,
      span?.begin ?? 0,
      span?.end ?? 0,
      span?.context,
    ];
    connection.write(encoder.frame(head, 'arguments', isKnown ? undefined : args));
    const { proxied } = encoder;
    if (!isKnown) this.#lastRange = isRange && !proxied ? new WeakRef(routine) : undefined;

    this.#running.set(request, { execution, proxied, calls: undefined });
    const stops: (() => void)[] = [];
    if (span) {
      span.onAbort = (reason) => this.#sendAbort(request, undefined, reason);
      if (span.controller?.signal.aborted) span.onAbort(span.controller.signal.reason);
      else span.abortIfCancelled();
    }
    for (const [value, id] of proxied ?? [])
      if (typeof value !== 'function') stops.push(this.#forwardAbort(value, request, id));
    return connection.answerTo(request, () => {
      this.#running.delete(request);
      for (const stop of stops) stop();
    });
  }

  #sendAbort(request: number, signal: number | undefined, reason: unknown): void {
    this.#connection.sendOutcome(() => ['abort', request, signal], true, reason);
  }

  /** Returns a function that stops listening to the signal, which is in the task's arguments. */
  #forwardAbort(signal: AbortSignal, request: number, id: number): () => void {
    const abort = () => this.#sendAbort(request, id, signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    return () => signal.removeEventListener('abort', abort);
  }

  #called(head: CallMessage, args: unknown): void {
    if (head[0] === 'yield') {
      const task = this.#running.get(head[1])?.execution as TaskExecution;
      task.executor.yieldSlot(task, undefined, new Future(noWork));
      return;
    }
    const [, call, request] = head;
    const running = this.#running.get(request);
    if (head[0] === 'awaited') {
      running?.calls?.get(call)?.catch(ignore);
      running?.calls?.delete(call);
      return;
    }
    if (!Array.isArray(args)) malformed();
    const answer = (failed: boolean, value: unknown) => {
      if (!failed) running?.calls?.delete(call);
      this.#connection.sendOutcome((hasFailed) => ['answer', call, hasFailed], failed, value);
    };
    const result = this.#call(running, head[3], args);
    if (!(result instanceof Future)) {
      Promise.resolve(result).then(
        (value) => answer(false, value),
        (error) => answer(true, error),
      );
      return;
    }
    if (running) running.calls = (running.calls ?? new Map()).set(call, result);
    // Unlike `then`, to listen is not to say that the task waits.
    const settled = () => answer(result.outcome !== Outcome.fulfilled, result.content);
    result.silence();
    if (result.pending) result.listen(settled);
    else settled();
  }

  #call(running: Running | undefined, target: string | number, args: unknown[]): unknown {
    try {
      if (typeof target === 'string')
        return callOwner(this.#port, running?.execution, target, args);
      const [fn] = [...(running?.proxied ?? [])].find(([, id]) => id === target) ?? [];
      if (!running || typeof fn !== 'function') throw callbackClosed();
      return runInContext(running.execution, () => fn(...args));
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
