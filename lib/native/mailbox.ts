// Reads what the native side sends to this thread, and decides when to.
//
// Between calls, one of these always holds: the mailbox is armed, the doorbell has rung, or a pump
// is scheduled. Reading mail runs no code of the user's, so it is safe from inside any call.
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import { native, onDoorbell } from './binding.js';
import { EVENT_SIZE, EventType, NONE, STOPPED_STEP } from './protocol.js';

/** Whoever hears of a job's progress. */
export interface Recipient {
  result(part: number, failed: boolean, value: unknown): void;
  kernelFailed(part: number, message: string): void;
  /** An isolated part has ended with the payload at `place`, or with none. */
  isolatedEnded(
    part: number,
    failed: boolean,
    place: number | undefined,
    objects: readonly unknown[],
  ): void;
  /** The part was told to stop, so that is how it ends, whatever result follows. */
  stopped(part: number, status: number): void;
  /** `dropped` is the status that unstarted parts were dropped with, or 0. It may have TOLD added. */
  end(dropped: number, began: boolean): void;
}

/** Work for this thread, which may run the user's code. It asks again if it runs out of time. */
export interface Chore {
  step(): void;
}

/** Whoever hears of a pool. */
export interface Addressee {
  readonly lane: Chore;
  readonly server: Chore | undefined;
  readNews(): void;
  /** A running task has been told to stop. */
  alert(): void;
}

/** Something that keeps the process alive while it is busy. */
export interface Anchor {
  /** Returns true, having let go of what it held, if it is no longer busy. */
  weigh(): boolean;
}

/** How long results and closures may keep timers and I/O waiting, in milliseconds. */
const TURN = 1;
const MOST_SKIPPED_SPINS = 63;
/**
 * When one result leads straight to the next task, the poll lasts this many spins, which outlasts a
 * wake-up. Otherwise two threads that have fallen asleep once would miss each other every time.
 */
const SPINS_IN_A_RALLY = 5;
const LARGE_TABLE = 1 << 16;

const { events } = native;
const BATCH = events.length / EVENT_SIZE;
const resolved = Promise.resolve();

/** By job id. */
export const recipients: (Recipient | undefined)[] = [];
/** By pool id. */
export const pools: (Addressee | undefined)[] = [];
/** By the id of a stage of a graph, who hears that it has news. */
export const stages = new Map<number, () => void>();
const watches = new Map<number, () => void>();
const anchors = new Set<Anchor>();
const objects: unknown[] = [];
const chores: Chore[] = []; // a Set would make itself anew each time it was emptied
let jobCount = 0;

let pumpSoon = false;
let pumpNextTurn = false;
let turnScheduled = false;
let turnEnds = 0;
let spinFor: number = NONE;
let spinsToSkip = 0;
let backOff = 0;
let rally = false;

export function enrol(id: number, recipient: Recipient): void {
  recipients[id] = recipient;
  jobCount++;
}

export function endJob(id: number, dropped: number, began: boolean): void {
  const recipient = recipients[id] as Recipient;
  recipients[id] = undefined;
  if (--jobCount === 0 && recipients.length > LARGE_TABLE) recipients.length = 0;
  recipient.end(dropped, began);
}

/** Calls `reached` once, from inside a read of the mail. Returns what cancels that. */
export function onWatch(id: number, reached: () => void): () => void {
  watches.set(id, reached);
  return () => {
    if (watches.delete(id)) native.unwatch(id);
  };
}

function dispatch(type: EventType, id: number, part: number, value: number): void {
  switch (type) {
    case EventType.ended:
      endJob(id, value | 0, part > 0);
      break;
    case EventType.nothing:
      recipients[id]?.result(part, false, undefined);
      break;
    case EventType.number:
      recipients[id]?.result(part, false, value);
      break;
    case EventType.object:
      recipients[id]?.result(part, false, objects[value]);
      break;
    case EventType.failed:
      recipients[id]?.kernelFailed(part, objects[value] as string);
      break;
    case EventType.lane:
      schedule(pools[id]?.lane);
      break;
    case EventType.returned:
    case EventType.threw:
      recipients[id]?.isolatedEnded(part, type === EventType.threw, value, objects);
      break;
    case EventType.vanished:
      recipients[id]?.isolatedEnded(part, true, undefined, objects);
      break;
    case EventType.bell:
      schedule(pools[id]?.server);
      break;
    case EventType.news:
      pools[id]?.readNews();
      break;
    case EventType.alert:
      pools[id]?.alert();
      break;
    case EventType.stage:
      stages.get(id)?.();
      break;
    case EventType.watch: {
      const reached = watches.get(id);
      watches.delete(id);
      reached?.();
      break;
    }
    default:
      recipients[id]?.stopped(part, Math.floor(type / STOPPED_STEP));
      dispatch(type % STOPPED_STEP, id, part, value);
  }
}

