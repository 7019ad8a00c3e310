// The loop under every blocking wait: read completions, help to run the awaited work, or sleep.

import { NONE } from '../binding/protocol.js';
import { drainCompletions } from '../events/completion-queue.js';
import { anyDeferred, runDeferred } from '../events/deferred.js';
import { blockForCompletion } from '../events/pump.js';
import { BobbinError } from '../util/errors.js';
import { type BlockedPool, type Future, isPending } from './future.js';

/** A Worker can be terminated only while it runs JavaScript, so it wakes this often, in ms. */
export const LONGEST_SLEEP = 25;
/** How many of the tasks that it waits for a thread tries to help with, before it sleeps. */
export const LOOK_AHEAD = 64;
/**
 * The nesting limit of blocking waits. Each takes a dozen stack frames, and a stack overflow must
 * never strike among them.
 */
const DEEPEST = 256;

let depth = 0;

/** Calls `attempt` until `done`. An attempt returns false if there is nothing to do but sleep. */
export function blockUntil(
  pools: readonly BlockedPool[],
  done: () => boolean,
  attempt: () => boolean,
): void {
  if (depth === DEEPEST) {
    throw new BobbinError(
      'ERR_BOBBIN_LIMIT',
      `Blocking waits nest at most ${DEEPEST} deep; use await`,
    );
  }
  depth++;
  try {
    for (catchUp(pools); !done(); catchUp(pools)) {
      if (attempt() || anyDeferred()) continue;
      for (const pool of pools) pool.beforeSleep();
      blockForCompletion(pools[0]?.id ?? NONE, LONGEST_SLEEP);
    }
  } finally {
    depth--;
    for (const pool of pools) pool.afterBlocking();
  }
}

/** Does what the microtasks of a thread that was not blocked would have. */
function catchUp(pools: readonly BlockedPool[]): void {
  for (const pool of pools) pool.runPendingHooks();
  drainCompletions();
  for (const pool of pools) pool.runPendingHooks();
  runDeferred();
}

/** The pending futures and their transitive dependencies, with dependencies first. */
export function inOrderOfNeed(roots: readonly Future<unknown>[]): Future<unknown>[] {
  const ordered: Future<unknown>[] = [];
  const seen = new Set<Future<unknown>>();
  const path: { of?: Future<unknown>; needs: Iterator<Future<unknown>> }[] = [
    { needs: roots.values() },
  ];
  for (let top = path[0]; top; top = path.at(-1)) {
    const { done, value } = top.needs.next();
    if (done) {
      path.pop();
      if (top.of) ordered.push(top.of);
    } else if (value.pending && !seen.has(value)) {
      seen.add(value);
      path.push({ of: value, needs: (value.source.needs ?? []).values() });
    }
  }
  return ordered;
}

/**
 * Blocks until `done`, helping with the futures and what they need. In a `race` any one will do.
 */
export function blockOnAll(
  roots: readonly Future<unknown>[],
  done: () => boolean,
  race = false,
): void {
  const left = inOrderOfNeed(roots);
  const pools = new Set(left.flatMap(({ source }) => source.pool ?? []));
  let first = 0;
  blockUntil([...pools], done, () => {
    while (left[first]?.pending === false) first++;
    let deadlocked: unknown;
    let mayFinish = false;
    // A race fails only once every future in it has been found unable to finish.
    for (let i = first; i < left.length && (i < first + LOOK_AHEAD || (race && !mayFinish)); i++) {
      const { pending, source } = left[i] as Future<unknown>;
      try {
        if (pending && source.help(race)) return true;
        mayFinish ||= race && pending && !source.needs?.some(isPending);
      } catch (error) {
        if (!race) throw error;
        deadlocked = error;
      }
    }
    if (deadlocked && !mayFinish && !done()) throw deadlocked;
    return false;
  });
}
