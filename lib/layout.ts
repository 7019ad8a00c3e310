// Where the package's own files are. scripts/bundle.js puts this in a file at the top of dist/.
import { fileURLToPath } from 'node:url';

export const packageRoot = fileURLToPath(new URL('..', import.meta.url));

/** The modules that isolates load. */
export const isolateEntry = new URL('./isolate.js', import.meta.url);
export const threadLocalTasks = new URL('./thread-local.js', import.meta.url);
