// Why a value cannot be encoded, and where in it the trouble lies.
import { BobbinError, invalid, isError } from '../util/errors.js';
import { Excess } from './limits.js';

export const CLONEABLE = 'a value that can cross threads';

/** Thrown up through the walk of a value, gathering the path to the part that stopped it. */
export class Obstacle {
  path = '';
  constructor(
    /** Empty if `value` is something that was thrown, rather than something that was refused. */
    readonly expected: string,
    readonly value: unknown,
    readonly received?: string,
  ) {}
}

function obstacleOf(thrown: unknown): Obstacle {
  return thrown instanceof Obstacle ? thrown : new Obstacle('', thrown);
}

/** Adds `key` to the path of whatever was thrown while its value was being written. */
export function below(thrown: unknown, key: string | number): Obstacle {
  const obstacle = obstacleOf(thrown);
  const step =
    typeof key === 'string' && /^\w+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  obstacle.path = (step + obstacle.path).slice(0, 200);
  return obstacle;
}

/** The error for a value that threw when it was read or cloned. */
export function uncrossable(name: string, cause: unknown, to = 'thread'): BobbinError {
  const why = isError(cause) ? `: ${cause.message}` : '';
  return new BobbinError(
    'ERR_BOBBIN_INVALID_ARGUMENT',
    // Node speaks of the transfer list, which Bobbin's users fill with move().
    `Cannot send ${name} to another ${to}${why.replace(/\btransfer ?list\b/i, 'move()')}`,
    { cause },
  );
}

/** The error that the user sees. `name` is that of the outermost value. */
export function explain(
  name: string,
  thrown: unknown,
  to: 'machine' | 'process' | 'thread',
): BobbinError {
  const { path, expected, value, received } = obstacleOf(thrown);
  if (expected) return invalid(name + path, expected, value, received);
  return value instanceof Excess
    ? value.toError(name + path, to)
    : uncrossable(name + path, value, to);
}
