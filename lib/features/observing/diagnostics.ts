// Publishes tasks on the tracing channel `bobbin:task`, on the thread that submits them.

import { AsyncResource } from 'node:async_hooks';
import { Outcome } from '../../futures/outcome.js';
import { type Call, taskChannel } from '../../runtime/call.js';
import type { Job, TaskExtension } from '../../runtime/job.js';
import type { Answer } from '../../runtime/submit.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { queueFull } from '../../util/errors.js';

interface Message {
  readonly pool: unknown;
  readonly kind: 'kernel' | 'isolated' | 'closure';
  readonly label: string;
  readonly priority: number;
  result?: unknown;
  error?: unknown;
}

type Submitted = TaskExtension & { readonly job: Job | undefined; readonly full: boolean };

/** Its `then` queues a microtask in a fraction of the time that `queueMicrotask` takes. */
const resolved = Promise.resolve();

function fail(message: Message, error: unknown): void {
  message.error = error;
  taskChannel.error.publish(message);
}

function publishEnd(message: Message, answer: Answer, { failure, full, job }: Submitted): void {
  if (answer?.outcome === Outcome.fulfilled) message.result = answer.content;
  else if (answer || failure) fail(message, answer ? answer.content : failure?.error);
  else if (full && !job) fail(message, queueFull()); // trySubmit answers with nothing
  taskChannel.asyncStart.publish(message);
  taskChannel.asyncEnd.publish(message);
}

/** As `tracePromise` would, but a failure that nobody handles stays unhandled. */
export function publish(
  { pool, work, plan }: Call,
  label: string,
  extension: Submitted,
  queue: () => Answer,
): Answer {
  const message: Message = {
    pool: pool.owner,
    kind:
      typeof work === 'function' ? 'closure' : work instanceof IsolatedWork ? 'isolated' : 'kernel',
    label,
    priority: plan.priority,
  };
  let answer: Answer;
  taskChannel.start.runStores(message, () => {
    const context = new AsyncResource('bobbin');
    const ended = () => context.runInAsyncScope(publishEnd, undefined, message, answer, extension);
    extension.whenEnded(() => resolved.then(() => 'error' in message || ended()));
    try {
      answer = queue();
      if (!extension.job) resolved.then(ended);
    } catch (error) {
      fail(message, error);
      throw error;
    } finally {
      taskChannel.end.publish(message);
    }
  });
  return answer;
}
