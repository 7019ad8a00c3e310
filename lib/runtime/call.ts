// A call is one submission with its arguments checked, before the addon has it.

import { tracingChannel } from 'node:diagnostics_channel';
import { Shape } from '../binding/protocol.js';
import { drainCompletions } from '../events/completion-queue.js';
import type { Failure } from '../futures/outcome.js';
import { KernelWork } from '../kernels/kernel.js';
import { Form } from '../tasks/form.js';
import { type CheckedWork, checkWork } from '../tasks/work.js';
import { checkIndex } from '../util/checks.js';
import type { Job, TaskExtension } from './job.js';
import type { PoolHandle } from './pool-handle.js';
import type { MessageHeader } from './task-message.js';

/** A submission's priority, and how its range is split into parts. Not a graph's plan. */
export interface Plan {
  readonly priority: number;
  readonly shape: Shape;
  /** The number of blocks, or with `Shape.sized` the size of each. 0 means one block per thread. */
  readonly count: number;
}

/** One submission, with its arguments checked. */
export interface Call extends MessageHeader {
  readonly pool: PoolHandle;
  readonly first: number;
  readonly end: number;
  readonly work: CheckedWork;
  plan: Plan;
  extension: CallExtension | undefined;
}

/**
 * The hooks that `enqueue` calls on a task that is not plain. `Submission`, in
 * features/task-options/submission.ts, implements them.
 */
export interface CallExtension
  extends Readonly<Pick<TaskExtension, 'repeats' | 'constrained' | 'thread' | 'context'>> {
  /** Whether its arguments serve for more than one task, and so cannot be moved. */
  readonly reused: boolean;
  /** Whether it is one of a broadcast's tasks, whose `thread` the user did not choose. */
  readonly inBroadcast: boolean;
  /**
   * Whether the task continues an accepted operation, and so is taken even while the pool closes.
   */
  readonly follows: boolean;
  /** Passes the options to the addon, just before `native.submit`. Returns the Flag bits to add. */
  describe(): number;
  /**
   * Returns whether the queue will take the task. Asked before a `move()`, which cannot be undone.
   */
  reserve(): boolean;
  /** Called once the addon has queued the task and its job exists. Features attach here. */
  accepted(job: Job): void;
  /** Called if a detached task fails before it is queued. */
  failed(failure: Failure): void;
  /** Called if the queue is full. `enqueue` then returns undefined, and its caller responds. */
  foundFull(): void;
}

export const DEFAULT_PLANS: Record<Form, Plan> = {
  [Form.task]: { priority: 0, shape: Shape.task, count: 1 },
  [Form.loop]: { priority: 0, shape: Shape.balanced, count: 1 },
  [Form.blocks]: { priority: 0, shape: Shape.blocks, count: 0 },
  [Form.sequence]: { priority: 0, shape: Shape.sized, count: 1 },
};

/** features/observing publishes each task here, while anything subscribes. */
export const taskChannel = tracingChannel<unknown, object>('bobbin:task');

/** A submitter that never yields reads its completions this often, so that records are reused. */
const READ_EVERY = 1024;

let calls = 0;

/** Checks a submission's range and work. The call has no options yet. */
export function readCall(
  pool: PoolHandle,
  form: Form,
  detached: boolean,
  first: number,
  end: number,
  given: unknown,
): Call {
  if (form !== Form.task) {
    checkIndex('first', first);
    checkIndex('end', end);
  }
  let work = checkWork('work', given);
  if (form !== Form.task && work instanceof KernelWork)
    work = work.forRange(form === Form.blocks, first, end);
  if (++calls === READ_EVERY) {
    calls = 0;
    drainCompletions();
  }
  const plan = DEFAULT_PLANS[form];
  const parent = pool.currentTask();
  return { pool, form, detached, first, end, work, plan, parent, extension: undefined };
}

/** Whether its pool, its parent or a subscriber gives it an extension, whatever its own options. */
export function needsExtension({ pool, parent }: Call): boolean {
  const { bounded, traced, callerStacks, context } = pool.backend.policy;
  return (
    bounded ||
    traced ||
    callerStacks ||
    context !== undefined ||
    parent?.context !== undefined ||
    taskChannel.hasSubscribers
  );
}
