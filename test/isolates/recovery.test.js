import { once } from 'node:events';
import { join } from 'node:path';
import { loadTasks } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { isolate, kernel } from '../support/kinds.js';
import { cleanExit, inProcess, makeFolder } from '../support/processes.js';
import { inProcesses } from '../support/runtime.js';
import { cells, error, makeGate, makePool, needsThreads, range, until } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/life.js', import.meta.url));
const nested = loadTasks(new URL('../fixtures/life-nesting.js', import.meta.url));
const resourceLimits = { maxOldGenerationSizeMb: 24 };
const failureOf = (future) => future.then(expect.unreachable, (reason) => reason);

/** The Workers that this thread starts from now until the test ends. */
function watchWorkers() {
  const workers = [];
  const note = (worker) => workers.push(worker);
  process.on('worker', note);
  onTestFinished(() => process.off('worker', note));
  return workers;
}

describe.each([
  ['process.exit', { message: 'It exited with code 3' }],
  ['a throw from a timer', { name: 'RangeError', message: 'stray' }],
  ['an unhandled rejection', { name: 'RangeError', message: 'stray' }],
  ['the heap limit', { message: expect.stringMatching('memory') }],
])('an isolate that dies of %s', (how, cause) => {
  test('rejects the tasks that it was running, with the cause, and no other', async () => {
    const pool = makePool({ threads: 1, concurrency: 2, resourceLimits });
    const [bystander, fuse] = [makeGate(), makeGate()];
    const running = [isolate.hold(bystander), tasks.dieAfter.with(fuse, how)].map((work) =>
      failureOf(pool.submitTask(work)),
    );
    const queued = [isolate, kernel, isolate].map(({ span }) => pool.submitTask(span()));
    await Promise.all([bystander.reachedBy(1), fuse.reachedBy(1)]);
    fuse.open();
    for (const failure of await Promise.all(running)) {
      expect(failure).toEqual(error('THREAD_LOST'));
      expect(failure.cause).toMatchObject(cause);
    }
    expect(await Promise.all(queued)).toEqual(Array(3).fill('0 1'));
    expect(pool.tasksTotal).toBe(0);
  });

  test('is replaced by one that runs init, while the others work on', async () => {
    const [inits, gate] = [cells(2), makeGate()];
    const pool = makePool({ threads: 2, init: tasks.prepare.with(inits), resourceLimits });
    const other = pool.submitTask(isolate.hold(gate));
    await gate.reachedBy(1);
    await expect(pool.submitTask(tasks.die.with(how))).rejects.toEqual(error('THREAD_LOST'));
    expect(await pool.submitTask(tasks.readState)).toMatch('prepared');
    gate.open();
    await other;
    expect((await pool.submitSequence(0, 2, isolate.meet(cells(1), 2))).sort()).toEqual([0, 1]);
    expect([pool.threadCount, ...inits.toSorted()]).toEqual([2, 1, 2]);
  });

  test('is replaced while the owner is blocked', () => {
    const pool = makePool({ threads: 1, init: tasks.prepare.with(cells(1)), resourceLimits });
    const [doomed, next] = [pool.submitTask(tasks.die.with(how)), pool.submitTask(tasks.readState)];
    expect(() => doomed.getSync()).toThrow(
      expect.objectContaining({
        code: 'ERR_BOBBIN_THREAD_LOST',
        cause: expect.objectContaining(cause),
      }),
    );
    expect(next.getSync()).toBe('prepared 0');
  });
});

test('a pool outlives many deaths in a row, each of which fails one part', async () => {
  const pool = makePool(2);
  const parts = pool.submitSequence(0, 8, tasks.die.with('process.exit'));
  expect(await Promise.allSettled([...parts])).toEqual(
    Array(8).fill({ status: 'rejected', reason: error('THREAD_LOST', 'was lost') }),
  );
  await expect(pool.submitLoop(0, 1000, tasks.die.with('process.exit'))).rejects.toEqual(
    error('THREAD_LOST'),
  );
  expect((await pool.submitSequence(0, 2, isolate.meet(cells(1), 2))).sort()).toEqual([0, 1]);
});

test('an isolate that dies idle is replaced with a warning, and fails no task', async () => {
  const [workers, pool, gate] = [watchWorkers(), makePool(1), makeGate()];
  const dead = await pool.submitTask(tasks.dieIdle.with(gate));
  const warning = once(process, 'warning');
  gate.open();
  expect(await warning).toEqual([error('THREAD_LOST', 'code 3')]);
  await until(() => workers.length === 2);
  expect(await pool.submitTask(tasks.whoAmI)).toEqual({ index: 0, threadId: dead + 1 });
});

test('an isolate that handles its uncaught exceptions lives on', async () => {
  expect(await makePool(1).submitTask(tasks.survive)).toBe('stray');
});

test("a lost detached task is the pool's 'error' event", async () => {
  const pool = makePool(1);
  pool.detachTask(tasks.die);
  expect(await once(pool, 'error')).toEqual([error('THREAD_LOST', 'code 3')]);
});

test('a parent hears that its child was lost', async () => {
  needsThreads('thisThread.pool');
  for (const threads of [1, 2]) {
    const pool = makePool(threads);
    await expect(pool.submitTask(nested.awaitChildThatDies)).rejects.toEqual(error('THREAD_LOST'));
    await pool.wait();
  }
});

test("a dead isolate's queued isolated tasks run, and its other work is reported", async () => {
  const [pool, seen] = [makePool(1), cells(3)];
  const reported = once(pool, 'error');
  await expect(pool.submitTask(nested.leaveChildrenAndDie.with(seen))).rejects.toEqual(
    error('THREAD_LOST'),
  );
  expect(await reported).toEqual([error('THREAD_LOST', '2 detached kernels or closures')]);
  pool.unpause();
  await pool.wait();
  expect([...seen]).toEqual([0, 0, 1]);
});

