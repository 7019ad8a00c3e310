// Where the package's own files are. scripts/bundle.js puts this module in dist/core.cjs.
import { fileURLToPath } from 'node:url';

export const here: string = import.meta.url;

export const packageRoot = fileURLToPath(new URL('..', here));

/** The path of a file in dist/. */
export function distFile(name: string): string {
  return fileURLToPath(new URL(name, here));
}

/**
 * Loads a feature that has a file of its own in dist/, so that a program that does not use it never
 * parses it. Those are the ones with an index.ts. Under Jest, only the file's own `require` stays in the
 * test's realm.
 */
export function loadFeature<Exports>(name: string): Exports {
  return require(`./${name}.cjs`);
}
