import { expect, test } from 'vitest';
import { cleanExit, evaluating, run, script } from '../support/processes.js';

// glibc then unmaps a large array as it is freed, so a kernel that still uses one crashes.
const inProcess = (main) =>
  run(process.execPath, evaluating(script(main), '--expose-gc'), {
    env: { ...process.env, MALLOC_MMAP_THRESHOLD_: '131072' },
  });

test('whatever work uses is kept until it ends, and no longer', async () => {
  const result = await inProcess(async (tools) => {
    const { ThreadPool, Graph, Channel, Latch, kernels, isolated, cells, until } = tools;
    const gate = cells(3);
    let [held, started] = [0, 0];
    const registry = new FinalizationRegistry(() => held--);
    const watch = (object) => {
      held++;
      registry.register(object);
      return object;
    };
    const lingering = () => {
      started++;
      return kernels.sumLater.with(new Float64Array(watch(new ArrayBuffer(1 << 20))), gate);
    };
    const behind = (pool) => ({ after: [pool.submitTask(lingering())] });
    const uses = [
      (pool) => pool.detachTask(lingering()),
      (pool) => watch(pool.submitTask(lingering())),
      (pool) => watch(pool.submitBlocks(0, 9, lingering(), { blocks: 1 })),
      (pool) => pool.submitAll([lingering()]),
      (pool) => pool.broadcast(lingering()),
      (pool) => pool.detachTask(lingering(), behind(pool)),
      (pool) => watch(watch(pool.group({ limit: 1 })).group()).detachTask(lingering()),
      () => watch(new ThreadPool({ threads: 1, init: lingering(), cleanup: lingering() })),
      (pool) => {
        const [graph, inner] = [watch(new Graph()), watch(new Graph())];
        inner.add(lingering(), { after: [inner.add(lingering())] });
        graph.add(inner);
        watch(pool.run(graph));
      },
      (pool) => {
        const [channel, latch] = [watch(new Channel({ capacity: 9 })), watch(new Latch(1))];
        const options = behind(pool);
        pool.detachTask(kernels.produce.with(0, 9, new Int32Array(1), channel), options);
        pool.detachTask(kernels.meet.with(latch, latch), options);
        const pop = isolated((channel, latch) => latch.wait().then(() => channel.pop()));
        pool.detachTask(pop.with(channel, latch), options);
      },
    ];
    const collect = async () => {
      globalThis.gc();
      await new Promise(setImmediate);
    };
    (() => {
      for (const use of uses) use(watch(new ThreadPool(1)));
    })();
    await until(() => Atomics.load(gate, 0) >= uses.length);
    for (let i = 0; i < 3; i++) await collect();
    Atomics.store(gate, 1, 1);
    await until(() => {
      globalThis.gc();
      return held <= 0 && Atomics.load(gate, 2) >= started;
    });
    console.log(`${started - gate[0]}`);
  });
  expect(result).toEqual(cleanExit('0\n'));
});
