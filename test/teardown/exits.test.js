import { expect, test } from 'vitest';
import { inProcess } from '../support/processes.js';

test.each([
  ['process.exit', 7, /^$/],
  ['an uncaught exception', 1, /Error: stray/],
  ['an unhandled rejection', 1, /Error: stray/],
  ['SIGINT', 'SIGINT', /^$/],
  ['SIGTERM', 'SIGTERM', /^$/],
  ['a handler of SIGTERM', 7, /^$/],
])('%s ends a process that is busy with every kind of work', async (how, code, stderr) => {
  const main = async (
    { ThreadPool, Graph, Channel, kinds, kernels, isolated, cells, until },
    how,
  ) => {
    const [gate, graph] = [cells(3), new Graph()];
    const pool = new ThreadPool({ threads: 2, concurrency: 2 });
    const bare = new ThreadPool(4);
    const [kernel, closure, isolate] = kinds;
    graph.add(kernel.hold(gate), { after: [graph.add(kernel.hold(gate))] });
    bare.run(graph);
    bare.group().detachTask(kernel.hold(gate), { timeout: 1e9 });
    bare.detachTask(kernels.consume.with(new Channel(), cells(1)));
    bare.detachSequence(0, 1e15, kernel.span());
    pool.detachTask(closure.hold(gate));
    pool.detachTask(isolate.hold(gate), { thread: 0 });
    const spin = (gate) => {
      for (Atomics.add(gate, 0, 1); ; );
    };
    pool.detachTask(isolated(spin).with(gate), { thread: 1 });
    await until(() => Atomics.load(gate, 0) >= 5);
    if (how === 'process.exit') process.exit(7);
    if (how === 'an unhandled rejection') Promise.reject(new Error('stray'));
    if (how === 'an uncaught exception')
      setImmediate(() => {
        throw new Error('stray');
      });
    if (how.includes('handler')) process.on('SIGTERM', () => process.exit(7));
    if (how.includes('SIG')) process.kill(process.pid, /SIG\w+/.exec(how)[0]);
  };
  expect(await inProcess(main, how)).toEqual({
    code,
    stdout: '',
    stderr: expect.stringMatching(stderr),
  });
});
