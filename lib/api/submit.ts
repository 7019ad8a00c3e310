// The entry point of the pool's eight detach and submit methods. A task with no options goes straight
// to the runtime. One that is not plain first gets an extension from features/task-options.
import { isPlain, withOptions } from '../features/task-options/call.js';
import { submitExtended } from '../features/task-options/submission.js';
import { needsExtension, readCall } from '../runtime/call.js';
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
  const call = readCall(pool, form, detached, first, end, work);
  if (options === undefined && !needsExtension(call)) return enqueue(call);
  const checked = withOptions(call, options);
  return isPlain(checked) ? enqueue(checked) : submitExtended(checked, {});
}
