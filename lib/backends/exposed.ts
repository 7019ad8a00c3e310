import { type Execution, TaskExecution } from '../runtime/execution.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { Awaits, noteWait } from '../runtime/survey.js';
import { invalid } from '../util/errors.js';
import { outsideTasks } from '../util/task-context.js';
import { type CallingTask, callOnBehalfOf } from '../workers/exposed-call.js';
import { SlotYield } from '../workers/slot-yield.js';

/** Calls one of the functions that a pool was given as `expose`. An init or a cleanup is no `task`. */
export async function callExposed(
  pool: PoolHandle,
  expose: object,
  name: string,
  args: unknown[],
  task: CallingTask | undefined,
): Promise<unknown> {
  const found = Reflect.get(expose, name);
  if (
    typeof found === 'function' &&
    found !== Reflect.get(Object.prototype, name) &&
    name !== 'constructor'
  ) {
    const call = () => Reflect.apply(found, expose, args);
    return task ? callOnBehalfOf(pool, task, call) : outsideTasks(call);
  }
  const names = Object.keys(expose).filter((key) => typeof Reflect.get(expose, key) === 'function');
  throw invalid(
    "the owner's function",
    `one of those given to the pool as expose (${names.join(', ') || 'none'})`,
    name,
  );
}

/** `thisThread.owner` for a closure, an init or a cleanup that runs on the owner's own thread. */
export function callFromOwner(
  execution: Execution | undefined,
  name: string,
  call: (task: CallingTask | undefined) => Promise<unknown>,
): Promise<unknown> {
  const state = { pending: true };
  noteWait({ what: `${Awaits.owner}${name}()`, state });
  return call(execution instanceof TaskExecution ? localTask(execution) : undefined).finally(() => {
    state.pending = false;
  });
}

function localTask(execution: TaskExecution): CallingTask {
  const slot = new SlotYield(execution);
  return {
    slot: execution.slot,
    isClosure: true,
    setYielding: (yields) => slot.set(yields),
    releasePermit: (group) => execution.releasePermit(group),
    reacquirePermit: () => execution.reacquirePermit(),
  };
}
