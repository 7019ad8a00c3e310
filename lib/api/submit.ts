// The entry point of the pool's eight detach and submit methods. A plain task (see `isPlain`) goes
// straight to the runtime. Any other first gets an extension from features/task-options.
import { isPlain, readCall } from '../features/task-options/call.js';
import { submitExtended } from '../features/task-options/submission.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { type Answer, enqueue } from '../runtime/submit.js';
import type { Form } from '../tasks/form.js';

export function submit(
  pool: PoolHandle,
  form: Form,
  detached: boolean,
  first: number,
  end: number,
  work: unknown,
  options: unknown,
): Answer {
  const call = readCall(pool, form, detached, first, end, work, options);
  return isPlain(call) ? enqueue(call) : submitExtended(call, {});
}
