import type { WorkerOptions } from 'node:worker_threads';
import { distFile } from '../util/layout.js';
import { isRenderer } from '../util/renderer.js';

/**
 * Under the first of these flags a Worker refuses a file. Under the second it would still follow a
 * link to its entry, and so load another copy of Bobbin than its tasks import.
 */
const NEEDS_URL = /--(input[-_]type|preserve[-_]symlinks)/;

/**
 * What to give `new Worker`, with these options, so that it runs lib/isolate.ts. It throws where
 * Node has no Workers.
 */
export function isolateEntry({ execArgv = [], env }: WorkerOptions): string | URL {
  if (isRenderer) {
    throw new Error(
      "Electron's renderer cannot start a Worker. Run isolated tasks in a utility process, or in the main process",
    );
  }
  const file = distFile('isolate.cjs');
  const envs = typeof env === 'object' ? [env, process.env] : [process.env];
  const flags = [...execArgv, ...process.execArgv, ...envs.map((each) => each.NODE_OPTIONS)];
  const needsUrl =
    NEEDS_URL.test(flags.join(' ')) || envs.some((each) => each.NODE_PRESERVE_SYMLINKS);
  if (!needsUrl) return file; // which starts some milliseconds sooner
  const path = JSON.stringify(file);
  const source = `process.getBuiltinModule('node:module').createRequire(${path})(${path});`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}
