// A thread's life as one of a pool's isolates: its init, its tasks and its cleanup.
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { type Packet, packThrown, unpack } from '../codec/packet.js';
import type { Thrown } from '../runtime/backend.js';
import { Execution } from '../runtime/execution.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { disposeOfActors } from '../tasks/drivers.js';
import { explainFailure, findFunction } from '../tasks/modules.js';
import { BobbinError, invalid } from '../util/errors.js';
import { runInContext, runInOnlyContext } from '../util/task-context.js';
import { IsolateExecutor } from './isolate-executor.js';
import { isolateState } from './isolate-state.js';
import type { IsolatedHook, WorkerConfig } from './messages.js';
import { registerTsx } from './tsx.js';
import type { WorkerPort } from './worker-port.js';

/** A feature of one of the pool's own isolates. It starts before init, and stops after cleanup. */
export interface IsolateFeature {
  start(executor: IsolateExecutor): void | Promise<void>;
  /** Its init has ended. */
  ready?(executor: IsolateExecutor): void;
  stop?(): Promise<void>;
}

async function runHook(
  hook: IsolatedHook | undefined,
  { pool, slot, hasThread }: IsolateExecutor,
): Promise<Thrown> {
  if (!hook) return undefined;
  const execution = new Execution(pool, slot);
  try {
    const fn = await findFunction(hook.task, false);
    await new Promise((resolve) => {
      (hasThread ? runInOnlyContext : runInContext)(execution, () =>
        resolve(fn(...(unpack(hook.args) as unknown[]))),
      );
    });
    return undefined;
  } catch (error) {
    return { error: explainFailure(hook.task, error) };
  } finally {
    execution.close();
  }
}

/** Actors are disposed of as part of the cleanup, before the pool's own. */
async function disposeOfActorsHere({ pool, slot }: IsolateExecutor): Promise<Thrown> {
  if (isolateState.actors === 0) return undefined;
  const execution = new Execution(pool, slot);
  try {
    await runInContext(execution, disposeOfActors);
    return undefined;
  } catch (error) {
    return { error };
  } finally {
    execution.close();
  }
}

function packFailure(failure: Thrown): Packet | undefined {
  return failure && packThrown(failure.error);
}

/** Resolves when the isolate has no running task, and no unfinished job that it submitted. */
async function untilIdle(executor: IsolateExecutor): Promise<void> {
  do {
    await executor.idle();
    await executor.pool.ownWorkEnded();
  } while (executor.running > 0);
}

/**
 * Runs init, then tasks until asked to stop, then cleanup. A user's Worker passes no `slot`, and
 * gets a new one.
 */
export async function serve(
  pool: PoolHandle,
  port: WorkerPort,
  config: WorkerConfig,
  slot: number = NONE,
  extensions: readonly IsolateFeature[] = [],
): Promise<void> {
  const attached = slot === NONE;
  if (attached && config.process) {
    port.post({ type: 'stopped', error: undefined });
    const expected = 'one of threads, since a Worker cannot contain a crash';
    throw invalid('a pool to serve', expected, pool, "one with runtime: 'process'");
  }
  const index = native.attach(pool.id, slot);
  if (index < 0) {
    port.post({ type: 'stopped', error: undefined });
    if (native.errorCodes[-index] === 'ERR_BOBBIN_CLOSED') return;
    if (native.errorCodes[-index] === 'ERR_BOBBIN_INVALID_ARGUMENT')
      throw invalid('a pool to serve', 'one of a fixed size', pool, 'an elastic one');
    throw new BobbinError('ERR_BOBBIN_LIMIT', `A pool has at most ${native.maxThreads} threads`);
  }
  const executor = new IsolateExecutor(pool, index, !attached);
  pool.isolate = executor;
  if (config.tsx) registerTsx(config.tsx);
  for (const extension of extensions) await extension.start(executor);
  const failure = await runHook(config.init, executor);
  if (!failure || !attached) port.post({ type: 'ready', error: packFailure(failure) });
  for (const extension of extensions) extension.ready?.(executor);
  if (!failure) executor.start();
  if (!attached) port.onRetire(() => untilIdle(executor));
  if (!failure || !attached) await port.stopRequest;

  await executor.drain();
  const undisposed = await disposeOfActorsHere(executor);
  const uncleaned = failure ? undefined : await runHook(config.cleanup, executor);
  const error = packFailure(undisposed ?? uncleaned);
  if (attached) {
    pool.isolate = undefined;
    native.detach(pool.id);
  }
  port.post({ type: 'stopped', error });
  for (const extension of extensions) await extension.stop?.();
  if (failure && attached) throw failure.error;
}
