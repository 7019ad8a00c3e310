// The owner's side of an actor. Its construction, its calls and its disposal are isolated tasks
// with one `thread`, and a key keeps them in order. This is separate from the proxy that the user
// holds, so that the proxy can be collected.
import type { OwnedBackend } from '../../backends/owned.js';
import { Flag, NONE } from '../../binding/protocol.js';
import { defer } from '../../events/deferred.js';
import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import { readCall } from '../../runtime/call.js';
import type { Job, TaskExtension } from '../../runtime/job.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { PoolObserver } from '../../runtime/pool-state.js';
import { refuse } from '../../runtime/submit.js';
import { Driver } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { nameOfTask } from '../../tasks/names.js';
import { BobbinError } from '../../util/errors.js';
import { List } from '../../util/list.js';
import { numberOfKey } from '../keys/key.js';
import type { CheckedCall } from '../task-options/call.js';
import { type ExtendedOptions, NO_EXTENDED_OPTIONS } from '../task-options/extended.js';
import type { CheckedOptions } from '../task-options/options.js';
import { Submission, type SubmitMode, submitExtended } from '../task-options/submission.js';
import { CallQueue } from './call-queue.js';
import { actorLost, Operation, type Request } from './driver.js';

type ActorState = 'starting' | 'ready' | 'failed' | 'lost' | 'disposed';

/** A full queue refuses calls, but never a construction or a disposal. */
const UNBOUNDED: SubmitMode = { flags: Flag.forced | Flag.batched };
const BOUNDED: SubmitMode = {};

let lastId = 0;

function disposed(by = ''): BobbinError {
  return new BobbinError('ERR_BOBBIN_CLOSED', `The actor has been disposed of${by}`);
}

function neverBegan({ source }: Future<unknown>): boolean {
  return source === noWork || (source as unknown as Job).neverBegan === true;
}

export class ActorHandle implements PoolObserver {
  readonly name: string;
  readonly #id = ++lastId;
  readonly #key = numberOfKey(`bobbin.actor.${this.#id}`);
  readonly #pool: PoolHandle;
  readonly #task: number;
  readonly #plan: CheckedOptions;
  readonly #concurrency: number;
  /** Only if calls may overlap. Those then have no key. */
  readonly #queue: CallQueue | undefined;
  readonly #jobs = new List<Job>();
  readonly #construction: Future<unknown>;
  /** Fulfilled once the isolate no longer has the object, and never will. */
  readonly #gone = new Future<unknown>(noWork);
  readonly #releaseThread: () => void;
  readonly #stopObserving: () => void;
  /** Set once it takes no more calls. They reject with the error. */
  #refusal: { readonly state: ActorState; readonly error: unknown } | undefined;
  #disposal: Promise<void> | undefined;
  #predatesReset = false;

