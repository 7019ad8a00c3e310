import { once } from 'node:events';
import { inspect } from 'node:util';
import { isolated, loadTasks, ThreadPool } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';
import {
  cells,
  collectUntil,
  error,
  makeGate,
  makePool,
  range,
  steps,
  until,
} from '../support/tools.js';

const url = new URL('../fixtures/actors.js', import.meta.url);
const tasks = loadTasks(url);
const dispose = (actor) => actor[Symbol.asyncDispose]();
const places = (actors) => Promise.all(actors.map((actor) => actor.where()));

describe("an actor's thread", () => {
  test('is the one that has the fewest, unless it asks for another', async () => {
    const pool = makePool(3);
    const actors = [{ thread: 1 }, {}, {}, {}].map((options) => pool.actor(tasks.Counter, options));
    expect(await places(actors)).toEqual([1, 0, 2, 0]);
    await dispose(actors[2]);
    expect(await pool.actor(tasks.Counter).where()).toBe(2);
  });

  test('stays through a resize, takes no new actor, and goes with the last that it has', async () => {
    const pool = makePool(4);
    const [second, third] = [1, 2].map((thread) => pool.actor(tasks.Counter, { thread }));
    await third.add();
    pool.resize(1);
    expect([pool.threadCount, await third.add()]).toEqual([3, 2]);
    const others = range(0, 3).map(() => pool.actor(tasks.Counter));
    expect(await places(others)).toEqual([0, 0, 0]);
    await dispose(third);
    expect([pool.threadCount, await second.add()]).toEqual([2, 1]);
    await dispose(second);
    expect(pool.threadCount).toBe(1);
  });

  test('is started by an elastic pool, and stays while the others go', async () => {
    const pool = makePool({ threads: { min: 0, max: 2, idleTimeout: 1 } });
    const counter = pool.actor(tasks.Counter);
    expect(await counter.add()).toBe(1);
    await pool.submitTask(tasks.primitive, { thread: 1 });
    await until(() => pool.threadCount < 2);
    expect([pool.threadCount, await counter.add()]).toEqual([1, 2]);
    await dispose(counter);
    await until(() => pool.threadCount === 0);
  });

  test('may be one whose last isolate is still stopping, even for a blocked caller', async () => {
    const gate = makeGate();
    const pool = makePool({ threads: 2, cleanup: tasks.pass.with(gate) });
    await pool.ready;
    pool.resize(1);
    await gate.reachedBy(1);
    pool.resize(2);
    const counter = pool.actor(tasks.Counter, { thread: 1 });
    gate.open();
    expect([counter.add().getSync(), await counter.add()]).toEqual([1, 2]);
  });

  test('counts its actors, which keeps it from being recycled', async () => {
    const pool = makePool(1);
    const count = () => pool.wait().then(() => pool.submitTask(tasks.isolateState));
    const actors = [tasks.Counter, tasks.Broken, tasks.Resource.with(cells(2), -1)].map((work) =>
      pool.actor(work),
    );
    expect(await count()).toBe(2);
    await Promise.allSettled(actors.map(dispose));
    expect(await count()).toBe(0);
  });
});

