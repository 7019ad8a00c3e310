// Where the package's own files are. scripts/bundle.js puts this module in dist/core.cjs.
import { fileURLToPath } from 'node:url';

export const here: string = import.meta.url;

export const packageRoot = fileURLToPath(new URL('..', here));

/** The path of a file in dist/. */
export function distFile(name: string): string {
  return fileURLToPath(new URL(name, here));
}
