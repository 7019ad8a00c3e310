// Finds, inside an isolate, the function that a task names.

import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { native } from '../binding/addon.js';
import { BobbinError } from '../util/errors.js';
import type { Address } from './isolated.js';
import { compile, explainOuterVariable, type TaskFunction } from './source.js';

type Exports = Record<string, unknown>;

/** By URL. */
const loaded = new Map<string, Exports>();
const loading = new Map<string, Promise<unknown>>();
/** Both are indexed by `IsolatedWork.task`. */
const functions: (TaskFunction | undefined)[] = [];
const addresses: (Address | undefined)[] = [];

function addressOf(task: number): Address {
  addresses[task] ??= JSON.parse(native.interned(task)) as Address;
  return addresses[task];
}

function shown(url: string): string {
  return url.startsWith('file:') ? fileURLToPath(url) : url.slice(0, 60);
}

function cannotLoad(url: string, why: string, cause?: unknown): BobbinError {
  const message = `Cannot load tasks from ${shown(url)}: ${why}`;
  return new BobbinError('ERR_BOBBIN_LOAD', message, cause ? { cause } : undefined);
}

/** The codes with which Node refuses to import something at all. */
const NOT_IMPORTABLE =
  /^ERR_(UNKNOWN_(FILE_EXTENSION|BUILTIN_MODULE|MODULE_FORMAT)|UNSUPPORTED_|INVALID_MODULE_SPECIFIER|IMPORT_(ASSERTION|ATTRIBUTE))/;

/** A fault in the module's own code is passed on as it is. */
function explainImport(url: string, error: unknown): unknown {
  const code = (error as { code?: unknown } | undefined)?.code;
  // A loader may have found the module under another name, so a missing file alone says nothing.
  if (/MODULE_NOT_FOUND$/.test(`${code}`) && url.startsWith('file:') && !existsSync(new URL(url)))
    return cannotLoad(url, 'there is no such file', error);
  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /\.[cm]?tsx?"/.test((error as Error).message)) {
    const advice =
      'this runtime cannot run TypeScript. Compile it to JavaScript, run the program with tsx, or use Node 22.18 or later';
    return cannotLoad(url, advice, error);
  }
  return NOT_IMPORTABLE.test(`${code}`) ? cannotLoad(url, (error as Error).message, error) : error;
}

function importModule(url: string): Promise<unknown> {
  let promise = loading.get(url);
  promise ??= import(url).then(
    (exports) => loaded.set(url, exports),
    (error) => {
      loading.delete(url); // the runtime keeps a module that threw, but a file may yet appear
      throw explainImport(url, error);
    },
  );
  loading.set(url, promise);
  return promise;
}

/** An object's own names and those of its class, without what every object or function has. */
function namesOf(object: object | null): string[] {
  if (!object || object === Object.prototype || object === Function.prototype) return [];
  const own = Object.getOwnPropertyNames(object).filter((name) => name !== 'constructor');
  return [...own, ...namesOf(Object.getPrototypeOf(object))];
}

/** Node finds only some of a CommonJS module's names. All of them are on its default export. */
function exported(url: string, name: string, exports: Exports): TaskFunction {
  const whole = Object(exports.default) as Exports;
  const members = namesOf(whole);
  const named = exports[name];
  const member = members.includes(name) ? whole[name] : undefined;
  if (typeof named === 'function' && named !== member) return named as TaskFunction;
  if (typeof member === 'function') return member.bind(whole);
  const names = new Set([
    ...Object.keys(exports).filter((key) => holdsFunction(exports, key)),
    ...members.filter((key) => holdsFunction(whole, key)),
  ]);
  const others = names.size > 0 ? `It has ${[...names].join(', ')}` : 'It has none';
  throw cannotLoad(url, `it exports no function called ${name}. ${others}`);
}

function holdsFunction(holder: Exports, key: string): boolean {
  try {
    return typeof holder[key] === 'function';
  } catch {
    return false; // a getter that throws must not hide which export was missing
  }
}

/** For a thread that is blocked, and so cannot wait for an import. */
function requireModule(url: string): Exports | undefined {
  try {
    const exports = createRequire(url)(fileURLToPath(url));
    return exports?.[Symbol.toStringTag] === 'Module' ? exports : { default: exports };
  } catch {
    return undefined; // the import will say why, if it fails too
  }
}

/** The function, or a promise of it while its module loads. */
export function findFunction(task: number, blocked: boolean): TaskFunction | Promise<TaskFunction> {
  const known = functions[task];
  if (known) return known;
  const address = addressOf(task);
  if ('source' in address) {
    functions[task] = (compile(address.source) as () => TaskFunction)();
    return functions[task];
  }
  const { url, name } = address;
  const exports =
    loaded.get(url) ?? (blocked && !loading.has(url) ? requireModule(url) : undefined);
  if (!exports) return importModule(url).then(() => findFunction(task, false));
  functions[task] = exported(url, name, exports);
  return functions[task];
}

/** What a task's future should reject with. */
export function explainFailure(task: number, thrown: unknown): unknown {
  const address = addressOf(task);
  return 'source' in address ? explainOuterVariable(address.source, thrown) : thrown;
}
