// The names and messages are piscina's, since programs match on them.
import { BobbinError, type BobbinErrorCode, isError } from '../util/errors.js';

function coded<E extends Error>(error: E, code: BobbinErrorCode): E {
  return Object.assign(error, { code });
}

class AbortError extends Error {
  static {
    AbortError.prototype.name = 'AbortError';
  }
}

export function aborted(cause: unknown): Error {
  return coded(new AbortError('The task has been aborted', { cause }), 'ERR_BOBBIN_CANCELLED');
}

export function terminated(): Error {
  return coded(new Error('Terminating worker thread'), 'ERR_BOBBIN_CANCELLED');
}

export function queueAtLimit(maxQueue: number): Error {
  const message =
    maxQueue === 0 ? 'No task queue available and all Workers are busy' : 'Task queue is at limit';
  return coded(new Error(message), 'ERR_BOBBIN_QUEUE_FULL');
}

export function closeTimedOut(): Error {
  return coded(new Error('Close operation timed out'), 'ERR_BOBBIN_TIMEOUT');
}

export function noHandler(filename: string): Error {
  return coded(new Error(`No handler function exported from ${filename}`), 'ERR_BOBBIN_LOAD');
}

export function badArgument(message: string, Class: ErrorConstructor = TypeError): Error {
  return coded(new Class(message), 'ERR_BOBBIN_INVALID_ARGUMENT');
}

const isLoss = (error: unknown): error is BobbinError =>
  error instanceof BobbinError && error.code === 'ERR_BOBBIN_THREAD_LOST';

/** The code with which a lost isolate exited, unless an error ended it. */
export function exitCodeOf({ cause }: BobbinError): string | undefined {
  return isError(cause) ? /^It exited with code (-?\d+)$/.exec(cause.message)?.[1] : undefined;
}

/** What piscina gives for a failure of the pool's own. For a lost thread, that is what ended it. */
export function translate(error: unknown): unknown {
  if (!isLoss(error)) return error;
  const code = exitCodeOf(error);
  if (code === undefined) return error.cause ?? error;
  return coded(new Error(`worker exited with code: ${code}`), error.code);
}
