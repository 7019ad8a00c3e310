// What a Piscina's isolates run. scripts/bundle.js makes dist/piscina-worker.cjs of it.
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { packThrown } from '../codec/packet.js';
import { addressOf, type ModuleAddress, shownUrl } from '../tasks/address.js';
import { IF_BUNDLED } from '../tasks/importing.js';
import { findFunction, foundFunctions } from '../tasks/modules.js';
import { now } from '../util/clock.js';
import { BobbinError, throwUncaught } from '../util/errors.js';
import { distFile } from '../util/layout.js';
import { isThenable } from '../util/thenable.js';
import { workerThreads } from '../util/worker-threads.js';
import { noHandler } from './errors.js';
import {
  AbortState,
  IS_WORKER,
  LOAD_FAILURE,
  type Report,
  type Setup,
  trySetState,
} from './protocol.js';
import { forSending } from './transferable.js';

/** Whether the pool's worker file failed as this isolate began. The runtime would not run it again. */
let isBroken = false;

const never = () => new Promise<never>(() => {});

const micros = (ms: number) => Math.round(1000 * ms);

const urlOf = (handler: number) => (addressOf(handler) as ModuleAddress).url;

const lacksExport = (error: unknown) =>
  error instanceof BobbinError && error.message.includes('it exports no function called');

/**
 * For a worker file that imports piscina itself. That keeps `isWorkerThread` and `workerData` in an
 * object which only its own threads would fill in.
 */
function informPiscina(url: string): void {
  try {
    const load = createRequire(url);
    const { commonState } = load(join(dirname(load.resolve('piscina')), 'common.js'));
    Object.assign(commonState, { isWorkerThread: true, workerData: workerThreads().workerData });
  } catch {
    // It is not installed, or is laid out in another way.
  }
}

/** piscina passes on the runtime's own error, with its code. The advice on bundling is kept. */
function asPiscinaThrows(error: BobbinError): unknown {
  const { cause = error } = error;
  if (!(cause instanceof Error) || cause === error || !error.message.endsWith(IF_BUNDLED))
    return cause;
  return Object.assign(new Error(cause.message + IF_BUNDLED), cause);
}

async function load(handler: number): Promise<void> {
  informPiscina(urlOf(handler));
  try {
    await findFunction(handler, false);
  } catch (error) {
    throw error instanceof BobbinError && !lacksExport(error) ? asPiscinaThrows(error) : error;
  }
}

/** The pool's `init`. It never fails, since the pool would then run no task again. */
export async function setUp({ handler, workerData, argv, stopping }: Setup): Promise<void> {
  Object.assign(workerThreads(), { workerData, [IS_WORKER]: true });
  syncBuiltinESMExports();
  process.argv.push(distFile('piscina-worker.cjs'), ...argv);
  if (handler === undefined || Atomics.load(stopping, 0) !== 0) return;
  try {
    await load(handler);
  } catch (error) {
    if (lacksExport(error)) return; // every task may name another
    isBroken = true;
    workerThreads().parentPort?.postMessage({ [LOAD_FAILURE]: packThrown(error) });
  }
}

function end(
  failed: boolean,
  outcome: unknown,
  created: number,
  started: number,
  abortCell?: Int32Array,
): unknown {
  if (abortCell && !trySetState(abortCell, AbortState.ended)) return never();
  const sent = failed ? outcome : forSending(outcome);
  const report: Report = [sent, micros(started - created), micros(now() - started)];
  if (failed) throw report;
  return report;
}

/** One task. It returns or throws a `Report`, and `abortCell` is given if it can be aborted. */
export function run(
  handler: number,
  value: unknown,
  created: number,
  abortCell?: Int32Array,
): unknown {
  const fn = foundFunctions[handler];
  if (!fn) return loadAndRun(handler, value, created, abortCell);
  const started = now();
  let result: unknown;
  try {
    result = fn(value);
    if (isThenable(result)) {
      return Promise.resolve(result).then(
        (outcome) => end(false, outcome, created, started, abortCell),
        (error) => end(true, error, created, started, abortCell),
      );
    }
  } catch (error) {
    return end(true, error, created, started, abortCell);
  }
  return end(false, result, created, started, abortCell);
}

async function loadAndRun(
  handler: number,
  value: unknown,
  created: number,
  abortCell?: Int32Array,
): Promise<unknown> {
  try {
    await load(handler);
  } catch (error) {
    const fail = (thrown: unknown) => end(true, thrown, created, now(), abortCell);
    if (lacksExport(error)) return fail(noHandler(shownUrl(urlOf(handler))));
    if (!isBroken || process.listenerCount('uncaughtException') > 0) return fail(error);
    throwUncaught(error); // which fails this task, and leaves the next to a new isolate
    return never();
  }
  return run(handler, value, created, abortCell);
}
