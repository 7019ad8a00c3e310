// In a slot's Worker: puts a function that asks the child in the place of each task's own.
import { defer } from '../../events/deferred.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { currentExecution, type Execution, type Routine, TaskExecution } from '../../runtime/execution.js';
import { addressOf } from '../../tasks/address.js';
import { Driver, drivers } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import { findFunctionsBy } from '../../tasks/modules.js';
import type { TaskFunction } from '../../tasks/source.js';
import { malformed } from '../../codec/reader.js';
import { runInContext } from '../../util/task-context.js';
import { workerThreads } from '../../util/worker-threads.js';
import type { IsolateExecutor } from '../../workers/isolate-executor.js';
import type { ProcessConfig, WorkerData } from '../../workers/messages.js';
import { callOwner } from '../../workers/owner-calls.js';
import type { ServeExtension } from '../../workers/serve.js';
import type { WorkerPort } from '../../workers/worker-port.js';
import { pushFromTask } from '../streams/run-generator.js';
import type { Channel } from '../sync/channel.js';
import { type CallMessage, Connection, type Death } from './connection.js';
import { frameOutcome } from './frames.js';
import { ArgumentsEncoder, type Kept, relayed } from './stand-ins.js';
import { closedError } from '../../util/errors.js';

/** The last argument of a task that has a driver, which is to run in the child. */
class Driven {
  constructor(
    readonly driver: Driver,
    readonly argument: unknown,
  ) {}
}

/** How many arguments the runtime adds, by the Form. */
const INDICES = [0, 1, 2, 1];

export class Relay implements ServeExtension {
  readonly #port: WorkerPort;
  readonly #data: WorkerData;
  readonly #die: (death: Death) => void;
  #connection!: Connection;
  /** The tasks and hooks that the child is running, by their requests. */
  readonly #running = new Map<number, { execution: Execution; kept: readonly Kept[] }>();
  /** The child's calls that have no answer yet. */
  readonly #calls = new Map<number, unknown>();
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
    this.#port.whenAwaiting = (run) => connection.ask((request) => ['ping', request]).then(() => defer(run));
    this.#redirectDrivers();
    findFunctionsBy((task) => this.#load(task));
    const reportsHeap = (config.recycle?.heapMb ?? Infinity) < Infinity;
    await connection.ask((request) => ['start', request, { slot, terminals, tsx: config.tsx, reportsHeap }]);
  }

  stop(): Promise<void> {
    return this.#connection.close();
  }

  #redirectDrivers(): void {
    for (const driver of [Driver.batch, Driver.actor])
      drivers[driver] = (fn, argument) => fn(new Driven(driver, argument));
    drivers[Driver.generator] = (fn, channel: Channel<unknown>) => {
      const execution = currentExecution() as TaskExecution;
      const push = relayed((value) => pushFromTask(execution, channel, value));
      return fn(new Driven(Driver.generator, push));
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
    args.length -= INDICES[form ?? Form.task] as number;
    const last = args.at(-1);
    const driver = last instanceof Driven ? last.driver : Driver.none;
    if (last instanceof Driven) args[args.length - 1] = last.argument;
    if (span) span.next = span.end; // the child runs all of a loop's chunk

    const request = connection.nextRequest();
    const isRange = routine !== undefined && form !== Form.task;
    const isKnown = isRange && this.#lastRange?.deref() === routine;
    const encoder = new ArgumentsEncoder();
    const head = ['run', request, task, driver, form, span?.begin, span?.end, span?.context];
    const frame = encoder.frame(head, 'arguments', isKnown ? undefined : args);
    const { kept } = encoder;
    if (!isKnown) this.#lastRange = isRange && kept.length === 0 ? new WeakRef(routine) : undefined;
    const stopFollowing = kept.length > 0 ? encoder.announce(connection, request) : undefined;
    connection.write(frame);

    this.#running.set(request, { execution, kept });
    if (span) this.#forwardCancellation(span.signal, request);
    return connection.answerTo(request, () => {
      this.#running.delete(request);
      stopFollowing?.();
    });
  }

  #forwardCancellation(signal: AbortSignal, request: number): void {
    const abort = () => this.#connection.send(['abort', request], 'the reason', signal.reason);
    if (signal.aborted) abort();
    else signal.onabort = abort;
  }

  #called(head: CallMessage, args: unknown): void {
    if (head[0] === 'stalled') {
      const future = this.#calls.get(head[1]);
      if (future instanceof Future) future.source.awaited(future, false);
      return;
    }
    const [, call, request, target] = head;
    if (!Array.isArray(args)) malformed();
    const answer = (failed: boolean, value: unknown) => {
      this.#calls.delete(call);
      this.#connection.write(frameOutcome((hasFailed) => ['answer', call, hasFailed], failed, value));
    };
    try {
      const result = this.#call(request, target, args);
      this.#calls.set(call, result);
      // Unlike `then`, listening does not say that the task waits.
      if (result instanceof Future && result.pending) {
        result.silence();
        result.listen(() => answer(result.outcome !== Outcome.fulfilled, result.content));
      } else {
        Promise.resolve(result).then((value) => answer(false, value), (error) => answer(true, error));
      }
    } catch (error) {
      answer(true, error);
    }
  }

  #call(request: number, target: string | number, args: unknown[]): unknown {
    const { execution, kept } = this.#running.get(request) ?? {};
    if (typeof target === 'string') return callOwner(this.#port, execution, target, args);
    if (!execution) throw closedError();
    return runInContext(execution, () => (kept?.[target] as TaskFunction)(...args));
  }
}
