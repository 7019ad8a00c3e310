// Finds, inside an isolate, the function that a task names.

import { isThenable } from '../util/thenable.js';
import { addressOf, type ModuleAddress } from './address.js';
import { cannotLoad, type Exports, IF_BUNDLED, importModule, requireModule } from './importing.js';
import { compile, explainOuterVariable, type TaskFunction } from './source.js';

/** By `keyOf`. */
const loaded = new Map<string, Exports>();
const loading = new Map<string, Promise<unknown>>();
/** The values of the promises that modules export, so that a blocked thread need not wait again. */
const fulfilled = new WeakMap<object, unknown>();
/** Indexed by `IsolatedWork.task`. */
const functions: (TaskFunction | undefined)[] = [];
export const foundFunctions: readonly (TaskFunction | undefined)[] = functions;

function keyOf({ url, bare }: ModuleAddress): string {
  return bare ? `${url}\0${bare.specifier}` : url;
}

function load(module: ModuleAddress): Promise<unknown> {
  const key = keyOf(module);
  let promise = loading.get(key);
  promise ??= importModule(module).then(
    (exports) => loaded.set(key, exports),
    (error) => {
      loading.delete(key); // the runtime keeps a module that threw, but a file may yet appear
      throw error;
    },
  );
  loading.set(key, promise);
  return promise;
}

/** An object's own names and those of its class, without what every object or function has. */
function namesOf(object: object | null): string[] {
  if (!object || object === Object.prototype || object === Function.prototype) return [];
  const own = Object.getOwnPropertyNames(object).filter((name) => name !== 'constructor');
  return [...own, ...namesOf(Object.getPrototypeOf(object))];
}

function awaited(value: unknown): unknown {
  return fulfilled.has(value as object) ? fulfilled.get(value as object) : value;
}

/**
 * The function, or else a promise that the module exports, which may give it. Node finds only some
 * of a CommonJS module's names. All of them are on its default export.
 */
function exported(url: string, name: string, exports: Exports): TaskFunction | { pending: object } {
  const whole = Object(awaited(exports.default)) as Exports;
  const members = whole instanceof Promise ? [] : namesOf(whole);
  const named = awaited(exports[name]);
  const member = members.includes(name) ? awaited(whole[name]) : undefined;
  if (typeof named === 'function' && named !== member) return named as TaskFunction;
  if (typeof member === 'function') return member.bind(whole);
  // A default export that was compiled to CommonJS is one level further down.
  const compiled = whole.__esModule ? awaited(whole.default) : undefined;
  const pending = [named, member, whole, compiled].find(isThenable);
  if (pending) return { pending };
  if (compiled && fulfilled.has(whole.default as object))
    return exported(url, name, { ...whole, default: compiled });
  const names = new Set([
    ...Object.keys(exports).filter((key) => holdsFunction(exports, key)),
    ...members.filter((key) => holdsFunction(whole, key)),
  ]);
  const others = names.size > 0 ? `It has ${[...names].join(', ')}` : `It has none${IF_BUNDLED}`;
  throw cannotLoad(url, `it exports no function called ${name}. ${others}`);
}

function holdsFunction(holder: Exports, key: string): boolean {
  try {
    return typeof holder[key] === 'function';
  } catch {
    return false; // a getter that throws must not hide which export was missing
  }
}

let findElsewhere: ((task: number) => Promise<TaskFunction>) | undefined;

/** For an isolate whose tasks run in another process, so that it must load none of their code. */
export function findFunctionsBy(find: (task: number) => Promise<TaskFunction>): void {
  findElsewhere = async (task) => {
    functions[task] = await find(task);
    return functions[task];
  };
}

/** The function, or a promise of it while its module loads. */
export function findFunction(task: number, blocked: boolean): TaskFunction | Promise<TaskFunction> {
  const known = functions[task];
  if (known) return known;
  if (findElsewhere) return findElsewhere(task);
  const address = addressOf(task);
  if ('source' in address) {
    functions[task] = (compile(address) as () => TaskFunction)();
    return functions[task];
  }
  const key = keyOf(address);
  const exports =
    loaded.get(key) ?? (blocked && !loading.has(key) ? requireModule(address) : undefined);
  if (!exports) return load(address).then(() => findFunction(task, false));
  const found = exported(address.url, address.name, exports);
  if (typeof found === 'function') {
    functions[task] = found;
    return found;
  }
  return Promise.resolve(found.pending).then((value) => {
    fulfilled.set(found.pending, value);
    return findFunction(task, false);
  });
}

/** What a task's future should reject with. */
export function explainFailure(task: number, thrown: unknown): unknown {
  const address = addressOf(task);
  return 'source' in address ? explainOuterVariable(address.source, thrown) : thrown;
}
