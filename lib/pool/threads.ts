// Starting, resizing, replacing and stopping a pool's threads.
import { BobbinError, invalid } from '../errors.js';
import { lend } from '../kernels/borrowed.js';
import { Binding } from '../kernels/kernel.js';
import { anyDetached, lostBuffer } from '../kernels/overload.js';
import { native, registers, type Size, statusOf } from '../native/binding.js';
import { Goal, NONE, Register } from '../native/protocol.js';
import { Hub } from '../peers/hub.js';
import { IsolatedHook } from '../peers/messages.js';
import type { Engine } from './engine.js';
import { callExposed } from './exposed.js';
import { ClosureHooks, type HookListener } from './hooks.js';
import type { Hook, Settings } from './settings.js';
import type { Failure, Policy, Staff } from './staff.js';
import { endTrace, observe } from './trace.js';

function ignore(): void {}

function setKernelHook(pool: number, hook: Hook, cleanup: boolean): void {
  registers[Register.pool] = pool;
  registers[Register.flags] = cleanup ? 1 : 0;
  registers[Register.kernel] = NONE;
  native.setHook();
  if (hook instanceof Binding) hook.offer(native.setHook);
}

function kernelArguments(hook: Hook): readonly unknown[] {
  return hook instanceof Binding ? hook.args : [];
}

function policyOf(settings: Settings, { min, max }: Pick<Size, 'min' | 'max'>): Policy {
  const { concurrency, killAfter, maxQueued, callerRuns, trace, keepAlive, context } = settings;
  return {
    mostThreads: max,
    elastic: max > min,
    concurrency,
    killAfter,
    bounded: maxQueued < Infinity,
    callerRuns,
    traced: trace !== '',
    keepAlive,
    context,
  };
}

export class Threads implements Staff, HookListener {
  /** How many threads of its own the pool had when this last looked. */
  count = 0;
  link: Hub | undefined;
  ready: Promise<void>;
  /** As of the last reset or resize that was asked for. */
  settings: Settings;
  policy!: Policy;
  hooks!: ClosureHooks;

  readonly #engine: Engine;
  /** Of the threads that exist. It keeps the arrays of their kernel hooks alive. */
  #current: Settings;
  #giveBackArrays = ignore;
  /** Starts and resets that have not finished. No task starts while there are any. */
  #holds = 1;
  /** Resets and the close take their turns behind this, and so does a resize if one is waiting. */
  #turn: Promise<void>;
  #queuedTurns = 0;
  #initFailure: Failure;
  /** Lifts the hold of a start, once its closure inits have been called. */
  #afterFirstInits: (() => void) | undefined;
  #hooksDue = false;
  /** Slots that a resize has removed, and that may be owed a closure cleanup. */
  readonly #removed = new Set<number>();
  #stopWatchingRemoved: (() => void) | undefined;
  #threadsStarting = false;
  #isolatesStarting = false;
  /** Whether threads exist and are not being stopped. */
  #launched = false;
  #draining = false;

