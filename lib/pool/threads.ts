// Starting, replacing and stopping a pool's threads, with their init and cleanup.
import { BobbinError } from '../errors.js';
import { Binding } from '../kernels/kernel.js';
import { native, registers, statusOf } from '../native/binding.js';
import { Goal, NONE, Register } from '../native/protocol.js';
import { Hub } from '../peers/hub.js';
import { IsolatedHook } from '../peers/messages.js';
import type { Engine } from './engine.js';
import { callExposed } from './exposed.js';
import { Frame, inFrame, isThenable } from './frame.js';
import type { ClosureFunction } from './options.js';
import type { Hook, Settings } from './settings.js';
import type { Failure, Staff } from './staff.js';

function ignore(): void {}

function setKernelHook(pool: number, hook: Hook, cleanup: boolean): void {
  registers[Register.pool] = pool;
  registers[Register.flags] = cleanup ? 1 : 0;
  registers[Register.kernel] = NONE;
  native.setHook();
  if (hook instanceof Binding) hook.offer(native.setHook);
}

export class Threads implements Staff {
  count = 0;
  link: Hub | undefined;
  ready: Promise<void>;
  /** As of the last reset that was asked for. */
  settings: Settings;

  readonly #engine: Engine;
  /** Of the threads that exist. It keeps the arrays of their kernel hooks alive. */
  #current: Settings;
  /** Starts and resets that have not finished. No task starts while there are any. */
  #holds = 1;
  /** Resets and the close take their turns behind this. */
  #turn: Promise<void>;
  #initFailure: Failure;
  #pendingInit: (() => void) | undefined;
  /** The slots that are owed a closure cleanup. */
  #prepared = new Set<number>();
  #guestInit: Promise<void> | undefined;
  #threadsStarting = false;
  #isolatesStarting = false;
  /** Whether threads exist and are not being stopped. */
  #launched = false;
  #draining = false;

  constructor(engine: Engine, settings: Settings) {
    this.#engine = engine;
    this.settings = this.#current = settings;
    const refused = this.#launch(settings);
    if (refused) {
      native.retire(engine.id);
      native.join(engine.id);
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
    native.breakDown(this.#engine.id);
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
    if (this.#draining && this.link && this.#engine.width === 0) {
      native.dropIsolated(this.#engine.id, statusOf('ERR_BOBBIN_CANCELLED'));
      this.#engine.unstaffed.wake();
    }
  }

  seal(drain: boolean): void {
    native.seal(this.#engine.id, drain);
  }

  runPendingInit(): void {
    const init = this.#pendingInit;
    this.#pendingInit = undefined;
    init?.();
  }

  prepareGuest(): boolean {
    const guest = this.count;
    if (this.#prepared.has(guest)) return true;
    const { init } = this.#current;
    const changing = this.#holds > 0 && this.#engine.lane.running === 0;
    if (changing || this.#guestInit || this.#initFailure) return false;
    if (typeof init !== 'function') return !!this.#prepared.add(guest);
    let finished = ignore;
    this.#guestInit = new Promise((resolve) => {
      finished = resolve;
    });
    this.#runInit(init, [guest], () => {
      this.#engine.unstaffed.wake();
      finished();
    });
    return this.#prepared.has(guest);
  }

  reset(settings: Settings): Promise<void> {
    this.settings = settings;
    if (this.#holds++ === 0) native.setHeld(this.#engine.id, true);
    const done = this.#turn.then(async () => {
      const failure = await this.#stop();
      const refused = this.#launch(settings);
      await this.#initialize();
      if (refused) throw refused;
      if (failure) throw failure.error;
    });
    this.ready = done;
    this.#turn = done.catch(ignore);
    return done.then(); // the caller's own promise, so that a failure it ignores is reported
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
    return failure;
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

  /** Starts the threads. Returns an error if the OS refused some; the pool has the others. */
  #launch(settings: Settings): BobbinError | undefined {
    const { id } = this.#engine;
    this.#current = settings;
    this.#initFailure = this.#guestInit = undefined;
    try {
      setKernelHook(id, settings.init, false);
      setKernelHook(id, settings.cleanup, true);
    } catch (error) {
      this.#initFailure = { error }; // an array has been detached since it was checked
      setKernelHook(id, undefined, true);
    }
    const status = native.start(
      id,
      settings.threads,
      settings.spin,
      settings.name,
      settings.concurrency,
    );
    if (this.#initFailure) native.breakDown(id);
    this.count = native.counts(id).threads;
    if (status === 0) return undefined;
    const message = `The OS allowed only ${this.count} of the ${settings.threads} threads`;
    return new BobbinError('ERR_BOBBIN_LIMIT', message);
  }

  /** Lifts one hold as soon as tasks may start, and settles when every init has finished. */
  async #initialize(): Promise<void> {
    const engine = this.#engine;
    const { init, cleanup } = this.#current;
    const slots = Array.from({ length: this.count }, (_, slot) => slot);
    const release = () => {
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
    if (typeof init === 'function') {
      await new Promise<void>((resolve) => {
        this.#pendingInit = () =>
          this.#runInit(init, slots, () => {
            release();
            engine.restaffed();
            resolve();
          });
        queueMicrotask(() => this.runPendingInit());
      });
    } else {
      this.#prepared = new Set(slots);
      this.#isolatesStarting = init instanceof IsolatedHook;
      if (this.#isolatesStarting) await this.#awaitIsolates(release);
      else release();
    }
    await started;
    if (this.broken) throw this.initError();
  }

  /** Calls `release` from inside a read of the mail, so that a caller who blocks gets on too. */
  #awaitIsolates(release: () => void): Promise<void> {
    return new Promise((resolve) => {
      this.openLink().crew.whenReady(() => {
        this.#isolatesStarting = false;
        release();
        resolve();
      });
    });
  }

  #runInit(init: ClosureFunction, slots: number[], done: () => void): void {
    this.#runHook(init, slots, done, (slot, failure) => {
      if (failure) this.failInit(failure.error);
      else this.#prepared.add(slot);
    });
  }

  /** Runs a closure in each slot. If none is async, the callbacks come before this returns. */
  #runHook(
    hook: ClosureFunction,
    slots: number[],
    done: () => void,
    each: (slot: number, failure: Failure) => void,
  ): void {
    let left = slots.length;
    if (left === 0) done();
    for (const slot of slots) {
      const frame = new Frame(this.#engine, slot);
      const finish = (failure?: Failure) => {
        frame.live = false;
        each(slot, failure);
        if (--left === 0) done();
      };
      inFrame(frame, () => {
        try {
          const result = hook();
          if (isThenable(result)) {
            Promise.resolve(result).then(
              () => finish(),
              (error) => finish({ error }),
            );
            return;
          }
        } catch (error) {
          finish({ error });
          return;
        }
        finish();
      });
    }
  }

  /** Waits for running tasks, and joins the threads. Returns the first failure of a cleanup. */
  async #stop(): Promise<Failure> {
    const engine = this.#engine;
    const { cleanup } = this.#current;
    await engine.reach(Goal.quiet);
    await this.#guestInit;
    const slots = [...this.#prepared];
    this.#prepared.clear();
    this.#launched = false;
    let first = this.link && (await this.link.crew.stop());
    if (typeof cleanup === 'function') {
      await new Promise<void>((resolve) => {
        this.#runHook(cleanup, slots, resolve, (_, failure) => {
          first ??= failure;
        });
      });
    }
    native.retire(engine.id);
    await engine.reach(Goal.retired);
    native.join(engine.id);
    return first ?? this.#kernelFailure(true);
  }
}
