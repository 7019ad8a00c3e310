// close({ timeout }).
import { NONE } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { deadlineAfter, within } from '../../util/deadline.js';
import { BobbinError } from '../../util/errors.js';

/** After `ms` it rejects at once, and the pool goes on closing as its cancelled tasks stop. */
export async function closeWithin(
  pool: PoolHandle,
  closed: Promise<void>,
  ms: number,
): Promise<void> {
  const listen = (happened: () => void) => {
    closed.then(happened, happened);
    return () => {};
  };
  if ((await within(deadlineAfter(ms), listen, drainCompletions)) || pool.id === NONE)
    return closed;
  const error = new BobbinError('ERR_BOBBIN_TIMEOUT', `The pool did not close within ${ms} ms`);
  pool.dropQueue('its pool did not close in time', () => pool.backend.giveUp(error));
  throw error;
}
