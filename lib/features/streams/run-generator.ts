// What the task of a stream does: it pushes what the user's generator yields to a channel.

import { setImmediate } from 'node:timers/promises';
import { hasTime } from '../../events/pump.js';
import { Future } from '../../futures/future.js';
import { currentExecution, type TaskExecution } from '../../runtime/execution.js';
import { Driver, drivers } from '../../tasks/drivers.js';
import type { TaskFunction } from '../../tasks/source.js';
import { invalid } from '../../util/errors.js';
import type { Channel } from '../sync/channel.js';

type Sink = Pick<Channel<unknown>, 'push'>;

/** While the stream's reader is behind, the task yields its slot, which the reader may need. */
export function pushFromTask(execution: TaskExecution, sink: Sink, value: unknown): unknown {
  const pushed = sink.push(value, { signal: execution.signal });
  if (pushed instanceof Future && execution.live)
    execution.executor.yieldSlot(execution, undefined, pushed);
  return pushed;
}

export async function runGenerator(fn: TaskFunction, sink: Sink): Promise<void> {
  const execution = currentExecution() as TaskExecution;
  const values = Object(await fn());
  if (!(Symbol.iterator in values || Symbol.asyncIterator in values))
    throw invalid(
      'the work of a stream',
      'a generator, or a function that returns an iterable',
      values,
      'one that does not',
    );
  for await (const value of values) {
    await pushFromTask(execution, sink, value);
    if (!hasTime()) await setImmediate();
    execution.signal.throwIfAborted(); // the getter polls the core for a cancellation
  }
}

drivers[Driver.generator] = runGenerator;
