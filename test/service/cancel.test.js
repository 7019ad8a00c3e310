import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { MultiFuture, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { closure, isolate, kernel, kinds, scripts } from '../fixtures/stopping-kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { cells, error, forms, makeGate, makePool, range, steps, until } from '../support/tools.js';
import { DEADLINE } from '../support/waits.js';

const reason = new Error('enough');
const submits = Object.keys(forms).filter((form) => form.startsWith('submit'));
const reasonOf = (future) =>
  future.then(
    () => 'fulfilled',
    (thrown) => thrown,
  );

/** Each takes what submits with some options, and gives the future and what cancels it. */
const ways = {
  signal(submit) {
    const controller = new AbortController();
    return [submit({ signal: controller.signal }), () => controller.abort(reason)];
  },
  cancel(submit) {
    const future = submit({});
    return [future, () => future.cancel(reason)];
  },
};

describe.each(kinds)('$name', ({ mark, note, hold, span, heed, failFrom, runsOn }) => {
  test('nothing is queued with a signal that has aborted', async () => {
    const pool = makePool(1);
    const marks = cells(4);
    for (const [name, form] of Object.entries(forms)) {
      const future = form(pool, 0, 4, mark(marks, 0), { signal: AbortSignal.abort(reason) });
      expect(pool.tasksTotal).toBe(0);
      if (name.startsWith('detach')) continue;
      expect(future.state).toBe('cancelled');
      expect(await reasonOf(future)).toBe(reason);
      expect(await reasonOf(future.started)).toBe(reason);
    }
    await pool.wait();
    expect([...marks]).toEqual([0, 0, 0, 0]);
  });

  describe.each(Object.keys(ways))('by %s', (way) => {
    test.each(runsOn([0, 1]))('queued work goes at once, and alone (%i threads)', async (n) => {
      const pool = makePool(n);
      for (const form of submits) {
        const trail = cells(8);
        pool.pause();
        pool.detachTask(note(trail, 1));
        const [future, cancel] = ways[way]((o) => forms[form](pool, 0, 4, note(trail, 10), o));
        pool.detachTask(note(trail, 2));
        cancel();
        expect([future.state, pool.tasksQueued, future.cancel()]).toEqual(['cancelled', 2, false]);
        pool.unpause();
        await pool.wait();
        expect(await reasonOf(future)).toBe(reason);
        expect(steps(trail)).toEqual([1, 2]);
      }
      expect(pool.stats()).toMatchObject({ completed: 8, cancelled: 7, failed: 0 });
    });

    test.each(submits)(
      'running work is asked to stop, and its neighbour is not (%s)',
      async (form) => {
        const pool = makePool({ threads: 2, killAfter: Infinity });
        const [gate, other] = [makeGate(), makeGate()];
        const neighbour = pool.submitTask(heed(other));
        await other.reachedBy(1);
        const [future, cancel] = ways[way]((o) => forms[form](pool, 0, 100, heed(gate), o));
        await gate.reachedBy(1);
        cancel();
        expect(await reasonOf(future)).toBe(reason);
        expect([future.state, gate[0], neighbour.state]).toEqual(['cancelled', 1, 'running']);
        expect([pool.tasksQueued, pool.tasksRunning]).toEqual([0, 1]);
        expect(neighbour.cancel()).toBe(true);
        await expect(neighbour).rejects.toEqual(error('CANCELLED'));
      },
    );

    test('a race with the start has one outcome', async () => {
      const pool = makePool({ threads: 2, killAfter: Infinity });
      await pool.broadcast(span());
      let parts = 2;
      for (let round = 0; round < 1500; round++) {
        const form = submits[round % 4];
        const [marks, others] = [cells(3), cells(1)];
        const [future, cancel] = ways[way]((o) => forms[form](pool, 0, 3, mark(marks, 0), o));
        const neighbour = pool.submitTask(mark(others, 0));
        parts += 1 + (future.length ?? 1);
        if (round % 7 === 0) await (round % 2 ? setImmediate() : null);
        for (const end = performance.now() + (round % 41) / 500; performance.now() < end; );
        const inTime = cancel();
        const outcome = await reasonOf(future);
        const seen = [...marks];
        await neighbour;
        expect(outcome).toBe((inTime ?? future.state === 'cancelled') ? reason : 'fulfilled');
        expect([...marks, others[0], pool.tasksTotal]).toEqual([...seen, 1, 0]);
        expect(Math.max(...marks)).toBeLessThan(2);
        if (outcome !== reason) expect(seen).toEqual(form === 'submitTask' ? [1, 0, 0] : [1, 1, 1]);
      }
      const { completed, cancelled } = pool.stats();
      expect(completed + cancelled).toBe(parts);
    });

    test('work that has ended stays as it ended, and its successor is left alone', async () => {
      const pool = makePool(1);
      const gate = makeGate();
      const [good, cancelGood] = ways[way]((o) => pool.submitSequence(0, 2, span(), o));
      const [bad, cancelBad] = ways[way]((o) => pool.submitTask(failFrom(0), o));
      await Promise.allSettled([good, bad]);
      const successors = pool.submitAll([hold(gate), span()]);
      expect([cancelGood(), cancelBad()]).not.toContain(true);
      gate.open();
      expect([good.state, bad.state]).toEqual(['fulfilled', 'rejected']);
      expect(await successors).toEqual([undefined, '0 1']);
    });
  });

  test('cancelling a part drops the queued ones, and waits for the running one', async () => {
    const pool = makePool({ threads: 1, killAfter: Infinity });
    const gate = makeGate();
    const whole = pool.submitSequence(0, 3, hold(gate));
    const parts = [...whole];
    await gate.reachedBy(1);
    expect([parts[2].cancel(reason), whole.cancel('again')]).toEqual([true, false]);
    expect(parts.map((part) => part.state)).toEqual(['running', 'cancelled', 'cancelled']);
    expect([whole.state, whole.readyCount]).toEqual(['running', 2]);
    gate.open();
    expect(await Promise.all([whole, ...parts].map(reasonOf))).toEqual(Array(4).fill(reason));
    expect([...gate]).toEqual([1, 1, 1]);
  });

  test('a signal stops detached work, with no error event', async () => {
    const pool = makePool({ threads: 2, killAfter: Infinity });
    const errors = [];
    pool.on('error', (thrown) => errors.push(thrown));
    for (const form of Object.keys(forms).filter((name) => name.startsWith('detach'))) {
      const gate = makeGate();
      const [, cancel] = ways.signal((o) => forms[form](pool, 0, 100, heed(gate), o));
      await gate.reachedBy(1);
      cancel();
      await pool.wait();
      expect(gate[0]).toBeLessThan(3);
    }
    await pool.close();
    expect(errors).toEqual([]);
  });

  test('cancelAll stops all that has been submitted, and nothing later', async () => {
    const pool = makePool({ threads: 2, killAfter: Infinity });
    const gate = makeGate();
    const all = [pool.submitTask(heed(gate)), pool.submitSequence(0, 4, heed(gate))];
    await gate.reachedBy(2);
    for (const options of [{}, { delay: 1e6 }, { key: 1 }, { key: 1 }, { thread: 0 }, { every: 1 }])
      all.push(pool.submitTask(heed(gate), options));
    expect([pool.cancelAll(), pool.cancelAll()]).toEqual([11, 0]);
    const later = pool.submitTask(span(), { key: 1 });
    for (const future of all) await expect(future).rejects.toEqual(error('CANCELLED'));
    expect(await later).toBe('0 1');
    expect(pool.stats()).toMatchObject({ queued: 0, running: 0, completed: 1, cancelled: 11 });
  });

  test.each(['signal', 'group'])('no task starts in the place of one of its %s', async (way) => {
    for (const running of [0, 9999]) {
      const pool = makePool({ threads: 1, paused: true, killAfter: Infinity });
      const gate = makeGate();
      const controller = new AbortController();
      const work = heed(gate);
      const submit = (i) =>
        pool.submitTask(work, {
          signal: controller.signal,
          priority: Number(i === running),
        });
      const group = MultiFuture.from(range(0, 10_000).map(submit));
      pool.unpause();
      await group.started;
      await gate.reachedBy(1);
      if (way === 'signal') controller.abort(reason);
      else expect(group.cancel(reason)).toBe(true);
      expect([await reasonOf(group), group.state, gate[0]]).toEqual([reason, 'cancelled', 1]);
    }
  });

  test.each(submits)('started resolves at the start, or rejects without one (%s)', async (form) => {
    const pool = makePool({ threads: 1, paused: true });
    const gate = makeGate();
    const [first, second, third] = range(0, 3).map(() => forms[form](pool, 0, 2, hold(gate)));
    const starts = [];
    for (const future of [first, second]) reasonOf(future.started).then((how) => starts.push(how));
    await makePool(1).submitTask(() => setImmediate()); // a whole task of another pool goes by
    expect([await first.waitFor(0), starts]).toEqual([false, []]);
    pool.unpause();
    await first.started;
    expect([first.state, second.state]).toEqual(['running', 'queued']);
    second.cancel(reason);
    gate.open();
    await third;
    await third.started;
    expect(starts).toEqual(['fulfilled', reason]);
  });

  test('started resolves for a task that fails, or is cancelled, after it began', async () => {
    const pool = makePool(1);
    const gate = makeGate();
    const futures = [pool.submitTask(failFrom(0)), pool.submitTask(heed(gate))];
    const settled = Promise.allSettled(futures);
    await gate.reachedBy(1);
    futures[1].cancel();
    await settled;
    expect(await Promise.all(futures.map((each) => each.started))).toEqual([undefined, undefined]);
  });

  test.each(runsOn([0, 1]))('awaiting started is enough to start it (%i threads)', async (n) => {
    const future = makePool(n).submitTask(span());
    await future.started;
    expect(future.state).not.toBe('queued');
  });

  test('the part of a balanced loop has started, though the loop was then cancelled', async () => {
    const gate = makeGate();
    const loop = makePool(1).submitLoop(0, 100, heed(gate));
    await gate.reachedBy(1);
    loop.cancel();
    await reasonOf(loop);
    expect(await reasonOf([...loop][0].started)).toBe('fulfilled');
  });

  test('started of a part resolves while that part runs', async () => {
    const pool = makePool({ threads: 2, paused: true });
    const [gate, other] = [makeGate(), makeGate()];
    pool.detachTask(hold(other));
    const parts = [...pool.submitSequence(0, 3, hold(gate))];
    const starts = parts.map((part) => part.started);
    pool.unpause();
    await starts[0];
    expect(parts[1].state).toBe('queued');
    other.open();
    await starts[1];
    expect(parts.map((part) => part.state)).toEqual(['running', 'running', 'queued']);
    parts[2].cancel(reason);
    expect(await reasonOf(starts[2])).toBe(reason);
  });
});

describe.each(scripts)('$name', ({ name, heed, hang, hold, look, span, awaitStart }) => {
  test('thisThread shows each task its own cancellation alone', async () => {
    const pool = makePool({ threads: 1, concurrency: 3, killAfter: Infinity });
    const gate = makeGate();
    const [first, second] = range(0, 2).map(() => pool.submitTask(heed(gate)));
    await gate.reachedBy(2);
    first.cancel();
    await reasonOf(first);
    expect([gate[2], second.state]).toEqual([1, 'running']);
    expect(await pool.submitTask(look())).toEqual([false, false]);
    second.cancel();
  });

  test('a task that does not stop ends after killAfter, again and again', async () => {
    const pool = makePool({ threads: 1, killAfter: 20 });
    for (const form of submits) {
      const gate = makeGate();
      const future = forms[form](pool, 0, 3, hang(gate));
      await gate.reachedBy(1);
      const start = performance.now();
      future.cancel(reason);
      expect(await reasonOf(future)).toBe(reason);
      expect(performance.now() - start).toBeGreaterThanOrEqual(20);
      expect([future.state, pool.tasksTotal]).toEqual(['cancelled', 0]);
    }
    expect(await pool.submitTask(span())).toBe('0 1');
  });

  test('a task may await the start of its child on one thread', async () => {
    const gate = makeGate();
    await makePool(1).submitTask(awaitStart(gate, name === isolate.name));
    expect([...gate]).toEqual([1, 1, 1]);
  });

  test('close does not wait for ever for a task that was asked to stop', async () => {
    const pool = makePool({ threads: 1, killAfter: 5 });
    const future = pool.submitTask(hang(makeGate()));
    const queued = pool.submitTask(hold(makeGate()));
    await future.started;
    const closed = pool.close();
    pool.cancelAll();
    await closed;
    expect([future.state, queued.state]).toEqual(['cancelled', 'cancelled']);
  });
});

test('outside a task there is no signal', () => {
  expect([thisThread.signal, thisThread.cancelled]).toEqual([undefined, false]);
});

test('synchronous code in an isolate sees that it is cancelled', async () => {
  const gate = makeGate();
  const future = makePool({ threads: 1, killAfter: Infinity }).submitTask(isolate.poll(gate));
  await gate.reachedBy(1);
  future.cancel(reason);
  expect([await reasonOf(future), gate[2]]).toEqual([reason, 1]);
});

test.each(submits)('a closure that cancels itself starts nothing more (%s)', async (form) => {
  const seen = [];
  const future = forms[form](makePool(1), 0, 1000, () => {
    future.cancel(reason);
    seen.push([thisThread.cancelled, thisThread.signal.reason]);
  });
  expect([await reasonOf(future), seen]).toEqual([reason, [[true, reason]]]);
});

test('what a closure does after it has been given up is ignored', async () => {
  const pool = makePool({ threads: 1, killAfter: 0 });
  const gate = makeGate();
  let fail;
  const future = pool.submitTask(() => new Promise((_, reject) => (fail = reject)));
  await future.started;
  future.cancel(reason);
  const next = pool.submitTask(closure.hold(gate));
  await gate.reachedBy(1);
  fail(new Error('late'));
  await setImmediate();
  expect([await reasonOf(future), next.state, pool.tasksRunning]).toEqual([reason, 'running', 1]);
});

test('a loop of closures that has been given up calls no further index', async () => {
  const pool = makePool({ threads: 1, killAfter: 0 });
  const resumes = [];
  const loop = pool.submitLoop(0, 9, () => new Promise((go) => resumes.push(go)), { blocks: 1 });
  await loop.started;
  loop.cancel();
  await reasonOf(loop);
  resumes[0]();
  await setImmediate();
  expect(resumes).toHaveLength(1);
});

test('a closure that was given up still sees that it is cancelled', async () => {
  const gate = makeGate();
  const seen = [];
  const future = makePool({ threads: 1, killAfter: 0 }).submitTask(async () => {
    await closure.hold(gate)();
    seen.push(thisThread.cancelled, thisThread.signal?.reason);
  });
  await gate.reachedBy(1);
  future.cancel(reason);
  await reasonOf(future);
  gate.open();
  await until(() => seen.length > 0);
  expect(seen).toEqual([true, reason]);
});

test.each([
  ['await', (future) => future],
  ['getSync', async (future) => future.getSync()],
  ['waitSync', (future, pool) => pool.waitSync() && future],
])('an endless loop costs its isolate and the tasks in it, no more (%s)', async (_, wait) => {
  const pool = makePool({ threads: 1, concurrency: 2, killAfter: 10 });
  const gate = makeGate();
  const neighbour = reasonOf(pool.submitTask(isolate.hang(gate)));
  const endless = pool.submitTask(isolate.spin(gate));
  const queued = pool.submitTask(isolate.span());
  await gate.reachedBy(2);
  endless.cancel(reason);
  expect(await reasonOf(wait(endless, pool))).toBe(reason);
  expect(await neighbour).toEqual(error('THREAD_LOST', 'did not stop in time'));
  expect(await queued).toBe('0 1');
  expect(pool.stats()).toMatchObject({ running: 0, completed: 1, failed: 1, cancelled: 1 });
});

test.each([
  ['reset', (pool) => pool.reset()],
  ['resize', (pool) => pool.resize(1)],
  ['pause', (pool) => pool.pause()],
])('an endless loop is ended during a %s', async (_, change) => {
  const pool = makePool({ threads: 2, killAfter: 5 });
  const gate = makeGate();
  const endless = pool.submitTask(isolate.spin(gate), { thread: 1 });
  await gate.reachedBy(1);
  const changed = change(pool);
  endless.cancel(reason);
  expect(await reasonOf(endless)).toBe(reason);
  await changed;
  pool.unpause();
  expect(await pool.broadcast(isolate.span())).toHaveLength(pool.threadCount);
});

test('an endless range costs each isolate, and its key goes on', async () => {
  const pool = makePool({ threads: 2, killAfter: 5 });
  for (const [options, running] of [
    [{}, 2],
    [{ key: 1 }, 1],
  ]) {
    const gate = makeGate();
    const endless = pool.submitLoop(0, 100, isolate.spin(gate), options);
    const next = pool.submitTask(isolate.span(), options);
    await gate.reachedBy(running);
    endless.cancel(reason);
    expect([await reasonOf(endless), await next, gate[0]]).toEqual([reason, '0 1', running]);
  }
  expect(pool.stats()).toMatchObject({ running: 0, completed: 2, failed: 0, cancelled: 2 });
});

test('an endless loop is ended while the owner is blocked on another pool', async () => {
  const [pool, other] = [makePool({ threads: 1, killAfter: 5 }), makePool(1)];
  const [gate, arrived] = [makeGate(), cells(1)];
  const endless = pool.submitTask(isolate.spin(gate));
  pool.detachTask(kernel.meet(arrived, 2));
  await gate.reachedBy(1);
  other.detachTask(kernel.meet(arrived, 2));
  endless.cancel();
  const ended = other.waitSync(DEADLINE);
  Atomics.add(arrived, 0, 2);
  expect(ended, 'the kernel behind the endless loop has run').toBe(true);
});

test.each(['heed', 'spin'])('an isolated task can cancel its child (%s)', async (probe) => {
  const pool = makePool({ threads: 2, killAfter: probe === 'spin' ? 5 : Infinity });
  expect(await pool.submitTask(isolate.cancelChild(makeGate(), probe), { thread: 0 })).toBe(
    'enough',
  );
});

test('a kernel is never killed, and its future waits for it', async () => {
  const pool = makePool({ threads: 1, killAfter: 0 });
  const gate = makeGate();
  const future = pool.submitTask(kernel.hold(gate));
  await gate.reachedBy(1);
  future.cancel(reason);
  // A pool's timers fire in order, so killAfter has passed once this has expired.
  const marker = pool.submitTask(kernel.span(), { queueTimeout: 1 });
  await expect(marker).rejects.toEqual(error('TIMEOUT'));
  expect([await future.waitFor(0), future.state]).toEqual([false, 'running']);
  gate.open();
  expect([await reasonOf(future), gate[2]]).toEqual([reason, 1]);
});

test('a signal has one listener for many tasks, and none once they have ended', async () => {
  const pools = [makePool(2), makePool(1)];
  const controller = new AbortController();
  const { signal } = controller;
  const endings = [(pool) => pool.unpause(), (pool) => pool.purge(), () => controller.abort()];
  for (const end of endings) {
    for (const pool of pools) {
      pool.pause();
      for (const { span } of kinds)
        for (const form of Object.values(forms)) form(pool, 0, 3, span(), { signal });
    }
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    pools.forEach(end);
    for (const pool of pools) await pool.wait();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  }
});

test('cancelling prints no warning, leaves no rejection unhandled, and frees the process', async () => {
  const result = await inProcess(({ ThreadPool, kinds }) => {
    const pool = new ThreadPool(1);
    const controller = new AbortController();
    const options = { signal: controller.signal, delay: 1e6 };
    for (const { span } of kinds) {
      for (let i = 0; i < 100; i++) void pool.submitTask(span(), options).started;
      pool.submitSequence(0, 3, span(), { delay: 1e6 }).cancel(new Error('enough'));
      pool.submitAll([span(), span()], options);
    }
    controller.abort();
    pool.submitTask(() => {}, options);
  });
  expect(result).toEqual(cleanExit());
});
