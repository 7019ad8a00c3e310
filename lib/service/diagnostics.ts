// Publishes tasks on the tracing channel `bobbin:task`, on the thread that submits them.
import { AsyncResource } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { queueFull } from '../errors.js';
import { Outcome } from '../futures/future.js';
import { IsolatedWork } from '../isolates/work.js';
import type { Control, Job } from '../pool/jobs.js';
import type { Answer, Call } from '../pool/submit.js';

interface Message {
  readonly pool: unknown;
  readonly kind: 'kernel' | 'isolated' | 'closure';
  readonly label: string;
  readonly priority: number;
  result?: unknown;
  error?: unknown;
}

type Submitted = Control & { readonly job: Job | undefined; readonly full: boolean };

export const channel = tracingChannel<unknown, Message>('bobbin:task');

function fail(message: Message, error: unknown): void {
  message.error = error;
  channel.error.publish(message);
}

function publishEnd(message: Message, answer: Answer, { failure, full, job }: Submitted): void {
  if (answer?.outcome === Outcome.fulfilled) message.result = answer.content;
  else if (answer || failure) fail(message, answer ? answer.content : failure?.error);
  else if (full && !job) fail(message, queueFull()); // trySubmit answers with nothing
  channel.asyncStart.publish(message);
  channel.asyncEnd.publish(message);
}

/** As `tracePromise` would, but a failure that nobody handles stays unhandled. */
export function publish(
  { engine, work, plan }: Call,
  name: string,
  control: Submitted,
  queue: () => Answer,
): Answer {
  const message: Message = {
    pool: engine.owner,
    kind:
      typeof work === 'function' ? 'closure' : work instanceof IsolatedWork ? 'isolated' : 'kernel',
    label: plan.terms?.label || name,
    priority: plan.priority,
  };
  let answer: Answer;
  channel.start.runStores(message, () => {
    const ended = AsyncResource.bind(() => publishEnd(message, answer, control));
    control.whenEnded.push(() => queueMicrotask(() => 'error' in message || ended()));
    try {
      answer = queue();
      if (!control.job) queueMicrotask(ended);
    } catch (error) {
      fail(message, error);
      throw error;
    } finally {
      channel.end.publish(message);
    }
  });
  return answer;
}
