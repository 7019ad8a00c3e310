// A round of actors, callbacks and recycling, mostly in processes that are killed at random moments.
// Those share no memory, so it keeps its own account in place of the ledger's cells.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { callback, loadTasks, ThreadPool } from 'bobbin';
import { Random } from './random.js';

const tasks = loadTasks(new URL('./service-tasks.js', import.meta.url));

/** The ids of this process's children, zombies included. */
function children() {
  return readdirSync('/proc/self/task').flatMap((thread) => {
    try {
      return readFileSync(`/proc/self/task/${thread}/children`, 'latin1').match(/\d+/g) ?? [];
    } catch {
      return []; // the thread has ended since it was listed
    }
  });
}

export class ServiceRound {
  ledger = { pending: new Set() };
  #submissions = 0;
  #killed = 0;
  #begun = new Set();
  #actors = [];
  #outcomes = [];

  /** @param {number} seed @param {(line: string) => void} note */
  constructor(seed, note) {
    const random = new Random(seed);
    const options = {
      threads: random.integer(1, 2),
      runtime: random.oneIn(4) ? 'thread' : 'process',
      ...random.some(3, {
        concurrency: () => 3,
        recycle: () => ({ tasks: random.integer(100, 300) }),
      }),
    };
    note(`  new ThreadPool ${JSON.stringify(options)}`);
    const pool = new ThreadPool({ ...options, expose: { double: (n) => 2 * n } });
    Object.assign(this, { random, note, pool, pools: [pool] });
  }

  async run() {
    const { random, pool } = this;
    for (let left = 400; left > 0; left--) {
      random.pick([this.#task, this.#task, this.#task, this.#call, this.#stream]).call(this);
      if (random.oneIn(100)) this.#kill();
      if (random.oneIn(10))
        await random.pick([setImmediate, setTimeout, () => this.#outcomes.at(-1)])();
    }
    const closed = pool.close();
    if (random.oneIn(3)) this.#kill();
    await Promise.all(this.#outcomes);
    await closed.catch((error) => this.#excuse(error));
    assert.deepEqual(children(), []);
    return { tasks: this.#begun.size, submissions: this.#submissions, killed: this.#killed };
  }

  #task() {
    const id = this.#submissions;
    let settled = false;
    const begun = callback(() => {
      assert.ok(!this.#begun.has(id), `task ${id} has begun twice`);
      assert.ok(!settled, `task ${id} has called back after it settled`);
      this.#begun.add(id);
    });
    const work = tasks.double.with(id, begun, this.random.integer(0, 7));
    const future = this.pool.submitTask(work, { priority: this.random.integer(-1, 1) });
    this.#follow('task', future, (result) => {
      settled = true;
      assert.deepEqual([result, this.#begun.has(id)], [2 * id, true]);
    });
  }

  /** A count that began again would show state that was replaced without a word. */
  #call() {
    if (this.#actors.length === 0 || this.random.oneIn(30))
      this.#actors.push({ counter: this.pool.actor(tasks.Counter), calls: 0 });
    const actor = this.random.pick(this.#actors);
    const expected = actor.calls++;
    this.#follow('call', actor.counter.next(), (count) => assert.equal(count, expected));
  }

  #stream() {
    const read = async (values) => {
      let expected = 0;
      for await (const value of values) assert.equal(value, expected++);
      return expected;
    };
    this.#follow('stream', read(this.pool.stream(tasks.count.with(5))), (length) =>
      assert.equal(length, 5),
    );
  }

  #kill() {
    const all = children();
    if (all.length === 0) return;
    this.note('kill');
    this.#killed++;
    try {
      process.kill(Number(this.random.pick(all)), 'SIGKILL');
    } catch (error) {
      assert.equal(error.code, 'ESRCH');
    }
  }

  #follow(name, promise, check) {
    const entry = { index: this.#submissions++, name };
    this.note(name);
    this.ledger.pending.add(entry);
    const outcome = promise.then(check, (error) => this.#excuse(error));
    this.#outcomes.push(outcome.finally(() => this.ledger.pending.delete(entry)));
  }

  #excuse(error) {
    if (this.#killed === 0 || error.code !== 'ERR_BOBBIN_THREAD_LOST') throw error;
  }
}
