import { cross, revivers } from './codec/crossing.js';
import { BobbinError, invalid } from './errors.js';
import { explainFailure, findFunction } from './isolates/modules.js';
import { IsolatedWork, isolated, loadTasks } from './isolates/work.js';
import { threadLocalTasks } from './layout.js';
import { native } from './native/binding.js';
import { onWatch } from './native/mailbox.js';
import type { Engine } from './pool/engine.js';
import { faces } from './pool/faces.js';
import { currentFrame, Frame } from './pool/frame.js';
import { type CheckedWork, checkWork, type Work } from './pool/options.js';
import { Latch } from './sync/latch.js';
import type { ThreadPool } from './thread-pool.js';

/** By pool, and then by slot. Closures have slots of their own, which count down from -1 here. */
type Store = WeakMap<object, Map<number, unknown>>;

/** This thread's values of each ThreadLocal, by the id of its life. */
const stores = new Map<number, Store>();

const collected = new FinalizationRegistry<Latch>((life) => life.countDown());

/** A thread keeps its values between tasks, until the original has been collected. */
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
 * A value may refer to its pool, and an engine is kept until its pool has been collected. So values
 * go with the pool, except in one of its own isolates, where that may not have been made.
 */
function keyOf(engine: Engine): object {
  return engine.server?.hasThread ? engine : (engine.owner ?? engine);
}

class Copy {
  constructor(
    readonly life: Latch,
    readonly init: IsolatedWork,
  ) {}
}

/** A value for each thread of a pool, made when a task there first asks. It can be passed to tasks. */
export class ThreadLocal<T> {
  readonly #life: Latch;
  readonly #init: IsolatedWork | (() => unknown);
  #spread = false;

  /** A closure that is to run in an isolate is sent by its source, as by `isolated`. */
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
    this.#spread = given instanceof Copy;
    this.#life = given instanceof Copy ? given.life : new Latch(1);
    if (!this.#spread) collected.register(this, this.#life);
  }

  static {
    revivers.set(
      'ThreadLocal',
      (_, life: Latch, task: number, args: unknown[]) =>
        new ThreadLocal(new Copy(life, new IsolatedWork(task, args)) as never),
    );
  }

  /** That of the running task's thread. Outside a task it throws `ERR_BOBBIN_INVALID_ARGUMENT`. */
  get value(): T {
    const [slots, slot] = this.#place();
    if (!slots.has(slot)) slots.set(slot, this.#make());
    return slots.get(slot) as T;
  }

  set value(value: T) {
    const [slots, slot] = this.#place();
    slots.set(slot, value);
  }

  /** The values that the pool's tasks have made: this thread's closures', and copies of the isolates'. */
  async values(pool: ThreadPool): Promise<T[]> {
    const engine = faces.engineOf?.(pool);
    if (!engine) throw invalid('pool', 'a ThreadPool', pool);
    if (!this.#spread) return this.valuesIn(engine);
    const collect = loadTasks(threadLocalTasks).valuesHere as unknown as IsolatedWork;
    const isInside = currentFrame()?.engine === engine;
    const copies = await pool.broadcast(collect.with(this) as never);
    // The broadcast has reached this thread too, if it is one of the pool's.
    const own = isInside && engine.server?.hasThread ? [] : this.valuesIn(engine);
    return [...own, ...(copies as T[][]).flat(1)] as T[];
  }

  /** @internal */
  valuesIn(engine: Engine): T[] {
    return [...(storeOf(this.#life).get(keyOf(engine))?.values() ?? [])] as T[];
  }

  /** @internal */
  [cross](): [string, Latch, number, readonly unknown[]] {
    const init = this.#init;
    const { task, args } =
      init instanceof IsolatedWork ? init : (isolated(init) as unknown as IsolatedWork);
    this.#spread = true;
    return ['ThreadLocal', this.#life, task, args];
  }

  #place(): [Map<number, unknown>, number] {
    const frame = currentFrame();
    if (!frame)
      throw invalid('the value of a ThreadLocal', 'used in a task', frame, 'a use outside any');
    const { engine, slot } = frame;
    const store = storeOf(this.#life);
    const key = keyOf(engine);
    const slots = store.get(key) ?? new Map();
    store.set(key, slots);
    const isHook = Object.getPrototypeOf(frame) === Frame.prototype;
    const inIsolate = frame.isolatedTurn !== undefined || (isHook && engine.server);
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
  return local.valuesIn(currentFrame()?.engine as Engine);
}
