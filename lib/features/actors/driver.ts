// The isolate's side of actors: it keeps the objects. It knows nothing of the pool.
import type { TaskFunction } from '../../tasks/source.js';
import { BobbinError, invalid } from '../../util/errors.js';
import { isThenable } from '../../util/thenable.js';
import { isolateState } from '../../workers/isolate-state.js';

export enum Operation {
  construct,
  call,
  /** A call that lets the actor's next ones start while it awaits, though its slot is full. */
  yieldingCall,
  dispose,
}

/** The driver's argument. Only a call has a `method` and `args`. */
export interface Request {
  readonly operation: Operation;
  readonly id: number;
  readonly method: string;
  readonly args: readonly unknown[];
}

type Instance = Record<PropertyKey, unknown>;

const instances = new Map<number, Instance>();

export function actorLost(options?: ErrorOptions): BobbinError {
  return new BobbinError(
    'ERR_BOBBIN_THREAD_LOST',
    "The actor's isolate has ended, and its state with it",
    options,
  );
}

/** Does not call `fn`. Its source would not tell, since a bound function has none. */
function isConstructor(fn: TaskFunction): boolean {
  try {
    Reflect.construct(Object, [], fn);
    return true;
  } catch {
    return false;
  }
}

function construct(id: number, fn: TaskFunction): unknown {
  const keep = (made: unknown) => {
    if (Object(made) !== made)
      throw invalid("the result of an actor's function", 'an object', made);
    instances.set(id, made as Instance);
    isolateState.actors = instances.size;
  };
  const made: unknown = isConstructor(fn) ? Reflect.construct(fn, []) : fn();
  return isThenable(made) ? Promise.resolve(made).then(keep) : keep(made);
}

function call({ id, method, args }: Request): unknown {
  const instance = instances.get(id);
  if (!instance) throw actorLost();
  const fn = instance[method];
  if (typeof fn !== 'function') throw invalid(`the actor's ${method}`, 'a method', fn);
  return Reflect.apply(fn, instance, args);
}

async function dispose(id: number): Promise<void> {
  const instance = instances.get(id);
  try {
    const fn = instance?.[Symbol.asyncDispose] ?? instance?.[Symbol.dispose];
    await (fn as TaskFunction | undefined)?.call(instance);
  } finally {
    instances.delete(id);
    isolateState.actors = instances.size;
  }
}

/** The newest goes first, as with `using`. Throws the first failure once all have gone. */
async function disposeAll(): Promise<void> {
  const failures: unknown[] = [];
  for (const id of [...instances.keys()].reverse())
    await dispose(id).catch((error) => failures.push(error));
  if (failures.length > 0) throw failures[0];
}

/** `fn` is the class or function. With no request, it disposes of every object. */
export function drive(fn: TaskFunction, request: Request | undefined): unknown {
  if (!request) return disposeAll();
  switch (request.operation) {
    case Operation.construct:
      return construct(request.id, fn);
    case Operation.dispose:
      return dispose(request.id);
    default:
      return call(request);
  }
}
