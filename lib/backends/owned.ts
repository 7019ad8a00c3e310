// The backend on the pool's owner thread: starting, resizing, replacing and stopping the threads.

import { native, registers, type Size, statusOf } from '../binding/addon.js';
import { Goal, NONE, Register } from '../binding/protocol.js';
import { kernelError } from '../kernels/failure.js';
import { KernelWork } from '../kernels/kernel.js';
import { anyDetached, lostBuffer } from '../kernels/overload.js';
import { pin } from '../kernels/pins.js';
import type { Policy, PoolBackend, Thrown } from '../runtime/backend.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { BobbinError, invalid } from '../util/errors.js';
import type { CallingTask } from '../workers/exposed-call.js';
import { IsolatedHook } from '../workers/messages.js';
import { OwnerPort, type PortHost } from '../workers/owner-port.js';
import type { PendingHook } from '../workers/supervisor.js';
import { callExposed } from './exposed.js';
import { ClosureHooks, type HookListener } from './hooks.js';
import type { Hook, Settings } from './settings.js';
import { applyTracing, endTrace } from './trace.js';

function ignore(): void {}

function setKernelHook(pool: number, hook: Hook, cleanup: boolean): void {
  registers[Register.pool] = pool;
  registers[Register.flags] = cleanup ? 1 : 0;
  registers[Register.kernel] = NONE;
  native.setHook();
  if (hook instanceof KernelWork) hook.offer(native.setHook);
}

function kernelArguments(hook: Hook): readonly unknown[] {
  return hook instanceof KernelWork ? hook.args : [];
}

function policyOf(settings: Settings, { min, max }: Pick<Size, 'min' | 'max'>): Policy {
  const { concurrency, killAfter, maxQueued, callerRuns, trace, keepAlive, context } = settings;
  return {
    maxThreads: max,
    elastic: max > min,
    concurrency,
    killAfter,
    bounded: maxQueued < Infinity,
    callerRuns,
    traced: trace !== '',
    keepAlive,
    callerStacks: settings.callerStacks,
    context,
  };
}

export class OwnedBackend implements PoolBackend, PortHost, HookListener {
  /** How many threads of its own the pool had when this last looked. */
  count = 0;
  transport: OwnerPort | undefined;
  ready: Promise<void>;
  /** As of the last reset or resize that was asked for. */
  settings: Settings;
  policy!: Policy;
  hooks!: ClosureHooks;

  readonly #pool: PoolHandle;
  /** The settings of the threads that exist now. This keeps their kernel hooks' arrays alive. */
  #current: Settings;
  /** The size that those threads were last asked to have. Actors may keep more of them. */
  #size!: Size;
  /** How many actors each slot has. It ends with the highest slot that has any. */
  readonly #actors: number[] = [];
  /** The lowest slot that those threads have ever lost. */
  #lowestRemoved = Infinity;
  #unpinArrays = ignore;
  /** Starts and resets that have not finished. No task starts while there are any. */
  #holds = 1;
  /**
   * The tail of the chain on which resets and the close run in turn. A resize joins the chain if
   * any of those is waiting.
   */
  #lastChange: Promise<void>;
  #queuedChanges = 0;
  #initFailure: Thrown;
  /** Lifts the hold of a start, once its closure inits have been called. */
  #afterFirstInits: (() => void) | undefined;
  #hooksDue = false;
  /** Slots that a resize has removed, and that may still need a closure cleanup. */
  readonly #removed = new Set<number>();
  #stopWatchingRemoved: (() => void) | undefined;
  #threadsStarting = false;
  #isolatesStarting = false;
  /** Whether threads exist and are not being stopped. */
  #launched = false;
  #draining = false;
  /** Set once a close has run out of time. */
  #givenUp: Thrown;

  constructor(pool: PoolHandle, settings: Settings) {
    this.#pool = pool;
    this.settings = this.#current = settings;
    applyTracing(pool.id, settings);
    const refused = this.#launch(settings);
    if (refused) {
      native.retire(pool.id, true);
      native.join(pool.id);
      this.#unpinArrays();
      endTrace(pool.id);
      throw refused;
    }
    this.ready = this.#initialize();
    this.#lastChange = this.ready.catch(ignore);
  }

  get starting(): boolean {
    return this.#threadsStarting || this.#isolatesStarting;
  }

  get needsEventLoop(): boolean {
    return this.#holds > (this.#isolatesStarting ? 1 : 0);
  }

  get broken(): boolean {
    return this.#failure() !== undefined;
  }

  initError(): unknown {
    return this.#failure()?.error;
  }

