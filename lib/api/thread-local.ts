import { native } from '../binding/addon.js';
import { cross, revivers } from '../codec/crossing.js';
import { onWatch } from '../events/completion-queue.js';
import { Latch } from '../features/sync/latch.js';
import { currentExecution, TaskExecution } from '../runtime/execution.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { IsolatedWork, isolated, loadTasks } from '../tasks/isolated.js';
import { explainFailure, findFunction } from '../tasks/modules.js';
import { type CheckedWork, checkWork, type Work } from '../tasks/work.js';
import { BobbinError, invalid } from '../util/errors.js';
import { distFile } from '../util/layout.js';
import { whenDropped } from '../util/when-dropped.js';
import { handleOf, type ThreadPool } from './thread-pool.js';

/** By pool, and then by slot. Closures have slots of their own, which count down from -1 here. */
type Store = WeakMap<object, Map<number, unknown>>;

/** This thread's values of each ThreadLocal, by the id of its `#lifetime` latch. */
const stores = new Map<number, Store>();

/** Not in the constructor, where a closure could keep `this` alive. */
function openWhenDropped(original: object, lifetime: Latch): void {
  whenDropped(original, () => lifetime.countDown());
}

/** A thread keeps its values between tasks, until the original ThreadLocal is collected. */
function storeOf({ id }: Latch): Store {
  let store = stores.get(id);
  if (!store) {
    store = new WeakMap();
    stores.set(id, store);
    onWatch(native.watchShared(id, false), () => stores.delete(id));
  }
  return store;
}

/**
 * What a pool's values are stored under. A value may refer to its ThreadPool, and a handle lives
 * until that is collected, so the key is the ThreadPool: the handle would keep both alive. The
 * pool's own isolates use the handle, since they may never make a ThreadPool.
 */
function keyOf(pool: PoolHandle): object {
  return pool.isolate?.hasThread ? pool : (pool.owner ?? pool);
}

/** What the constructor is given in place of `init`, for a ThreadLocal from another thread. */
class Copy {
  constructor(
    readonly lifetime: Latch,
    readonly init: IsolatedWork,
  ) {}
}

/**
 * A separate value for each thread of a pool, created when a task on that thread first reads it. A
 * `ThreadLocal` can be passed to tasks.
 */
export class ThreadLocal<T> {
  /** Its id identifies the ThreadLocal on every thread. It opens when the original is collected. */
  readonly #lifetime: Latch;
  readonly #init: IsolatedWork | (() => unknown);
  #isShared = false;

  /**
   * `init` creates a thread's value, on that thread. If `init` is a closure, isolates receive its
   * source, as with {@link isolated}.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT` unless `init` is a function or an isolated task
   */
  constructor(init: Work<[], T>) {
    const given: unknown = init;
    const work: CheckedWork = given instanceof Copy ? given.init : checkWork('init', init);
    if (typeof work !== 'function' && !(work instanceof IsolatedWork))
      throw invalid(
        'init',
        'a function or an isolated task',
        init,
        'a kernel, which has bobbin_thread_state',
      );
    this.#init = work;
    this.#isShared = given instanceof Copy;
    this.#lifetime = given instanceof Copy ? given.lifetime : new Latch(1);
    if (!this.#isShared) openWhenDropped(this, this.#lifetime);
  }

  static {
    revivers.set(
      'ThreadLocal',
      (_, lifetime: Latch, task: number, args: unknown[]) =>
        new ThreadLocal(new Copy(lifetime, new IsolatedWork(task, args)) as never),
    );
  }

  /**
   * The value for the running task's thread. Outside a task it throws
   * `ERR_BOBBIN_INVALID_ARGUMENT`.
   */
  get value(): T {
    const [slots, slot] = this.#currentSlot();
    if (!slots.has(slot)) slots.set(slot, this.#make());
    return slots.get(slot) as T;
  }

  /** Replaces the value for the running task's thread. */
  set value(value: T) {
    const [slots, slot] = this.#currentSlot();
    slots.set(slot, value);
  }

  /**
   * Collects the values that the pool's tasks have created: those of this thread's closures, and
   * copies of those in the isolates.
   */
  async values(pool: ThreadPool): Promise<T[]> {
    const handle = handleOf(pool);
    if (!handle) throw invalid('pool', 'a ThreadPool', pool);
    if (!this.#isShared) return this.valuesIn(handle);
    const collect = loadTasks(distFile('thread-local.js')).valuesHere as unknown as IsolatedWork;
    const isInside = currentExecution()?.pool === handle;
    const copies = await pool.broadcast(collect.with(this) as never);
    // The broadcast has reached this thread too, if it is one of the pool's.
    const own = isInside && handle.isolate?.hasThread ? [] : this.valuesIn(handle);
    return [...own, ...(copies as T[][]).flat(1)] as T[];
  }

  /** @internal */
  valuesIn(pool: PoolHandle): T[] {
    return [...(storeOf(this.#lifetime).get(keyOf(pool))?.values() ?? [])] as T[];
  }

  /** @internal */
  [cross](): [string, Latch, number, readonly unknown[]] {
    const init = this.#init;
    const { task, args } =
      init instanceof IsolatedWork ? init : (isolated(init) as unknown as IsolatedWork);
    this.#isShared = true;
    return ['ThreadLocal', this.#lifetime, task, args];
  }

  #currentSlot(): [Map<number, unknown>, number] {
    const execution = currentExecution();
    if (!execution)
      throw invalid('the value of a ThreadLocal', 'used in a task', execution, 'a use outside any');
    const { slot } = execution;
    const pool = execution.pool as PoolHandle;
    const store = storeOf(this.#lifetime);
    const key = keyOf(pool);
    const slots = store.get(key) ?? new Map();
    store.set(key, slots);
    const isHook = !(execution instanceof TaskExecution);
    const inIsolate = execution.isIsolated || (isHook && pool.isolate);
    return [slots, inIsolate ? slot : -1 - slot];
  }

  #make(): unknown {
    const init = this.#init;
    if (typeof init === 'function') return init();
    try {
      const fn = findFunction(init.task, true);
      if (typeof fn === 'function') return fn(...init.args);
      fn.catch(() => {});
    } catch (error) {
      throw explainFailure(init.task, error);
    }
    throw new BobbinError(
      'ERR_BOBBIN_LOAD',
      "The module of a ThreadLocal's init cannot be loaded at once: it is missing, fails, or has a top-level await",
    );
  }
}

/** @internal The task that `values` broadcasts. */
export function valuesHere(local: ThreadLocal<unknown>): unknown[] {
  return local.valuesIn(currentExecution()?.pool as PoolHandle);
}
