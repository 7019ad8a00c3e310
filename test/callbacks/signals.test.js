import { getEventListeners } from 'node:events';
import { callback, loadTasks } from 'bobbin';
import { expect, test } from 'vitest';
import { inProcesses } from '../support/runtime.js';
import { error, makePool } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/callbacks.js', import.meta.url));
const reason = Object.assign(new RangeError('enough'), { code: 'E_ENOUGH' });

/** A signal, and a callback that aborts it at its `calls`th call. */
function abortable(why = reason, calls = 1) {
  const controller = new AbortController();
  let left = calls;
  return [controller.signal, callback(() => --left === 0 && controller.abort(why))];
}

test('a signal arrives as it is', async () => {
  const pool = makePool(1);
  const look = (signal) => pool.submitTask(tasks.look.with(signal));
  expect(await look(new AbortController().signal)).toEqual([true, false, undefined]);
  expect(await look(AbortSignal.abort(reason))).toStrictEqual([true, true, reason]);
  expect((await look(AbortSignal.abort()))[2].name).toBe('AbortError');
});

test('a signal that recurs is one signal, and other objects keep their identity', async () => {
  const pool = makePool(1);
  for (const signal of [new AbortController().signal, AbortSignal.abort({ why: {} })]) {
    const other = {};
    expect(await pool.submitTask(tasks.areSame.with(signal, other, signal, other))).toBe(true);
  }
});

test('a running task hears an abort, with its reason, and is not cancelled by it', async () => {
  const [signal, abort] = abortable();
  expect(await makePool(1).submitTask(tasks.whyAborted.with({ signal }, abort))).toStrictEqual(
    reason,
  );
});

test('synchronous code can poll it', async () => {
  const pool = makePool(1);
  expect(await pool.submitTask(tasks.pollAborted.with(...abortable('text')))).toBe('text');
  await expect(
    pool.submitTask(tasks.pollThrowIfAborted.with(...abortable())),
  ).rejects.toStrictEqual(reason);
});

test('a task that was queued starts with it aborted, in an isolate that started later too', async () => {
  const pool = makePool(1);
  const [signal, abort] = abortable();
  const died = pool.submitTask(tasks.countAndExit.with(abort, 1));
  const looked = pool.submitTask(tasks.look.with(signal));
  await expect(died).rejects.toEqual(error('THREAD_LOST'));
  expect(await looked).toStrictEqual([true, true, reason]);
});

test('every part of a range, and a child that it is passed on to, hears it', async () => {
  const pool = makePool({ threads: 2, concurrency: 2 });
  const [signal, abort] = abortable('all', 4);
  const parts = await pool.submitSequence(0, 4, tasks.whyAborted.with({ signal }, abort));
  expect(parts).toEqual(['all', 'all', 'all', 'all']);
  if (!inProcesses)
    expect(await pool.submitTask(tasks.passSignalOn.with(...abortable('child')))).toBe('child');
});

test('a reason that cannot cross is replaced by the error that says so', async () => {
  const pool = makePool(1);
  const refused = error('INVALID_ARGUMENT', /signal's reason\.method/);
  const why = { method() {} };
  expect(await pool.submitTask(tasks.pollAborted.with(...abortable(why)))).toEqual(refused);
  expect(await pool.submitTask(tasks.look.with(AbortSignal.abort(why)))).toEqual([
    true,
    true,
    refused,
  ]);
});

test('any number of tasks put one listener on a signal, until the last has settled', async () => {
  const pool = makePool({ threads: 1, paused: true });
  const { signal } = new AbortController();
  const listeners = () => getEventListeners(signal, 'abort').length;
  const futures = Array.from({ length: 20 }, () => pool.submitTask(tasks.look.with(signal)));
  futures.pop().cancel();
  await expect(pool.submitTask(tasks.look.with(signal, () => {}))).rejects.toThrow();
  expect(listeners()).toBe(1);
  pool.unpause();
  await Promise.all(futures);
  expect(listeners()).toBe(0);
});