  failInit(error: unknown): void {
    if (this.#initFailure) return;
    this.#initFailure = { error };
    native.failInit(this.#pool.id);
  }

  openTransport(): OwnerPort {
    if (!this.transport) {
      this.transport = new OwnerPort(this.#pool, this);
      if (this.#launched) this.transport.supervisor.open(this.#current);
    }
    return this.transport;
  }

  get hasClosureHooks(): boolean {
    return this.hooks.gated;
  }

  /** Calls one of the functions that the pool was given as `expose`. */
  callExposed(name: string, args: unknown[], task: CallingTask | undefined): Promise<unknown> {
    return callExposed(this.#pool, this.#current.expose, name, args, task);
  }

  get pendingHooks(): PendingHook[] {
    return [...this.hooks.pending, ...(this.transport?.supervisor.pendingHooks ?? [])];
  }

  giveUp(error: unknown): void {
    this.#givenUp = { error };
    native.cancelAll(this.#pool.id);
    this.hooks.giveUp(error);
    this.transport?.supervisor.giveUp(error);
  }

  /** A pool that is draining with no threads would wait for its isolated tasks for ever. */
  onWorkerDetached(): void {
    if (this.#draining && this.transport && this.#pool.hasNoThreads) {
      native.dropIsolated(this.#pool.id, statusOf('ERR_BOBBIN_CANCELLED'), NONE);
      this.#pool.wakeCallerRuns();
    }
  }

  seal(drain: boolean): void {
    native.seal(this.#pool.id, drain);
  }

  onChanged(): void {
    this.transport?.readMessages();
    if (this.policy.elastic) this.#followSize();
  }

  hooksChanged(): void {
    this.#pool.wakeCallerRuns();
    this.#scheduleHooks();
  }

  runPendingHooks(): void {
    if (!this.#hooksDue) return;
    this.#hooksDue = false;
    if (!this.#launched) return;
    const { hooks } = this;
    const afterInits = this.#afterFirstInits;
    this.#afterFirstInits = undefined;
    const isFirst = afterInits !== undefined;
    for (let slot = 0; slot < this.count && (isFirst || !this.broken); slot++) hooks.prepare(slot);
    if (afterInits) hooks.whenSettled(afterInits);
    for (const slot of this.#removed)
      if (slot < this.count || hooks.release(slot)) this.#removed.delete(slot);
    if (this.#removed.size === 0 || hooks.busy || this.#stopWatchingRemoved) return;
    const trimmed = () => {
      this.#stopWatchingRemoved = undefined;
      this.#scheduleHooks();
    };
    this.#stopWatchingRemoved = this.#pool.watch(Goal.trimmed, trimmed, false);
  }

  awaitsHooks(every: boolean): boolean {
    const { hooks, count } = this;
    if (!hooks.busy || count === 0) return false;
    const closed = Array.from({ length: count }, (_, slot) => !hooks.isReady(slot));
    return every ? !closed.includes(false) : closed.includes(true);
  }

  prepareGuest(): boolean {
    this.#checkInitArrays();
    const changing = this.#holds > 0 && !this.#pool.closures?.running;
    if (this.hooks.isReady(this.count)) return true;
    return !changing && !this.#initFailure && this.hooks.prepare(this.count);
  }

  resize(size: Size): void {
    const waits = this.#queuedChanges > 0 || this.transport?.supervisor.hasAttached;
    if (!waits) this.#resize(size);
    this.settings = { ...this.settings, size };
    const resized = waits
      ? this.#afterEarlierChanges(async () => {
          await this.transport?.supervisor.stopAttached();
          if (!this.#pool.closing) this.#resize(size);
        })
      : this.ready.catch(ignore); // a failed init is found again, and the rest has been reported
    this.ready = resized.then(() => this.#awaitAddedThreads());
    this.ready.catch(ignore);
  }

  actorsIn(slot: number): number {
    return this.#actors[slot] ?? 0;
  }

  /**
   * Counts an actor into a slot, and returns a function that counts it out. Slots have no gaps, so
   * the pool keeps every thread up to that one meanwhile.
   */
  keepThread(slot: number): () => void {
    const release = () => {
      try {
        this.#countActor(slot, -1);
      } catch (error) {
        this.#pool.report(error);
      }
    };
    try {
      this.#countActor(slot, 1);
    } catch (error) {
      release();
      throw error;
    }
    return release;
  }

  /**
   * Calls back, maybe at once, when a task in this slot can no longer land in an isolate that is
   * about to exit. One that was told to stop as the pool shrank takes tasks until it hears of that.
   */
  whenIsolateStays(slot: number, stays: () => void): void {
    if (slot < this.#lowestRemoved || !this.transport || this.#pool.closing) stays();
    else this.transport.supervisor.whenReady(stays);
  }

  reset(settings: Settings): Promise<void> {
    applyTracing(this.#pool.id, settings);
    this.settings = settings;
    if (this.#holds++ === 0) native.setHeld(this.#pool.id, true);
    this.ready = this.#afterEarlierChanges(async () => {
      const failure = await this.#stop();
      const refused = this.#launch(settings);
      await this.#initialize();
      if (refused) throw refused;
      if (failure) throw failure.error;
    });
    this.#pool.resetting(this.ready);
    return this.ready.then(); // the caller's own promise, so that a failure it ignores is reported
  }

  /** Waits for the queue of a sealed pool to empty, and stops the threads for good. */
  async close(): Promise<Thrown> {
    await this.#lastChange;
    this.#draining = true;
    this.onWorkerDetached();
    await this.#pool.reach(Goal.idle);
    this.#holds++;
    native.setHeld(this.#pool.id, true);
    const failure = await this.#stop();
    this.count = 0;
    this.transport?.close();
    const unwritten = endTrace(this.#pool.id);
    return failure ?? unwritten;
  }

  #afterEarlierChanges(change: () => Promise<void>): Promise<void> {
    this.#queuedChanges++;
    const done = this.#lastChange.then(change).finally(() => this.#queuedChanges--);
    this.#lastChange = done.catch(ignore);
    return done;
  }

  #failure(): Thrown {
    if (!this.#initFailure) this.#initFailure = this.#kernelFailure(false);
    return this.#initFailure;
  }

  #kernelFailure(cleanup: boolean): Thrown {
    const failure = native.hookFailure(this.#pool.id, cleanup);
    return failure === undefined ? undefined : { error: kernelError(failure) };
  }

  /**
   * Takes note of how a start or a resize went. If the OS refused threads, the pool has the others.
   */
  #adopt(size: Size, status: number): BobbinError | undefined {
    const count = native.ownThreads(this.#pool.id);
    const isShort = native.errorCodes[status] === 'ERR_BOBBIN_LIMIT';
    this.policy = policyOf(this.#current, isShort ? { min: count, max: count } : size);
    if (isShort)
      return new BobbinError(
        'ERR_BOBBIN_LIMIT',
        `The OS allowed only ${count} of the ${size.min} threads`,
      );
    const { cpus, spread, osPriority } = this.#current;
    const asked = `${spread ? "'spread'" : `the CPUs [${cpus}]`} and the priority ${osPriority}`;
    return status === 0
      ? undefined
      : invalid('affinity and osPriority', 'what the OS allows this process', cpus, asked);
  }

  /** Fails a kernel init whose arrays have been detached. Called before init may run again. */
  #checkInitArrays(): void {
    const { init } = this.#current;
    if (init instanceof KernelWork && !this.#initFailure && anyDetached(init.args))
      this.failInit(lostBuffer());
  }

  /** Removes a kernel cleanup whose arrays have been detached, and returns the error. */
  #checkCleanupArrays(): Thrown {
    if (!anyDetached(kernelArguments(this.#current.cleanup))) return undefined;
    setKernelHook(this.#pool.id, undefined, true);
    return { error: lostBuffer() };
  }

  #countActor(slot: number, change: 1 | -1): void {
    const actors = this.#actors;
    const before = this.#withActors(this.#size).min;
    actors[slot] = this.actorsIn(slot) + change;
    while (actors.length > 0 && !actors.at(-1)) actors.pop();
    const isSame = this.#withActors(this.#size).min === before;
    if (isSame || !this.#launched || this.#pool.closing || this.broken) return;
    if (this.transport?.supervisor.hasAttached) this.resize(this.settings.size);
    else this.#resize(this.#size);
  }

  #withActors(size: Size): Size {
    const least = this.#actors.length;
    return least > size.min ? { ...size, min: least, max: Math.max(size.max, least) } : size;
  }

  #resize(asked: Size): void {
    const size = this.#withActors(asked);
    this.#checkInitArrays();
    this.#checkCleanupArrays();
    const status = native.resize(this.#pool.id, size);
    if (native.errorCodes[status] === 'ERR_BOBBIN_KERNEL') throw this.initError();
    if (native.errorCodes[status] === 'ERR_BOBBIN_INVALID_ARGUMENT')
      throw invalid('a pool to resize', 'one with no attached thread', size, 'one that has');
    this.#size = asked;
    const refused = this.#adopt(size, status);
    this.#followSize();
    this.transport?.publish();
    this.#pool.threadsStarted();
    if (refused) throw refused;
  }

  /** Brings the isolates and the closure hooks into line with the core's threads. */
  #followSize(): void {
    if (!this.#launched) return;
    const count = native.ownThreads(this.#pool.id);
    if (count === this.count) return;
    if (count < this.count) this.#lowestRemoved = Math.min(this.#lowestRemoved, count);
    for (let slot = count; slot < this.count && this.hooks.gated; slot++) this.#removed.add(slot);
    this.count = count;
    this.transport?.supervisor.fit();
    this.#scheduleHooks();
  }

  #scheduleHooks(): void {
    if (this.#hooksDue || !this.hooks.gated) return;
    this.#hooksDue = true;
    queueMicrotask(() => this.runPendingHooks());
  }

  #launch(settings: Settings): BobbinError | undefined {
    const { id } = this.#pool;
    const size = this.#withActors(settings.size);
    this.#current = settings;
    this.#size = settings.size;
    this.#lowestRemoved = Infinity;
    this.#initFailure = undefined;
    this.hooks = new ClosureHooks(this.#pool, this, settings.init, settings.cleanup);
    if (this.#givenUp) this.hooks.giveUp(this.#givenUp.error);
    try {
      setKernelHook(id, settings.init, false);
      setKernelHook(id, settings.cleanup, true);
    } catch (error) {
      this.#initFailure = { error }; // an array has been detached since it was checked
      setKernelHook(id, undefined, true);
    }
    this.#unpinArrays = pin([settings.init, settings.cleanup].flatMap(kernelArguments));
    const status = native.start(id, { ...settings, size }, this.hooks.gated);
    if (this.#initFailure) native.failInit(id);
    this.count = native.ownThreads(id);
    return this.#adopt(size, status);
  }

  /** Lifts one hold as soon as tasks may start, and settles when every init has finished. */
  async #initialize(): Promise<void> {
    const pool = this.#pool;
    const { init, cleanup } = this.#current;
    const release = () => {
      this.#isolatesStarting = false;
      if (--this.#holds === 0) native.setHeld(pool.id, false);
    };
    this.#threadsStarting = this.#launched = true;
    if (this.transport) this.transport.supervisor.open(this.#current);
    else if (init instanceof IsolatedHook || cleanup instanceof IsolatedHook) this.openTransport();
    const started = new Promise<void>((resolve) => {
      pool.watch(Goal.ready, () => {
        this.#threadsStarting = false;
        pool.threadsStarted();
        resolve();
      });
    });
    // Each branch lifts the hold without the event loop, so that a blocked caller can proceed.
    await new Promise<void>((resolve) => {
      const finish = () => {
        release();
        resolve();
      };
      this.#isolatesStarting = init instanceof IsolatedHook;
      if (typeof init === 'function') {
        this.#afterFirstInits = () => {
          finish();
          pool.threadsStarted();
        };
        this.#scheduleHooks();
        return;
      }
      for (let slot = 0; slot < this.count; slot++) this.hooks.prepare(slot);
      if (this.#isolatesStarting) this.openTransport().supervisor.whenReady(finish);
      else finish();
    });
    await started;
    this.#checkInitArrays();
    if (this.broken) throw this.initError();
  }

  /** Settles when the threads that a resize has added have run their init. */
  async #awaitAddedThreads(): Promise<void> {
    const pool = this.#pool;
    if (pool.closing || !this.#launched) return;
    this.runPendingHooks();
    await Promise.all([
      new Promise<void>((resolve) => pool.watch(Goal.ready, resolve, this.policy.keepAlive)),
      new Promise<void>((resolve) => this.hooks.whenSettled(resolve)),
      this.#current.init instanceof IsolatedHook &&
        new Promise<void>((resolve) => this.openTransport().supervisor.whenReady(resolve)),
    ]);
    if (pool.id !== NONE && this.broken) throw this.initError();
  }

  /** Waits for running tasks, and joins the threads. Returns the first failure of a cleanup. */
  async #stop(): Promise<Thrown> {
    const pool = this.#pool;
    const { hooks } = this;
    const settled = () => new Promise<void>((resolve) => hooks.whenSettled(resolve));
    await pool.reach(Goal.quiet);
    this.#launched = false;
    this.#removed.clear();
    this.#stopWatchingRemoved?.();
    this.#stopWatchingRemoved = undefined;
    await settled();
    const first = this.transport && (await this.transport.supervisor.stop());
    pool.isolatesStopped();
    hooks.releaseAll();
    await settled();
    this.#checkCleanupArrays();
    native.retire(pool.id, this.#draining);
    await pool.reach(Goal.retired);
    native.join(pool.id);
    this.#unpinArrays();
    return first ?? hooks.failure ?? this.#checkCleanupArrays() ?? this.#kernelFailure(true);
  }
}
