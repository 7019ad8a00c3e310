import { describe, expect, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';
import { inProcesses } from '../support/runtime.js';
import { range } from '../support/tools.js';

describe.each(['stdout', 'stderr'])('what tasks print to %s', (stream) => {
  test.each(['a natural exit', 'close', 'process.exit', 'process.exit after a blocking wait'])(
    'arrives whole, line by line and in order, before %s',
    async (ending) => {
      const lines = 4000;
      const result = await inProcess(
        async ({ ThreadPool, loadTasks, cells }, stream, lines, ending) => {
          const { printTogether } = loadTasks('test/fixtures/life.js');
          const pool = new ThreadPool(3);
          pool.detachSequence(0, 3, printTogether.with(cells(1), 3, stream, lines));
          if (ending === 'a natural exit') return;
          if (ending.endsWith('blocking wait')) pool.waitSync();
          else await (ending === 'close' ? pool.close() : pool.wait());
          process.exit();
        },
        stream,
        lines,
        ending,
      );
      expect({ ...result, [stream]: '' }).toEqual(cleanExit());
      const printed = result[stream].split(/(?<=\n)/);
      expect(printed.length).toBe(3 * lines);
      expect(printed.sort((a, b) => a[0] - b[0])).toEqual(
        range(0, 3).flatMap((task) => range(0, lines).map((line) => `${task} ${line} €\n`)),
      );
    },
  );
});

test("console and encodings work, in hooks too, and a task's lines come before its result", async () => {
  const result = await inProcess(async ({ ThreadPool, loadTasks }) => {
    const { say, write } = loadTasks('test/fixtures/life.js');
    const [init, cleanup] = [say.with('log', 'init'), say.with('log', 'cleanup')];
    const pool = new ThreadPool({ threads: 1, init, cleanup });
    await pool.submitTask(say.with('log', '%s!', 'log', { a: [] }));
    console.log('owner');
    await pool.submitTask(say.with('error', 'error'));
    await pool.submitTask(write.with('6865780a', 'hex'));
    await pool.close();
    console.log('closed');
  });
  expect(result).toEqual({
    code: 0,
    stdout: 'init\nlog! { a: [] }\nowner\nhex\ncleanup\nclosed\n',
    stderr: 'error\n',
  });
});

describe('a line that was only begun arrives too', () => {
  test.each([
    ['a natural exit', 0],
    ['close', 0],
    ['process.exit', 7],
    ['an uncaught exception', 1],
  ])('at %s', async (ending, code) => {
    const result = await inProcess(async ({ ThreadPool, loadTasks, cells, blockUntil }, ending) => {
      const [pool, gate] = [new ThreadPool(1), cells(3)];
      pool.detachTask(loadTasks('test/fixtures/life.js').sayAndBlock.with(gate));
      blockUntil(() => Atomics.load(gate, 0) > 0);
      if (ending === 'process.exit') process.exit(7);
      if (ending === 'an uncaught exception') throw new Error('from the owner');
      Atomics.store(gate, 1, 1);
      if (ending === 'close') await pool.close();
    }, ending);
    expect(result).toMatchObject({ code, stdout: 'whole\nbegun' });
  });

  test.each(['process.exit', 'a throw from a timer', 'the heap limit'])(
    'when the isolate dies of %s',
    async (how) => {
      const result = await inProcess(async ({ ThreadPool, loadTasks }, how) => {
        const pool = new ThreadPool({ threads: 1, resourceLimits: { maxOldGenerationSizeMb: 24 } });
        const { sayAndDie } = loadTasks('test/fixtures/life.js');
        await pool.submitTask(sayAndDie.with(how)).catch(({ code }) => console.log(` ${code}`));
      }, how);
      const stderr =
        inProcesses && how === 'the heap limit' ? expect.stringMatching('out of memory') : '';
      expect(result).toEqual({ ...cleanExit('whole\nbegun ERR_BOBBIN_THREAD_LOST\n'), stderr });
    },
  );
});

test('what a task prints in the pool of another task arrives', async () => {
  const result = await inProcess(({ ThreadPool, loadTasks }) => {
    new ThreadPool(1).detachTask(loadTasks('test/fixtures/life-nesting.js').sayInAnotherPool);
  });
  expect(result).toEqual(cleanExit('inner\n'));
});
