// getSync and waitSync: waits that block this thread, and help meanwhile.

import { BobbinError, deadlock, OWN_KEY } from '../errors.js';
import type { Future } from '../futures/future.js';
import type { Deadline } from '../futures/timed.js';
import { native } from '../native/binding.js';
import { anyDeferred, runDeferred } from '../native/deferred.js';
import { blockForMail, readMail, recipients } from '../native/mailbox.js';
import { Goal, NONE, Seat } from '../native/protocol.js';
import { isPending } from './after.js';
import type { Engine } from './engine.js';
import type { Job } from './jobs.js';

/** A Worker can be terminated only while it runs JavaScript, so it comes back this often, in ms. */
export const SLICE = 25;
/** How many of the tasks that it waits for a thread tries to help with, before it sleeps. */
export const LOOK_AHEAD = 64;
/** Each level takes a dozen JavaScript frames, and an overflow must never strike between them. */
const DEEPEST = 256;

export const NEEDS_EVENT_LOOP = "an async task needs this thread's event loop; use await";

export const CALLED_BY_IT = 'what it waits for has called it, and cannot go on until it returns';
export const PAUSED_GROUP = 'a group, or the run of a graph, is paused';

let depth = 0;

/** Calls `attempt` until `done`. It returns false when there is nothing to do but sleep. */
export function blockUntil(
  engines: readonly Engine[],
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
    for (catchUp(engines); !done(); catchUp(engines)) {
      if (attempt() || anyDeferred()) continue;
      for (const engine of engines) engine.standAside();
      blockForMail(engines[0]?.id ?? NONE, SLICE);
    }
  } finally {
    depth--;
    for (const engine of engines) engine.stepBackIn();
  }
}

/** Does what the microtasks of a thread that was not blocked would have. */
function catchUp(engines: readonly Engine[]): void {
  for (const engine of engines) engine.threads.runPendingHooks();
  readMail();
  for (const engine of engines) engine.threads.runPendingHooks();
  runDeferred();
}

export function barred(engine: Engine): BobbinError {
  return deadlock(
    engine.paused
      ? 'the pool is paused'
      : "the pool's reset or init needs this thread's event loop; use await",
  );
}

/** Whether the job is kept back by something that only this thread could lift. */
function isBarred({ engine, id }: Job): boolean {
  return native.isHeldBack(id) && (engine.isPaused() || engine.threads.needsEventLoop);
}

/**
 * Has a task's child let through a pause. An isolate lends it its slot too, and then this returns
 * whether the slot's thread is sure to take it.
 */
function expedite(job: Job): boolean {
  const { server } = job.engine;
  if (!job.engine.currentTask()) return false;
  server?.expedite(); // or what it has awaited earlier would go first
  return native.boost(job.id, server && !job.isClosure ? server.slot : NONE);
}

function guestSeat({ threads }: Engine): Seat {
  return threads.prepareGuest() ? Seat.guest : Seat.any;
}

function helpClosure(job: Job): boolean {
  const { engine } = job;
  const { lane, threads } = engine;
  if (threads.starting) return false;
  const parent = engine.currentTask();
  const seat = parent?.runner === lane ? parent.slot : guestSeat(engine);
  if (job.id === NONE || threads.broken) return false; // the mail that fails it is on its way
  if (parent?.runner !== lane) expedite(job);
  if (parent) parent.helping = true;
  const frame = lane.help(job.id, seat);
  if (parent) parent.helping = false;
  if (frame && !frame.live) return true;
  if (!frame && threads.broken) return false;
  if (!frame && isBarred(job)) throw barred(engine);
  // With none of this thread's closures in the way, the slots are held by other threads'.
  if (frame || lane.running > 0 || engine.deserted) throw deadlock(NEEDS_EVENT_LOOP);
  return false;
}

/** Whether all that is waited for has started, so that there is only waiting left to do. */
function hasStarted(job: Job, part: number | undefined): boolean {
  return part !== undefined && native.started(job.id) > part;
}

