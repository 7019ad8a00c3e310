import { on, once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { Channel, Latch, loadTasks, ThreadPool, thisThread } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as guest from '../fixtures/guest.js';
import { closure, isolate, kernel, kernels } from '../support/kinds.js';
import { cleanExit, inProcess, root } from '../support/processes.js';
import { cells, error, makeGate, makePool } from '../support/tools.js';
import { withDeadline } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/guest.js', import.meta.url));
const life = loadTasks(new URL('../fixtures/life.js', import.meta.url));

/** A pool whose tasks are cancelled when the test ends. */
function stallingPool(options) {
  const pool = new ThreadPool({ threads: 1, stallWarning: 20, killAfter: 0, ...options });
  onTestFinished(() => pool.close({ timeout: 0 }).catch(() => pool.close().catch(() => {})));
  return pool;
}

/** The next warning that has all of `parts`. A pool may stall briefly while its tasks are starting. */
function nextStall(...parts) {
  const warnings = on(process, 'warning');
  const find = async () => {
    for await (const [{ code, message }] of warnings)
      if (code === 'BOBBIN_STALL' && parts.every((part) => message.includes(part))) return message;
  };
  return withDeadline(find(), { what: `a stall warning with ${parts.join(', ')}` });
}

describe('the stall warning', () => {
  test('names the tasks that hold the slots and those that are queued, and points to after', async () => {
    const pool = stallingPool({ name: 'app', threads: 2 });
    const read = () => '{}';
    const handle = async () => await config;
    pool.detachTask(handle);
    pool.detachTask(handle, { label: 'request 7' });
    const config = pool.submitTask(read).then(JSON.parse, () => {});
    expect((await nextStall()).split('\n')).toEqual([
      'The pool "app" has stalled: no task has started or ended for 20 ms.',
      'Running:',
      '  closure "handle", in slot 0, awaits a promise',
      '  closure "request 7", in slot 1, awaits a promise',
      'Queued:',
      '  closure "read"',
      expect.stringContaining('`after`'),
    ]);
  });

  test.each([
    [
      'a closure',
      (latch) => guest.awaitLatch.bind(null, latch),
      (latch) => () => latch.countDown(),
      /awaitLatch", in slot 0, awaits a latch/,
    ],
    [
      'an isolated task',
      (latch) => tasks.awaitLatch.with(latch),
      (latch) => tasks.release.with(latch),
      /"awaitLatch", in slot 0, awaits a latch\nQueued:\n {2}isolated task "release"/,
    ],
    [
      'a blocked isolate',
      (latch) => tasks.blockOnLatch.with(latch),
      () => kernels.text.with(''),
      /"blockOnLatch", in slot 0, awaits a latch\nQueued:\n {2}kernel "text"/,
    ],
  ])(
    'says that %s waits for a latch that a queued task would release',
    async (_, wait, release, text) => {
      const [pool, latch] = [stallingPool(), new Latch(1)];
      await pool.submitTask(tasks.innocent);
      const futures = [pool.submitTask(wait(latch)), pool.submitTask(release(latch))];
      const message = await nextStall();
      expect(message).toMatch(text);
      expect(message).toContain('a queued task that would release it cannot start');
      latch.countDown();
      await Promise.all(futures);
    },
  );

  test('says that an isolated task awaits a channel, or a task that has its key', async () => {
    const pool = stallingPool({ threads: 2 });
    await pool.broadcast(tasks.innocent);
    pool.detachTask(tasks.awaitChannel.with(new Channel()), { thread: 1 });
    pool.detachTask(tasks.awaitGrandchild.with(0), { key: 0 });
    const message = await nextStall('awaitChannel', 'its key');
    expect(message).toContain('"awaitChannel", in slot 1, awaits a channel');
    expect(message).toContain('awaits a task that waits for its key');
  });

  test('says that a kernel waits for a channel', async () => {
    const [pool, channel] = [stallingPool(), new Channel({ capacity: 1 })];
    pool.submitTask(kernels.produce.with(0, 5, cells(3), channel)).catch(() => {});
    pool.detachTask(isolate.span());
    expect(await nextStall()).toMatch(/kernel "produce", in slot 0, waits for a channel/);
  });

  test.each([
    ['its own future', (_, own) => own],
    ['a task that is `after` it', (pool, own) => pool.submitTask(kernel.span(), { after: [own] })],
    [
      'a task that waits for its key',
      (pool) => pool.submitTask(async () => await pool.submitTask(() => {}, { key: 'k' })),
    ],
  ])('says that a task awaits %s', async (what, find) => {
    const pool = stallingPool({ threads: 2 });
    const own = pool.submitTask(async () => await find(pool, own), { key: 'k' });
    expect(await nextStall()).toContain(`awaits ${what}`);
  });

  test.each([
    ['a kernel', (gate) => kernel.hold(gate), 'kernel'],
    ['an isolate that cannot be ended yet', (gate) => life.block.with(gate), 'isolated task'],
  ])('says that %s has ignored a request to stop', async (_, hold, kind) => {
    const [pool, gate] = [stallingPool({ killAfter: Infinity }), makeGate()];
    await pool.submitTask(life.whoAmI);
    const future = pool.submitTask(hold(gate), { label: 'deaf' });
    await gate.reachedBy(1);
    future.cancel();
    expect(await nextStall()).toContain(
      `${kind} "deaf", in slot 0, has not returned\nA task has been asked to stop`,
    );
  });

  test('comes with nothing queued if a module never loads, or an exposed function awaits the pool', async () => {
    stallingPool().detachTask(loadTasks('data:text/javascript,await new Promise(() => {})').never);
    expect(await nextStall()).toContain('awaits its module');
    const pool = stallingPool({ expose: { f: () => pool.wait() } });
    pool.detachTask(() => thisThread.owner.f());
    expect(await nextStall()).toContain('awaits thisThread.owner.f()');
  });

  test('says that a task awaits its owner, or its module', async () => {
    const pool = stallingPool({ threads: 2, expose: { f: guest.hang } });
    await pool.submitTask(life.whoAmI, { thread: 0 });
    pool.detachTask(life.ask.with('f'), { thread: 0 });
    pool.detachTask(loadTasks('data:text/javascript,await new Promise(() => {})').never, {
      thread: 1,
    });
    pool.detachTask(kernel.span());
    const message = await nextStall('"ask", in', '"never", in');
    expect(message).toContain('"ask", in slot 0, awaits thisThread.owner.f()');
    expect(message).toContain('"never", in slot 1, awaits its module');
  });

  describe.each([
    ['a closure', guest.hang],
    ['an isolated', tasks.hang],
  ])('names %s', (_, hang) => {
    test.each(['init', 'cleanup'])(
      '%s that never settles, and a timeout ends the close',
      async (hook) => {
        const pool = stallingPool({ [hook]: hang });
        const queued = pool.submitTask(kernel.span()).catch(({ code }) => code);
        const closed = pool.close().catch(({ code }) => code);
        expect(await nextStall()).toContain(`the pool's ${hook}, in slot 0, has not settled`);
        await expect(pool.close({ timeout: 1 })).rejects.toEqual(error('TIMEOUT', 'within 1 ms'));
        expect(await queued).toBe(hook === 'init' ? 'ERR_BOBBIN_CANCELLED' : '0 1');
        await closed;
        expect(pool.threadCount).toBe(0);
      },
    );
  });

  test('comes once for a stall, and never for tasks that are busy or hold nothing up', async () => {
    const [gate, warnings] = [makeGate(), []];
    const note = ({ message }) => warnings.push(/"(.*)" has/.exec(message)[1]);
    process.on('warning', note);
    onTestFinished(() => process.off('warning', note));
    const start = (name, running, queue, options) => {
      const pool = stallingPool({ name, ...options });
      pool.detachTask(running);
      queue(pool);
      return pool;
    };
    const queueOne = (pool) => pool.detachTask(() => {});
    start('busy kernel', kernel.hold(gate), (pool) => pool.detachTask(kernel.span()));
    const busy = stallingPool({ name: 'busy isolate' });
    await busy.submitTask(life.whoAmI);
    busy.detachSequence(0, 2, life.block.with(gate));
    start('nothing queued', guest.hang, () => {});
    start('delayed', guest.hang, (pool) => pool.detachTask(() => {}, { delay: 1e6 }));
    start('turned off', guest.hang, queueOne, { stallWarning: 0 });
    const paused = start('paused', closure.hold(gate), queueOne);
    await gate.reachedBy(3);
    paused.pause();
    warnings.length = 0;
    // Each of these takes longer to be reported than the others would.
    for (const name of ['first', 'second']) {
      start(name, guest.hang, queueOne, { stallWarning: 200 });
      await nextStall();
    }
    gate.open();
    expect(warnings).toEqual(['first', 'second']);
  });
});

describe.concurrent('when nothing else in the process could end the wait, the warning comes at once', () => {
  test.for(['closure', 'isolated', 'init', 'cleanup', 'isolated init'])(
    '%s',
    async (kind, { expect }) => {
      const result = await inProcess(async ({ ThreadPool, loadTasks, Latch }, kind) => {
        const { awaitLatch, hang } = loadTasks('test/fixtures/guest.js');
        const never = () => new Promise(() => {});
        const hooks = {
          init: { init: never },
          cleanup: { cleanup: never },
          'isolated init': { init: hang },
        };
        const pool = new ThreadPool({ threads: 1, stallWarning: 1e9, ...hooks[kind] });
        process.removeAllListeners('warning').on('warning', ({ code, message }) => {
          console.log(code, message.split('\n')[0]);
          process.exit(0);
        });
        const work = { closure: never, isolated: awaitLatch.with(new Latch(1)) }[kind];
        if (work) pool.detachSequence(0, 2, work);
        else pool.close();
      }, kind);
      expect(result).toEqual(
        cleanExit(
          'BOBBIN_STALL A pool has stalled: nothing else in the process is left to end its wait.\n',
        ),
      );
    },
  );

  test('but not for a wait that its signal will end', async ({ expect }) => {
    const result = await inProcess(async ({ ThreadPool, Channel }) => {
      const pop = () => new Channel().pop({ signal: AbortSignal.timeout(1500) }).catch(() => {});
      const pool = new ThreadPool(1);
      await Promise.all([pool.submitTask(pop), pool.submitTask(() => {})]);
    });
    expect(result).toEqual(cleanExit());
  });

  test("but not while a task awaits Node's own work, and the program's beforeExit is left alone", async ({
    expect,
  }) => {
    const result = await inProcess(async ({ ThreadPool, loadTasks, cells }) => {
      const { hashUntil } = loadTasks('test/fixtures/guest.js');
      const [pool, stop] = [new ThreadPool({ threads: 1, stallWarning: 1e9 }), cells(1)];
      // Another pool's timed warning shows that the first has been looked at often enough.
      const clock = new ThreadPool({
        name: 'clock',
        threads: 1,
        stallWarning: 1500,
        keepAlive: false,
      });
      clock.detachSequence(0, 2, () => new Promise(() => {}));
      process.removeAllListeners('warning').on('warning', ({ message }) => {
        console.log(message.split(':')[0]);
        Atomics.store(stop, 0, 1);
      });
      process.on('beforeExit', () => console.log('beforeExit'));
      await pool.submitSequence(0, 2, hashUntil.with(stop));
      console.log('done');
    });
    expect(result).toEqual(cleanExit('The pool "clock" has stalled\ndone\nbeforeExit\n'));
  });
});

describe('a closure that returns a future which needs it fails with a deadlock error', () => {
  test.each([
    ['its own', (_, own) => own],
    ["a dependent's", (pool, own) => pool.submitTask(kernel.span(), { after: [own] })],
  ])('%s', async (_, find) => {
    const pool = makePool(2);
    let returned;
    const own = pool.submitTask(() => {
      returned = find(pool, own);
      return returned;
    });
    await expect(own).rejects.toEqual(error('DEADLOCK', 'returned a future'));
    await expect(returned).rejects.toMatchObject({ name: 'BobbinError' });
  });
});

describe('close with a timeout', () => {
  test('resolves if the pool closes in time', async () => {
    const pool = makePool(1);
    const future = pool.submitTask(isolate.span());
    await pool.close({ timeout: 1e6 });
    expect([await future, pool.threadCount]).toEqual(['0 1', 0]);
  });

  test.each([kernel, closure, isolate])(
    'cancels a running $name and the queue, and rejects',
    async (kind) => {
      const [pool, gate] = [makePool({ threads: 1, killAfter: 0 }), makeGate()];
      const futures = [pool.submitTask(kind.hold(gate)), pool.submitTask(kind.span())];
      await gate.reachedBy(1);
      await expect(pool.close({ timeout: 1 })).rejects.toEqual(error('TIMEOUT'));
      expect(futures[1].state).toBe('cancelled');
      gate.open();
      await expect(futures[0]).rejects.toEqual(error('CANCELLED'));
      await pool.close();
    },
  );

  test("in a Worker of the user's cancels that thread's tasks alone", async () => {
    const pool = makePool({ threads: 1, killAfter: 0 });
    const source = `const { ThreadPool } = require(${JSON.stringify(join(root, 'dist/index.cjs'))});
      const { parentPort, workerData } = require('node:worker_threads');
      const pool = ThreadPool.from(workerData);
      const ends = [pool.submitTask(() => new Promise(() => {})), pool.close({ timeout: 1 })];
      Promise.allSettled(ends).then((all) => parentPort.postMessage(all.map(({ reason }) => reason.code)));`;
    const delayed = pool.submitTask(kernel.span(), { delay: 1e6 });
    const worker = new Worker(source, { eval: true, workerData: pool.share() });
    expect(await once(worker, 'message')).toEqual([['ERR_BOBBIN_CANCELLED', 'ERR_BOBBIN_TIMEOUT']]);
    expect(delayed.state).toBe('queued');
  });

  test('gives up on the cleanup of a Worker that a resize is stopping', async () => {
    const pool = new ThreadPool({ threads: 0, cleanup: tasks.hang, stallWarning: 20 });
    const source = `require(${JSON.stringify(join(root, 'dist/index.cjs'))})
      .ThreadPool.from(require('node:worker_threads').workerData).serve();`;
    const worker = new Worker(source, { eval: true, workerData: pool.share() });
    await pool.submitTask(isolate.span());
    pool.resize(0);
    expect(await nextStall()).toContain('cleanup, in a Worker that serves it');
    await expect(pool.close({ timeout: 1 })).rejects.toEqual(error('TIMEOUT'));
    await worker.terminate();
    await expect(pool.close()).rejects.toEqual(error('TIMEOUT'));
  });

  test('refuses a time that is none', () => {
    for (const timeout of [-1, Number.NaN, '1'])
      expect(() => makePool(0).close({ timeout })).toThrow(error('INVALID_ARGUMENT', 'timeout'));
    expect(() => makePool({ stallWarning: -1 })).toThrow(error('INVALID_ARGUMENT', 'stallWarning'));
  });
});
