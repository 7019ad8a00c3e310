// loadTasks and isolated: work that runs in a pool thread's own JavaScript isolate.

import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { native } from '../binding/addon.js';
import { cross, revivers } from '../codec/crossing.js';
import { Copied, copy } from '../codec/marks.js';
import { type Bound, binding, type Leading, type Rest } from '../util/bound.js';
import { invalid } from '../util/errors.js';
import { INSPECT, standIn } from '../util/inspecting.js';
import { isUrl, toPath } from '../util/paths.js';
import { type Address, addressOf, type ModuleAddress, shownUrl } from './address.js';
import { Driver } from './drivers.js';
import { compile } from './source.js';

/**
 * A function that runs in an isolate, on a pool thread. `Args` are the arguments that have not been
 * bound yet. An isolated task can be passed to other tasks.
 */
export interface IsolatedTask<Args extends unknown[] = unknown[], Result = unknown>
  extends Bound<'isolated', Args, Result> {
  /** Binds leading arguments. They are copied when the work is submitted. */
  with<Given extends Leading<Args>>(...args: Given): IsolatedTask<Rest<Args, Given>, Result>;
}

/**
 * A class for {@link ThreadPool.actor}. `Args` are the constructor's arguments that have not been
 * bound yet.
 */
export interface IsolatedClass<Args extends unknown[] = unknown[], Instance = unknown> {
  /** @hidden */
  readonly [binding]: { readonly kind?: 'class'; readonly type?: (...args: Args) => Instance };
  /** Binds leading arguments. They are copied when the actor is made. */
  with<Given extends Leading<Args>>(...args: Given): IsolatedClass<Rest<Args, Given>, Instance>;
}

/** The functions of a module, as work, and its classes, for `pool.actor`. */
export type Tasks<Module> = {
  readonly [Name in keyof Module as Name extends 'then' | 'toJSON' | symbol
    ? never
    : Module[Name] extends ((...args: never) => unknown) | (new (...args: never) => unknown)
      ? Name
      : never]: Module[Name] extends (...args: infer Args) => infer Result
    ? IsolatedTask<Args, Result>
    : Module[Name] extends new (
          ...args: infer Args
        ) => infer Instance
      ? IsolatedClass<Args, Instance>
      : never;
};

/** @internal An isolated function's process-wide id (`task`), and the arguments bound so far. */
export class IsolatedWork {
  constructor(
    readonly task: number,
    readonly args: readonly unknown[],
    /** If there is a driver, the last of `args` is for the driver and not for the function. */
    readonly driver: Driver = Driver.none,
  ) {}

  static {
    revivers.set('IsolatedTask', (_, task: number, args: unknown[], copied: number[]) => {
      for (const index of copied) args[index] = copy(args[index]);
      return new IsolatedWork(task, args);
    });
  }

  get [binding](): IsolatedWork {
    return this;
  }

  get name(): string {
    return addressOf(this.task).name;
  }

  through(driver: Driver, argument: unknown): IsolatedWork {
    return new IsolatedWork(this.task, [...this.args, argument], driver);
  }

  with(...args: unknown[]): IsolatedWork {
    return new IsolatedWork(this.task, this.args.length > 0 ? [...this.args, ...args] : args);
  }

  /** The mark of `copy()` does not cross, but the receiver needs it to submit a loop. */
  [cross](): [string, number, readonly unknown[], number[]] {
    const copied = this.args.flatMap((arg, index) => (arg instanceof Copied ? index : []));
    return ['IsolatedTask', this.task, this.args, copied];
  }

  [INSPECT](): object {
    const address = addressOf(this.task);
    const place = 'url' in address ? { module: shownModule(address) } : { file: address.file };
    return standIn(this, 'IsolatedTask', { name: this.name, ...place, args: this.args });
  }
}

function shownModule({ url, bare }: ModuleAddress): string {
  return bare?.specifier ?? shownUrl(url);
}

function workAt(address: Address): IsolatedWork {
  return new IsolatedWork(native.intern(JSON.stringify(address)), []);
}