/** As an integer, which indexes an array faster than a double does. */
function integerAt(at: number): number {
  return (events[at] as number) >>> 0;
}

/** As when memory runs out. It must neither cost the other mail nor go unheard. */
function raise(error: unknown): void {
  queueMicrotask(() => {
    throw error;
  });
}

function readBatch(pool: number): number {
  const count = native.poll(objects, pool, rally ? SPINS_IN_A_RALLY : 1);
  for (let at = 0; at < count * EVENT_SIZE; at += EVENT_SIZE) {
    try {
      dispatch(integerAt(at), integerAt(at + 1), integerAt(at + 2), events[at + 3] as number);
    } catch (error) {
      raise(error);
    }
  }
  if (objects.length > 0) objects.length = 0;
  return count;
}

/** Reads all the mail that has arrived. */
export function readMail(): void {
  while (readBatch(NONE) === BATCH);
}

/** Blocks this thread until there is mail, for at most `ms`. */
export function blockForMail(pool: number, ms: number): void {
  native.block(pool, ms);
  schedule();
}

function scheduleTurn(): void {
  if (turnScheduled) return;
  turnScheduled = true;
  setImmediate(nextTurn);
}

/** Whether there is time left before timers and I/O are due their turn. */
export function hasTime(): boolean {
  const now = performance.now();
  if (turnEnds === 0) {
    turnEnds = now + TURN;
    scheduleTurn();
  }
  return now < turnEnds;
}

function nextTurn(): void {
  turnScheduled = false;
  turnEnds = 0;
  if (pumpNextTurn) {
    pumpNextTurn = false;
    pump();
  } else if (anchors.size > 0) {
    for (const anchor of anchors) if (anchor.weigh()) anchors.delete(anchor);
    if (anchors.size > 0) return;
    native.keepAlive(false);
    if (jobCount > 0) pump(); // the doorbell may have rung, and would no longer be heard
  }
}

/** Keeps the process alive until `anchor` says otherwise. It is asked after each turn of work. */
export function dropAnchor(anchor: Anchor): void {
  if (anchors.size === 0) native.keepAlive(true);
  anchors.add(anchor);
  scheduleTurn();
}

/** Has the anchors asked again, after a change that sends no mail. */
export const reviewAnchors = scheduleTurn;

export function schedule(chore?: Chore): void {
  if (chore && !chores.includes(chore)) chores.push(chore);
  if (pumpSoon || pumpNextTurn) return;
  pumpSoon = true;
  resolved.then(pumpFromMicrotask);
}

/** Says that a result of this pool may be only microseconds away, so worth polling for. */
export function expectMail(pool: number): void {
  spinFor = pool;
  schedule();
}

/** For a pool that is being destroyed. */
export function forgetPool(pool: number): void {
  pools[pool] = undefined;
  if (spinFor === pool) spinFor = NONE;
}

/** Polling saves a sleep and a wake-up when it works. Each miss doubles the tries it sits out. */
function readOrPoll(): number {
  const pool = spinFor;
  spinFor = NONE;
  if (pool === NONE || chores.length > 0) return readBatch(NONE);
  if (spinsToSkip > 0) {
    spinsToSkip--;
    return readBatch(NONE);
  }
  const count = readBatch(pool);
  backOff = count > 0 ? 0 : Math.min(2 * backOff + 1, MOST_SKIPPED_SPINS);
  spinsToSkip = backOff >> 1;
  return count;
}

function pumpFromMicrotask(): void {
  pumpSoon = false;
  pump();
}

/** One that asks again goes behind those that have had no turn, so none can starve the others. */
function doChores(): void {
  let left = chores.length;
  do chores.shift()?.step();
  while (--left > 0 && hasTime());
  if (chores.length > 0) schedule();
}

// After a batch it goes to the back of the microtask queue, behind whatever the batch resumed, so
// what that submits is polled for without a trip through the event loop.
function pump(): void {
  if (!hasTime()) {
    pumpNextTurn = true;
    return;
  }
  const count = readOrPoll();
  rally = count > 0;
  if (chores.length > 0) doChores();
  if (count > 0 || (!pumpSoon && !native.arm())) schedule();
}

// Node swallows what a threadsafe function throws, and the mailbox would stay disarmed.
onDoorbell(() => {
  try {
    pump();
  } catch (error) {
    raise(error);
    schedule();
  }
});
