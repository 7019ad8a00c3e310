/**
 * Indices into `native.registers`. The calls that every task makes pass their numbers there, both
 * ways, since the addon reads shared memory several times faster than it reads arguments. Some
 * calls reuse a register for another meaning, which the addon's function then documents.
 */
export enum Register {
  pool,
  kernel,
  shape,
  first,
  end,
  count,
  priority,
  flags,
  job,
  slot,
  part,
  execution,
  size,
  serial,
  delay,
  every,
  timeout,
  queueTimeout,
  key,
  thread,
  holds,
  group,
}

/** What `Register.kernel` holds for work that is not a kernel. */
export enum Kind {
  closure = -1,
  isolated = -2,
}

/**
 * How a range is split: into `count` blocks, into blocks of size `count`, into chunks sized at run
 * time, or not at all. Unrelated to the codec's object shapes.
 */
export enum Shape {
  blocks,
  sized,
  balanced,
  task,
}

export enum Flag {
  /** Submitted by one of the pool's own tasks or operations, so a closing pool accepts it. */
  forked = 1,
  detached = 2,
  /** The task is accepted even if the queue is full. */
  forced = 4,
  /** It takes no place in a bounded queue, since another task of its call does. */
  batched = 8,
  /** The registers from `delay` on hold its options, and `setLabel` has been given its label. */
  options = 16,
}

/** How an execution ends. */
export enum Ending {
  returned,
  threw,
  lastRepeat,
}

/** Added to the status that a job was dropped with, if it was asked to stop as it ran. */
export const CANCEL_REQUESTED = 128;

/** Negative results of a submission, other than a negated status. */
export enum Refusal {
  emptyRange = -100,
  unequalArrays = -101,
  refusedByKernel = -102,
  pastExtent = -103,
  tooManyParts = -104,
  declined = -105,
}

export enum EventType {
  nothing,
  number,
  object,
  failed,
  ended,
  closuresReady,
  watch,
  returned,
  threw,
  vanished,
  isolatedReady,
  poolChanged,
  cancelRequested,
  topology,
}

/** A result event's type also carries the status that its part was stopped with, times this. */
export const STOPPED_STEP = 16;

/** Each event is a type, an id, a part and a value. */
export const EVENT_SIZE = 4;

export enum Goal {
  /** No task is left or, while paused, none is running. */
  idle,
  /** No task and no init is running. */
  quiet,
  /** Every thread has run its init, or failed to. */
  ready,
  /** Every thread has run its cleanup. */
  retired,
  /** Nothing is left in the slots that a resize has removed. */
  trimmed,
  /** A bounded queue has a place for any task. */
  room,
  /** The tasks that there were when the watch began have ended. */
  snapshot,
}

/**
 * Where a closure is to run, in place of a slot's index: in any free slot, or in the guest slot,
 * which is for a waiting caller that runs tasks itself.
 */
export enum Slot {
  any = -1,
  guest = -2,
}

/** What an isolate asks the core for. */
export enum Ask {
  nothing,
  task,
  /** A task that is worth spinning for. */
  spin,
}

/** In place of the id of a job, a kernel or a pool. */
export const NONE = -1;
