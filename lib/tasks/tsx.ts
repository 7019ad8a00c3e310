// Registers the user's tsx in an isolate, so that it can import TypeScript.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

let active = false;

/** This thread's flags, with those of NODE_OPTIONS. */
export function nodeFlags(): string[] {
  return [...process.execArgv, ...(process.env.NODE_OPTIONS ?? '').split(' ')];
}

/** For a thread whose flags have registered tsx. */
export function noteTsxActive(): void {
  active = true;
}

/** `from` is a path or a URL from which the package resolves. */
export function activateTsx(from: string): void {
  const require = createRequire(from);
  require('tsx/cjs/api').register();
  // The CommonJS build of this entry looks for its hooks in the wrong folder, so take the ES one.
  const manifest = require.resolve('tsx/package.json');
  const entry = require(manifest).exports['./esm/api'].import;
  require(join(dirname(manifest), entry.default ?? entry)).register();
  active = true;
}

function needsTsx(): boolean {
  const { env, features, versions } = process;
  if (versions.bun ?? versions.deno) return false;
  // A test runner compiles all of TypeScript, but not for Workers. Node's own support is narrower.
  if (env.VITEST ?? env.JEST_WORKER_ID) return true;
  const mayHaveLoader = nodeFlags().some((flag) => /^--(import|(experimental-)?loader)/.test(flag));
  return !(features as { typescript?: unknown }).typescript && !mayHaveLoader;
}

function hasTsx(from: string): boolean {
  try {
    createRequire(from).resolve('tsx/esm/api');
    return true;
  } catch {
    return false;
  }
}

/** Call it before the first import of `url`, since Node remembers that an import has failed. */
export function prepareForTypeScript(url: string): void {
  if (!active && /^file:[^?#]*\.[cm]?tsx?($|[?#])/.test(url) && needsTsx() && hasTsx(url))
    activateTsx(url);
}
