// Random calls on a pool, against a model. Each submission waits at a gate of its own, whose cells
// tell the model how many of its parts have begun and ended.
import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { ThreadPool } from 'bobbin';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isolate, kinds } from '../support/kinds.js';
import { cells, error, forms, until } from '../support/tools.js';

/** For each form, a range's end and the parts that it makes. */
const SIZES = { Task: 1, Loop: 1, Blocks: 2, Sequence: 3 };
const OPTIONS = [{}, {}, { key: 1 }, { key: 2 }, { thread: 0 }, { delay: 1 }, { timeout: 1e7 }];

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const begun = ({ gate }) => Atomics.load(gate, 0);
const left = ({ gate }) => Atomics.load(gate, 2);
const open = ({ gate }) => Atomics.store(gate, 1, 1);

class Model {
  // With an isolated init, `ready` waits for the isolates, which a short run would otherwise outpace.
  pool = new ThreadPool({ threads: 2, killAfter: Infinity, init: isolate.span() });
  tasks = [];
  errors = [];
  paused = false;
  closed;

  constructor() {
    this.pool.on('error', (thrown) => this.errors.push(thrown));
  }

  async submit(kind, form, options, priority, signalled, held) {
    const shape = form.slice('submit'.length);
    const task = { gate: cells(3), parts: SIZES[shape], settlings: 0 };
    task.controller = signalled ? new AbortController() : undefined;
    if (!held) open(task);
    const all = { ...options, priority, signal: task.controller?.signal };
    if (shape === 'Blocks') all.blocks = task.parts;
    const submit = () => forms[form](this.pool, 0, task.parts, kinds[kind].hold(task.gate), all);
    if (this.closed) return expect(async () => submit()).rejects.toEqual(error('CLOSED'));
    task.future = submit();
    const settled = () => task.settlings++;
    task.settled = task.future?.then(settled, settled);
    this.tasks.push(task);
  }

  release(pick) {
    if (this.tasks.length > 0) open(this.tasks[pick % this.tasks.length]);
  }

  cancel(pick) {
    const task = this.tasks[pick % this.tasks.length];
    if (!task?.controller && !task?.future) return;
    const mustEnd = task.gate[1] === 0;
    if (task.controller) task.controller.abort();
    else if (task.future.cancel()) task.cancelled = true;
    task.cancelled ||= mustEnd;
    task.dropped = true;
  }

  rest() {
    return setImmediate();
  }

  pause() {
    this.pool.pause();
    this.paused ||= !this.closed;
  }

  unpause() {
    this.pool.unpause();
    this.paused &&= Boolean(this.closed);
  }

  purge() {
    this.pool.purge();
    for (const task of this.tasks) task.dropped = true;
  }

  resize(threads) {
    if (this.closed) expect(() => this.pool.resize(threads)).toThrow(error('CLOSED'));
    else this.pool.resize(threads);
  }

  close(drain) {
    if (!drain || this.paused) for (const task of this.tasks) task.dropped = true;
    this.closed = this.pool.close({ drain });
  }

  /** A task is counted as running just before it comes to its gate, and just after it leaves. */
  async check() {
    const { pool, tasks } = this;
    let actual;
    let wanted;
    const agrees = () => {
      const queued = sum(tasks, (task) => (task.dropped ? 0 : task.parts - begun(task)));
      const running = sum(tasks, (task) => begun(task) - left(task));
      const ended = sum(tasks, (task) => task.parts) - queued - running;
      const stats = pool.stats();
      wanted = [queued, running, queued, running, ended];
      actual = [pool.tasksQueued, pool.tasksRunning, stats.queued, stats.running];
      actual.push(stats.completed + stats.cancelled);
      return isDeepStrictEqual(actual, wanted);
    };
    await until(agrees, { what: () => `the counts ${actual} to become ${wanted}` });
    expect(actual).toEqual(wanted);
  }

  async end() {
    this.unpause();
    this.close(true);
    this.tasks.forEach(open);
    await this.closed;
  }

  async verify() {
    await this.check();
    let [fewest, most] = [0, 0];
    for (const task of this.tasks) {
      const { future, parts } = task;
      expect(begun(task)).toBeLessThanOrEqual(parts);
      expect(left(task)).toBe(begun(task));
      if (!task.dropped) expect(begun(task)).toBe(parts);
      if (!future) {
        fewest += task.dropped ? 0 : parts;
        most += task.cancelled ? 0 : begun(task);
        continue;
      }
      expect(future.done).toBe(true);
      await task.settled;
      expect(task.settlings).toBe(1);
      if (task.cancelled || begun(task) < parts) expect(future.state).toBe('cancelled');
      else if (!task.dropped) expect(future.state).toBe('fulfilled');
      const each = parts > 1 ? [...future] : [future];
      const fulfilled = each.filter(({ state }) => state === 'fulfilled').length;
      expect(fulfilled).toBeLessThanOrEqual(begun(task));
      fewest += fulfilled;
      most += fulfilled;
    }
    const { completed, failed, timedOut } = this.pool.stats();
    expect(completed).toBeGreaterThanOrEqual(fewest);
    expect(completed).toBeLessThanOrEqual(most);
    expect([failed, timedOut, this.errors]).toEqual([0, 0, []]);
  }
}

const command = (weight, name, ...args) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), ...args),
});

const commands = fc.oneof(
  command(
    40,
    'submit',
    fc.nat(kinds.length - 1),
    fc.constantFrom(...Object.keys(forms)),
    fc.constantFrom(...OPTIONS),
    fc.constantFrom(0, 0, 1, -1),
    fc.boolean(),
    fc.boolean(),
  ),
  command(16, 'release', fc.nat(99)),
  command(14, 'cancel', fc.nat(99)),
  command(10, 'check'),
  command(8, 'rest'),
  command(3, 'pause'),
  command(6, 'unpause'),
  command(2, 'purge'),
  command(4, 'resize', fc.integer({ min: 1, max: 3 })),
  command(1, 'close', fc.boolean()),
);

test('every task settles once, runs at most once, and is counted once', async () => {
  const list = fc.array(commands, { maxLength: 100, size: 'max' });
  const property = fc.asyncProperty(list, async (calls) => {
    const model = new Model();
    try {
      await model.pool.ready;
      for (const [name, ...args] of calls) await model[name](...args);
    } finally {
      await model.end();
    }
    await model.verify();
  });
  await fc.assert(property, { numRuns: 40, endOnFailure: true });
});
