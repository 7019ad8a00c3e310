import { defaultPool, pools, spawn, ThreadPool } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { kernel, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import {
  cells,
  collectUntil,
  error,
  makeGate,
  makePool,
  osThreads,
  range,
  until,
} from '../support/tools.js';

test('the default pool is made when first asked for, and again once it has closed', async () => {
  expect(pools().has('default')).toBe(false);
  const first = defaultPool();
  onTestFinished(() => defaultPool().close());
  expect(defaultPool()).toBe(first);
  expect(pools().get('default')).toBe(first);
  first.close();
  expect(await defaultPool().submitTask(kernel.span())).toBe('0 1');
});

test('pools() has the open pools that have names, and keeps none from being collected', async () => {
  const [a, b] = [{ name: 'a' }, { name: 'b' }, {}].map((name) =>
    makePool({ threads: 1, ...name }),
  );
  expect([...pools().keys()].sort()).toEqual(['a', 'b']);
  await a.reset({ name: 'c' });
  b.close();
  expect([...pools().keys()]).toEqual(['c']);
  expect(pools().get('c')).toBe(a);
  await new ThreadPool({ threads: 1, name: 'dropped' }).ready;
  await collectUntil(() => !pools().has('dropped'));
});

describe.each(kinds)('a $name that is spawned', (kind) => {
  test('has a thread of its own, which ends with it', async () => {
    await spawn(kind.span()); // whatever the process starts only once
    const [before, gate] = [osThreads(), makeGate()];
    const futures = range(0, 3).map(() => spawn(kind.hold(gate)));
    await gate.reachedBy(3);
    const added = osThreads().filter((id) => !before.includes(id));
    expect(added.length).toBeGreaterThanOrEqual(3);
    gate.open();
    await Promise.all(futures);
    await until(() => !osThreads().some((id) => added.includes(id)));
  });

  test('takes options, and gives its result or its failure', async () => {
    const runs = cells(1);
    expect(spawn(kind.span()).getSync()).toBe('0 1');
    await expect(spawn(kind.failFrom(0))).rejects.toThrow('bad 0');
    expect(() => spawn(kind.span(), { blocks: 2 })).toThrow(error('INVALID_ARGUMENT'));
    const repeating = spawn(kind.mark(runs, 0), { every: 1 });
    await until(() => Atomics.load(runs, 0) > 2);
    repeating.cancel();
    await expect(repeating).rejects.toEqual(error('CANCELLED'));
  });

  test('keeps the process alive, and its failure is an unhandled rejection', async () => {
    const result = await inProcess(({ spawn, kinds }, name) => {
      spawn(kinds.find((each) => each.name === name).failFrom(0), { delay: 20 });
    }, kind.name);
    expect(result).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching('bad 0') });
  });
});

describe.each(kinds)('with keepAlive false, a $name', ({ name }) => {
  test.each([
    ['delayed', 'submitTask', [], { delay: 1e6 }],
    ['repeating', 'detachTask', [], { every: 100 }],
    ['in a long backlog', 'detachSequence', [0, 2 ** 50], {}],
  ])('that is %s does not hold the process', async (_, ...call) => {
    const result = await inProcess(
      ({ ThreadPool, kinds, DEADLINE }, name, method, indices, options) => {
        const { span } = kinds.find((each) => each.name === name);
        new ThreadPool({ threads: 1, keepAlive: false })[method](...indices, span(), options);
        setTimeout(() => {
          throw new Error(`Waited ${DEADLINE} ms for the process to end by itself`);
        }, DEADLINE).unref();
      },
      name,
      ...call,
    );
    expect(result).toEqual(cleanExit());
  });

  test.each(['wait', 'close'])('holds it during a %s', async (method) => {
    const result = await inProcess(
      ({ ThreadPool, kinds }, name, method) => {
        const pool = new ThreadPool({ threads: 1, keepAlive: false });
        const future = pool.submitTask(kinds.find((each) => each.name === name).span(), {
          delay: 50,
        });
        pool[method]().then(() => console.log(future.state));
      },
      name,
      method,
    );
    expect(result).toEqual(cleanExit('fulfilled\n'));
  });
});

test.each(
  Object.entries({
    threads: [null, [], { min: -1 }, { min: 2, max: 1 }, { max: 1025 }, { idleTimeout: NaN }],
    maxQueued: [-1, 1.5, NaN, '1', null],
    whenFull: ['block', true, null],
    order: ['random', 1],
    aging: [0, -1, NaN, '1'],
    killAfter: [-1, NaN, '1'],
    affinity: [[], [-1], [0.5], ['0'], Array(1), 0, '0', {}, { node: -1 }, { node: 1000 }],
    osPriority: [-21, 20, 0.5, '1'],
    stackSize: [0, 1024, 2 ** 31, '1', null],
    keepAlive: [0, 'false', null],
    context: [1, {}],
    trace: [1, {}],
    timing: [1, 'true'],
  }),
)('a wrong %s is refused by name, and a reset with it changes nothing', (option, values) => {
  const pool = makePool(1);
  const refusal = error('INVALID_ARGUMENT', option);
  for (const value of values) {
    const options = { paused: true, [option]: value };
    expect(() => new ThreadPool(options), `${value}`).toThrow(refusal);
    expect(() => pool.reset(options), `${value}`).toThrow(refusal);
  }
  expect(pool.paused).toBe(false);
});
