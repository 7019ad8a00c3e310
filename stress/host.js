// The operations in which tasks reach out to their host, leave things behind, or hang.
import assert from 'node:assert/strict';
import { move, ThreadPool } from 'bobbin';
import { Mode, work } from './tasks.js';

/** What the pools' `run` function is to do, by the first cell of the work that calls it. */
const requests = new Map();

export const expose = { double: (x) => 2 * x, run: (at) => requests.get(at)() };

const givesAt = (value, at) => assert.equal(value, at);

/** A task awaits its owner, which awaits a task of the same pool. */
function callBack(round) {
  const { random, cells } = round;
  const [caller, child] = [round.scriptKind(), round.kind()];
  const target = round.target();
  const options = random.some(3, { delay: () => 1, priority: () => -1 });
  // A paused group keeps even an awaited task back, and this thread may not be free to unpause it.
  const childTarget = random.oneIn(2) && !round.has('pausing') ? target : round.pool;
  const expected = { calls: 2, may: round.has('closing') ? ['CLOSED'] : [], outlived: true };
  round.needLoop();
  round.enter(`${caller} for ${child}`, { ...expected, check: givesAt }, (at) => {
    const marks = work(child, 'mark', cells, at, 1, Mode.plain);
    requests.set(at, () => childTarget.submitTask(marks, options));
    const asked = target.submitTask(work(caller, 'askOwner', at));
    return round.tether(asked.finally(() => requests.delete(at)));
  });
}

/** A task is given another as an argument, and submits it. */
function delegate(round) {
  round.needLoop();
  round.enter('isolated', { calls: 2, outlived: true, check: givesAt }, (at) => {
    const marks = work('isolated', 'mark', round.cells, at, 1, Mode.plain);
    return round.pool.submitTask(work('isolated', 'submit', marks));
  });
}

function post(round) {
  if (round.has('sharing')) return; // a Worker that serves the pool has a parentPort of its own
  const { pool, cells } = round;
  const seen = new Set();
  const note = (message) => seen.add(message);
  const check = (at) => assert(seen.has(at), 'a message came after its result');
  round.enter('isolated', { check }, (at) => {
    pool.setMaxListeners(0).on('message', note);
    return pool
      .submitTask(work('isolated', 'post', cells, at))
      .finally(() => pool.off('message', note));
  });
}

/** Sends a buffer there and back that is large enough for the addon to pool its memory. */
function echo(round) {
  const length = round.random.integer(100_000, 600_000);
  const moves = round.random.oneIn(4);
  const check = (bytes, at) => assert(Buffer.alloc(length, at).equals(bytes), 'the bytes differ');
  if (moves) round.needLoop();
  round.enter(`${length} bytes`, { check }, (at) => {
    const bytes = Buffer.alloc(length, at);
    return round.pool.submitTask(
      work('isolated', 'echo', round.cells, at, moves ? move(bytes) : bytes),
    );
  });
}

/** A task ends well, and leaves a rejection that ends its isolate. */
function stray(round) {
  if (!round.mayReplace()) return;
  round.needLoop();
  round.enter('isolated', { check: givesAt }, (at) =>
    round.pool.submitTask(work('isolated', 'mark', round.cells, at, 1, Mode.stray)),
  );
}

/** A pool of its own hangs, in a hook or on a stream that nobody reads, until its close times out. */
function hang(round) {
  if (!round.mayReplace()) return;
  const kind = round.scriptKind();
  const where = round.random.pick(['init', 'cleanup', 'stream']);
  const hooks = where === 'stream' ? {} : { [where]: work(kind, 'hang') };
  const pool = new ThreadPool({ threads: 1, stallWarning: 1, killAfter: 1, ...hooks });
  const unread = where === 'stream' && pool.stream(work(kind, 'endless'));
  const timeout = round.random.integer(0, 30);
  const close = async () => {
    await assert.rejects(pool.close({ timeout }), { code: 'ERR_BOBBIN_TIMEOUT' });
    await pool.close().catch(({ code }) => assert.match(code, /TIMEOUT|THREAD_LOST/));
    assert.equal(pool.threadCount, 0);
    return unread;
  };
  round.expect(`${kind} ${where}`, close());
}

export const hostOperations = {
  callBack: [3, callBack, 'async'],
  delegate: [1, delegate, 'isolates'],
  post: [1, post, 'isolates'],
  echo: [2, echo, 'isolates'],
  stray: [1, stray, 'killing'],
  hang: [1, hang, 'closing'],
};
