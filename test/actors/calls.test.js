import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Future, isolated, loadTasks, move, Priority } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { isolate, kernel } from '../support/kinds.js';
import { makeFolder, root, typeCheck } from '../support/processes.js';
import {
  cells,
  error,
  makeGate,
  makePool,
  needsThreads,
  range,
  steps,
  until,
} from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/actors.js', import.meta.url));
const failureOf = (future) => future.then(expect.unreachable, (reason) => reason);

test('a pool loads the code of actors only when it makes one', () => {
  const { cache } = createRequire(import.meta.url);
  const isLoaded = () => Object.keys(cache).some((file) => file.endsWith('actors.cjs'));
  const pool = makePool(1);
  expect(isLoaded()).toBe(false);
  pool.actor(tasks.Counter);
  expect(isLoaded()).toBe(true);
});

test('the types follow the class', async () => {
  expect(await typeCheck(root, 'test/actors/types.ts')).toBe('');
});

describe('an actor', () => {
  test('keeps its own state, and answers with futures', async () => {
    const pool = makePool(1);
    const [a, b] = [pool.actor(tasks.Counter.with(10)), pool.actor(tasks.Counter)];
    const first = a.add(5);
    expect(first).toBeInstanceOf(Future);
    expect(await Promise.all([first, b.add(), a.add()])).toEqual([15, 1, 16]);
    expect(a.add().getSync()).toBe(17);
  });

  test('is made by a class or a function, from a module or from its source', async () => {
    const pool = makePool(1);
    const gate = makeGate();
    const works = [
      tasks.openAfter.with(gate),
      tasks.plainFunction.with(1),
      isolated((base) => ({ add: (by) => base + by })).with(2),
      isolated(
        class {
          add(by) {
            return 3 + by;
          }
        },
      ),
    ];
    const sums = works.map((work) => pool.actor(work).add(10)); // none has waited to be made
    gate.open();
    expect(await Promise.all(sums)).toEqual([10, 11, 12, 13]);
  });

  test('takes its arguments as they were at the call, and can have them moved', async () => {
    const counter = makePool(1).actor(tasks.Counter);
    const [list, bytes] = [[1], new Uint8Array([7])];
    const echo = counter.echo(list, move(bytes));
    list.push(2);
    expect([await echo, bytes.length]).toEqual([[[1], new Uint8Array([7])], 0]);
  });

  test('lives on after a call has failed', async () => {
    const counter = makePool(1).actor(tasks.Counter.with(1));
    await expect(counter.fail('no')).rejects.toEqual(new RangeError('no'));
    await expect(counter.nope()).rejects.toEqual(error('INVALID_ARGUMENT', 'nope to be a method'));
    await expect(counter.field()).rejects.toEqual(error('INVALID_ARGUMENT', 'received 1'));
    await expect(counter.echo(Symbol())).rejects.toEqual(error('INVALID_ARGUMENT'));
    expect(await counter.add()).toBe(2);
  });

  test('has no then, toJSON or other symbol, and shows itself without a call', async () => {
    const pool = makePool({ threads: 2, paused: true });
    const counter = pool.actor(tasks.Counter, { thread: 1 });
    for (const name of ['then', 'toJSON', Symbol.iterator, Symbol.dispose, inspect.custom])
      expect(counter[name]).toBeUndefined();
    const { add } = counter;
    expect([(await counter) === counter, counter.add === add]).toEqual([true, true]);
    expect([JSON.stringify(counter), `${counter}`]).toEqual(['{}', '[Actor Counter]']);
    expect(() => Object.assign(counter, { field: 2 })).toThrow(TypeError);
    expect(inspect(counter)).toBe("Actor { name: 'Counter', thread: 1, state: 'starting' }");
    expect(pool.tasksTotal).toBe(1);
    pool.unpause();
    await counter.add();
    expect(inspect(counter)).toMatch("'ready'");
  });

  test('can await work of its pool, and call an actor on its own thread through the owner', async () => {
    needsThreads('thisThread.pool');
    const pool = makePool({ threads: 1, expose: { add: (by) => other.add(by) } });
    const [counter, other] = [pool.actor(tasks.Counter), pool.actor(tasks.Counter.with(5))];
    expect(await Promise.all([counter.double(4), counter.ask('add', 2)])).toEqual([8, 7]);
  });

  test("belongs to the pool's owner", async () => {
    needsThreads('thisThread.pool');
    const pool = makePool(1);
    await expect(pool.submitTask(tasks.makeActorHere)).rejects.toEqual(
      error('INVALID_ARGUMENT', 'makes an actor in a pool to be its owner'),
    );
    await expect(pool.submitTask(tasks.note.with(pool.actor(tasks.Counter)))).rejects.toEqual(
      error('INVALID_ARGUMENT', "an actor stays with its pool's owner"),
    );
  });

  test('is refused for wrong work, wrong options or a pool with no threads', () => {
    const pool = makePool(2);
    for (const [work, options, message] of [
      [class {}, undefined, 'work to be a class or a function from loadTasks'],
      [kernel.span(), undefined, 'work'],
      [null, undefined, 'work'],
      [tasks.Counter, null, 'options'],
      [tasks.Counter, { key: 1 }, "received 'key'"],
      [tasks.Counter, { concurrency: 0 }, 'concurrency'],
      [tasks.Counter, { timeout: -1 }, 'timeout'],
      [tasks.Counter, { thread: 2 }, "one of the pool's 2 threads"],
    ])
      expect(() => pool.actor(work, options)).toThrow(error('INVALID_ARGUMENT', message));
    expect(pool.tasksTotal).toBe(0);
    expect(() => makePool(0).actor(tasks.Counter)).toThrow(error('INVALID_ARGUMENT', 'a thread'));
  });
});

