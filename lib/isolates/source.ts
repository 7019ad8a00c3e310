// Functions that are sent as their source.
import { BobbinError } from '../errors.js';

export type TaskFunction = (...args: unknown[]) => unknown;

/** esbuild, and so tsx, wraps each inner function in a call of this helper. */
function keepName(fn: TaskFunction, value: string): TaskFunction {
  return Object.defineProperty(fn, 'name', { value, configurable: true });
}

/** Returns what makes the function again, or undefined if the source does not parse. */
export function compile(source: string): (() => TaskFunction) | undefined {
  // A method's source is no expression, but it is a member of an object.
  for (const expression of [`(${source}\n)`, `Object.values({${source}\n})[0]`]) {
    try {
      return new Function('__name', `'use strict'; return ${expression};`).bind(
        undefined,
        keepName,
      );
    } catch {}
  }
  return undefined;
}

/** Rewords the error that comes of using an outer variable. */
export function explainOuterVariable(source: string, thrown: unknown): unknown {
  const name =
    thrown instanceof ReferenceError && /^(\S+) is not defined$/.exec(thrown.message)?.[1];
  if (!name || !source.includes(name)) return thrown;
  return new BobbinError(
    'ERR_BOBBIN_LOAD',
    `A function given to isolated() uses the outer variable ${name}, but only its source is sent. Pass the value as an argument, or put the function in a module and use loadTasks`,
    { cause: thrown },
  );
}
