// Gives each thread's garbage collector a reason to free shared buffers.
//
// A buffer's memory lives until every thread has collected its own object for it, and V8 counts
// that memory on none of them. So a thread is charged for it, as external memory, until its object
// has been collected.
//
// Each postMessage makes another object for the same memory. Charging for all of those would cost a
// full collection whenever a task returns a large buffer that it was given. So the sender says which
// buffers are new, that is, have never crossed before, and only those are charged for.
import { types } from 'node:util';
import { native } from './addon.js';
import { BufferWatch, isLarge } from './buffer-watch.js';

/** Watching a buffer takes microseconds, so one stands for several that are smaller than this. */
const SMALLEST_CHARGE = 2 ** 18;
/** More than this, in bytes, would bring a collection no sooner. */
const LARGEST_CHARGE = 2 ** 30;

const crossed = new WeakSet<SharedArrayBuffer>();
const charged = new WeakSet<SharedArrayBuffer>();
let watch: BufferWatch | undefined;
/** The bytes that this thread is charged for, and how many V8 has been told of. */
let balance = 0;
let reported = 0;
/** The bytes of small buffers that will be added to the next one's charge. */
let carried = 0;

const isLargeShared = (value: unknown): value is SharedArrayBuffer =>
  types.isSharedArrayBuffer(value) && isLarge(value);

/** Records that the buffer is leaving this thread or has come to it. Returns whether it is new. */
export function noteCrossing(buffer: SharedArrayBuffer): boolean {
  if (!isLarge(buffer) || crossed.has(buffer)) return false;
  crossed.add(buffer);
  return true;
}

/** Adds the buffer to `balance`, until it is collected. */
function record(buffer: SharedArrayBuffer): void {
  if (!isLarge(buffer) || charged.has(buffer)) return;
  charged.add(buffer);
  const bytes = Math.min(carried + buffer.byteLength, LARGEST_CHARGE);
  carried = bytes < SMALLEST_CHARGE ? bytes : 0;
  if (carried > 0) return;
  watch ??= new BufferWatch((refund) => {
    balance -= refund;
    if (balance < reported) report();
  });
  watch.add(buffer, bytes);
  balance += bytes;
}

function report(): void {
  if (balance === reported) return;
  native.adjustExternalMemory(balance - reported);
  reported = balance;
}

export function charge(buffer: SharedArrayBuffer): void {
  record(buffer);
  report();
}

/**
 * Charges for buffers that this thread no longer needs. It empties the list first, so that the
 * collection which the charge may start can free them.
 */
export function chargeAndDrop(buffers: SharedArrayBuffer[]): void {
  buffers.forEach(record);
  buffers.length = 0;
  report();
}

/** Returns what to post for an encoder's `extras`: those, and then a list of any new buffers. */
export function sendingExtras(extras: unknown[]): unknown[] {
  const fresh = extras.filter(isLargeShared).filter(noteCrossing);
  if (fresh.length === 0) return extras;
  fresh.forEach(charge);
  return [...extras, fresh];
}

/** For what `sendingExtras` returned on another thread. */
export function receivedExtras(extras: readonly unknown[]): void {
  for (const value of extras) if (isLargeShared(value)) noteCrossing(value);
  const fresh = extras.at(-1);
  if (Array.isArray(fresh)) fresh.forEach(charge);
}
