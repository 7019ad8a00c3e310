// Makes the stack of a task's error read as the user's own: their frames, and then the task's name.
import { types } from 'node:util';
import { distFile } from './layout.js';

/** The frames by which Node calls Bobbin, and Bobbin a task. */
const NODE_GLUE =
  /node:(async_hooks|diagnostics_channel|internal\/(async_hooks|async_local_storage|process\/task_queues|timers))/;
/** The most frames that Bobbin has between a call of its API and `captureCaller`. */
const OWN_FRAMES = 10;

/** One error object may be thrown by many tasks, and its stack must not grow with each. */
const withTask = new WeakSet<object>();
const withCaller = new WeakSet<object>();

/** A submitter's stack, which V8 formats only if it is read. */
export interface Caller {
  readonly stack?: unknown;
}

/** Found at the first failure, so that an isolate's start does not pay for it. */
let ownFolder: string | undefined;

function withoutOwnFrames(lines: string[]): string[] {
  ownFolder ??= distFile('./');
  const own = ownFolder;
  const isOwn = (line: string) => line.includes(own) || NODE_GLUE.test(line);
  return lines.filter((line) => !(line.startsWith('    at ') && isOwn(line)));
}

function extendOnce(done: WeakSet<object>, error: unknown, more: () => string[]): void {
  if (!types.isNativeError(error) || done.has(error)) return;
  done.add(error);
  try {
    const { stack } = error;
    if (typeof stack === 'string')
      error.stack = withoutOwnFrames([...stack.split('\n'), ...more()]).join('\n');
  } catch {
    // It is frozen, or its stack is a getter that throws. It goes on as it is.
  }
}

/** Replaces Bobbin's frames in what a task has thrown with one line that names the task. */
export function addTask(error: unknown, nameOf: () => string): void {
  extendOnce(withTask, error, () => [`    at <task ${nameOf().replace(/\s+/g, ' ')}>`]);
}

/** For an error that has come from another thread: a task that throws it again did not make it. */
export function keepStack(error: Error): void {
  withTask.add(error);
}

export function isStackKept(error: unknown): boolean {
  return withTask.has(error as object);
}

/** Undoes `keepStack`, for an error that a task has thrown in its child process. */
export function releaseStack(error: unknown): void {
  withTask.delete(error as object);
}

export function captureCaller(): Caller {
  const caller = {};
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', limit + OWN_FRAMES);
  Error.captureStackTrace(caller, captureCaller);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return caller;
}

/** Adds the frames of the code that submitted a task to the task's error. */
export function addCaller(error: unknown, caller: Caller): void {
  extendOnce(withCaller, error, () => `${caller.stack}`.split('\n').slice(1));
}
