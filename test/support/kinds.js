// The same probes as each kind of work, so that one test covers them all.
import { loadKernels, loadTasks } from 'bobbin';
import * as probes from '../fixtures/probes.js';
import { built } from './built.js';

export { built };

export const kernels = loadKernels(built('test-kernels.so'));

const twins = loadKernels(built('test-probes.so'));
const functions = { ...probes };
const inIsolates = loadTasks(new URL('../fixtures/probes.js', import.meta.url));
const pinned = [];

function byAddress(arg) {
  if (!ArrayBuffer.isView(arg)) return arg;
  pinned.push(arg);
  return twins.address(arg);
}

/** `runsOn` keeps the thread counts at which a pool can run that kind. */
function kind(name, bind, fewestThreads = 0) {
  const bound = Object.keys(functions).map((probe) => [probe, (...args) => bind(probe, args)]);
  const runsOn = (counts) => counts.filter((threads) => threads >= fewestThreads);
  return { name, runsOn, ...Object.fromEntries(bound) };
}

export const kernel = kind('kernel', (probe, args) => twins[probe].with(...args.map(byAddress)));
export const closure = kind('closure', (probe, args) => functions[probe].bind(undefined, ...args));
// A caller from outside never helps with it, so it needs a thread.
export const isolate = kind('isolated task', (probe, args) => inIsolates[probe].with(...args), 1);

export const kinds = [kernel, closure, isolate];
