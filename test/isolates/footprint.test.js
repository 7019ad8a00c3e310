// How much memory the values that cross take, and what they leave changed in the process.
import { describe, expect, test } from 'vitest';
import { cleanExit, compile, evaluating, inProcess, output, script } from '../support/processes.js';

const isNode = !(process.versions.bun ?? process.versions.deno);
const hasGlibc = isNode && process.report.getReport().header.glibcVersionRuntime !== undefined;
const TASKS = new URL('../fixtures/footprint.js', import.meta.url).href;

/** Sends 600 MB, and prints the least growth in the last third, which a passing peak leaves alone. */
async function sendMany({ loadTasks, ThreadPool }, file, way) {
  const make = () => new Uint8Array(new SharedArrayBuffer(2 ** 21)).fill(1);
  const tasks = loadTasks(new URL(file));
  const pool = new ThreadPool({ threads: 2, expose: { make, lengthOf: (view) => view.length } });
  const submit = (task) => pool.submitTask(task, { thread: 0 });
  const send = {
    'as an argument': () => submit(tasks.lengthOf.with(make())),
    'as an argument, under getSync': () => submit(tasks.lengthOf.with(make())).getSync(),
    'as a result': () => submit(tasks.make),
    "as a child's argument": () => submit(tasks.giveToChild),
    "as a child's result": () => submit(tasks.takeFromChild),
    'to and from an exposed function': () => submit(tasks.tradeWithOwner),
  }[way];
  await submit(tasks.takeFromChild);
  const before = process.memoryUsage.rss();
  let least = Infinity;
  for (let i = 0; i < 300; i++) {
    const sent = send();
    if (sent instanceof Promise) await sent;
    if (i >= 200) least = Math.min(least, process.memoryUsage.rss() - before);
  }
  console.log(least / 2 ** 20);
  await pool.close();
}

describe.runIf(isNode)('new shared buffers', () => {
  test.each([
    'as an argument',
    'as an argument, under getSync',
    'as a result',
    "as a child's argument",
    "as a child's result",
    'to and from an exposed function',
  ])('do not pile up when each task has one %s', async (way) => {
    const growth = await output(process.execPath, evaluating(script(sendMany, TASKS, way)));
    expect(Number.parseFloat(growth)).toBeLessThan(200);
  });

  test('are freed by idle isolates once the owner has dropped them', async () => {
    const main = async ({ loadTasks, ThreadPool, until }, file) => {
      const make = () => new Uint8Array(new SharedArrayBuffer(2 ** 21)).fill(1);
      const { lengthOf } = loadTasks(new URL(file));
      const pool = new ThreadPool(2);
      const buffers = Array.from({ length: 80 }, make);
      await pool.broadcast(lengthOf.with(buffers));
      const full = process.memoryUsage.rss();
      buffers.length = 0;
      await until(() => {
        globalThis.gc(); // on this thread alone
        return process.memoryUsage.rss() < full - 100 * 2 ** 20;
      });
      await pool.close();
    };
    // V8 would otherwise collect by itself, some seconds after an isolate's start.
    const flags = ['--expose-gc', '--no-memory-reducer'];
    await output(process.execPath, evaluating(script(main, TASKS), ...flags));
  });

  test('count as external memory once, however often they cross, and until collected', async () => {
    const main = async ({ loadTasks, ThreadPool, native, until }, file) => {
      const tasks = loadTasks(new URL(file));
      const pool = new ThreadPool(1);
      const adjust = native.adjustExternalMemory;
      let counted = 0; // Node does not show this figure
      native.adjustExternalMemory = (change) => {
        counted += change / 2 ** 24;
        adjust(change);
      };
      const views = [new Uint8Array(new SharedArrayBuffer(2 ** 24))];
      for (let i = 0; i < 5; i++) views.push(await pool.submitTask(tasks.echo.with(views[i])));
      for (let i = 0; i < 5; i++) views.push(await pool.submitTask(tasks.giveKept));
      console.log(counted);
      views.length = 0;
      await pool.close();
      await until(() => {
        globalThis.gc();
        return counted === 0;
      });
    };
    const internals = JSON.stringify(new URL('../../dist/internals.js', import.meta.url));
    const withNative = `(tools, file) => (${main})({ ...tools, native }, file)`;
    const source = `import { native } from ${internals}; ${script(withNative, TASKS)}`;
    expect(await output(process.execPath, evaluating(source, '--expose-gc'))).toBe('2\n');
  });
});

describe.runIf(hasGlibc)('large values', () => {
  test("leave malloc's thresholds as they were", async () => {
    // glibc maps a block of this size unless its threshold has been raised. Freeing it would do that.
    const plugin = await compile(`#include <malloc.h>
      static int probe(bobbin_call *call, int64_t begin, int64_t end) {
        const size_t before = mallinfo2().hblkhd;
        void *volatile block = malloc(16 << 20);
        return bobbin_return_f64(call, mallinfo2().hblkhd > before + (8 << 20));
      }
      BOBBIN_PLUGIN(host) {
        return host->add(host, &(bobbin_kernel){sizeof(bobbin_kernel), "isMapped", probe, "() -> f64"});
      }`);
    const main = async ({ isolated, loadKernels, ThreadPool }, plugin) => {
      const { isMapped } = loadKernels(plugin);
      const pool = new ThreadPool(1);
      const echo = isolated((value) => value);
      const kept = [];
      for (let i = 0; i < 10; i++)
        kept.push(await pool.submitTask(echo.with(Buffer.alloc(2 ** 18))));
      const afterBuffers = isMapped();
      for (const size of [2 ** 18, 20 * 2 ** 20])
        await pool.submitTask(echo.with('a'.repeat(size)));
      await pool.close();
      console.log(afterBuffers, isMapped());
    };
    expect(await inProcess(main, plugin)).toEqual(cleanExit('1 1\n'));
  });

  test('give their memory back once no more come, even to a blocked thread', async () => {
    const main = async ({ isolated, ThreadPool, blockUntil }) => {
      const pool = new ThreadPool({ threads: 1, paused: true });
      const task = isolated(() => {}).with(Buffer.alloc(3 * 2 ** 20, 1));
      const before = process.memoryUsage.rss();
      for (let i = 0; i < 30; i++) pool.detachTask(task);
      pool.purge();
      await pool.close();
      blockUntil(() => process.memoryUsage.rss() < before + 30 * 2 ** 20);
    };
    expect(await inProcess(main)).toEqual(cleanExit());
  });
});
