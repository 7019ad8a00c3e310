// The operations that submit work directly.
import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { MultiFuture, move, shared, spawn, ThreadPool } from 'bobbin';
import { Mode, work } from './tasks.js';

export const range = (length, first = 0) => Array.from({ length }, (_, i) => first + i);

const givesAt = (value, at) => assert.equal(value, at);
const givesEach = (values, at) => assert.deepEqual(values, range(values.length, at));

/** Reads at most `most` numbers, which a kernel sends as bytes. */
export async function read(values, most) {
  const seen = [];
  for await (const value of values) {
    if (seen.push(Buffer.isBuffer(value) ? value.readInt32LE() : value) === most) break;
  }
  return seen;
}

/** Calls `act` now, or a few iterations of the event loop later. */
export function soon(round, act) {
  const iterations = round.random.integer(0, 3);
  const later = async () => {
    for (let i = 0; i < iterations; i++) await setImmediate();
    act();
  };
  round.expect('soon', later());
}

/** Random options for a task, and the failures that they allow. */
function draw(round) {
  const { random, pool, futures } = round;
  const stopping = round.has('stopping');
  const options = {
    ...random.some(3, { priority: () => random.pick([-32768, -1, 1, 2, 500, 32767]) }),
    ...random.some(12, {
      label: () => 'label',
      delay: () => random.integer(0, 3),
      after: futures.length && (() => [random.pick(futures), random.pick(futures)]),
      timeout: stopping && (() => random.pick([0.05, 1, 20])),
      queueTimeout: stopping && (() => random.pick([0.05, 1, 20])),
      signal: stopping && (() => abortedSoon(round)),
    }),
  };
  const placement = random.integer(1, 12);
  if (placement === 1) options.key = random.integer(0, 3);
  if (placement === 2 && !round.has('resizing') && !round.has('sharing')) {
    options.thread = random.integer(0, pool.threadCount - 1);
  }
  const may = [
    options.after && 'DEPENDENCY',
    (options.timeout || options.queueTimeout) && 'TIMEOUT',
    options.signal && 'PLANNED',
  ];
  return { options, may: may.filter(Boolean) };
}

export function abortedSoon(round) {
  const controller = new AbortController();
  soon(round, () => controller.abort(new Error('planned')));
  return controller.signal;
}

function drawMode(round, kind) {
  const mode = round.random.pick([Mode.plain, Mode.plain, Mode.plain, Mode.yield, Mode.fork]);
  if (mode !== Mode.yield || kind === 'kernel') return mode;
  if (!round.has('async')) return Mode.plain;
  round.needLoop();
  return mode;
}

/** Does one of the things that can be done with a future. */
function use(round, future) {
  const { random } = round;
  round.futures[random.integer(0, Math.min(round.futures.length, 7))] = future;
  const quietly = (promise) =>
    round.expect(
      'use',
      promise.catch((error) => assert(!(error instanceof assert.AssertionError), error)),
    );
  if (random.oneIn(10)) quietly(future.started);
  if (random.oneIn(10)) {
    const agrees = (done) => assert(!done || future.done);
    round.expect('waitFor', future.waitFor(random.integer(0, 2)).then(agrees));
  }
  if (!(future instanceof MultiFuture)) return;
  if (random.oneIn(10)) quietly(future.any());
  if (random.oneIn(10))
    quietly(read(future).then(({ length }) => assert.equal(length, future.length)));
  if (random.oneIn(10)) quietly(MultiFuture.from([...future]));
}

/** Blocks, if that is not certain to hang. A deadlock error needs a reason. */
export function block(round, wait, may = []) {
  if (round.tethered > 0) return;
  const paused = [round.pool, ...round.groups].some((each) => each.paused);
  round.note('  blocks');
  try {
    wait();
  } catch (error) {
    round.ledger.explain(error, paused || round.loopNeeded ? [...may, 'DEADLOCK'] : may);
  }
}

