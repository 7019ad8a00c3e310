// loadTasks and isolated: work that runs in a pool thread's own JavaScript isolate.

import { pathToFileURL } from 'node:url';
import { native } from '../binding/addon.js';
import { type Bound, binding, type Leading, type Rest } from '../util/bound.js';
import { invalid } from '../util/errors.js';
import { toPath } from '../util/paths.js';
import { Driver } from './drivers.js';
import { compile } from './source.js';

/** A function that runs in an isolate, and still lacks `Args`. */
export interface IsolatedTask<Args extends unknown[] = unknown[], Result = unknown>
  extends Bound<'isolated', Args, Result> {
  /** Binds leading arguments. They are copied when the work is submitted. */
  with<Given extends Leading<Args>>(...args: Given): IsolatedTask<Rest<Args, Given>, Result>;
}

/** The functions of a module, as work. */
export type Tasks<Module> = {
  readonly [Name in keyof Module as Name extends 'then' | 'toJSON' | symbol
    ? never
    : Module[Name] extends (...args: never) => unknown
      ? Name
      : never]: Module[Name] extends (...args: infer Args) => infer Result
    ? IsolatedTask<Args, Result>
    : never;
};

/** @internal What an isolate needs to find a function. */
export type Address = { url: string; name: string } | { source: string };

/** Function names, by `IsolatedWork.task`. */
const names: string[] = [];

/** @internal An isolated function's process-wide id (`task`), and the arguments bound so far. */
export class IsolatedWork {
  constructor(
    readonly task: number,
    readonly args: readonly unknown[],
    /** If there is a driver, the last of `args` is for the driver and not for the function. */
    readonly driver: Driver = Driver.none,
  ) {}

  get [binding](): IsolatedWork {
    return this;
  }

  get name(): string {
    return names[this.task] as string;
  }

  through(driver: Driver, argument: unknown): IsolatedWork {
    return new IsolatedWork(this.task, [...this.args, argument], driver);
  }

  with(...args: unknown[]): IsolatedWork {
    return new IsolatedWork(this.task, this.args.length > 0 ? [...this.args, ...args] : args);
  }
}

function workAt(address: Address, name: string): IsolatedWork {
  const task = native.intern(JSON.stringify(address));
  names[task] = name;
  return new IsolatedWork(task, []);
}

function toUrl(module: unknown): string {
  const isUrl =
    module instanceof URL || (typeof module === 'string' && /^(file|data|node):/.test(module));
  if (isUrl && URL.canParse(`${module}`)) return new URL(`${module}`).href;
  return pathToFileURL(toPath('the module', module)).href;
}

/**
 * Names the functions that an ES or CommonJS module exports, as work that runs in parallel. Only
 * the pool's isolates load the module, so a missing one fails its tasks, with `ERR_BOBBIN_LOAD`. A
 * relative path starts at the working directory. `Module` is `typeof import('./tasks.js')`.
 */
export function loadTasks<Module = Record<string, (...args: unknown[]) => unknown>>(
  urlOrPath: string | URL,
): Tasks<Module> {
  const url = toUrl(urlOrPath);
  // Each name passes through the proxy once, and is an ordinary property after that.
  const finder = new Proxy(Object.create(null), {
    get(_, name) {
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined;
      const value = workAt({ url, name }, name);
      Reflect.defineProperty(tasks, name, { value });
      return value;
    },
    set: () => false,
  });
  const tasks = Object.create(finder);
  return tasks;
}

const bySource = new Map<string, IsolatedWork>();

/**
 * Makes work of a function by sending its source to the isolates. It can use its arguments, globals
 * and `import()`, but no variable from around it.
 * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if it has no source, as a bound or built-in function has
 * none
 */
export function isolated<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
): IsolatedTask<Args, Result> {
  if (typeof fn !== 'function') throw invalid('fn', 'a function', fn);
  const source = Function.prototype.toString.call(fn);
  if (!bySource.has(source)) {
    if (!compile(source)) {
      throw invalid(
        'fn',
        'a function whose source stands alone',
        fn,
        'one that is bound or built in, or that uses import.meta, super or private names; use loadTasks',
      );
    }
    bySource.set(source, workAt({ source }, `${fn.name}`));
  }
  return bySource.get(source) as unknown as IsolatedTask<Args, Result>;
}
