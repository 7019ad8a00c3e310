import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { loadTasks, ThreadPool } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { isolate, kernel, kinds } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, makeGate, makePool, osThreads, until } from '../support/tools.js';
import { spinUntil, untilAsync } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/life.js', import.meta.url));
const nested = loadTasks(new URL('../fixtures/life-nesting.js', import.meta.url));
const failureOf = (promise) => promise.then(expect.unreachable, (reason) => reason);

/** A Worker that has joined the pool, if one is given. `ask` runs a command of life-worker.js. */
function makeWorker(pool) {
  const worker = new Worker(new URL('../fixtures/life-worker.js', import.meta.url), {
    workerData: pool?.share(),
  });
  onTestFinished(() => worker.terminate());
  worker.ask = async (command, ...args) => {
    const { port1, port2: reply } = new MessageChannel();
    worker.postMessage({ reply, command, args }, [reply]);
    const [{ value, error }] = await once(port1, 'message');
    port1.close();
    if (error) throw error;
    return value;
  };
  return worker;
}

/** Resolves once the Worker serves. Its `served` settles when that ends. */
async function attach(pool, worker = makeWorker(pool)) {
  const before = pool.threadCount;
  worker.served = worker.ask('call', 'serve');
  await until(() => pool.threadCount > before);
  return worker;
}

describe('a token', () => {
  test('stands for the same pool in its own thread, and for one object in another', async () => {
    const pool = makePool(1);
    expect(ThreadPool.from(structuredClone(pool.share()))).toBe(pool);
    expect(await makeWorker(pool).ask('join', pool.share())).toBe(true);
  });

  test.each([undefined, null, 1, {}, { bobbin: 1, owner: 0, cells: new Int32Array(6) }])(
    'is not %j',
    (token) => {
      expect(() => ThreadPool.from(token)).toThrow(error('INVALID_ARGUMENT', 'share'));
    },
  );

  test('of a closed pool can be neither made nor used', async () => {
    const pool = makePool(1);
    const token = pool.share();
    await pool.close();
    expect(() => pool.share()).toThrow(error('CLOSED'));
    expect(() => ThreadPool.from(token)).toThrow(error('CLOSED'));
    await expect(makeWorker().ask('join', token)).rejects.toEqual(error('CLOSED'));
  });

  test('can be passed on by a borrower', async () => {
    const token = await makeWorker(makePool(3)).ask('call', 'share');
    const second = makeWorker();
    await second.ask('join', token);
    expect(await second.ask('get', 'threadCount')).toBe(3);
  });
});

describe.each(kinds)('a Worker that submits a $name', ({ name }) => {
  test('gets results and failures, and shares memory with it', async () => {
    const [worker, seen] = [makeWorker(makePool(2)), cells(100)];
    expect(await worker.ask('submitSync', name, 'span')).toBe('0 1');
    expect(await worker.ask('submit', name, 'span')).toBe('0 1');
    await expect(worker.ask('submit', name, 'failFrom', 0)).rejects.toThrow('bad 0');
    await worker.ask('loop', 100, name, 'mark', seen, 0);
    expect([...seen]).toEqual(Array(100).fill(1));
  });

  test("is subject to the owner's pause, purge, reset and close", async () => {
    const pool = makePool({ threads: 1, paused: true });
    const worker = makeWorker(pool);
    const purged = failureOf(worker.ask('submit', name, 'span'));
    await until(() => pool.tasksQueued === 1);
    expect([pool.purge(), await purged]).toEqual([1, error('CANCELLED')]);
    const kept = worker.ask('submit', name, 'span');
    await until(() => pool.tasksQueued === 1);
    await pool.reset({ threads: 2, paused: false });
    expect([await kept, await worker.ask('get', 'threadCount')]).toEqual(['0 1', 2]);
    await pool.close();
    await expect(worker.ask('submit', name, 'span')).rejects.toEqual(error('CLOSED'));
    expect(await worker.ask('get', 'threadCount')).toBe(0);
  });

  test("has it finished by the owner's close", async () => {
    const [pool, gate] = [makePool(1), makeGate()];
    const worker = makeWorker(pool);
    const results = [worker.ask('submit', name, 'hold', gate), worker.ask('submit', name, 'span')];
    await until(() => pool.tasksTotal === 2);
    const closed = pool.close();
    gate.open();
    expect(await Promise.all([...results, closed])).toEqual([undefined, '0 1', undefined]);
  });

  test('can be terminated while it runs, and the pool goes on', async () => {
    const [pool, gate] = [makePool(1), makeGate()];
    const worker = makeWorker(pool);
    worker.ask('submit', name, 'hold', gate);
    await gate.reachedBy(1);
    const terminated = worker.terminate();
    gate.open();
    await terminated;
    await pool.wait();
    expect(await pool.submitTask(isolate.span())).toBe('0 1');
  });
});

