// Where the package's own files are. scripts/bundle.js puts this in dist/bobbin.js, with
// lib/isolate.ts.
import { fileURLToPath, pathToFileURL } from 'node:url';

/** A bundler that copies this into CommonJS leaves no URL. Loading the addon then says what to do. */
export const here: string = import.meta.url ?? pathToFileURL(process.execPath).href;

export const packageRoot = fileURLToPath(new URL('..', here));

export const threadLocalTasks = new URL('./thread-local.js', here);
