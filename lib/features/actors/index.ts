// pool.actor(), and the driver that its tasks run through. Each thread loads this at first use.
import type { OwnedBackend } from '../../backends/owned.js';
import { NONE } from '../../binding/protocol.js';
import { Future } from '../../futures/future.js';
import { noWork } from '../../futures/parts.js';
import { currentExecution, TaskExecution } from '../../runtime/execution.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Driver, drivers } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { binding } from '../../util/bound.js';
import { checkOptions } from '../../util/checks.js';
import { checkInteger, invalid } from '../../util/errors.js';
import { isThenable } from '../../util/thenable.js';
import { readOptions } from '../task-options/options.js';
import { ActorHandle } from './actor-handle.js';
import { drive, Operation, type Request } from './driver.js';
import { proxyOf } from './proxy.js';

const KEYS = ['priority', 'timeout', 'label', 'thread', 'concurrency'];

/** Lets other tasks start in the running task's slot until it ends. */
function yieldSlot(): void {
  const task = currentExecution();
  if (task instanceof TaskExecution) task.executor.yieldSlot(task, undefined, new Future(noWork));
}

drivers[Driver.actor] = (fn, request: Request | undefined) => {
  const result = drive(fn, request);
  if (request?.operation === Operation.yieldingCall && isThenable(result)) yieldSlot();
  return result;
};

/** Threads that are left only for the sake of other actors get no new one, unless it asks. */
function chooseThread(backend: OwnedBackend, asked: number): number {
  const { maxThreads } = backend.policy;
  const threads = asked === NONE ? Math.min(maxThreads, backend.settings.size.max) : maxThreads;
  if (threads === 0) throw invalid("an actor's pool", 'one with a thread', 0, 'one with none');
  if (asked >= threads)
    throw invalid('thread', `the index of one of the pool's ${threads} threads`, asked);
  if (asked !== NONE) return asked;
  let fewest = 0;
  for (let slot = 1; slot < threads; slot++)
    if (backend.actorsIn(slot) < backend.actorsIn(fewest)) fewest = slot;
  return fewest;
}

export function makeActor(
  pool: PoolHandle,
  backend: OwnedBackend,
  given: unknown,
  options: unknown = {},
): object {
  const work = (given as IsolatedWork | undefined)?.[binding];
  if (!(work instanceof IsolatedWork))
    throw invalid(
      'work',
      'a class or a function from loadTasks or isolated',
      given,
      typeof given === 'function' ? 'one of this thread' : undefined,
    );
  const { concurrency = 1 } = checkOptions(options, KEYS);
  const limit = checkInteger('concurrency', concurrency, 1, 2 ** 31 - 1);
  const plan = readOptions(Form.task, options, KEYS);
  const thread = chooseThread(backend, plan.extended?.thread ?? NONE);
  return proxyOf(new ActorHandle(pool, backend, work, thread, plan, limit), pool.owner as object);
}
