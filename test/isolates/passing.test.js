// Work as an argument or a result of other work.
import { Channel, copy, isolated, loadTasks } from 'bobbin';
import { sum } from 'bobbin/kernels';
import { expect, test } from 'vitest';
import { setUp } from '../support/queues.js';
import { hasRedis } from '../support/redis.js';
import { error, makePool } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/delegating.js', import.meta.url));

test('a task arrives as work that can be bound further and submitted', async () => {
  const pool = makePool(1);
  const negate = isolated((x) => -x);
  expect(await pool.submitTask(tasks.submit.with(tasks.add.with(1), 2))).toBe(3);
  expect(await pool.submitTask(tasks.submit.with(tasks.submit.with(negate), 2))).toBe(-2);
  expect(await pool.submitTask(tasks.submitNamed.with(tasks, 'add', 3, 4))).toBe(7);
  expect(await pool.map([tasks.add.with(1, 2), negate.with(1)], tasks.submit)).toEqual([3, -1]);
});

test('a task or a module comes back from an isolate that has not imported Bobbin', async () => {
  const bind = isolated((work) => work.with(1));
  const work = await makePool(1).submitTask(bind.with(tasks.add));
  const picked = await makePool(1).submitTask(isolated(({ add }) => add).with(tasks));
  expect([work.name, picked.name]).toEqual(['add', 'add']);
  expect(await makePool(1).invoke(work.with(2), picked.with(3, 4))).toEqual([3, 7]);
});

test('a task keeps the mark of copy(), which its loop needs', async () => {
  const work = tasks.at.with(copy(Int8Array.of(5, 6)));
  expect(await makePool(1).submitTask(tasks.submitSequence.with(work, 2))).toEqual([5, 6]);
});

test('a task passes through a channel', async () => {
  const channel = new Channel();
  await channel.push(tasks.add.with(1, 2));
  expect(await makePool(1).submitTask(await channel.pop())).toBe(3);
});

test('a kernel is refused, with its place among the arguments', async () => {
  const pool = makePool(1);
  await expect(pool.submitTask(tasks.submit.with(sum.with(new Float64Array(1))))).rejects.toEqual(
    error('INVALID_ARGUMENT', /arguments\[0\].*the kernel sum cannot cross.*loadKernels/),
  );
  await expect(pool.submitTask(tasks.submit.with(sum))).rejects.toEqual(
    error('INVALID_ARGUMENT', /arguments\[0\].*can cross threads/),
  );
});

test.skipIf(!hasRedis)('work is refused among the arguments of a job in Redis', async () => {
  const { remote } = await setUp({ submit: tasks.submit });
  for (const work of [tasks.add.with(1, 2), tasks, sum.with(new Float64Array(1))]) {
    expect(() => remote.submitTask(tasks.submit.with(work))).toThrow(
      error('INVALID_ARGUMENT', /arguments\[0\].*another machine/),
    );
  }
});
