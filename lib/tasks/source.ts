// Functions that are sent by their source.
import { BobbinError } from '../util/errors.js';
import type { SourceAddress } from './address.js';
import { helpersFor, isRewritten } from './rewriting.js';

export type TaskFunction = (...args: unknown[]) => unknown;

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
export function compile({ source, file }: SourceAddress): (() => TaskFunction) | undefined {
  const helpers = helpersFor(source);
  // Unlike `new Function`, an indirect eval puts no lines before the source, which stacks count.
  // biome-ignore lint/security/noGlobalEval: compiling the user's own function is the purpose
  const evaluate = globalThis.eval;
  for (const expression of candidateExpressions(source)) {
    try {
      const factory = `(${[...helpers.keys()]}) => { 'use strict'; return ${expression}; }`;
      return evaluate(`${factory}\n//# sourceURL=${file}`).bind(undefined, ...helpers.values());
    } catch (cause) {
      if ((cause as Error).name !== 'EvalError') continue;
      throw new BobbinError(
        'ERR_BOBBIN_LOAD',
        'isolated() compiles a function from its source, which a content security policy or --disallow-code-generation-from-strings forbids here. Put the function in a module and use loadTasks',
        { cause },
      );
    }
  }
  return undefined;
}

/** Rewords the error that comes of using an outer variable. */
export function explainOuterVariable(source: string, thrown: unknown): unknown {
  const name =
    thrown instanceof ReferenceError && /^(\S+) is not defined$/.exec(thrown.message)?.[1];
  if (!name || !source.split(/[^\p{ID_Continue}$]+/u).includes(name)) return thrown;
  const message = isRewritten(source, name)
    ? `A compiler, bundler or test runner seems to have rewritten a function given to isolated(). It now needs ${name}, which is that tool's helper, or its name for an import or an outer variable, and only the function's source is sent. Put the function in a module and use loadTasks. For a built-in module, process.getBuiltinModule() is enough`
    : `A function given to isolated() uses the outer variable ${name}, but only its source is sent. Pass the value as an argument, or put the function in a module and use loadTasks. Do the latter if your code has no such variable, since a tool has then rewritten the function`;
  return new BobbinError('ERR_BOBBIN_LOAD', message, { cause: thrown });
}
