import { BobbinError } from '../util/errors.js';

export type TaskFunction = (...args: unknown[]) => unknown;

/** esbuild, and so tsx, wraps each inner function in a call of this helper. */
function keepName(fn: TaskFunction, value: string): TaskFunction {
  return Object.defineProperty(fn, 'name', { value, configurable: true });
}

/**
 * Candidate expressions that evaluate to the function. A method's source is not an expression, so
 * it is also tried inside an object literal.
 */
function* candidateExpressions(source: string): Iterable<string> {
  const prefix = /^(async)?[\s*]*(?=\[)/.exec(source)?.[0];
  if (prefix === undefined) {
    yield `(${source}\n)`;
    yield `Object.values({${source}\n})[0]`;
    return;
  }
  // A computed name may be a symbol or use outer variables, so it is replaced. Any `]` might be the
  // one that ends it.
  for (const { index } of source.matchAll(/\]/g))
    yield `({${prefix} method${source.slice(index + 1)}\n}).method`;
}

/** Returns a factory for the function, or undefined if the source does not parse. */
export function compile(source: string): (() => TaskFunction) | undefined {
  for (const expression of candidateExpressions(source)) {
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
  if (!name || !source.split(/[^\p{ID_Continue}$]+/u).includes(name)) return thrown;
  return new BobbinError(
    'ERR_BOBBIN_LOAD',
    `A function given to isolated() uses the outer variable ${name}, but only its source is sent. Pass the value as an argument, or put the function in a module and use loadTasks`,
    { cause: thrown },
  );
}