test('Workers that come and go leave the pool working', async () => {
  const pool = makePool(1);
  for (const leave of [(worker) => worker.terminate(), (worker) => worker.ask('call', 'close')]) {
    const worker = makeWorker(pool);
    await worker.ask('submit', 'kernel', 'span');
    await leave(worker);
    expect(await pool.submitTask(isolate.span())).toBe('0 1');
  }
});

test('a task whose Worker has gone before its port came runs or is reported, and blocks nothing', async () => {
  const [pool, worker, seen, errors] = [makePool(1), makeWorker(), cells(1), []];
  const [thread] = await Promise.all([worker.ask('osThread'), pool.submitTask(isolate.span())]);
  pool.on('error', (reason) => errors.push(reason));
  worker.ask('joinAndExit', pool.share(), 'isolated task', 'mark', seen, 0);
  spinUntil(() => !osThreads().includes(thread));
  // Node 20 drops the port of a Worker that has ended, and the task's memory with it.
  await until(() => errors.length > 0 || Atomics.load(seen, 0) > 0);
  expect(await pool.submitTask(isolate.span())).toBe('0 1');
  expect(errors).toEqual(seen[0] === 1 ? [] : [error('THREAD_LOST', 'memory')]);
});

test('a Worker that was busy while the pool closed gets its result before it exits', async () => {
  const [pool, task, busy, messages] = [makePool(1), makeGate(), makeGate(), []];
  const worker = new Worker(new URL('../fixtures/life-late.js', import.meta.url), {
    workerData: { token: pool.share(), task: task.subarray(), busy: busy.subarray() },
  });
  const exited = once(
    worker.on('message', (message) => messages.push(message)),
    'exit',
  );
  await Promise.all([task.reachedBy(1), busy.reachedBy(1)]);
  task.open();
  await pool.close();
  busy.open();
  expect([await exited, messages]).toEqual([[0], ['settled']]);
});

test('a borrower can pause the pool, cannot reset it, and closes only its own use', async () => {
  const pool = makePool(1);
  const worker = makeWorker(pool);
  await worker.ask('call', 'pause');
  expect(pool.paused).toBe(true);
  await worker.ask('call', 'unpause');
  await expect(worker.ask('call', 'reset')).rejects.toEqual(error('INVALID_ARGUMENT', 'owner'));
  await worker.ask('call', 'close');
  await expect(worker.ask('submit', 'kernel', 'span')).rejects.toEqual(error('CLOSED'));
  expect(await pool.submitTask(kernel.span())).toBe('0 1');
  expect(await worker.ask('join', pool.share())).toBe(false);
  expect(await worker.ask('task', 'readState')).toBe('fresh');
});

