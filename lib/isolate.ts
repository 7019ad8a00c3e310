// What a pool's own isolates run. Their start waits for all that this file imports, so that is only
// what a plain task needs. The rest loads when a task imports Bobbin, or needs one of its features.

import { setImmediate } from 'node:timers';
import { AttachedBackend } from './backends/attached.js';
import { tokenOf } from './backends/sharing.js';
import { revivers } from './codec/crossing.js';
import { packThrown } from './codec/packet.js';
import type * as Processes from './features/processes/index.js';
import type * as Recycling from './features/recycling/index.js';
import type { Thrown } from './runtime/backend.js';
import { PoolHandle } from './runtime/pool-handle.js';
import { Driver, drivers } from './tasks/drivers.js';
import { nameOfTask } from './tasks/names.js';
import { BobbinError } from './util/errors.js';
import { loadFeature } from './util/layout.js';
import { workerThreads } from './util/worker-threads.js';
import type { IsolateExecutor } from './workers/isolate-executor.js';
import type { ProcessEnd, WorkerData } from './workers/messages.js';
import { redirectMessages, redirectOutput } from './workers/redirect.js';
import { type IsolateFeature, serve } from './workers/serve.js';
import type { WorkerPort } from './workers/worker-port.js';

function loadFeatures(file = 'api'): void {
  try {
    loadFeature(file);
  } catch (cause) {
    throw new BobbinError('ERR_BOBBIN_LOAD', 'An isolate could not load the rest of Bobbin', {
      cause,
    });
  }
}

/** Registers stubs that load the features, which replace the stubs as they load. */
function loadFeaturesOnDemand(): void {
  for (const kind of ['Channel', 'Latch', 'ThreadLocal', 'IsolatedTask', 'Tasks']) {
    if (revivers.has(kind)) continue;
    revivers.set(kind, (...description) => {
      loadFeatures();
      return revivers.get(kind)?.(...description) as object;
    });
  }
  for (const driver of [Driver.batch, Driver.generator, Driver.actor]) {
    drivers[driver] ??= (fn, argument) => {
      loadFeatures(driver === Driver.actor ? 'actors' : 'api');
      return drivers[driver]?.(fn, argument);
    };
  }
}

/**
 * Tells the owner why this isolate is dying, since a blocked owner gets no exit event. Returns a
 * function that ends it for the death of its child process.
 */
function reportDeath(pool: PoolHandle, port: WorkerPort): (death: Processes.Death) => void {
  let uncaught: Thrown;
  let end: ProcessEnd | undefined;
  process.on('uncaughtExceptionMonitor', (error) => {
    uncaught = { error };
    setImmediate(() => {
      uncaught = undefined; // somebody has handled it
    });
  });
  process.on('exit', (code) => {
    const cause = uncaught ? uncaught.error : new Error(`It exited with code ${code}`);
    const executor = pool.isolate as IsolateExecutor | undefined;
    const task = uncaught && executor?.lastTask;
    const lastTask = task === undefined ? undefined : nameOfTask(task);
    port.post({ type: 'dying', cause: packThrown(cause), lastTask, end });
    executor?.flush(); // a task that has ended keeps its result
  });
  return ({ cause, signal, exitCode }) => {
    uncaught = { error: cause };
    end = { signal, exitCode };
    process.exit(1);
  };
}

export function runIsolate(): void {
  // Node has made the entry this Worker's main module, which a task would take for the program's.
  process.argv.length = 1;
  Reflect.deleteProperty(process, 'mainModule');
  const data = workerThreads().workerData as WorkerData;
  const { token, port: ownerPort, slot, config, terminals } = data;
  const pool = new PoolHandle(token.bobbin, (made) => new AttachedBackend(made, token, ownerPort));
  const port = (pool.backend as AttachedBackend).transport;
  tokenOf(pool);
  pool.forwardError = (error) => {
    if (pool.owner?.listenerCount('error')) return false;
    port.post({ type: 'error', error: packThrown(error) });
    return true;
  };
  port.keepAlive(true);
  port.post({ type: 'booted' });
  loadFeaturesOnDemand();
  redirectOutput(port, terminals);
  redirectMessages(port);
  const die = reportDeath(pool, port);
  const extensions: IsolateFeature[] = [];
  if (config.process)
    extensions.push(new (loadFeature<typeof Processes>('processes').Relay)(port, data, die));
  if (config.recycle)
    extensions.push(
      new (loadFeature<typeof Recycling>('recycling').Recycler)(port, config.recycle),
    );
  // Unlike being terminated, an exit runs the tasks' `exit` listeners.
  const { exit } = process;
  serve(pool, port, config, slot, extensions).then(() => exit.call(process, 0));
}
