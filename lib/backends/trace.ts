// Starting and ending a pool's trace. The core writes it.

import { native } from '../binding/addon.js';
import type { Thrown } from '../runtime/backend.js';
import { BobbinError, invalid } from '../util/errors.js';
import { realProcess } from '../util/realm.js';
import type { Settings } from './settings.js';

/** The trace file's path for each traced pool, by pool id. */
const traced = new Map<number, string>();
/** The pools that have lost trace events, perhaps before a reset. `close` reports that. */
const incomplete = new Set<number>();

function flushAll(): void {
  for (const pool of traced.keys()) native.flushTrace(pool);
}

function setTraced(pool: number, path: string): void {
  realProcess.off('exit', flushAll);
  if (path !== '') traced.set(pool, path);
  else traced.delete(pool);
  if (traced.size > 0) realProcess.on('exit', flushAll);
}

function flush(pool: number): void {
  if (traced.has(pool) && !native.flushTrace(pool)) incomplete.add(pool);
}

export function applyTracing(pool: number, { trace, name, timing }: Settings): void {
  if (timing) native.startTiming(pool);
  if (trace === (traced.get(pool) ?? '')) return;
  flush(pool);
  const why = native.traceTo(pool, trace, name);
  if (why !== undefined)
    throw invalid(
      'trace',
      'a file that can be written',
      trace,
      `${JSON.stringify(trace)} (${why})`,
    );
  setTraced(pool, trace);
}

export function endTrace(pool: number): Thrown {
  if (traced.has(pool)) {
    flush(pool);
    native.traceTo(pool, '', '');
    setTraced(pool, '');
  }
  const message = 'Some of the trace could not be written: the disk was full, or too slow';
  return incomplete.delete(pool)
    ? { error: new BobbinError('ERR_BOBBIN_LIMIT', message) }
    : undefined;
}