function helpKernel(job: Job, part: number | undefined): boolean {
  const { engine } = job;
  if (hasStarted(job, part)) return false;
  const lent = expedite(job);
  if (isBarred(job)) throw barred(engine);
  if (lent && engine.server?.hasThread && engine.server.slot < engine.width) return false;
  const mayHelp = engine.threads.prepareGuest();
  if (job.id === NONE) return true;
  if (mayHelp) return native.help(engine.id, job.id, part === undefined ? SLICE : 0);
  if (engine.deserted && !engine.threads.broken && !engine.server) throw barred(engine);
  return false;
}

function helpIsolated(job: Job, part: number | undefined): boolean {
  const { engine } = job;
  if (engine.server?.isRunning(job, part)) throw deadlock(NEEDS_EVENT_LOOP);
  if (hasStarted(job, part) || native.exhausted(job.id)) return false;
  expedite(job);
  if (isBarred(job)) throw barred(engine);
  if (engine.server?.help(job)) return true;
  if (engine.deserted) throw deadlock('the pool has no thread to run an isolated task');
  return false;
}

/** For a job that its time, its needs, its group or the first of its key keeps out of the queue. */
function helpWithheld(job: Job, reluctant: boolean): boolean {
  job.control?.cohort?.refuseEndlessWait();
  if (job.needs?.some(isPending)) return false;
  const first = job.engine.firstOfKey(job);
  const cohort = first.control?.cohort;
  cohort?.refuseEndlessWait();
  if (first.needs?.some(isPending)) return reluctant ? helpNeeds(first) : blockOnNeeds(first);
  const inTheWay = cohort?.closureInTheWay();
  return inTheWay !== undefined && helpClosure(inTheWay);
}

function helpQueued(job: Job, part: number | undefined, reluctant: boolean): boolean {
  const { engine, control } = job;
  let needed: Job | undefined = job;
  if (control?.particular) {
    if (native.ended(job.id)) return false; // a need has failed, and the mail is on its way
    if (engine.currentTask()?.holdsKeyOf(job)) throw deadlock(OWN_KEY);
    if (control.cohort) {
      expedite(job);
      engine.currentTask()?.lendPlace(control.cohort);
    }
    needed = recipients[native.nextNeeded(job.id)] as Job | undefined;
    if (needed !== job) expedite(job);
    if (needed !== job && isBarred(job)) throw barred(engine);
  }
  if (!needed) return helpWithheld(job, reluctant);
  const help = needed.isClosure ? helpClosure : needed.isIsolated ? helpIsolated : helpKernel;
  if (help(needed, needed === job ? part : undefined)) return true;
  const isQueued = needed.id !== NONE && !native.exhausted(needed.id);
  if (isQueued && engine.threads.awaitsHooks(!control?.particular)) throw barred(engine);
  return false;
}

/** Whether a thread that is in a race can leave kernels and isolated tasks to the pool. */
export function othersCanRun(engine: Engine): boolean {
  return !engine.deserted && !engine.currentTask() && !engine.threads.link?.starving;
}

/** As `Source.help`, for a job or one of its parts. */
export function helpJob(job: Job, part: number | undefined, reluctant: boolean): boolean {
  const { engine } = job;
  if (job.id === NONE) return false;
  const leavesIt = reluctant && !job.isClosure && othersCanRun(engine);
  if (leavesIt && isBarred(job)) throw barred(engine);
  const first = leavesIt ? engine.firstOfKey(job) : job;
  if (first !== job && (helpNeeds(first) || helpJob(first, undefined, true))) return true;
  // Asking what is needed next lets the job pass its group's closures, which could not start now.
  const isWithheld = () => !native.exhausted(job.id) && native.nextNeeded(job.id) === NONE;
  if (leavesIt && job.control?.cohort && isWithheld() && helpWithheld(job, true)) return true;
  if (!leavesIt && helpQueued(job, reluctant ? (part ?? Infinity) : part, reluctant)) return true;
  return job.id !== NONE && (engine.threads.link?.whileBlocked(engine.firstOfKey(job)) ?? false);
}