describe('disposal', () => {
  test.each([1, 3])('follows the calls, once, with a concurrency of %i', async (concurrency) => {
    const pool = makePool({ threads: 1, concurrency: 4, order: 'lifo' });
    const [trail, gate] = [cells(3), makeGate()];
    const resource = pool.actor(tasks.Resource.with(trail, 1), { concurrency });
    const call = resource.overlap(0, gate);
    const disposals = [dispose(resource), dispose(resource)];
    await expect(resource.add()).rejects.toEqual(error('CLOSED', 'disposed of'));
    await gate.reachedBy(1);
    await pool.submitTask(tasks.primitive, { priority: -1 });
    expect([pool.tasksQueued, steps(trail)]).toEqual([1, []]);
    gate.open();
    await Promise.all([call, ...disposals]);
    expect(steps(trail)).toEqual([1]);
  });

  test('falls back on Symbol.dispose, and rejects if the method throws', async () => {
    const pool = makePool(1);
    const trail = cells(3);
    await dispose(pool.actor(tasks.syncResource.with(trail, 1)));
    const stuck = pool.actor(tasks.Resource.with(trail, -1));
    await expect(dispose(stuck)).rejects.toEqual(new RangeError('stuck'));
    await pool.close();
    expect(steps(trail)).toEqual([1, -1]);
  });

  test('is not lost in a purge', async () => {
    const pool = makePool(1);
    const trail = cells(2);
    const resource = pool.actor(tasks.Resource.with(trail, 1));
    await resource.add();
    pool.pause();
    const disposal = dispose(resource);
    expect(pool.purge()).toBe(1);
    pool.unpause();
    await disposal;
    expect(steps(trail)).toEqual([1]);
  });

  test('follows collection, which a method that is still held prevents', async () => {
    const pool = makePool(2);
    const trail = cells(3);
    const make = (step) => pool.actor(tasks.Resource.with(trail, step));
    const { add } = make(1);
    const failure = once(pool, 'error');
    make(-1);
    pool.resize(1);
    await collectUntil(() => pool.threadCount === 1);
    expect([steps(trail), await add()]).toEqual([[-1], 1]);
    expect(await failure).toEqual([new RangeError('stuck')]);
  });

  test('is not brought on by dropping the pool alone', async () => {
    const counter = (() => new ThreadPool(1).actor(tasks.Counter))();
    await counter.add();
    let collected = 0;
    const registry = new FinalizationRegistry(() => collected++);
    for (const round of range(0, 4)) {
      registry.register({});
      await collectUntil(() => collected > round);
    }
    expect(await counter.add()).toBe(2);
  });

  test('is not needed for the process to end quietly', async () => {
    const main = async ({ loadTasks, ThreadPool }, url) => {
      const { Broken, Counter } = loadTasks(url);
      const pool = new ThreadPool(1);
      globalThis.kept = [pool.actor(Counter, { concurrency: 2 }), pool.actor(Broken)];
      for (let i = 0; i < 3; i++) globalThis.kept[0].add().then(console.log);
    };
    expect(await inProcess(main, url)).toEqual(cleanExit('1\n2\n3\n'));
  });
});

describe.each(['reset', 'close'])('%s', (stop) => {
  test.each([false, true])('disposes of actors before cleanup (paused: %s)', async (paused) => {
    const trail = cells(5);
    const pool = makePool({ threads: 1, cleanup: tasks.note.with(trail, 9) });
    const actors = [1, 2].map((step) => pool.actor(tasks.Resource.with(trail, step)));
    await places(actors);
    if (paused) pool.pause();
    await pool[stop]();
    expect(steps(trail)).toEqual([2, 1, 9]);
    await expect(actors[0].add()).rejects.toEqual(error('CLOSED', `its pool was ${stop}`));
    await dispose(actors[0]);
  });

  test('rejects if a dispose throws, having run the others and cleanup', async () => {
    const trail = cells(5);
    const pool = makePool({ threads: 1, cleanup: tasks.note.with(trail, 9) });
    const actors = [1, -1].map((step) => pool.actor(tasks.Resource.with(trail, step)));
    await places(actors);
    await expect(pool[stop]()).rejects.toEqual(new RangeError('stuck'));
    expect([steps(trail), inspect(actors)]).toEqual([
      [-1, 1, 9],
      expect.stringMatching('disposed'),
    ]);
  });

  test('settles a disposal that is asked for meanwhile', async () => {
    const [pool, trail] = [makePool(1), cells(2)];
    const resource = pool.actor(tasks.Resource.with(trail, 1));
    await resource.add();
    const stopped = pool[stop]();
    await dispose(resource);
    expect(steps(trail)).toEqual([1]);
    await stopped;
  });
});

test('close finishes the queued calls, and an actor made after it rejects all', async () => {
  const pool = makePool(1);
  const counter = pool.actor(tasks.Counter, { concurrency: 2 });
  const calls = range(0, 4).map(() => counter.add());
  await pool.close();
  expect(await Promise.all(calls)).toEqual([1, 2, 3, 4]);
  await expect(pool.actor(tasks.Counter).add()).rejects.toEqual(error('CLOSED'));
});