  constructor(engine: Engine, settings: Settings) {
    this.#engine = engine;
    this.settings = this.#current = settings;
    observe(engine.id, settings);
    const refused = this.#launch(settings);
    if (refused) {
      native.retire(engine.id, true);
      native.join(engine.id);
      this.#giveBackArrays();
      endTrace(engine.id);
      throw refused;
    }
    this.ready = this.#initialize();
    this.#turn = this.ready.catch(ignore);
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
    native.failInit(this.#engine.id);
  }

  openLink(): Hub {
    if (!this.link) {
      this.link = new Hub(this.#engine, this);
      if (this.#launched) this.link.crew.open(this.#current);
    }
    return this.link;
  }

  callOwner(name: string, args: unknown[]): Promise<unknown> {
    return callExposed(this.#current.expose, name, args);
  }

  /** A pool that is draining with no threads would wait for its isolated tasks for ever. */
  review(): void {
    if (this.#draining && this.link && this.#engine.deserted) {
      native.dropIsolated(this.#engine.id, statusOf('ERR_BOBBIN_CANCELLED'), NONE);
      this.#engine.unstaffed.wake();
    }
  }

  seal(drain: boolean): void {
    native.seal(this.#engine.id, drain);
  }

  readNews(): void {
    this.link?.readMessages();
    if (this.policy.elastic) this.#followSize();
  }

  hooksChanged(): void {
    this.#engine.unstaffed.wake();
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
    this.#stopWatchingRemoved = this.#engine.watch(Goal.trimmed, trimmed, false);
  }

  awaitsHooks(every: boolean): boolean {
    const { hooks, count } = this;
    if (!hooks.busy || count === 0) return false;
    const closed = Array.from({ length: count }, (_, slot) => !hooks.isReady(slot));
    return every ? !closed.includes(false) : closed.includes(true);
  }

  prepareGuest(): boolean {
    this.#checkInitArrays();
    const changing = this.#holds > 0 && this.#engine.lane.running === 0;
    if (this.hooks.isReady(this.count)) return true;
    return !changing && !this.#initFailure && this.hooks.prepare(this.count);
  }

  resize(size: Size): void {
    const waits = this.#queuedTurns > 0 || this.link?.crew.hasLent;
    if (!waits) this.#resize(size);
    this.settings = { ...this.settings, size };
    const resized = waits
      ? this.#inTurn(async () => {
          await this.link?.crew.dismissLent();
          if (!this.#engine.closing) this.#resize(size);
        })
      : this.ready.catch(ignore); // a failed init is found again, and the rest has been reported
    this.ready = resized.then(() => this.#inited());
    this.ready.catch(ignore);
  }

  reset(settings: Settings): Promise<void> {
    observe(this.#engine.id, settings);
    this.settings = settings;
    if (this.#holds++ === 0) native.setHeld(this.#engine.id, true);
    this.ready = this.#inTurn(async () => {
      const failure = await this.#stop();
      const refused = this.#launch(settings);
      await this.#initialize();
      if (refused) throw refused;
      if (failure) throw failure.error;
    });
    return this.ready.then(); // the caller's own promise, so that a failure it ignores is reported
  }

  /** Waits for the queue of a sealed pool to empty, and stops the threads for good. */
  async close(): Promise<Failure> {
    await this.#turn;
    this.#draining = true;
    this.review();
    await this.#engine.reach(Goal.idle);
    this.#holds++;
    native.setHeld(this.#engine.id, true);
    const failure = await this.#stop();
    this.count = 0;
    this.link?.close();
    const unwritten = endTrace(this.#engine.id);
    return failure ?? unwritten;
  }

  #inTurn(change: () => Promise<void>): Promise<void> {
    this.#queuedTurns++;
    const done = this.#turn.then(change).finally(() => this.#queuedTurns--);
    this.#turn = done.catch(ignore);
    return done;
  }

  #failure(): Failure {
    if (!this.#initFailure) this.#initFailure = this.#kernelFailure(false);
    return this.#initFailure;
  }

  #kernelFailure(cleanup: boolean): Failure {
    const message = native.hookFailure(this.#engine.id, cleanup);
    return message === undefined
      ? undefined
      : { error: new BobbinError('ERR_BOBBIN_KERNEL', message) };
  }

  /** Takes note of how a start or a resize went. If the OS refused threads, the pool has the others. */
  #adopt(size: Size, status: number): BobbinError | undefined {
    const count = native.ownThreads(this.#engine.id);
    const isShort = native.errorCodes[status] === 'ERR_BOBBIN_LIMIT';
    this.policy = policyOf(this.#current, isShort ? { min: count, max: count } : size);
    if (isShort)
      return new BobbinError(
        'ERR_BOBBIN_LIMIT',
        `The OS allowed only ${count} of the ${size.min} threads`,
      );
    const { cpus, osPriority } = this.#current;
    const asked = `the CPUs [${cpus}] and the priority ${osPriority}`;
    return status === 0
      ? undefined
      : invalid('affinity and osPriority', 'what the OS allows this process', cpus, asked);
  }

  /** Before init may run again, on memory that has been transferred since. */
  #checkInitArrays(): void {
    const { init } = this.#current;
    if (init instanceof Binding && !this.#initFailure && anyDetached(init.args))
      this.failInit(lostBuffer());
  }

  /** The same for cleanup, which is then left out. */
  #checkCleanupArrays(): Failure {
    if (!anyDetached(kernelArguments(this.#current.cleanup))) return undefined;
    setKernelHook(this.#engine.id, undefined, true);
    return { error: lostBuffer() };
  }

  #resize(size: Size): void {
    this.#checkInitArrays();
    this.#checkCleanupArrays();
    const status = native.resize(this.#engine.id, size);
    if (native.errorCodes[status] === 'ERR_BOBBIN_KERNEL') throw this.initError();
    if (native.errorCodes[status] === 'ERR_BOBBIN_INVALID_ARGUMENT')
      throw invalid('a pool to resize', 'one with no lent thread', size, 'one that has');
    const refused = this.#adopt(size, status);
    this.#followSize();
    this.link?.publish();
    this.#engine.restaffed();
    if (refused) throw refused;
  }

  /** Brings the isolates and the closure hooks into line with the core's threads. */
  #followSize(): void {
    if (!this.#launched) return;
    const count = native.ownThreads(this.#engine.id);
    if (count === this.count) return;
    for (let slot = count; slot < this.count && this.hooks.gated; slot++) this.#removed.add(slot);
    this.count = count;
    this.link?.crew.fit();
    this.#scheduleHooks();
  }

  #scheduleHooks(): void {
    if (this.#hooksDue || !this.hooks.gated) return;
    this.#hooksDue = true;
    queueMicrotask(() => this.runPendingHooks());
  }

  #launch(settings: Settings): BobbinError | undefined {
    const { id } = this.#engine;
    this.#current = settings;
    this.#initFailure = undefined;
    this.hooks = new ClosureHooks(this.#engine, this, settings.init, settings.cleanup);
    try {
      setKernelHook(id, settings.init, false);
      setKernelHook(id, settings.cleanup, true);
    } catch (error) {
      this.#initFailure = { error }; // an array has been detached since it was checked
      setKernelHook(id, undefined, true);
    }
    this.#giveBackArrays = lend([settings.init, settings.cleanup].flatMap(kernelArguments));
    const status = native.start(id, settings, this.hooks.gated);
    if (this.#initFailure) native.failInit(id);
    this.count = native.ownThreads(id);
    return this.#adopt(settings.size, status);
  }

  /** Lifts one hold as soon as tasks may start, and settles when every init has finished. */
  async #initialize(): Promise<void> {
    const engine = this.#engine;
    const { init, cleanup } = this.#current;
    const release = () => {
      this.#isolatesStarting = false;
      if (--this.#holds === 0) native.setHeld(engine.id, false);
    };
    this.#threadsStarting = this.#launched = true;
    if (this.link) this.link.crew.open(this.#current);
    else if (init instanceof IsolatedHook || cleanup instanceof IsolatedHook) this.openLink();
    const started = new Promise<void>((resolve) => {
      engine.watch(Goal.ready, () => {
        this.#threadsStarting = false;
        engine.restaffed();
        resolve();
      });
    });
    // Each of these releases the pool without the event loop, so that a caller who blocks gets on.
    await new Promise<void>((resolve) => {
      const finish = () => {
        release();
        resolve();
      };
      this.#isolatesStarting = init instanceof IsolatedHook;
      if (typeof init === 'function') {
        this.#afterFirstInits = () => {
          finish();
          engine.restaffed();
        };
        this.#scheduleHooks();
        return;
      }
      for (let slot = 0; slot < this.count; slot++) this.hooks.prepare(slot);
      if (this.#isolatesStarting) this.openLink().crew.whenReady(finish);
      else finish();
    });
    await started;
    this.#checkInitArrays();
    if (this.broken) throw this.initError();
  }

  /** Settles when the threads that a resize has added have run their init. */
  async #inited(): Promise<void> {
    const engine = this.#engine;
    if (engine.closing || !this.#launched) return;
    this.runPendingHooks();
    await Promise.all([
      new Promise<void>((resolve) => engine.watch(Goal.ready, resolve, this.policy.keepAlive)),
      new Promise<void>((resolve) => this.hooks.whenSettled(resolve)),
      this.#current.init instanceof IsolatedHook &&
        new Promise<void>((resolve) => this.openLink().crew.whenReady(resolve)),
    ]);
    if (engine.id !== NONE && this.broken) throw this.initError();
  }

  /** Waits for running tasks, and joins the threads. Returns the first failure of a cleanup. */
  async #stop(): Promise<Failure> {
    const engine = this.#engine;
    const { hooks } = this;
    const settled = () => new Promise<void>((resolve) => hooks.whenSettled(resolve));
    await engine.reach(Goal.quiet);
    this.#launched = false;
    this.#removed.clear();
    this.#stopWatchingRemoved?.();
    this.#stopWatchingRemoved = undefined;
    await settled();
    const first = this.link && (await this.link.crew.stop());
    hooks.releaseAll();
    await settled();
    this.#checkCleanupArrays();
    native.retire(engine.id, this.#draining);
    await engine.reach(Goal.retired);
    native.join(engine.id);
    this.#giveBackArrays();
    return first ?? hooks.failure ?? this.#checkCleanupArrays() ?? this.#kernelFailure(true);
  }
}