describe('a Worker that serves', () => {
  test('is one more thread, for kernels and isolated tasks', async () => {
    const pool = makePool(1);
    const worker = await attach(pool);
    expect(await pool.submitSequence(0, 2, tasks.meetAndTell.with(cells(1), 2))).toContainEqual({
      index: 1,
      threadId: worker.threadId,
    });
    expect((await pool.submitSequence(0, 2, kernel.meet(cells(1), 2))).sort()).toEqual([0, 1]);
  });

  test('runs what waited in a pool with no threads, which can call the owner', async () => {
    const pool = makePool({ threads: 0, expose: { one: () => 1 } });
    const waiting = pool.submitTask(tasks.ask.with('one'));
    const worker = await attach(pool);
    expect(await waiting).toBe(1);
    expect(await worker.ask('task', 'whoAmI')).toEqual({ index: 0, threadId: worker.threadId });
  });

  test.each([
    ["the owner's close", (pool) => pool.close()],
    ["the owner's reset", (pool) => pool.reset()],
    ["the owner's resize", (pool) => pool.resize(0) ?? pool.ready],
    ['its own close', (_, worker) => worker.ask('call', 'close')],
  ])('runs init, and at %s finishes its task, runs cleanup and returns', async (_, end) => {
    const [inits, cleanups, gate] = [cells(1), cells(1), makeGate()];
    const init = tasks.prepare.with(inits);
    const pool = makePool({ threads: 0, init, cleanup: tasks.tidy.with(cleanups) });
    const worker = await attach(pool);
    const running = pool.submitTask(isolate.hold(gate));
    await gate.reachedBy(1);
    const ended = end(pool, worker);
    gate.open();
    await Promise.all([running, ended, worker.served]);
    expect([inits[0], cleanups[0], pool.threadCount]).toEqual([1, 1, 0]);
  });

  test('gives up its slot to a resize, and can serve again in a new one', async () => {
    const [pool, gate] = [makePool(1), makeGate()];
    const worker = await attach(pool);
    const running = pool.broadcast(isolate.hold(gate));
    await gate.reachedBy(2);
    pool.resize(2);
    gate.open();
    await Promise.all([running, pool.ready, worker.served]);
    expect([pool.threadCount, pool.threadIds.length]).toEqual([2, 2]);
    await attach(pool, worker);
    const threads = await pool.broadcast(tasks.whoAmI);
    expect(threads.map(({ threadId }) => threadId === worker.threadId)).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('is refused by an elastic pool, and cannot resize one', async () => {
    const worker = makeWorker(makePool({ threads: { min: 0, max: 1 } }));
    await expect(worker.ask('call', 'serve')).rejects.toEqual(error('INVALID_ARGUMENT', 'elastic'));
    await expect(worker.ask('call', 'resize', 1)).rejects.toEqual(
      error('INVALID_ARGUMENT', 'owner'),
    );
    expect(await worker.ask('submit', 'isolated task', 'span')).toBe('0 1');
  });

  test('and blocks on work that a reset holds back gets a deadlock error', async () => {
    const [pool, runs] = [makePool(1), cells(1)];
    const worker = await attach(pool);
    const failure = failureOf(worker.ask('blockForEver', 'kernel', 'mark', runs, 0));
    await until(() => Atomics.load(runs, 0) > 0);
    await Promise.all([pool.reset(2), worker.served]);
    expect([await failure, pool.threadCount]).toEqual([error('DEADLOCK', 'reset'), 2]);
  });

  test.each(kinds)('and closes still runs the $name that its task waits for', async ({ name }) => {
    const [pool, gate] = [makePool(0), makeGate()];
    const worker = await attach(pool);
    const parent = pool.submitTask(nested.parentAfter.with(gate, name, 'await'));
    await gate.reachedBy(1);
    const closed = worker.ask('call', 'close');
    await worker.ask('get', 'threadCount'); // it answers in order
    gate.open();
    expect(await parent).toEqual(['0 1', '1 2']);
    await Promise.all([closed, worker.served]);
  });

  test('can serve again after a reset', async () => {
    const pool = makePool(0);
    const worker = await attach(pool);
    await Promise.all([pool.reset(), worker.served]);
    await attach(pool, worker);
    expect(await pool.submitTask(isolate.span())).toBe('0 1');
  });

  test('is refused if its init fails, which does the pool no harm', async () => {
    const pool = makePool({ threads: 0, init: tasks.fail.with('no init') });
    await expect(makeWorker(pool).ask('call', 'serve')).rejects.toThrow('no init');
    expect([pool.threadCount, await pool.submitTask(kernel.span())]).toEqual([0, '0 1']);
  });

  test('can be neither the owner nor one of its isolates', async () => {
    const pool = makePool(1);
    for (const serving of [
      () => pool.serve(),
      () => pool.submitTask(tasks.serve.with(pool.share())),
    ])
      await expect(serving()).rejects.toEqual(error('INVALID_ARGUMENT', 'Worker'));
  });

  test('runs a kernel init and cleanup in its slot', async () => {
    const [inits, cleanups] = [cells(3), cells(3)];
    const init = kernel.markSlot(inits);
    const pool = makePool({ threads: 1, init, cleanup: kernel.markSlot(cleanups) });
    await attach(pool);
    await pool.submitSequence(0, 2, kernel.meet(cells(1), 2));
    await pool.close();
    expect(`${inits} ${cleanups}`).toBe('1,1,0 1,1,0');
  });

  test('runs nested work by itself', async () => {
    const pool = makePool(0);
    await attach(pool);
    for (const { name } of kinds) {
      for (const how of ['await', 'getSync']) {
        const parents = pool.submitSequence(0, 5, nested.parent.with(name, how));
        expect(await parents, `${name} ${how}`).toEqual(Array(5).fill('0 1'));
      }
    }
  });

  test('and exits in a task fails that task, also for an owner that is blocked', async () => {
    const pool = makePool(0);
    await attach(pool);
    expect(() => pool.submitTask(tasks.die).getSync()).toThrow(error('THREAD_LOST'));
    expect(pool.threadCount).toBe(0);
  });

  test.each([
    ['awaits', isolate.hold],
    ['is busy', (gate) => tasks.block.with(gate)],
  ])('and is terminated while its task %s loses that task alone', async (_, work) => {
    const [pool, gate] = [makePool(0), makeGate()];
    const worker = await attach(pool);
    const lost = failureOf(pool.submitTask(work(gate)));
    const queued = pool.submitTask(isolate.span());
    await gate.reachedBy(1);
    await worker.terminate();
    expect(await lost).toEqual(error('THREAD_LOST', 'terminated'));
    expect([pool.threadCount, queued.state]).toEqual([0, 'queued']);
    await attach(pool);
    expect(await queued).toBe('0 1');
  });

  test('and is terminated while the pool closes leaves nothing waiting', async () => {
    const [pool, gate] = [makePool(0), makeGate()];
    const worker = await attach(pool);
    const failures = [isolate.hold(gate), isolate.span()].map((work) =>
      failureOf(pool.submitTask(work)),
    );
    await gate.reachedBy(1);
    await Promise.all([pool.close(), worker.terminate()]);
    expect(await Promise.all(failures)).toEqual([error('THREAD_LOST'), error('CANCELLED')]);
  });

  test('and leaves a pool whose own isolates cannot start strands no task', async () => {
    const pool = makePool({ threads: 1, execArgv: ['--no-such-flag'] });
    const [worker, gate] = [await attach(pool), makeGate()];
    const failures = [isolate.hold(gate), isolate.span()].map((work) =>
      failureOf(pool.submitTask(work)),
    );
    await gate.reachedBy(1);
    await worker.terminate();
    expect(await Promise.all(failures)).toEqual([
      error('THREAD_LOST', 'terminated'),
      error('THREAD_LOST', 'no-such-flag'),
    ]);
  });
});

describe('when the owner is terminated', () => {
  async function borrow(threads) {
    const [owner, worker] = [makeWorker(), makeWorker()];
    await worker.ask('join', await owner.ask('own', threads));
    return [owner, worker];
  }

  test('serving ends, and the pool is closed', async () => {
    const [owner, worker] = await borrow(0);
    const served = worker.ask('call', 'serve');
    await owner.ask('task', 'whoAmI');
    await owner.terminate();
    await served;
    for (const { name } of kinds)
      await expect(worker.ask('submit', name, 'span'), name).rejects.toEqual(error('CLOSED'));
  });

  test.each(['submit', 'submitSync'])("a borrower's tasks settle (%s)", async (command) => {
    const [[owner, worker], gate] = [await borrow(1), makeGate()];
    const running = failureOf(worker.ask('submit', 'isolated task', 'hold', gate));
    await gate.reachedBy(1);
    const queued = failureOf(worker.ask(command, 'isolated task', 'span'));
    await untilAsync(async () => (await owner.ask('get', 'tasksQueued')) > 0);
    await owner.terminate();
    expect([await running, await queued]).toEqual([error('THREAD_LOST'), error('CANCELLED')]);
  });
});

test('a Worker that only borrows exits with its work done, and prints no warning', async () => {
  const result = await inProcess(({ ThreadPool, require }) => {
    const { Worker } = require('node:worker_threads');
    const pool = new ThreadPool(1);
    const main = `const { ThreadPool, isolated } = require('./dist/index.js');
      const { parentPort, workerData } = require('node:worker_threads');
      ThreadPool.from(workerData).submitTask(isolated(() => 42)).then((x) => parentPort.postMessage(x));`;
    new Worker(main, { eval: true, execArgv: [], workerData: pool.share() })
      .on('message', (value) => console.log(`${value}`))
      .on('exit', () => pool.close());
  });
  expect(result).toEqual(cleanExit('42\n'));
});

test('a task that is resting between repeats ends with the Worker that submitted it', async () => {
  const pool = makePool(1);
  const worker = makeWorker(pool);
  await worker.ask('repeat', 1e7, 'isolated task', 'span');
  await pool.wait();
  expect(pool.tasks()).toMatchObject([{ state: 'resting' }]);
  await worker.terminate();
  expect(pool.tasks()).toEqual([]);
});