describe.each([1, 3])('with a concurrency of %i, calls', (concurrency) => {
  test.each([{}, { order: 'lifo' }, { aging: 0.01 }, { concurrency: 8 }])(
    'start in order, and that many at once, in a pool with %o',
    async (options) => {
      const pool = makePool({ threads: 2, ...options });
      const gate = makeGate();
      const counter = pool.actor(tasks.Counter, { concurrency });
      const calls = range(0, 40).map((step) => counter.overlap(step, gate));
      await gate.reachedBy(concurrency);
      expect([pool.tasksRunning, pool.tasksQueued]).toEqual([concurrency, 40 - concurrency]);
      gate.open();
      await Promise.all(calls);
      expect(await counter.history()).toEqual({ started: range(0, 40), peak: concurrency });
    },
  );

  test('keep their order when a thread blocks on the last', () => {
    const counter = makePool({ threads: 1, order: 'lifo' }).actor(tasks.Counter, { concurrency });
    for (const step of range(0, 9)) counter.overlap(step);
    expect(counter.history().getSync().started).toEqual(range(0, 9));
  });

  test('keep their order when a task awaits the last, which a reset lets by', async () => {
    const pool = makePool(1);
    const counter = pool.actor(tasks.Counter, { concurrency });
    const gate = makeGate();
    const task = pool.submitTask(async () => {
      await until(() => gate[1]);
      for (const step of range(0, 9)) counter.overlap(step);
      return await counter.history();
    });
    await task.started;
    const reset = pool.reset();
    gate.open();
    expect((await task).started).toEqual(range(0, 9));
    await reset;
  });

  test('wait in a paused pool, and can be cancelled or purged there', async () => {
    const pool = makePool(1);
    const counter = pool.actor(tasks.Counter, { concurrency });
    await counter.add();
    pool.pause();
    const purged = range(0, 5).map(() => counter.add(100));
    expect(pool.purge()).toBe(5);
    const calls = range(0, 5).map(() => counter.add());
    expect([calls[0].cancel(), calls[3].cancel(), pool.tasksQueued]).toEqual([true, true, 3]);
    expect(() => calls[4].getSync()).toThrow(error('DEADLOCK', 'paused'));
    pool.unpause();
    expect(await Promise.all([calls[1], calls[2], calls[4]])).toEqual([2, 3, 4]);
    for (const call of [...purged, calls[0], calls[3]]) expect(call.state).toBe('cancelled');
  });

  test('are refused by a full queue, though construction and disposal are not', async () => {
    const pool = makePool({ threads: 1, maxQueued: 1, paused: true });
    const trail = cells(2);
    pool.detachTask(kernel.span());
    const resource = pool.actor(tasks.Resource.with(trail, 1), { concurrency });
    await expect(resource.add()).rejects.toEqual(error('QUEUE_FULL'));
    const disposal = resource[Symbol.asyncDispose]();
    pool.unpause();
    await disposal;
    expect(steps(trail)).toEqual([1]);
  });

  test.each([
    ['throws', tasks.Broken, new RangeError('no index')],
    ['is not exported', tasks.Missing, error('LOAD', 'Missing')],
    ['returns no object', tasks.primitive, error('INVALID_ARGUMENT', 'an object')],
    ['cannot be sent its arguments', tasks.Counter.with(Symbol()), error('INVALID_ARGUMENT')],
  ])('all reject with the error of a constructor that %s', async (_, work, expected) => {
    const actor = makePool(1).actor(work, { concurrency });
    const failures = await Promise.all(range(0, 5).map(() => failureOf(actor.add())));
    failures.push(await failureOf(actor.add()));
    expect(failures[0]).toEqual(expected);
    expect(new Set(failures).size).toBe(1);
    await actor[Symbol.asyncDispose]();
  });
});

