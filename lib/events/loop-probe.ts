// Finds out whether anything but Bobbin keeps this thread's event loop alive. If nothing does, no
// timer, socket or file operation is left to end a task's wait.
//
// `process.getActiveResourcesInfo` leaves out crypto, zlib and other addons' work. So the probe
// drops Bobbin's own references for a moment, and takes them back if `beforeExit` comes.

import { clearTimeout, setTimeout } from 'node:timers';
import { realProcess } from '../util/realm.js';
import { ignoreHolders } from './pump.js';

/** An empty loop ends with its present iteration, so any time will do. In ms. */
const PROBE_TIME = 10;

/** Only Node is known to go on after `beforeExit` for a handle that is referenced again there. */
const IS_NODE = !process.versions.bun && !process.versions.deno;

/**
 * Calls `empty` if the loop has nothing else. It does not try if the program listens to
 * `beforeExit`, since that would be called too soon. `reference` sets the caller's own references.
 */
export function probeLoop(empty: () => void, reference?: (on: boolean) => void): void {
  if (!IS_NODE || realProcess.listenerCount('beforeExit') > 0) return;
  const restore = () => {
    clearTimeout(timer);
    realProcess.off('beforeExit', drained);
    ignoreHolders(false);
    reference?.(true);
  };
  const drained = () => {
    restore();
    empty();
  };
  const timer = setTimeout(restore, PROBE_TIME).unref();
  realProcess.on('beforeExit', drained);
  ignoreHolders(true);
  reference?.(false);
}