/** One of the eight forms. */
function submitForm(round) {
  const { random, cells } = round;
  const kind = round.kind();
  const detached = random.oneIn(3);
  const shape = random.pick(['Task', 'Task', 'Loop', 'Blocks', 'Sequence']);
  const length = random.integer(1, random.pick([4, 40]));
  const { options, may } = draw(round);
  const fails = random.oneIn(15);
  const mode = fails ? Mode.fail : drawMode(round, kind);
  const cancels = !detached && round.has('stopping') && random.oneIn(6);
  if (fails) may.push('PLANNED');
  if (cancels) may.push('CANCELLED');
  if (detached) for (const failure of may) round.detachedFailures.add(failure);
  if (options.after) round.needLoop();

  let tasks = shape === 'Sequence' ? length : 1;
  if (shape === 'Blocks' || (shape === 'Loop' && random.oneIn(2))) {
    const n = random.integer(1, 9);
    const bySize = random.oneIn(2);
    options[bySize ? 'blockSize' : 'blocks'] = n;
    tasks = bySize ? Math.ceil(length / n) : Math.min(n, length);
  }
  const check = {
    Task: givesAt,
    Sequence: givesEach,
    Blocks: (values, at) => assert.deepEqual([values.length, values[0]], [tasks, at]),
  }[shape];
  const method = (detached ? 'detach' : 'submit') + shape;
  const target = round.target();
  const name = `${target.constructor.name}.${method} ${kind} mode ${mode} ${Object.keys(options)}`;
  const future = round.enter(name, { cells: length, tasks, may, fails, detached, check }, (at) => {
    const marks = work(kind, 'mark', cells, at, length, mode);
    return shape === 'Task'
      ? target[method](marks, options)
      : target[method](0, length, marks, options);
  });
  if (!future) return;
  use(round, future);
  if (cancels) soon(round, () => future.cancel());
  if (round.has('blocking') && random.oneIn(5)) {
    const races = shape !== 'Task' && random.oneIn(3);
    block(round, () => (races ? future.anySync() : future.getSync()), may);
  }
}

/** Many tasks, each from a call of its own. */
function burst(round) {
  const { random, cells, pool } = round;
  if (round.has('bounded')) return;
  const kind = round.kind();
  const detached = !random.oneIn(4);
  const length = random.integer(1, kind === 'kernel' && detached ? 8000 : 400);
  const expected = { cells: length, calls: length, detached, outlived: true, check: givesEach };
  round.enter(`${length} of ${kind}`, expected, (at) => {
    const futures = [];
    for (let i = at; i < at + length; i++) {
      const marks = work(kind, 'mark', cells, i, 1, Mode.plain);
      if (detached) pool.detachTask(marks);
      else futures.push(pool.submitTask(marks));
    }
    return detached || Promise.all(futures);
  });
}

/** Many tasks from one call. */
function flood(round) {
  const kind = round.kind();
  const length = round.random.integer(1, { kernel: 500_000, isolated: 8000, closure: 1000 }[kind]);
  round.enter(`${length} of ${kind}`, { cells: length, detached: true }, (at) =>
    round.pool.detachSequence(0, length, work(kind, 'mark', round.cells, at, length, Mode.plain)),
  );
}

/** Awaits one task after another, so that threads keep falling asleep as work arrives. */
function rally(round) {
  const { cells, pool } = round;
  const kind = round.kind();
  const expected = {
    cells: 30,
    calls: 30,
    may: round.has('closing') ? ['CLOSED'] : [],
    outlived: true,
  };
  round.enter(kind, expected, async (at) => {
    for (let i = 0; i < 30; ) i = await pool.submitTask(work(kind, 'step', cells, at, 1, i));
  });
}

function submitAll(round) {
  const kinds = range(round.random.integer(1, 12)).map(() => round.kind());
  const invokes = round.random.oneIn(2);
  const { options, may } = invokes ? { may: [] } : draw(round);
  if (options?.after) round.needLoop();
  round.enter(
    `${kinds} ${Object.keys(options ?? {})}`,
    { cells: kinds.length, may, check: givesEach },
    (at) => {
      const works = kinds.map((kind, i) => work(kind, 'mark', round.cells, at + i, 1, Mode.plain));
      return invokes ? round.pool.invoke(...works) : round.pool.submitAll(works, options);
    },
  );
}

function broadcast(round) {
  const kind = round.kind();
  const runs = shared(Int32Array, 1);
  const may = round.has('resizing') || round.has('sharing') ? ['THREAD_LOST'] : [];
  const check = (values) => assert.equal(runs[0], values.length);
  round.enter(kind, { cells: 0, may, check }, () =>
    round.pool.broadcast(work(kind, 'mark', runs, 0, 1, Mode.plain)),
  );
}

/** Tasks that must run in order, by a key or by `after`. Each sees its forerunner's mark. */
function chain(round) {
  const { random, cells } = round;
  const key = random.oneIn(2) ? random.integer(0, 3) : undefined;
  const target = round.target();
  const may = key === undefined ? ['DEPENDENCY'] : [];
  let last;
  for (let i = 0; i < 6; i++) {
    const kind = round.kind();
    const back = Math.min(i, 1);
    const order = key === undefined ? { after: last ? [last] : [] } : { key };
    const check = (seen, at) => assert.equal(seen, back && cells[at - 1]);
    last = round.enter(`${kind} ${Object.keys(order)}`, { may, check }, (at) =>
      target.submitTask(work(kind, 'follow', cells, at, back), { ...order, priority: i % 3 }),
    );
  }
}

