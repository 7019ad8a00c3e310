// The tests' own waits, in support/waits.js.
import { describe, expect, test } from 'vitest';
import { cleanExit, inProcess } from './support/processes.js';
import { collectUntil, makeGate } from './support/tools.js';
import { blockUntil, spinUntil, until, untilAsync, withDeadline } from './support/waits.js';

const HERE = String.raw`at .*waits\.test\.js:\d+`;
const timeout = (awaited) => new RegExp(`^Waited 1 ms for ${awaited}, ${HERE}`);

describe.each(Object.entries({ until, spinUntil, blockUntil, untilAsync, collectUntil }))(
  '%s',
  (_, wait) => {
    const failing = async (...args) => wait(...args);

    test('polls until its condition holds, and no further', async () => {
      let polls = 0;
      await wait(() => ++polls === 3);
      expect(polls).toBe(3);
    });

    test('fails at its deadline, with the condition and the place of the call', async () => {
      const jobs = [];
      await expect(failing(() => jobs.length > 0, { deadline: 1 })).rejects.toThrow(
        timeout(String.raw`\(\) => jobs\.length > 0`),
      );
    });

    test.each(['a job', () => 'a job'])('gives a description instead (%s)', async (what) => {
      await expect(failing(() => false, { what, deadline: 1 })).rejects.toThrow(timeout('a job'));
    });

    test('passes on what its condition throws', async () => {
      await expect(failing(() => expect.unreachable('broken'))).rejects.toThrow('broken');
    });
  },
);

test.each([until, spinUntil, blockUntil])('$name looks once more at its deadline', async (wait) => {
  let polls = 0;
  await wait(() => ++polls === 2, { deadline: 0 });
  expect(polls).toBe(2);
});

test('untilAsync gives the answer, or fails if one never comes', async () => {
  const answers = [undefined, 0, 'found'];
  expect(await untilAsync(async () => answers.shift())).toBe('found');
  const silent = untilAsync(() => new Promise(() => {}), { what: 'an answer', deadline: 1 });
  await expect(silent).rejects.toThrow(timeout('an answer'));
});

test('withDeadline settles as its promise does, or fails at the deadline', async () => {
  expect(await withDeadline(Promise.resolve(1), { what: 'one' })).toBe(1);
  await expect(withDeadline(Promise.reject('why'), { what: 'one' })).rejects.toBe('why');
  const silent = withDeadline(new Promise(() => {}), { what: 'a message', deadline: 1 });
  await expect(silent).rejects.toThrow(timeout('a message'));
});

test('a gate says how many tasks it awaited, and how many came', async () => {
  const gate = makeGate();
  gate[0] = 1;
  await expect(gate.reachedBy(2, { deadline: 1 })).rejects.toThrow(
    timeout(String.raw`2 to reach the gate \(1 did\)`),
  );
});

test('a wait that fails in a child process ends it with the message', async () => {
  const result = await inProcess(({ until }) => until(() => process.pid < 0, { deadline: 1 }));
  const stderr = expect.stringMatching(/Waited 1 ms for \(\) => process\.pid < 0, at /);
  expect(result).toEqual({ code: 1, stdout: '', stderr });
});

test.each([
  [true, 'acted\n'],
  [false, ''],
])('ifKeptAlive acts only in a process that is kept alive (%s)', async (keepAlive, stdout) => {
  const main = ({ ThreadPool, kernel, ifKeptAlive }, keepAlive) => {
    const pool = new ThreadPool({ threads: 1, keepAlive });
    pool.detachTask(kernel.span(), { delay: 1e7 });
    ifKeptAlive(() => {
      console.log('acted');
      pool.purge();
    });
  };
  expect(await inProcess(main, keepAlive)).toEqual(cleanExit(stdout));
});
