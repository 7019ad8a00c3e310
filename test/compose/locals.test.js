import { Latch, loadTasks, ThreadLocal, ThreadPool, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, functionKinds, isolate, tasks } from '../fixtures/flow-kinds.js';
import { kernels } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { collectUntil, error, makePool, osThreads } from '../support/tools.js';

const total = (values) => values.reduce((sum, { count }) => sum + count, 0);

describe.each(functionKinds)('in a $name', (kind) => {
  test.each([
    ['a function', () => ({ count: 0 })],
    ['an isolated task', tasks.makeTally.with(0)],
  ])('each thread has one value, made by %s when it is first used', async (_, init) => {
    const [pool, local] = [makePool(3), new ThreadLocal(init)];
    expect(await local.values(pool)).toEqual([]);
    await pool.submitTask(kind.tally(local), { thread: 1 });
    expect(await local.values(pool)).toEqual([{ count: 1 }]);
    await pool.broadcast(kind.tally(local));
    await pool.submitLoop(0, 1000, kind.tally(local));
    await pool.forEach(Array(1000), kind.tally(local));
    const values = await local.values(pool);
    expect([values.length, total(values)]).toEqual([3, 2004]);
  });

  test('a value can be set, and belongs to one local and one pool', async () => {
    const [pool, other] = [makePool(1), makePool(1)];
    const [a, b] = [new ThreadLocal(() => 'a'), new ThreadLocal(() => 'b')];
    await pool.submitTask(kind.writeLocal(a, undefined));
    expect(await pool.invoke(kind.readLocal(a), kind.readLocal(b))).toEqual([undefined, 'b']);
    expect(await other.submitTask(kind.readLocal(a))).toBe('a');
    await pool.submitTask(kind.writeLocal(b, [1, 2]));
    expect([await a.values(pool), await b.values(pool)]).toEqual([[undefined], [[1, 2]]]);
  });

  test("the pool's init sets what its tasks see", async () => {
    const local = new ThreadLocal(() => 'unset');
    const pool = makePool({ threads: 2, init: kind.writeLocal(local, 'set') });
    expect(await pool.broadcast(kind.readLocal(local))).toEqual(['set', 'set']);
  });

  test('an init that fails, fails the task and leaves no value', async () => {
    const pool = makePool(1);
    const local = new ThreadLocal(tasks.failFrom.with(0, 0));
    await expect(pool.submitTask(kind.readLocal(local))).rejects.toThrow('bad 0');
    expect(await local.values(pool)).toEqual([]);
    for (const init of [tasks.missing, loadTasks('missing.js').init])
      await expect(pool.submitTask(kind.readLocal(new ThreadLocal(init)))).rejects.toEqual(
        error('LOAD'),
      );
  });

  test('a task collects the values of a local of its own', async () => {
    expect(await makePool(2).submitTask(kind.tallyOwn())).toEqual([1, 11]);
  });

  test('a reset drops the values of isolates alone', async () => {
    const [pool, local] = [makePool(1), new ThreadLocal(() => ({ count: 0 }))];
    await pool.submitTask(kind.tally(local));
    await pool.reset();
    expect(await pool.submitTask(kind.readLocal(local))).toEqual({
      count: kind === closure ? 1 : 0,
    });
  });
});

test('closures and isolated tasks have values of their own, and so has a caller that helps', async () => {
  const local = new ThreadLocal(() => ({ count: 0 }));
  const [pool, callerRuns] = [makePool(1), makePool(0)];
  await pool.invoke(closure.tally(local), isolate.tally(local));
  expect(await local.values(pool)).toEqual([{ count: 1 }, { count: 1 }]);
  callerRuns.submitLoop(0, 5, closure.tally(local)).getSync();
  expect(await local.values(callerRuns)).toEqual([{ count: 5 }]);
});

test('a value stays with its task across an await', async () => {
  const [local, both] = [new ThreadLocal(() => thisThread.index), new Latch(2)];
  const values = await makePool(2).submitSequence(0, 2, async () => {
    const before = local.value;
    await closure.meet(both, both)();
    return [before, local.value];
  });
  expect(values.sort()).toEqual([
    [0, 0],
    [1, 1],
  ]);
});

test('values go with their local, though the pool stays', async () => {
  const pool = makePool(1);
  const use = (local) => pool.submitTask(() => new WeakRef(local.value));
  const value = await use(new ThreadLocal(() => ({})));
  await collectUntil(() => !value.deref());
  expect(pool.threadCount).toBe(1);
});

test('mistakes are explained', async () => {
  const [pool, outer] = [makePool(1), 1];
  const local = new ThreadLocal(() => outer);
  for (const init of [5, kernels.countCalls])
    expect(() => new ThreadLocal(init)).toThrow(error('INVALID_ARGUMENT', 'init'));
  expect(() => local.value).toThrow(error('INVALID_ARGUMENT', 'used in a task'));
  await expect(local.values({})).rejects.toEqual(error('INVALID_ARGUMENT', 'pool'));
  await expect(pool.submitTask(isolate.readLocal(local))).rejects.toThrow('loadTasks');
});

test('a local does not keep the process alive', async () => {
  const result = await inProcess(async ({ ThreadPool, ThreadLocal, isolated }) => {
    const [pool, local] = [new ThreadPool(1), new ThreadLocal(() => 7)];
    globalThis.kept = local;
    console.log(await pool.invoke(() => local.value, isolated((own) => own.value).with(local)));
  });
  expect(result).toEqual(cleanExit('[ 7, 7 ]\n'));
});

test('a value that refers to its pool does not keep a dropped pool alive', async () => {
  const local = new ThreadLocal(() => thisThread.pool);
  const ids = await (async () => {
    const pool = new ThreadPool(1);
    await pool.submitTask(() => void local.value);
    return pool.threadIds;
  })();
  await collectUntil(() => !osThreads().includes(ids[0]));
  expect(await local.values(makePool(1))).toEqual([]);
});
