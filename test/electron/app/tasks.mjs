import { thisThread } from 'bobbin';

export const add = (a, b) => a + b;
export const pid = () => process.pid;
export const exit = () => process.exit(3);
export const report = async (progress) => (await progress(1)) + 1;

export function square(x, i) {
  x[i] *= x[i];
}

export function produce(channel) {
  for (const n of [1, 2, 3]) channel.pushSync({ n });
  channel.close();
}

export function spin(started) {
  Atomics.store(started, 0, 1);
  for (;;) thisThread.signal.throwIfAborted();
}

export function hoard() {
  for (const kept = []; ; ) kept.push(new Array(10_000).fill(0.5));
}

export class Counter {
  #count = 0;
  next() {
    return ++this.#count;
  }
}
