// Waits that have a deadline, and that fail with what they awaited and where they were called.
// Child processes and isolates use them too, so this file imports neither vitest nor the package.
import { setImmediate } from 'node:timers/promises';

/** In milliseconds. Only a hang should reach it, even on a loaded machine under a sanitizer. */
export const DEADLINE = 90_000;

/**
 * For a task that waits for its test, as at a gate. It is the longer one so that, when a test is
 * stuck, the test's own wait fails first. It is still below the time limits of a test and of a
 * child process. fixtures/plugin.h has the same for kernels.
 */
export const TASK_DEADLINE = 150_000;

/**
 * @typedef {object} WaitOptions
 * @property {string | (() => string)} [what] what is awaited: by default, the condition's source
 * @property {number} [deadline] in milliseconds
 */

/** Starts the clock, and notes the caller's stack, which is gone by the time that a wait fails. */
function startWait(holds, { what = () => `${holds}`, deadline = DEADLINE } = {}) {
  const end = performance.now() + deadline;
  // Only the text is kept, since an Error would keep the objects on its stack from the collector.
  const frames = new Error().stack
    .split('\n')
    .slice(1)
    .filter((frame) => !/support[\\/](waits|tools)\.js/.test(frame));
  const timeout = () => {
    const awaited = typeof what === 'function' ? what() : what;
    const error = new Error(`Waited ${deadline} ms for ${awaited}, ${frames[0]?.trim()}`);
    error.stack = [`Error: ${error.message}`, ...frames].join('\n');
    return error;
  };
  // The clock is read before the condition, so a thread that was stalled gets one last look.
  const isOver = () => {
    const late = performance.now() >= end;
    if (holds()) return true;
    if (late) throw timeout();
    return false;
  };
  return { deadline, timeout, isOver };
}

/**
 * Polls a condition, once in each iteration of the event loop.
 * @param {() => unknown} holds @param {WaitOptions} [options]
 */
export async function until(holds, options) {
  if (holds()) return;
  const wait = startWait(holds, options);
  do await setImmediate();
  while (!wait.isOver());
}

/**
 * Polls a condition without a break, and without letting the event loop run.
 * @param {() => unknown} holds @param {WaitOptions} [options]
 */
export function spinUntil(holds, options) {
  if (holds()) return;
  const wait = startWait(holds, options);
  while (!wait.isOver());
}

/**
 * As `spinUntil`, but leaves the processor to other threads between polls.
 * @param {() => unknown} holds @param {WaitOptions} [options]
 */
export function blockUntil(holds, options) {
  if (holds()) return;
  const wait = startWait(holds, options);
  const neverNotified = new Int32Array(new SharedArrayBuffer(4));
  while (!wait.isOver()) Atomics.wait(neverNotified, 0, 0, 1);
}

/**
 * Gives a promise a deadline.
 * @template T @param {Promise<T>} promise @param {WaitOptions} options
 */
export function withDeadline(promise, options) {
  const wait = startWait(undefined, options);
  let timer;
  const passed = new Promise((_, reject) => {
    timer = setTimeout(() => reject(wait.timeout()), wait.deadline);
  });
  return Promise.race([promise, passed]).finally(() => clearTimeout(timer));
}

/**
 * Polls a condition that gives a promise, such as a query to a server, and returns its first truthy
 * answer. The deadline holds even if an answer never comes.
 * @template T @param {() => Promise<T>} ask @param {WaitOptions} [options]
 */
export function untilAsync(ask, options) {
  let waiting = true;
  const poll = async () => {
    while (waiting) {
      const answer = await ask();
      if (answer) return answer;
      await setImmediate();
    }
  };
  return withDeadline(poll(), { what: `${ask}`, ...options }).finally(() => {
    waiting = false;
  });
}

/**
 * Calls `act` only if something else keeps the process alive after `holds` has become true. An
 * unreferenced timer fires only in an event loop that is kept alive, so its ticks are counted: more
 * of them than the pool needs to release the process. A slow machine changes nothing in that count.
 * @param {() => void} act @param {() => unknown} [holds]
 */
export function ifKeptAlive(act, holds = () => true) {
  const wait = startWait(holds);
  let ticksLeft = 8;
  const timer = setInterval(() => {
    if (!wait.isOver() || --ticksLeft > 0) return;
    clearInterval(timer);
    act();
  }, 1);
  timer.unref();
}

/** Opens a gate of the `hold` probe, if the process is kept alive while a task waits there. */
export function openIfKeptAlive(gate) {
  const isReached = () => Atomics.load(gate, 0) > 0;
  ifKeptAlive(() => Atomics.store(gate, 1, 1), isReached);
}