  constructor(
    pool: PoolHandle,
    backend: OwnedBackend,
    work: IsolatedWork,
    readonly thread: number,
    plan: CheckedOptions,
    concurrency: number,
  ) {
    this.name = nameOfTask(work.task);
    this.#pool = pool;
    this.#task = work.task;
    this.#plan = plan;
    this.#concurrency = concurrency;
    this.#queue = concurrency > 1 ? new CallQueue() : undefined;
    this.#releaseThread = backend.keepThread(thread);
    try {
      const isolate = new Future<unknown>({ ...noWork, help: () => false });
      backend.whenIsolateStays(thread, () => isolate.settle(Outcome.fulfilled, undefined));
      this.#construction = this.#submit(
        work.through(Driver.actor, this.#request(Operation.construct)),
        this.#planOf('constructor', 0, this.#key),
        UNBOUNDED,
        isolate.pending ? [isolate] : undefined,
      );
    } catch (error) {
      this.#releaseThread();
      throw error;
    }
    this.#stopObserving = pool.observe(this);
    this.#construction.silence(); // the calls report its failure
    if (this.#construction.pending) this.#construction.listen(() => this.#constructed());
    else this.#constructed();
  }

  get state(): ActorState {
    return this.#refusal?.state ?? (this.#construction.pending ? 'starting' : 'ready');
  }

  /** Returns a function that submits a call of the method. */
  caller(method: string): (args: unknown[]) => Future<unknown> {
    const queue = this.#queue;
    const plan = this.#planOf(method, this.#plan.extended?.timeout ?? 0, queue ? NONE : this.#key);
    const submit = (args: unknown[], permit?: Future<unknown>) => {
      const yields = this.#concurrency > this.#pool.backend.policy.concurrency;
      const operation = yields ? Operation.yieldingCall : Operation.call;
      let needs = permit && [permit];
      if (this.#construction.pending) needs = [this.#construction, ...(needs ?? [])];
      return this.#submit(this.#work(this.#request(operation, method, args)), plan, BOUNDED, needs);
    };
    return (args) => {
      if (this.#refusal) return refuse({ form: Form.task, detached: false }, this.#refusal.error);
      return queue ? queue.add(this.#concurrency, (permit) => submit(args, permit)) : submit(args);
    };
  }

  dispose(): Promise<void> {
    this.#refusal ??= { state: 'disposed', error: disposed() };
    this.#disposal ??= this.#dispose();
    return this.#disposal;
  }

  /** For a disposal that nobody waits for, whose failure is the pool's `'error'` event. */
  detachDisposal(): void {
    if (!this.#disposal) this.dispose().catch((error) => this.#pool.report(error));
  }

  resetting(): void {
    this.#predatesReset = true;
  }

  /** An actor that was made during a reset, and is still queued, is for the new threads. */
  isolatesStopped(): void {
    if (!this.#predatesReset && !this.#construction.done) return;
    const error = disposed(`, since its pool was ${this.#pool.closing ? 'closed' : 'reset'}`);
    this.#refusal ??= { state: 'disposed', error };
    this.#end();
    for (const job of [...this.#jobs].reverse()) job.withdraw(error);
  }

  /** A construction that is pending fails by itself, or else runs in the next isolate. */
  isolateLost(slot: number, cause: unknown): void {
    if (slot !== this.thread || this.#construction.pending) return;
    this.#refusal ??= { state: 'lost', error: actorLost({ cause }) };
    defer(() => this.#end());
  }

  #request(operation: Operation, method = '', args: unknown[] = []): Request {
    return { operation, id: this.#id, method, args };
  }

  #work(request: Request): IsolatedWork {
    return new IsolatedWork(this.#task, [request], Driver.actor);
  }

  #planOf(method: string, timeout: number, key: number): CheckedOptions {
    const label = this.#plan.extended?.label || `${this.name}.${method}`;
    const extended = { ...NO_EXTENDED_OPTIONS, timeout, key, thread: this.thread, label };
    return { ...this.#plan, extended };
  }

  #submit(
    work: IsolatedWork,
    plan: CheckedOptions,
    mode: SubmitMode,
    needs: readonly Future<unknown>[] | undefined,
  ): Future<unknown> {
    const call: CheckedCall = readCall(this.#pool, Form.task, false, 0, 1, work);
    call.plan = needs
      ? { ...plan, extended: { ...(plan.extended as ExtendedOptions), needs } }
      : plan;
    const submission = new Submission(call, mode);
    const future = submitExtended(call, mode, submission) as Future<unknown>;
    const { job } = submission;
    if (job && job.id !== NONE) {
      submission.extension.removeWhenEnded(this.#jobs.add(job));
      if (this.#refusal?.state === 'failed') this.#passOnFailure(job);
    }
    return future;
  }

  /** Completions may be being read, so whatever calls the addon is deferred. */
  #constructed(): void {
    const construction = this.#construction;
    if (construction.outcome === Outcome.fulfilled) return;
    this.#refusal ??= { state: 'failed', error: construction.content };
    for (const job of this.#jobs) this.#passOnFailure(job);
    // A constructor that was cancelled as it ran may have made the object all the same.
    const mayExist = construction.outcome === Outcome.cancelled && !neverBegan(construction);
    defer(() => (mayExist ? this.detachDisposal() : this.#end()));
  }

  /** The core drops what needs the construction. This gives that its error, and not DEPENDENCY. */
  #passOnFailure({ extension }: Job): void {
    const { outcome, content: error } = this.#construction;
    (extension as TaskExtension).cancellation ??= { outcome, error };
  }

  async #dispose(): Promise<void> {
    while (this.#gone.pending) {
      // A closing pool takes no task from outside, and disposes of its actors itself.
      if (this.#pool.closing && !this.#pool.currentTask()) return this.#gone.settled();
      const disposal = this.#submitDisposal();
      try {
        await disposal;
      } catch (error) {
        const wasPurged = neverBegan(disposal) && disposal.outcome === Outcome.cancelled;
        if (wasPurged) continue;
        this.#end();
        const hadObject = this.#construction.outcome === Outcome.fulfilled && this.state !== 'lost';
        if (hadObject && !neverBegan(disposal)) throw error;
      }
      this.#end();
    }
  }

  #submitDisposal(): Future<unknown> {
    const work = this.#work(this.#request(Operation.dispose));
    const plan = this.#planOf('dispose', 0, this.#key);
    const submit = (permit?: Future<unknown>) =>
      this.#submit(work, plan, UNBOUNDED, permit && [permit]);
    return this.#queue ? this.#queue.add(1, submit) : submit();
  }

  #end(): void {
    if (!this.#gone.pending) return;
    this.#gone.settle(Outcome.fulfilled, undefined);
    this.#stopObserving();
    this.#releaseThread();
  }
}
