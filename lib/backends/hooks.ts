// An init and a cleanup that are closures, slot by slot, for one set of threads.
//
// The core keeps each slot closed until it is opened here, so a pool may grow by itself.

import { native } from '../binding/addon.js';
import type { Thrown } from '../runtime/backend.js';
import { Execution } from '../runtime/execution.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { SpanFunction } from '../tasks/form.js';
import { runInContext } from '../util/task-context.js';
import { isThenable } from '../util/thenable.js';
import type { PendingHook } from '../workers/supervisor.js';
import type { Hook } from './settings.js';

export interface HookListener {
  failInit(error: unknown): void;
  /** A hook has ended. */
  hooksChanged(): void;
}

export class ClosureHooks {
  /** The first failure of a cleanup. */
  failure: Thrown;
  readonly #pool: PoolHandle;
  readonly #listener: HookListener;
  readonly #init: SpanFunction | undefined;
  readonly #cleanup: SpanFunction | undefined;
  /** The slots that are open, and so need a cleanup. */
  readonly #ready = new Set<number>();
  /** The slots in which a hook is running, each with the function that ends it. */
  readonly #busy = new Map<number, PendingHook & { finish(failure?: Thrown): void }>();
  /** Set once no hook is to be waited for. */
  #givenUp: Thrown;
  #whenSettled: (() => void)[] = [];

  constructor(pool: PoolHandle, listener: HookListener, init: Hook, cleanup: Hook) {
    this.#pool = pool;
    this.#listener = listener;
    this.#init = typeof init === 'function' ? init : undefined;
    this.#cleanup = typeof cleanup === 'function' ? cleanup : undefined;
  }

  /** Whether there is a closure init or cleanup, and so slots stay closed until opened here. */
  get gated(): boolean {
    return this.#init !== undefined || this.#cleanup !== undefined;
  }

  get busy(): boolean {
    return this.#busy.size > 0;
  }

  get pending(): PendingHook[] {
    return [...this.#busy.values()];
  }

  /** Fails with `error` the hooks that are running, and any later one that returns a promise. */
  giveUp(error: unknown): void {
    this.#givenUp = { error };
    for (const { finish } of [...this.#busy.values()]) finish(this.#givenUp);
  }

  isReady(slot: number): boolean {
    return !this.gated || this.#ready.has(slot);
  }

  /** Runs the slot's init if that is due, and returns whether the slot is open. */
  prepare(slot: number): boolean {
    if (this.isReady(slot) || this.#busy.has(slot)) return this.isReady(slot);
    const open = (failure?: Thrown) => {
      if (failure) {
        this.#listener.failInit(failure.error);
      } else {
        this.#ready.add(slot);
        native.setOpen(this.#pool.id, slot, true);
      }
    };
    if (this.#init) this.#run('init', slot, open);
    else open();
    return this.#ready.has(slot);
  }

  /** Closes a slot that a resize has removed, and runs its cleanup. False while it is in use. */
  release(slot: number): boolean {
    if (!this.#ready.has(slot)) return !this.#busy.has(slot);
    if (!native.setOpen(this.#pool.id, slot, false)) return false;
    this.#clean(slot);
    return true;
  }

  /** Runs the cleanup of every open slot. No task may be running, or start later. */
  releaseAll(): void {
    for (const slot of [...this.#ready]) this.#clean(slot);
  }

  /** Calls back once no hook is running, which may be before it returns. */
  whenSettled(settled: () => void): void {
    if (this.busy) this.#whenSettled.push(settled);
    else settled();
  }

  #clean(slot: number): void {
    this.#ready.delete(slot);
    this.#run('cleanup', slot, (failure) => {
      this.failure ??= failure;
    });
  }

  /** Unless the hook is async, `done` is called before this returns. */
  #run(which: PendingHook['hook'], slot: number, done: (failure?: Thrown) => void): void {
    const hook = which === 'init' ? this.#init : this.#cleanup;
    const execution = new Execution(this.#pool, slot);
    const finish = (failure?: Thrown) => {
      if (!execution.live) return; // it has been given up on
      execution.close();
      this.#busy.delete(slot);
      done(failure);
      if (!this.busy) for (const settled of this.#whenSettled.splice(0)) settled();
      this.#listener.hooksChanged();
    };
    this.#busy.set(slot, { hook: which, slot, finish });
    try {
      const result = hook && runInContext(execution, () => hook());
      if (isThenable(result)) {
        runInContext(execution, () => Promise.resolve(result)).then(
          () => finish(),
          (error) => finish({ error }),
        );
        if (this.#givenUp) finish(this.#givenUp);
        else this.#pool.stalls?.hookAwaited();
        return;
      }
    } catch (error) {
      finish({ error });
      return;
    }
    finish();
  }
}