test.each([
  ['goes on', (pool) => once(pool, 'error')],
  ['closes', (pool) => pool.close()],
])(
  "a dead isolate's detached child fails as the 'error' event of a pool that %s",
  async (_, end) => {
    needsThreads('thisThread.pool');
    const [pool, reported] = [makePool(1), []];
    pool.on('error', ({ message }) => reported.push(message));
    await expect(pool.submitTask(nested.leaveFailingChildAndDie)).rejects.toEqual(
      error('THREAD_LOST'),
    );
    pool.unpause();
    await end(pool);
    expect(reported).toEqual(['bad 0']);
  },
);

test.each([0, 1])(
  'a task passes over isolate %i while it is busy between tasks',
  async (thread) => {
    const [pool, fuse, gate] = [makePool(2), makeGate(), makeGate()];
    await pool.broadcast(isolate.span());
    await pool.submitTask(tasks.blockIdle.with(fuse, gate), { thread });
    fuse.open();
    await gate.reachedBy(1);
    expect((await pool.submitTask(tasks.whoAmI)).index).toBe(1 - thread);
  },
);

test.each(['pause', 'reset', 'close'])('a death during a %s keeps the queue', async (control) => {
  const [pool, fuse] = [makePool(1), makeGate()];
  const doomed = failureOf(pool.submitTask(tasks.dieAfter.with(fuse)));
  const queued = pool.submitTask(isolate.span());
  await fuse.reachedBy(1);
  const controlled = pool[control]();
  fuse.open();
  expect(await doomed).toEqual(error('THREAD_LOST'));
  await controlled;
  pool.unpause();
  expect(await queued).toBe('0 1');
});

test('a death in cleanup rejects close', async () => {
  const pool = makePool({ threads: 2, cleanup: tasks.die });
  await expect(pool.close()).rejects.toEqual(error('THREAD_LOST', 'code 3'));
});

test('a death neither ends the process nor lets it exit before the queue has run', async () => {
  const result = await inProcess(({ ThreadPool, loadTasks, isolate }) => {
    const pool = new ThreadPool(1);
    pool.submitTask(loadTasks('test/fixtures/life.js').die).catch(({ code }) => console.log(code));
    pool.submitTask(isolate.span()).then(console.log);
  });
  expect(result).toEqual(cleanExit('ERR_BOBBIN_THREAD_LOST\n0 1\n'));
});

describe('an isolate that cannot start is not restarted for ever', () => {
  const preload = (source) => ['--require', join(makeFolder({ 'pre.cjs': source }), 'pre.cjs')];

  test.each([
    // A process prints the reason, and its error has only the exit code.
    [
      'a flag is unknown',
      () => ({ execArgv: ['--no-such-flag'] }),
      ...(inProcesses ? ['code 9', 2] : ['no-such-flag', 0]),
    ],
    [
      'a preload throws',
      () => ({ execArgv: preload('throw Error("no")') }),
      inProcesses ? 'code 1' : ': no$',
      2,
    ],
    ['a preload exits', () => ({ execArgv: preload('process.exit(5)') }), 'code 5', 2],
  ])('when %s, and each submission tries once more', async (_, options, why, each) => {
    const [workers, pool] = [watchWorkers(), makePool({ threads: 2, ...options() })];
    for (const attempt of [1, 2]) {
      await expect(pool.submitTask(isolate.span())).rejects.toEqual(error('THREAD_LOST', why));
      expect(await pool.submitTask(kernel.span())).toBe('0 1');
      expect(workers.length).toBe(attempt * each);
    }
    await pool.reset({ execArgv: [] });
    expect(await pool.submitTask(isolate.span())).toBe('0 1');
  });

  test('when it dies in init, which rejects ready and the waiting tasks', async () => {
    const starts = cells(2);
    const pool = makePool({ threads: 1, init: tasks.dieStarting.with(starts) });
    const failures = [pool.ready, pool.submitTask(isolate.span())].map(failureOf);
    expect(await Promise.all(failures)).toEqual(Array(2).fill(error('THREAD_LOST', 'code 3')));
    await pool.close();
    expect(starts[0]).toBe(1);
  });

  test('when a replacement dies in init', async () => {
    const starts = Object.assign(cells(2), { 1: 1 });
    const pool = makePool({ threads: 1, init: tasks.dieStarting.with(starts) });
    await pool.ready;
    starts[1] = 0;
    const failures = [tasks.die, isolate.span()].map((work) => failureOf(pool.submitTask(work)));
    expect(await Promise.all(failures)).toEqual([
      error('THREAD_LOST', 'was lost'),
      error('THREAD_LOST', 'could not be started'),
    ]);
    await pool.close();
    expect(starts[0]).toBe(2);
  });

  test('when three in a row die before they have run a task', async () => {
    needsThreads("a Worker's port");
    const workers = watchWorkers();
    const execArgv = preload(`const { port } = require('node:worker_threads').workerData;
      const post = port.postMessage.bind(port);
      port.postMessage = (message) => {
        post(message);
        if (message.type === 'ready') process.exit(5);
      };`);
    const pool = makePool({ threads: 1, execArgv });
    const failures = range(0, 2).map(() => failureOf(pool.submitTask(isolate.span())));
    expect(await Promise.all(failures)).toEqual(Array(2).fill(error('THREAD_LOST', 'code 5')));
    await pool.close();
    expect(workers.length).toBe(3);
  });
});
