import { fileURLToPath } from 'node:url';
import Layer from 'bobbin/piscina';
import Original from 'piscina';
import { onTestFinished } from 'vitest';
import { until } from '../support/waits.js';

export const fixture = (name) =>
  fileURLToPath(new URL(`../fixtures/piscina/${name}`, import.meta.url));

/** Gives what opens a pool of one thread, which goes when the test ends. */
const opener = (Piscina) => (options) => {
  const pool = new Piscina({
    filename: fixture('tasks.js'),
    minThreads: 1,
    maxThreads: 1,
    ...options,
  });
  onTestFinished(() => pool.destroy());
  return pool;
};

export const openLayer = opener(Layer);

export const both = [
  { id: 'piscina', Piscina: Original, open: opener(Original) },
  { id: 'bobbin/piscina', Piscina: Layer, open: openLayer },
];

export const threads = (count) => ({ minThreads: count, maxThreads: count });

export const makeGate = () => new Int32Array(new SharedArrayBuffer(8));
export const openGate = (gate) => Atomics.store(gate, 1, 1);
export const arrivals = (gate, count = 1) => until(() => Atomics.load(gate, 0) >= count);

/** Resolves to the error of a promise that must reject. */
export const failure = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`It was fulfilled with ${value}`)),
    (error) => error,
  );

/** Collects the values of an event. */
export function record(pool, event) {
  const values = [];
  pool.on(event, (value) => values.push(value));
  return values;
}
