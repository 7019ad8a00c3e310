// The operations that control, watch or share a pool.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { block, soon } from './submissions.js';

function group(round) {
  const { random, groups } = round;
  if (groups.length >= 6) return;
  const options = random.some(2, {
    limit: () => random.integer(1, 3),
    weight: () => random.integer(1, 5),
  });
  round.note(`  ${JSON.stringify(options)}`);
  groups.push(round.target().group(options));
}

function pause(round) {
  const target = round.target();
  round.note(`  ${target.constructor.name}`);
  target.pause();
  if (round.random.oneIn(2)) soon(round, () => target.unpause());
}

function unpause(round) {
  for (const each of [round.pool, ...round.groups]) each.unpause();
}

function drop(round) {
  const target = round.target();
  const method = target === round.pool && round.random.oneIn(2) ? 'purge' : 'cancelAll';
  round.note(`  ${target.constructor.name}.${method}`);
  round.ledger.excuse('CANCELLED');
  target[method]();
}

function wait(round) {
  const { pool } = round;
  const [name, start] = round.random.pick([
    ['wait', () => round.target().wait()],
    ['snapshot', () => pool.wait({ snapshot: true })],
    ['waitFor', () => pool.waitFor(1)],
    ['waitUntil', () => pool.waitUntil(Date.now() + 1)],
    ['ready', () => pool.ready],
  ]);
  round.expect(name, start());
}

/** Lets the pool run dry, so that not every operation meets a backlog. */
function drain(round) {
  unpause(round);
  return round.pool.wait({ snapshot: round.random.oneIn(2) });
}

function waitSync(round) {
  if (round.random.oneIn(2)) round.pool.waitSync(0.5);
  else block(round, () => round.pool.waitSync());
}

function resize(round) {
  if (!round.mayReplace()) return;
  const size = round.size();
  round.note(`  ${JSON.stringify(size)}`);
  round.pool.resize(size);
}

function reset(round) {
  if (!round.mayReplace()) return;
  const threads = round.size();
  round.needLoop();
  const may = round.has('closing') ? ['CLOSED'] : [];
  round.expect(JSON.stringify(threads), round.pool.reset({ threads }), may);
}

function close(round) {
  if (!round.mayReplace()) return;
  const drains = round.random.oneIn(2);
  round.expect(drains ? 'drains' : 'drops', round.close(drains));
  round.replacePool();
}

function observe(round) {
  const { pool } = round;
  for (const task of pool.tasks()) assert(task.count > 0, `${task.count} in a listed task`);
  assert(pool.tasksTotal >= 0 && pool.threadIds.every((id) => id >= 0));
  // Statistics turn timing on for good, which would keep the veteran off the lock-free path.
  if (!round.has('timing')) return;
  const { queued, peakQueued, running, peakRunning } = pool.stats();
  assert(queued <= peakQueued && running <= peakRunning, 'a count is above its peak');
}

function completions(round) {
  const completed = round.pool.completions();
  const read = async () => {
    const seen = new Set();
    for await (const { future } of completed) {
      assert(future.done && !seen.has(future), 'a completion came early or twice');
      seen.add(future);
    }
  };
  if (round.readers.length < 2) round.readers.push(read());
  else completed.return();
}

/** A Worker of the user's own submits to the pool, and may serve it or be terminated. */
function guest(round) {
  const { random, cells, kinds, pool, ledger } = round;
  if (round.guests++ > 0) return;
  // A Worker that serves is never killed, so an endless loop there would never end.
  const serves = round.has('new') && !round.has('killing') && random.oneIn(2);
  const dies = round.has('new') && random.oneIn(3);
  const lifetime = random.integer(0, 10);
  if (serves && dies) ledger.excuseAll('THREAD_LOST');
  round.needLoop();
  const may = round.has('closing') ? ['CLOSED'] : [];
  const expected = { cells: 600, calls: 60, may, partial: dies, outlived: true };
  round.enter(`serves: ${serves}, dies: ${dies}`, expected, async (at) => {
    const workerData = { token: pool.share(), cells, at, kinds, serves };
    const worker = new Worker(new URL('./guest.js', import.meta.url), { workerData });
    if (dies) worker.once('message', () => setTimeout(lifetime).then(() => worker.terminate()));
    const exited = new Promise((resolve) => worker.once('exit', resolve));
    await once(worker, 'exit').finally(() => exited);
  });
}

export const controls = {
  group: [2, group],
  wait: [3, wait],
  drain: [2, drain],
  runCallbacks: [1, (round) => round.pool.runCallbacks(round.random.pick([undefined, 0.2]))],
  pause: [3, pause, 'pausing'],
  unpause: [3, unpause, 'pausing'],
  drop: [2, drop, 'dropping'],
  waitSync: [2, waitSync, 'blocking'],
  resize: [3, resize, 'resizing'],
  reset: [1, reset, 'resizing'],
  close: [1, close, 'closing'],
  observe: [2, observe, 'observing'],
  completions: [1, completions, 'timing'],
  guest: [1, guest, 'sharing'],
};
