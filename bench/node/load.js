// Drives service-load.js, the process that puts a load on a server.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';

/** @typedef {{ request: string, answer: string }} Exchange The answer is the body, read as Latin-1. */

/**
 * Connects to a server on loopback. `load` takes `{ clients, ms }` or `{ rate, ms }`.
 * @param {number} port @param {Exchange[]} exchanges
 */
export async function startLoad(port, exchanges) {
  const child = fork(new URL('./service-load.js', import.meta.url));
  const endedEarly = () => assert.fail('The load ended early');
  child.on('exit', endedEarly);
  const load = async (/** @type {object} */ message) => {
    child.send(message);
    return (await once(child, 'message'))[0];
  };
  const stop = () => {
    child.off('exit', endedEarly).disconnect();
    return once(child, 'exit');
  };
  await load({ port, exchanges });
  return { load, stop };
}

/** @param {number[]} times in milliseconds */
export const p99Nanos = (times) =>
  1e6 * times.toSorted((a, b) => a - b)[Math.floor(0.99 * times.length)];
