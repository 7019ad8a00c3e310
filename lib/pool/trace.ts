// Starting and ending a pool's trace. The core writes it.
import { BobbinError, invalid } from '../errors.js';
import { native } from '../native/binding.js';
import type { Settings } from './settings.js';
import type { Failure } from './staff.js';

/** The ids of the pools that have one. */
const traced = new Set<number>();

function flushAll(): void {
  for (const pool of traced) native.flushTrace(pool);
}

function setTraced(pool: number, on: boolean): void {
  process.off('exit', flushAll);
  if (on) traced.add(pool);
  else traced.delete(pool);
  if (traced.size > 0) process.on('exit', flushAll);
}

export function observe(pool: number, { trace, name, timing }: Settings): void {
  if (timing) native.startTiming(pool);
  if (trace === '' && !traced.has(pool)) return;
  const why = native.traceTo(pool, trace, name);
  if (why !== undefined)
    throw invalid(
      'trace',
      'a file that can be written',
      trace,
      `${JSON.stringify(trace)} (${why})`,
    );
  setTraced(pool, trace !== '');
}

export function endTrace(pool: number): Failure {
  if (!traced.has(pool)) return undefined;
  const whole = native.flushTrace(pool);
  native.traceTo(pool, '', '');
  setTraced(pool, false);
  const message = 'Some of the trace could not be written: the disk was full, or too slow';
  return whole ? undefined : { error: new BobbinError('ERR_BOBBIN_LIMIT', message) };
}
