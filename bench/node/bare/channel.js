// One record at a time, as JSON in shared memory. Two threads take turns to own it.
import { withDate } from '../records.js';

/** New memory is zero, so the worker has the first turn, and gives it up once it has started. */
export const [WORKER, CALLER] = [0, 1];
const [TURN, LENGTH] = [0, 1];

/** @param {SharedArrayBuffer} memory */
export function channelOn(memory) {
  const header = new Int32Array(memory, 0, 2);
  const body = Buffer.from(memory, header.byteLength);
  return {
    /** @param {number} side */
    awaitTurn(side) {
      while (Atomics.load(header, TURN) !== side) Atomics.wait(header, TURN, 1 - side);
    },
    read: () => withDate(JSON.parse(body.toString('utf8', 0, header[LENGTH]))),
    /** @param {unknown} record @param {number} side whose turn comes next */
    send(record, side) {
      header[LENGTH] = body.write(JSON.stringify(record));
      Atomics.store(header, TURN, side);
      Atomics.notify(header, TURN);
    },
  };
}