describe('each call', () => {
  test("has the actor's priority", async () => {
    const pool = makePool(1);
    const trail = cells(4);
    const noter = isolated(() => ({ note: (to, step) => to.fill(step, ++to[0], to[0] + 1) }));
    const [low, high] = [Priority.low, Priority.high].map((priority) =>
      pool.actor(noter, { priority }),
    );
    await pool.wait();
    pool.pause();
    const all = [low.note(trail, 3), pool.submitTask(isolate.note(trail, 2)), high.note(trail, 1)];
    pool.unpause();
    await Promise.all(all);
    expect(steps(trail)).toEqual([1, 2, 3]);
  });

  test('is counted, and listed under its label or its method', async () => {
    const pool = makePool({ threads: 1, timing: true });
    const actors = [pool.actor(tasks.Counter), pool.actor(tasks.Counter, { label: 'tally' })];
    await pool.wait();
    const before = pool.stats().completed;
    pool.pause();
    for (const actor of actors) actor.add();
    expect(pool.tasks().map(({ label }) => label)).toEqual(['Counter.add', 'tally']);
    pool.unpause();
    await pool.wait();
    expect(pool.stats().completed).toBe(before + 2);
  });

  test('is traced', async () => {
    const trace = join(makeFolder(), 'trace.json');
    const pool = makePool({ threads: 1, trace });
    await pool.actor(tasks.Counter).add();
    await pool.close();
    expect(readFileSync(trace, 'utf8')).toMatch('"Counter.add"');
  });

  test('can be cancelled as it runs', async () => {
    const counter = makePool({ threads: 1, killAfter: Infinity }).actor(tasks.Counter.with(1));
    const gate = makeGate();
    const call = counter.untilAborted(gate);
    await gate.reachedBy(1);
    call.cancel();
    await expect(call).rejects.toEqual(error('CANCELLED'));
    expect(await counter.add()).toBe(2);
  });

  test("has the actor's timeout, which the constructor has not", async () => {
    const pool = makePool({ threads: 2, killAfter: Infinity });
    const gate = makeGate();
    const slow = pool.actor(tasks.openAfter.with(gate), { timeout: 1 });
    await gate.reachedBy(1);
    const counter = pool.actor(tasks.Counter, { timeout: 1 });
    await expect(counter.untilAborted(makeGate())).rejects.toEqual(error('TIMEOUT'));
    gate.open();
    await until(() => !inspect(slow).includes('starting'));
    expect(inspect(slow)).toMatch("'ready'");
  });
});