test('a close with a timeout ends an isolate whose dispose has not', async () => {
  const pool = makePool(1);
  const gate = makeGate();
  const resource = pool.actor(tasks.Resource.with(cells(2), 1, gate));
  await resource.add();
  const closed = pool.close();
  closed.catch(() => {});
  await gate.reachedBy(1);
  await expect(pool.close({ timeout: 1 })).rejects.toEqual(error('TIMEOUT'));
  await expect(closed).rejects.toEqual(error('TIMEOUT'));
  await dispose(resource);
});

test('reset drops the queued calls of its actors, and keeps an actor made after it', async () => {
  const pool = makePool({ threads: 2, paused: true });
  const old = pool.actor(tasks.Counter, { thread: 1 });
  const dropped = old.add();
  const reset = pool.reset({ threads: 1, paused: false });
  const fresh = pool.actor(tasks.Counter.with(5));
  const kept = fresh.add();
  await reset;
  await expect(dropped).rejects.toEqual(error('CLOSED', 'reset'));
  expect([await kept, await fresh.add(), pool.threadCount]).toEqual([6, 7, 1]);
});

describe('a constructor that is', () => {
  test('purged fails every call, and lets its thread go', async () => {
    const pool = makePool({ threads: 2, paused: true });
    const counter = pool.actor(tasks.Counter, { thread: 1 });
    const early = counter.add();
    pool.resize(1);
    pool.purge();
    for (const call of [early, counter.add()])
      await expect(call).rejects.toEqual(error('CANCELLED', 'purged'));
    await until(() => pool.threadCount === 1);
  });

  test('cancelled as it runs fails every call, and has its object disposed of', async () => {
    const pool = makePool({ threads: 1, killAfter: Infinity });
    const [gate, trail] = [makeGate(), cells(2)];
    const resource = pool.actor(tasks.openAfter.with(gate, trail));
    await gate.reachedBy(1);
    pool.cancelAll();
    const call = resource.add();
    gate.open();
    await expect(call).rejects.toEqual(error('CANCELLED'));
    await until(() => steps(trail).length === 1);
    await expect(resource.add()).rejects.toEqual(error('CANCELLED'));
  });
});

describe('when an isolate dies', () => {
  test('every call of its actors rejects from then on, and other actors go on', async () => {
    const pool = makePool(2);
    const [dying, other, neighbour] = range(0, 3).map(() => pool.actor(tasks.Counter));
    await places([dying, other, neighbour]);
    const calls = [dying.exit(), dying.add()];
    for (const { reason } of await Promise.allSettled(calls))
      expect(reason).toEqual(error('THREAD_LOST'));
    const failure = await neighbour.add().catch((reason) => reason);
    expect(failure).toEqual(error('THREAD_LOST', "actor's isolate"));
    expect(failure.cause.message).toMatch(/ exited with code 3$/);
    const fresh = pool.actor(tasks.Counter);
    expect([await fresh.where(), await other.add()]).toEqual([0, 1]);
    await expect(dying.add()).rejects.toEqual(error('THREAD_LOST'));
    await dispose(dying);
  });

  test('because a call has passed its timeout, the actor is lost, and its thread may go', async () => {
    const pool = makePool({ threads: 2, killAfter: 0 });
    const counter = pool.actor(tasks.Counter, { timeout: 20, thread: 1 });
    pool.resize(1);
    await expect(counter.hang()).rejects.toEqual(error('TIMEOUT'));
    await expect(counter.add()).rejects.toEqual(error('THREAD_LOST'));
    await until(() => pool.threadCount === 1);
  });

  test('an actor that is yet to be made there is made in the next', async () => {
    const pool = makePool(1);
    const death = pool.submitTask(isolated(() => process.exit(1)));
    const counter = pool.actor(tasks.Counter);
    await expect(death).rejects.toEqual(error('THREAD_LOST'));
    expect(await counter.add()).toBe(1);
  });
});
