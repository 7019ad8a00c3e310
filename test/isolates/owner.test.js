import { loadTasks, move, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import * as life from '../fixtures/life.js';
import { isolate, kernel } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, makePool, needsThreads, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/life.js', import.meta.url));
const functions = { ...life };

test('thisThread.owner is undefined outside a task, and in an exposed function', async () => {
  const pool = makePool({ threads: 1, expose: { look: () => typeof thisThread.owner } });
  expect(thisThread.owner).toBeUndefined();
  expect(await pool.submitTask(tasks.ask.with('look'))).toBe('undefined');
  expect(await pool.submitTask(() => life.ask('look'))).toBe('undefined');
});

describe.each([
  { name: 'an isolated task', bind: (name, ...args) => tasks[name].with(...args) },
  { name: 'a closure', bind: (name, ...args) => functions[name].bind(undefined, ...args) },
])('$name that calls its owner', ({ bind }) => {
  test('gives and gets values, from plain and async functions and methods', async () => {
    const expose = new (class {
      base = 40;
      echo = (...args) => args;
      async add(n) {
        return this.base + n;
      }
    })();
    const pool = makePool({ threads: 1, expose });
    const values = [Buffer.from('b'), new Map([[1n, new Date(0)]]), undefined, -0];
    expect(await pool.submitTask(bind('ask', 'echo', ...values))).toStrictEqual(values);
    expect(await pool.submitTask(bind('ask', 'add', 2))).toBe(42);
  });

  test('gets whatever the function throws, as a rejection', async () => {
    const coded = Object.assign(new TypeError('no', { cause: 1 }), { code: 'E_NO' });
    const expose = { reject: () => Promise.reject('text'), throw: () => life.raise(coded) };
    const pool = makePool({ threads: 1, expose });
    expect(await pool.submitTask(bind('askAndCatch', 'reject'))).toEqual({ error: 'text' });
    expect(await pool.submitTask(bind('askAndCatch', 'throw'))).toStrictEqual({ error: coded });
  });

  test('learns which functions there are if it names another', async () => {
    const pool = makePool({ threads: 1, expose: { first() {}, second() {}, number: 1 } });
    for (const name of ['third', 'number', 'toString', 'constructor', '__proto__']) {
      expect(await pool.submitTask(bind('askAndCatch', name)), name).toEqual({
        error: error('INVALID_ARGUMENT', `first, second\\).*${name}`),
      });
    }
  });

  test('gets its own answer among many', async () => {
    const pool = makePool({ threads: 2, concurrency: 4, expose: { twice: async (i) => 2 * i } });
    expect(await pool.submitSequence(0, 500, bind('ask', 'twice'))).toEqual(
      range(0, 500).map((i) => 2 * i),
    );
  });

  test('is answered while the pool closes, and by the new functions after a reset', async () => {
    const pool = makePool({ threads: 1, expose: { age: () => 'old' } });
    expect(await pool.submitTask(bind('ask', 'age'))).toBe('old');
    await pool.reset({ expose: { age: () => 'new' } });
    const last = pool.submitTask(bind('ask', 'age'));
    await pool.close();
    expect(await last).toBe('new');
  });

  test('may be an init or a cleanup', async () => {
    const calls = [];
    const [init, cleanup] = ['init', 'cleanup'].map((name) => bind('ask', 'note', name));
    await makePool({ threads: 2, init, cleanup, expose: { note: (x) => calls.push(x) } }).close();
    expect(calls).toEqual(['init', 'init', 'cleanup', 'cleanup']);
  });
});

test('shared memory stays shared, and a buffer can be moved back', async () => {
  const [seen, bytes] = [cells(1), new Uint8Array([1, 2])];
  const expose = { count: (given) => given[0]++, take: () => move(bytes) };
  const pool = makePool({ threads: 1, expose });
  await pool.submitTask(tasks.ask.with('count', seen));
  expect(await pool.submitTask(tasks.ask.with('take'))).toEqual(new Uint8Array([1, 2]));
  expect([seen[0], bytes.length]).toEqual([1, 0]);
});

test('a value that cannot cross rejects that call alone', async () => {
  const pool = makePool({ threads: 1, expose: { give: () => () => {}, one: () => 1 } });
  for (const work of [tasks.askAndCatch.with('give'), tasks.askWithFunction.with('one')]) {
    expect(await pool.submitTask(work)).toEqual({ error: error('INVALID_ARGUMENT', 'function') });
  }
  expect(await pool.submitTask(tasks.ask.with('one'))).toBe(1);
});

test('a call from an isolate that then dies is made, and leaves nothing stuck', async () => {
  let calls = 0;
  const pool = makePool({ threads: 1, expose: { hang: () => new Promise(() => calls++) } });
  await expect(pool.submitTask(tasks.askThenDie.with('hang'))).rejects.toEqual(
    error('THREAD_LOST'),
  );
  expect([calls, pool.submitTask(isolate.span()).getSync()]).toEqual([1, '0 1']);
});

test('a call that nobody waits for is made before the process exits', async () => {
  const result = await inProcess(({ ThreadPool, loadTasks }) => {
    const pool = new ThreadPool({ threads: 1, expose: { log: () => console.log('called') } });
    pool.detachTask(loadTasks('test/fixtures/life.js').askWithoutWaiting.with('log'));
  });
  expect(result).toEqual(cleanExit('called\n'));
});

describe('an owner that blocks', () => {
  const expose = { one: () => 1 };
  const asking = tasks.ask.with('one');

  test.each([
    ['on the task', 2, asking, (_, future) => future.getSync()],
    ['on its parent', 2, tasks.askInChild.with('one'), (_, future) => future.getSync()],
    ['on the pool', 2, asking, (pool) => pool.waitSync()],
    ['on a task queued behind it', 1, asking, (pool) => pool.submitTask(isolate.span()).getSync()],
    ['on a closure', 1, () => life.ask('one'), (_, future) => future.getSync()],
  ])('%s gets a deadlock error, and can then await it', async (what, threads, work, block) => {
    if (what === 'on its parent') needsThreads('thisThread.pool');
    const pool = makePool({ threads, expose });
    const future = pool.submitTask(work);
    expect(() => block(pool, future)).toThrow(error('DEADLOCK', 'event loop'));
    expect(await future).toBe(1);
  });

  test.each([
    ['a kernel for its thread', { thread: 1 }, kernel],
    ['an isolated task for its thread', { thread: 1 }, isolate],
    ['a kernel whose key shares its thread', { key: 3 }, kernel],
    ['a closure of its key', { key: 1 }, { span: () => () => '0 1' }],
  ])('on %s gets a deadlock error', async (_, options, kind) => {
    const pool = makePool({ threads: 2, expose });
    const futures = [pool.submitTask(asking, { key: 1 }), pool.submitTask(kind.span(), options)];
    expect(() => futures[1].getSync()).toThrow(error('DEADLOCK', 'event loop'));
    expect(await Promise.all(futures)).toEqual([1, '0 1']);
  });

  test('in a race runs the kernel that stalled tasks keep from every thread', async () => {
    const pool = makePool({ threads: 1, expose });
    const stalled = pool.submitTask(asking);
    expect(() => stalled.getSync()).toThrow(error('DEADLOCK'));
    expect(pool.submitSequence(0, 1, kernel.span()).anySync()).toEqual({ index: 0, value: '0 1' });
    expect(await stalled).toBe(1);
  });

  test('behind a kernel that it keeps out of a slot with room gets a deadlock error', async () => {
    const pool = makePool({ threads: 1, concurrency: 2, expose });
    await pool.submitTask(isolate.span());
    const futures = [asking, kernel.span(), isolate.span()].map((work) => pool.submitTask(work));
    expect(() => futures[2].getSync()).toThrow(error('DEADLOCK', 'event loop'));
    expect(await Promise.all(futures)).toEqual([1, '0 1', '0 1']);
  });

  test('behind an init that calls it gets a deadlock error', async () => {
    const future = makePool({ threads: 1, expose, init: asking }).submitTask(isolate.span());
    expect(() => future.getSync()).toThrow(error('DEADLOCK', 'thisThread.owner'));
    expect(await future).toBe('0 1');
  });

  test('on work that needs no answer gets its result', async () => {
    const pool = makePool({ threads: 2, expose });
    const stalled = pool.submitTask(asking);
    expect(() => stalled.getSync()).toThrow(error('DEADLOCK'));
    expect(pool.submitTask(tasks.askWithoutWaiting.with('one')).getSync()).toBe('sent');
    expect(pool.waitSync(10)).toBe(false);
    expect(await stalled).toBe(1);
  });
});
