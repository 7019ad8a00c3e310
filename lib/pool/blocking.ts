// getSync and waitSync: waits that block this thread, and help meanwhile.
import { BobbinError, deadlock } from '../errors.js';
import type { Future } from '../futures/future.js';
import type { Deadline } from '../futures/timed.js';
import { native } from '../native/binding.js';
import { blockForMail, readMail } from '../native/mailbox.js';
import { Goal, NONE, Seat } from '../native/protocol.js';
import type { Engine } from './engine.js';
import type { Job } from './jobs.js';

/** A Worker can be terminated only while it runs JavaScript, so it comes back this often, in ms. */
const SLICE = 25;
/** Each level takes a dozen JavaScript frames, and an overflow must never strike between them. */
const DEEPEST = 256;

const NEEDS_EVENT_LOOP = "an async closure needs this thread's event loop; use await";

let depth = 0;

/** Calls `attempt` until `done`. It returns false when there is nothing to do but sleep. */
function blockUntil(engine: Engine, done: () => boolean, attempt: () => boolean): void {
  if (depth === DEEPEST) {
    throw new BobbinError(
      'ERR_BOBBIN_LIMIT',
      `Blocking waits nest at most ${DEEPEST} deep; use await`,
    );
  }
  depth++;
  try {
    engine.threads.runPendingInit();
    for (readMail(); !done(); readMail()) {
      if (!attempt()) blockForMail(engine.id, SLICE);
    }
  } finally {
    depth--;
  }
}

function barred(engine: Engine): BobbinError {
  return deadlock(
    engine.paused
      ? 'the pool is paused'
      : "the pool's reset or init needs this thread's event loop; use await",
  );
}

function guestSeat({ threads }: Engine): Seat {
  return threads.prepareGuest() ? Seat.guest : Seat.any;
}

function helpClosure(job: Job): boolean {
  const { engine } = job;
  if (engine.threads.starting) return false;
  const seat = engine.lane.currentTask()?.slot ?? guestSeat(engine);
  if (job.id === NONE || engine.threads.broken) return false; // the mail that fails it is on its way
  const frame = engine.lane.help(job.id, seat);
  if (frame && !frame.live) return true;
  if (!frame && engine.threads.broken) return false;
  throw !frame && native.barred(job.id) ? barred(engine) : deadlock(NEEDS_EVENT_LOOP);
}

function helpKernel(job: Job, part: number | undefined): boolean {
  const { engine } = job;
  if (part !== undefined && native.started(job.id) > part) return false;
  const parent = engine.lane.currentTask();
  if (parent) native.expedite(job.id, parent.slot);
  if (native.barred(job.id)) throw barred(engine);
  const mayHelp = engine.threads.prepareGuest();
  if (job.id === NONE) return true;
  if (mayHelp) return native.help(engine.id, job.id, part === undefined ? SLICE : 0);
  if (engine.threads.count === 0 && !engine.threads.broken) throw barred(engine);
  return false;
}

/** Blocks until `future`, which is the job's or that of its `part`, has settled. */
export function blockOnJob(job: Job, future: Future<unknown>, part?: number): void {
  const help = job.isClosure ? () => helpClosure(job) : () => helpKernel(job, part);
  blockUntil(job.engine, () => !future.pending, help);
}

function helpPool(engine: Engine): boolean {
  const { id, lane, threads } = engine;
  if (lane.running > 0) throw deadlock(NEEDS_EVENT_LOOP);
  if (engine.paused || threads.starting || native.counts(id).queued === 0) return false;
  if (threads.held) throw barred(engine);
  const seat = guestSeat(engine);
  if (lane.help(NONE, seat)) return true;
  if (seat === Seat.guest) return native.help(id, NONE, SLICE);
  if (threads.count === 0 && !threads.broken) throw barred(engine);
  return false;
}

/** Returns whether the pool became idle before the deadline. Only with none does it help. */
export function blockOnPool(engine: Engine, timeLeft: Deadline | undefined): boolean {
  let idle = false;
  const stop = engine.watch(Goal.idle, () => {
    idle = true;
  });
  const sleep = (deadline: Deadline) => {
    blockForMail(engine.id, Math.min(deadline(), SLICE));
    return true;
  };
  try {
    if (timeLeft)
      blockUntil(
        engine,
        () => idle || timeLeft() <= 0,
        () => sleep(timeLeft),
      );
    else
      blockUntil(
        engine,
        () => idle,
        () => helpPool(engine),
      );
  } finally {
    stop();
  }
  return idle;
}