function nested(round) {
  const { random, cells, kinds } = round;
  const kind = round.scriptKind();
  const length = random.integer(2, 24);
  const plan = random.integer(0, 9972);
  const blocks = round.has('blocking') && random.oneIn(3);
  const target = round.target();
  if (!blocks) round.needLoop();
  const expected = { cells: length, calls: length, outlived: true, check: givesAt };
  round.enter(`${kind} ${blocks ? 'blocks' : plan}`, expected, (at) =>
    target.submitTask(work(kind, blocks ? 'block' : 'nest', cells, at, length, kinds, plan)),
  );
}

function repeating(round) {
  const { random, cells, pool } = round;
  const kind = round.kind();
  const options = { every: 0.5, ...random.some(2, { delay: () => 1, key: () => 0 }) };
  if (kind === 'kernel') {
    const future = round.enter(kind, { cells: 0, may: ['CANCELLED'], fails: true }, () =>
      pool.submitTask(work(kind, 'mark', cells, 0, 0, Mode.plain), options),
    );
    round.expect(
      'cancel',
      future.waitFor(3).then(() => void future.cancel()),
    );
    return;
  }
  round.enter(kind, { cells: 3, may: round.has('closing') ? ['CANCELLED'] : [] }, (at) =>
    pool.submitTask(work(kind, 'repeat', cells, at, 3), options),
  );
}

/** A task that ends only when it is asked to stop, or whose isolate dies. */
function doomed(round, kind, mode) {
  const dies = mode === Mode.exit || mode === Mode.throw;
  // A full pool may run it on this thread, which could then not cancel it.
  const options = !dies && (round.has('bounded') || round.random.oneIn(2)) ? { timeout: 2 } : {};
  const expected = { may: ['CANCELLED', 'TIMEOUT'], fails: true };
  round.needLoop();
  const future = round.enter(`${kind} mode ${mode} ${Object.keys(options)}`, expected, (at) => {
    const future = round.pool.submitTask(work(kind, 'mark', round.cells, at, 1, mode), options);
    const count = () => {
      if (mode !== Mode.hold) round.killed += round.cells[at];
    };
    future.catch(count);
    return future;
  });
  if (dies || options.timeout) return;
  const cancel = () => void future.cancel();
  round.expect('cancel', round.tether(future.started.then(cancel, cancel)));
}

function kill(round) {
  if (!round.mayReplace()) return;
  doomed(round, 'isolated', round.random.pick([Mode.exit, Mode.throw, Mode.spin]));
}

function whenRoom(round) {
  if (round.random.oneIn(5)) {
    const may = ['PLANNED', 'CLOSED'];
    round.expect('withdrawn', round.pool.capacity({ signal: abortedSoon(round) }), may);
  }
  const { pool, cells } = round;
  const kind = round.kind();
  const expected = { may: round.has('closing') ? ['CLOSED'] : [], check: givesAt };
  round.enter(kind, expected, async (at) => {
    for (;;) {
      const future = pool.trySubmit(work(kind, 'mark', cells, at, 1, Mode.plain));
      if (future) return future;
      await pool.capacity();
    }
  });
}

/** Sends a buffer there and back, with shared memory and a call to the owner. */
function relay(round) {
  const sharedCell = shared(Int32Array, 1);
  const check = (moved, at) => assert.deepEqual([moved[0], sharedCell[0]], [at, 2 * at]);
  round.needLoop();
  round.enter('isolated', { check }, (at) => {
    const moved = move(new Int32Array(256).fill(at));
    return round.pool.submitTask(work('isolated', 'relay', round.cells, at, moved, sharedCell));
  });
}

/** Work on a thread of its own, or on a pool that has none. */
function apart(round) {
  const kind = round.random.pick(['kernel', 'closure']);
  round.enter(`${kind} with no thread`, { cells: 5, check: givesEach }, (at) => {
    const pool = new ThreadPool(0);
    const marks = work(kind, 'mark', round.cells, at, 5, Mode.plain);
    return pool.submitSequence(0, 5, marks).finally(() => pool[Symbol.asyncDispose]());
  });
  round.enter(kind, { check: givesAt }, (at) =>
    spawn(work(kind, 'mark', round.cells, at, 1, Mode.plain)),
  );
}

export const submissions = {
  submitForm: [50, submitForm],
  burst: [8, burst, 'bulk'],
  flood: [12, flood, 'bulk'],
  rally: [2, rally],
  submitAll: [4, submitAll],
  broadcast: [2, broadcast],
  chain: [3, chain],
  nested: [4, nested],
  repeating: [2, repeating],
  apart: [1, apart],
  hold: [2, (round) => doomed(round, round.kind(), Mode.hold), 'stopping'],
  kill: [4, kill, 'killing'],
  whenRoom: [10, whenRoom, 'bounded'],
  relay: [2, relay, 'isolates'],
};
