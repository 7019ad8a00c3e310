import type { WorkerOptions } from 'node:worker_threads';
import { distFile } from '../util/layout.js';

/** What to give `new Worker`, with these options, so that it runs lib/isolate.ts. */
export function isolateEntry({ execArgv = [], env }: WorkerOptions): string | URL {
  const file = distFile('isolate.cjs');
  const ownOptions = typeof env === 'object' ? env.NODE_OPTIONS : '';
  const flags = [...execArgv, ...process.execArgv, ownOptions, process.env.NODE_OPTIONS];
  if (!/--input[-_]type/.test(flags.join(' '))) return file;
  // Under --input-type a Worker refuses a file. A data: URL works, but starts a few ms slower.
  const path = JSON.stringify(file);
  const source = `process.getBuiltinModule('node:module').createRequire(${path})(${path});`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}
