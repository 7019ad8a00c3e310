import { lookup } from 'node:dns/promises';
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setTimeout as period } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { ThreadPool } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { kernel, kinds } from '../support/kinds.js';
import { cleanExit, evaluating, inProcess, output, script } from '../support/processes.js';
import { cells, collectUntil, makeGate, makePool, osThreads } from '../support/tools.js';
import { untilAsync } from '../support/waits.js';

describe.each(kinds)('$name', ({ name, mark, span, hold }) => {
  test('a script that never closes its pool exits with its work done', async () => {
    const result = await inProcess(({ ThreadPool, kinds, cells, openIfKeptAlive }, name) => {
      const { hold, mark } = kinds.find((kind) => kind.name === name);
      const [pool, gate, seen] = [new ThreadPool(1), cells(3), cells(1000)];
      pool.detachTask(hold(gate));
      pool.detachSequence(0, 1000, mark(seen, 0));
      openIfKeptAlive(gate);
      process.on('exit', () => console.log(`${seen.reduce((a, b) => a + b)}`));
    }, name);
    expect(result).toEqual(cleanExit('1000\n'));
  });

  test('work that cannot start does not hold the process, and running work does', async () => {
    const result = await inProcess(
      async ({ ThreadPool, kinds, cells, openIfKeptAlive, until }, name) => {
        const { hold } = kinds.find((kind) => kind.name === name);
        const [pool, gate] = [new ThreadPool(1), cells(3)];
        // They are kept, since a pool that is collected finishes its work.
        globalThis.stuck = [new ThreadPool(0), new ThreadPool({ paused: true })];
        globalThis.stuck[0].detachTask(hold(gate));
        globalThis.stuck[1].submitTask(hold(gate));
        pool.detachSequence(0, 2, hold(gate));
        await until(() => Atomics.load(gate, 0) > 0);
        pool.pause();
        globalThis.gc();
        openIfKeptAlive(gate);
        process.on('exit', () => console.log(`${gate}`));
      },
      name,
    );
    expect(result).toEqual(cleanExit('1,1,1\n'));
  });

  test('process.exit in the middle of a task exits at once with its code', async () => {
    const result = await inProcess(async ({ ThreadPool, kinds, cells, until }, name) => {
      const gate = cells(3);
      new ThreadPool(2).detachSequence(0, 9, kinds.find((kind) => kind.name === name).hold(gate));
      await until(() => Atomics.load(gate, 0) >= 2);
      process.exit(7);
    }, name);
    expect(result).toEqual({ ...cleanExit(), code: 7 });
  });

  test('a pool that is dropped finishes its work and frees its threads', async () => {
    const [gate, seen] = [makeGate(), cells(10)];
    const ids = (() => {
      const pool = new ThreadPool(2);
      pool.detachSequence(0, 2, hold(gate));
      pool.detachSequence(0, 10, mark(seen, 0));
      return pool.threadIds;
    })();
    await gate.reachedBy(2);
    globalThis.gc();
    gate.open();
    await collectUntil(() => !osThreads().some((id) => ids.includes(id)));
    expect([...seen]).toEqual(Array(10).fill(1));
  });

  test('an idle pool stops waking its threads', async () => {
    const pool = makePool(2);
    const before = osThreads();
    await pool.submitSequence(0, 1000, span());
    const ids = [...pool.threadIds, ...osThreads().filter((id) => !before.includes(id))];
    const activity = () =>
      `${ids.map((id) => readFileSync(`/proc/self/task/${id}/schedstat`, 'utf8'))}`;
    // Only a thread that sleeps for good can pass a whole period without being run.
    const sleepsThroughPeriod = async () => activity() === (await period(100).then(activity));
    await untilAsync(sleepsThroughPeriod, { what: 'every thread of the pool to stay asleep' });
    expect(await pool.submitTask(span())).toBe('0 1');
  });
});

test('a timed wait that is over does not hold the process', async () => {
  const result = await inProcess(async ({ ThreadPool }) => {
    const pool = new ThreadPool(1);
    const future = pool.submitTask(() => {});
    console.log(`${await Promise.all([future.waitFor(1e9), pool.waitFor(1e9)])}`);
    console.log(`${process.getActiveResourcesInfo().includes('Timeout')}`);
  });
  expect(result).toEqual(cleanExit('true,true\nfalse\n'));
});

test('thousands of pools in a row give back their threads and memory', async () => {
  const main = script(async ({ ThreadPool, closure, kernel, require, until }) => {
    const threads = () => require('node:fs').readdirSync('/proc/self/task').length;
    const churn = async (count) => {
      for (let i = 0; i < count; i++) {
        const pool = new ThreadPool(1 + (i % 3));
        pool.detachTask((i % 2 ? closure : kernel).span());
        await pool.reset(i % 2);
        await pool.close();
      }
      globalThis.gc();
      const { rss, heapTotal, heapUsed } = process.memoryUsage();
      return rss - heapTotal + heapUsed;
    };
    const [memory, before] = [[await churn(500)], threads()];
    for (let lap = 0; lap < 3; lap++) memory.push(await churn(1500));
    // The compiler's own memory grows for a while, but a leak would show in every lap.
    console.log(`${Math.min(...memory.slice(1).map((bytes, i) => bytes - memory[i])) / 1500}`);
    await until(() => threads() <= before);
  });
  // A young generation of the usual size is touched page by page, which would look like growth.
  const args = evaluating(main, '--expose-gc', '--max-semi-space-size=1');
  const bytesEach = Number.parseFloat(await output(process.execPath, args));
  expect(bytesEach).toBeLessThan(2048); // a pool is twice that and more
});

test('fs and dns are served while every thread is busy', async () => {
  const pool = makePool(7);
  const gate = makeGate();
  pool.detachSequence(0, 7, kernel.hold(gate));
  await gate.reachedBy(7);
  expect(await readFile(new URL(import.meta.url), 'utf8')).toMatch('are served');
  expect((await lookup('localhost', 4)).address).toBe('127.0.0.1');
  expect(gate[2]).toBe(0);
});

test.each(['idle', 'blocked'])(
  'a Worker that is terminated while %s waits for its kernels',
  async (state) => {
    const main = script(({ ThreadPool, kernels, require }, state) => {
      const pool = new ThreadPool(2);
      const work = kernels.sumLater.with(
        new Float64Array(1e5),
        require('node:worker_threads').workerData,
      );
      pool.submitBlocks(0, 1e5, work, { blocks: 9 });
      if (state === 'blocked') pool.waitSync(1e9);
    }, state);
    for (let round = 0; round < 5; round++) {
      const gate = makeGate();
      const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(main)}`), {
        workerData: gate,
      });
      await gate.reachedBy(2);
      await worker.terminate();
      expect([...gate]).toEqual([2, 0, 2]);
    }
  },
);
