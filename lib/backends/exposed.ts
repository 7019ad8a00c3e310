import { invalid } from '../util/errors.js';
import { outsideTasks } from '../util/task-context.js';

/** Calls one of the functions that a pool was given as `expose`. */
export async function callExposed(expose: object, name: string, args: unknown[]): Promise<unknown> {
  const found = Reflect.get(expose, name);
  if (
    typeof found === 'function' &&
    found !== Reflect.get(Object.prototype, name) &&
    name !== 'constructor'
  ) {
    return outsideTasks(() => Reflect.apply(found, expose, args));
  }
  const names = Object.keys(expose).filter((key) => typeof Reflect.get(expose, key) === 'function');
  throw invalid(
    "the owner's function",
    `one of those given to the pool as expose (${names.join(', ') || 'none'})`,
    name,
  );
}
