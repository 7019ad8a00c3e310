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

interface Submitted {
  readonly extension: TaskExtension;
  readonly job: Job | undefined;
  readonly full: boolean;
}

/** Its `then` queues a microtask in a fraction of the time that `queueMicrotask` takes. */
const resolved = Promise.resolve();

function fail(message: Message, error: unknown): void {
  message.error = error;
  taskChannel.error.publish(message);
}

/** A task's message, from the call until the task has settled. It keeps the call's async context. */
class Trace {
  answer: Answer;
  /** Whether the task went to a full queue, which `trySubmit` answers with nothing. */
  refused = false;
  /** Whether the call threw, which has been published already. */
  threw = false;
  readonly #message: Message;
  readonly #extension: TaskExtension;
  readonly #context = new AsyncResource('bobbin');

  constructor(message: Message, extension: TaskExtension) {
    this.#message = message;
    this.#extension = extension;
  }

  /** Subscribers are the user's code, which may not run while completions are being read. */
  readonly ended = (): void => {
    resolved.then(() => this.threw || this.#context.runInAsyncScope(this.#publish, this));
  };

  #publish(): void {
    const { answer } = this;
    const { failure } = this.#extension;
    const message = this.#message;
    if (answer?.outcome === Outcome.fulfilled) message.result = answer.content;
    else if (answer || failure) fail(message, answer ? answer.content : failure?.error);
    else if (this.refused) fail(message, queueFull());
    taskChannel.asyncStart.publish(message);
    taskChannel.asyncEnd.publish(message);
  }
}

/** As `tracePromise` would, but a failure that nobody handles stays unhandled. */
export function publish(
  { pool, work, plan }: Call,
  label: string,
  submitted: Submitted,
  queue: () => Answer,
): Answer {
  const message: Message = {
    pool: pool.owner,
    kind:
      typeof work === 'function' ? 'closure' : work instanceof IsolatedWork ? 'isolated' : 'kernel',
    label,
    priority: plan.priority,
  };
  return taskChannel.start.runStores(
    message,
    trace,
    undefined,
    message,
    submitted,
    queue,
  ) as Answer;
}

function trace(message: Message, submitted: Submitted, queue: () => Answer): Answer {
  const { extension } = submitted;
  const pending = new Trace(message, extension);
  extension.whenEnded(pending.ended);
  try {
    pending.answer = queue();
    if (!submitted.job) {
      pending.refused = submitted.full;
      pending.ended();
    }
    return pending.answer;
  } catch (error) {
    pending.threw = true;
    fail(message, error);
    throw error;
  } finally {
    taskChannel.end.publish(message);
  }
}
