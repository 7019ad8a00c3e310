// pool.stream(): a generator as a task, and a lazy map.

import { Future } from '../../futures/future.js';
import { Outcome } from '../../futures/outcome.js';
import { noWork } from '../../futures/parts.js';
import { KernelWork } from '../../kernels/kernel.js';
import { readCall } from '../../runtime/call.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Driver } from '../../tasks/drivers.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import type { TaskFunction } from '../../tasks/source.js';
import { type CheckedWork, checkWork } from '../../tasks/work.js';
import { checkBoolean, checkObject } from '../../util/checks.js';
import { cancellation, closedError, invalid } from '../../util/errors.js';
import { Batcher } from '../algorithms/batcher.js';
import { Mode } from '../algorithms/run-batch.js';
import { Channel } from '../sync/channel.js';
import { withOptions } from '../task-options/call.js';
import { submitExtended } from '../task-options/submission.js';
import { runGenerator } from './run-generator.js';
import { DONE, iterate, type Next, Reading } from './stream-reader.js';
import { watchUnread } from './unread-watch.js';

/** How many values a generator may be ahead of its reader. */
const AHEAD = 16;

/** Closes the channel when the task ends, and keeps the task from holding up its pool for ever. */
function supervise(pool: PoolHandle, task: Future<unknown>, channel: Channel, reading: Reading) {
  if (!task.pending) return channel.close();
  const watch = (method: string) => {
    const unwatch = watchUnread(method, reading, {
      isFull: () => channel.size >= channel.capacity,
      cutShort: () => task.cancel(cancellation(`its stream was not read during ${method}()`)),
    });
    task.listen(unwatch);
    return unwatch;
  };
  const observer = {
    closing(drain: boolean) {
      if (!drain) task.cancel();
      else if (!pool.closing) watch('close');
    },
    resetting(ended: Promise<void>) {
      const unwatch = watch('reset');
      ended.then(unwatch, unwatch);
    },
  };
  const stopObserving = pool.observe(observer);
  if (pool.closing) watch('close');
  task.listen(() => {
    stopObserving();
    channel.close();
  });
}

export function streamGenerator(
  pool: PoolHandle,
  given: unknown,
  options: unknown,
): AsyncIterableIterator<unknown> {
  const work = checkWork('work', given);
  if (
    options !== undefined &&
    (checkObject('options', options) as { every?: unknown }).every !== undefined
  )
    throw invalid('the options of a stream', 'without every', options, 'it');
  // With no threads the reader runs the kernel itself, and could make no room meanwhile.
  const runsHere = work instanceof KernelWork && pool.backend.policy.maxThreads === 0;
  if (
    work instanceof KernelWork &&
    !work.overloads.some(({ parameters }) => parameters.at(-1)?.type.isShared)
  )
    throw invalid('a kernel to stream', 'one whose last parameter is a channel', given, work.name);
  const channel = new Channel({ capacity: runsHere ? Infinity : AHEAD });
  /** A closure's values stay on this thread, and the channel only counts them. */
  const kept: unknown[] = [];
  let task: CheckedWork;
  if (work instanceof KernelWork) {
    task = work.with(channel);
  } else if (work instanceof IsolatedWork) {
    task = work.through(Driver.generator, channel);
  } else {
    const push: Channel['push'] = (value, how) => channel.push(kept.push(value), how);
    task = () => runGenerator(work as TaskFunction, { push });
  }
  const call = withOptions(readCall(pool, Form.task, false, 0, 1, task), options);
  // A kernel that its reader had to run would fill the channel, and wait there for ever.
  const future = submitExtended(call, {
    notOnCaller: work instanceof KernelWork && !runsHere,
  }) as Future<unknown>;
  const reading = new Reading();
  supervise(pool, future, channel, reading);
  return iterate(future, reading, async () => {
    const popped = channel.pop();
    if (popped instanceof Future && future.pending) future.source.awaited(popped, false);
    try {
      const value = await popped;
      return { done: false, value: typeof work === 'function' ? kept.shift() : value };
    } catch (error) {
      if (channel.closed && channel.size === 0) return DONE;
      throw error;
    }
  });
}

class StreamMapper extends Batcher {
  ordered = true;
  /** Unread batches, keyed by their first item's index, or if unordered by position of arrival. */
  readonly #unread = new Map<number, unknown[]>();
  /** The `#unread` keys of the next batch to be read, and of the next to arrive when unordered. */
  #next = 0;
  #arrivedCount = 0;
  #reading: unknown[] = [];
  #reader: Future<unknown> | undefined;
  readonly #progress = new Reading();
  #isCutShort = false;
  #stopWatching: (() => void) | undefined;

  get #isFull(): boolean {
    return this.running + this.#unread.size >= this.window;
  }

  /** close() does not wait for a map, but it does for a generator that the map is reading. */
  closing(): void {
    const unwatch = watchUnread('close', this.#progress, {
      isFull: () => this.running === 0 && this.#isFull,
      cutShort: () => {
        this.#isCutShort = true;
        this.wake();
      },
    });
    this.#stopWatching?.();
    this.#stopWatching = unwatch;
  }

  closed(): void {
    this.#stopWatching?.();
  }

  protected fill(): void {
    if (this.#isCutShort) throw closedError();
    while (!this.#isFull) {
      const first = this.reader.taken;
      const items = this.take();
      if (!items) return;
      this.run({ mode: Mode.stream, items, first }, (values) => {
        this.#unread.set(this.ordered ? first : this.#arrivedCount, values);
        this.#arrivedCount += values.length;
        this.#wakeReader();
      });
    }
  }

  protected result(): void {}

  open(): AsyncIterableIterator<unknown> {
    this.whenEnded(() => {
      this.#stopWatching?.();
      this.#wakeReader();
    });
    const future = this.start(false);
    if (future.pending && this.pool.closing) this.closing();
    return iterate(future, this.#progress, () => this.#read());
  }

  async #read(): Promise<Next> {
    while (this.#reading.length === 0 || this.stopped) {
      const values = this.stopped ? undefined : this.#unread.get(this.#next);
      if (values) {
        this.#unread.delete(this.#next);
        this.#next += values.length;
        this.#reading = values.reverse();
        this.wake();
      } else if (this.future.pending && !this.stopped) {
        this.#reader = new Future(noWork);
        this.group.awaited(this.#reader, false);
        await this.#reader;
      } else {
        return DONE;
      }
    }
    return { done: false, value: this.#reading.pop() };
  }

  #wakeReader(): void {
    this.#reader?.settle(Outcome.fulfilled, undefined);
    this.#reader = undefined;
  }
}

export function streamItems(
  pool: PoolHandle,
  items: unknown,
  work: unknown,
  options: unknown = {},
): AsyncIterableIterator<unknown> {
  const ordered = checkBoolean(
    'ordered',
    (checkObject('options', options) as { ordered?: unknown }).ordered,
  );
  const mapper = new StreamMapper(pool, items, work, options, ['ordered']);
  mapper.ordered = ordered ?? true;
  return mapper.open();
}