/** The pending futures and all that they need, each after what it needs. */
function inOrderOfNeed(roots: readonly Future<unknown>[]): Future<unknown>[] {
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

/** In a race, which must not block on any one runner: runs what no other thread can of a job's needs. */
function helpNeeds({ needs = [] }: Job): boolean {
  return inOrderOfNeed(needs)
    .slice(0, LOOK_AHEAD)
    .some((need) => need.pending && need.source.help(true));
}

/** Blocks until `done`, helping with the futures and what they need. In a `race` any one will do. */
export function blockOnAll(
  roots: readonly Future<unknown>[],
  done: () => boolean,
  race = false,
): void {
  const left = inOrderOfNeed(roots);
  const engines = new Set(left.flatMap(({ source }) => source.engine ?? []));
  let first = 0;
  blockUntil([...engines], done, () => {
    while (left[first]?.pending === false) first++;
    let hopeless: unknown;
    let hopeful = false;
    // A race is given up only once every runner has been looked at.
    for (let i = first; i < left.length && (i < first + LOOK_AHEAD || (race && !hopeful)); i++) {
      const { pending, source } = left[i] as Future<unknown>;
      try {
        if (pending && source.help(race)) return true;
        hopeful ||= race && pending && !source.needs?.some(isPending);
      } catch (error) {
        if (!race) throw error;
        hopeless = error;
      }
    }
    if (hopeless && !hopeful && !done()) throw hopeless;
    return false;
  });
}

/** Blocks until `future`, which is the job's or that of one of its parts, has settled. */
export function blockOnJob(job: Job, future: Future<unknown>): void {
  const done = () => !future.pending;
  if (job.needs) blockOnAll([future], done);
  else blockUntil([job.engine], done, () => future.source.help(false));
}

/** What a held job needs may be in other pools. Returns whether there is such a job. */
function blockOnNeeds(job: Job | undefined): boolean {
  if (!job?.needs) return false;
  const { needs } = job;
  blockOnAll(needs, () => job.id === NONE || !needs.some(isPending));
  return true;
}

function helpPool(engine: Engine): boolean {
  const { id, lane, threads, server } = engine;
  if (lane.running > 0 || server?.running) throw deadlock(NEEDS_EVENT_LOOP);
  if (engine.stepping > 0) throw deadlock(CALLED_BY_IT);
  if (threads.starting) return false;
  const { queued, running, deferred, paused } = native.counts(id);
  if (running === 0 && !paused && [...engine.pausedCohorts].some((each) => each.hasWorkToCome))
    throw deadlock(PAUSED_GROUP);
  if (queued + running === 0) return false;
  const waitsForMore = queued > 0 && !paused;
  if (waitsForMore && (threads.needsEventLoop || threads.awaitsHooks(true))) throw barred(engine);
  // A balanced loop that has begun counts as running, and may still need a helper.
  const seat = running > 0 || !paused ? guestSeat(engine) : Seat.any;
  if (lane.help(NONE, seat) || (seat === Seat.guest && native.help(id, NONE, SLICE))) return true;
  if (server?.help(undefined)) return true;
  if (running === 0 && !paused && blockOnNeeds(engine.dependents.firstHeld)) return true;
  if (!waitsForMore || running + deferred > 0 || !engine.deserted || threads.broken) return false;
  if (native.counts(id).queued === 0) return false;
  throw seat === Seat.guest
    ? deadlock('the pool has no thread to run an isolated task')
    : barred(engine);
}

/** Returns whether the pool became idle before the deadline. Only with none does it help. */
export function blockOnPool(engine: Engine, timeLeft: Deadline | undefined): boolean {
  let idle = false;
  const stop = engine.watch(Goal.idle, () => {
    idle = true;
  });
  const sleep = (deadline: Deadline) => {
    engine.threads.link?.whileBlocked('nothing');
    engine.standAside();
    blockForMail(engine.id, Math.min(deadline(), SLICE));
    return true;
  };
  const help = () => helpPool(engine) || (engine.threads.link?.whileBlocked('pool') ?? false);
  try {
    if (timeLeft)
      blockUntil(
        [engine],
        () => idle || timeLeft() <= 0,
        () => sleep(timeLeft),
      );
    else blockUntil([engine], () => idle, help);
  } finally {
    stop();
  }
  return idle;
}