function readModule(module: unknown): ModuleAddress {
  const namesUrl =
    isUrl(module) || (typeof module === 'string' && /^(file|data|node):/.test(module));
  if (namesUrl && URL.canParse(`${module}`)) return { url: new URL(`${module}`).href };
  const url = pathToFileURL(toPath('the module', module)).href;
  const specifier = module as string;
  const isPath = isAbsolute(specifier) || specifier.startsWith('.');
  return isPath ? { url } : { url, bare: { specifier, from: process.cwd() } };
}

/**
 * Returns the functions that an ES or CommonJS module exports, as work that runs in parallel on a
 * pool's threads. Only the pool's isolates load the module, so a missing module fails its tasks,
 * with `ERR_BOBBIN_LOAD`. See docs/isolates.md.
 *
 * `urlOrPath` may also lack its extension, or name a folder or a package. A relative path and a
 * package's name are resolved from the working directory. For types, pass
 * `typeof import('./tasks.js')`, or {@link AcrossThreads} of that, as `Module`.
 */
export function loadTasks<Module = Record<string, (...args: unknown[]) => unknown>>(
  urlOrPath: string | URL,
): Tasks<Module> {
  return tasksOf(readModule(urlOrPath)) as Tasks<Module>;
}

revivers.set('Tasks', (_, module: ModuleAddress) => tasksOf(module));

function tasksOf(module: ModuleAddress): object {
  // Each name passes through the proxy once, and is an ordinary property after that.
  const finder = new Proxy(Object.create(null), {
    get(_, name) {
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined;
      const value = workAt({ ...module, name });
      Reflect.defineProperty(tasks, name, { value });
      return value;
    },
    set: () => false,
  });
  const tasks: object = Object.create(finder, {
    [cross]: { value: () => ['Tasks', module] },
    [INSPECT]: { value: () => standIn(tasks, 'Tasks', { module: shownModule(module) }) },
  });
  return tasks;
}

/**
 * What stacks call a function that was sent by its source: the file and line that called
 * `isolated`. Its own place is not known, so its frames count lines from its start.
 */
function fileOfSource(): string {
  const site: { stack?: unknown } = {};
  Error.captureStackTrace(site, isolated);
  const frame = typeof site.stack === 'string' ? site.stack.split('\n')[1] : undefined;
  const [, file, line] = /([^\\/( ]+):(\d+):\d+\)?$/.exec(frame ?? '') ?? [];
  return file
    ? `isolated:${file.replace(/\?.*/, '').replace(/[^\w.%-]/g, '_')}@${line}`
    : 'isolated:unknown';
}

const bySource = new Map<string, IsolatedWork>();

/**
 * Turns a function into work that runs on a pool thread, by sending its source to the isolates. The
 * function can use its arguments, globals and `import()`, but no variable from around it.
 * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if the function has no source, like a bound or built-in
 * function; or `ERR_BOBBIN_LOAD` if this thread may not compile code from strings
 */
export function isolated<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
): IsolatedTask<Args, Result>;
/** The same for a class, to give to `pool.actor`. */
export function isolated<Args extends unknown[], Instance>(
  fn: new (...args: Args) => Instance,
): IsolatedClass<Args, Instance>;
/** The first form again, since TypeScript takes the last where `isolated` is passed as a value. */
export function isolated<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
): IsolatedTask<Args, Result>;
export function isolated(fn: unknown): unknown {
  if (typeof fn !== 'function') throw invalid('fn', 'a function', fn);
  if (binding in fn)
    throw invalid('fn', 'a JavaScript function', fn, 'a kernel, which is work as it is');
  const source = Function.prototype.toString.call(fn);
  if (!bySource.has(source)) {
    const address = { source, file: fileOfSource(), name: `${fn.name}` };
    if (!compile(address)) {
      throw invalid(
        'fn',
        'a function whose source stands alone',
        fn,
        'one that is bound or built in, or that uses import.meta, super or private names; use loadTasks',
      );
    }
    bySource.set(source, workAt(address));
  }
  return bySource.get(source);
}
