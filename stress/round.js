// One round: pools, a random mix of operations on them, and an audit.
import assert from 'node:assert/strict';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { inspect } from 'node:util';
import { ThreadPool } from 'bobbin';
import { compositions } from './compositions.js';
import { controls } from './controls.js';
import { expose, hostOperations } from './host.js';
import { Ledger } from './ledger.js';
import { Subscriber, Traces } from './observers.js';
import { Random } from './random.js';
import { submissions } from './submissions.js';
import { Mode, work } from './tasks.js';

/** Each is a weight, a function of the round, and the trait that a round needs for it, if any. */
const OPERATIONS = Object.entries({
  ...submissions,
  ...compositions,
  ...controls,
  ...hostOperations,
});

// A round has only some of these, since one with all of them could excuse almost any loss.
const TRAITS = [
  'bulk',
  'pausing',
  'dropping',
  'stopping',
  'blocking',
  'async',
  'sharing',
  'observing',
];
const TRAITS_OF_NEW_POOLS = ['resizing', 'closing', 'bounded', 'killing', 'timing'];

const MOST_CELLS_OF_AN_OPERATION = 500_000;

/** A pool that lasts for the whole run, so that whatever it leaks adds up. */
export async function makeVeteran() {
  const pool = new ThreadPool({ threads: 2, expose, killAfter: 600_000, name: 'veteran' });
  await pool.broadcast(work('isolated', 'concat', '', ''));
  return pool;
}

export class Round {
  pools = [];
  groups = [];
  /** Some recent futures, to depend on. */
  futures = [];
  /** How much work holds a slot until this thread's event loop turns. To block then is a deadlock. */
  tethered = 0;
  /** Loops that end when their pool closes. */
  readers = [];
  guests = 0;
  killed = 0;
  /** Isolates are slow to start, so a round replaces only so many. */
  replacements = 3;

  /**
   * @param {number} seed @param {Int32Array} cells @param {ThreadPool} veteran
   * @param {(line: string) => void} note
   */
  constructor(seed, cells, veteran, note) {
    const random = new Random(seed);
    Object.assign(this, { random, cells, veteran, note, ledger: new Ledger(cells) });
    const isNew = !random.oneIn(3);
    const traits = isNew ? [...TRAITS, ...TRAITS_OF_NEW_POOLS] : TRAITS;
    this.traits = new Set(traits.filter(() => random.oneIn(3)));
    this.kinds = ['kernel', 'closure'];
    if (!isNew || this.has('killing') || random.oneIn(5)) {
      this.kinds.push('isolated');
      this.traits.add('isolates');
    }
    if (isNew) this.traits.add('new');
    // Either would make a round of half a million tasks too slow.
    if (!this.has('bulk') && isNew && random.oneIn(4)) this.traces = new Traces();
    if (!this.has('bulk') && random.oneIn(4)) this.subscriber = new Subscriber();
    note(`traits: ${[...this.traits].join(' ')}`);
    if (this.has('killing')) this.ledger.excuseAll('THREAD_LOST');
    if (this.has('bounded')) this.ledger.excuseAll('QUEUE_FULL');
    this.#adopt(isNew ? this.#makePool() : veteran);
  }

  has(trait) {
    return this.traits.has(trait);
  }

  kind() {
    return this.random.pick(this.kinds);
  }

  /** A kind that is JavaScript. */
  scriptKind() {
    return this.random.pick(this.kinds.slice(1));
  }

  /** The pool, or one of its groups. */
  target() {
    return this.groups.length && this.random.oneIn(3) ? this.random.pick(this.groups) : this.pool;
  }

  size() {
    const { random } = this;
    const most = this.has('isolates') ? 3 : random.pick([2, 4, 16, 16, 16, 64]);
    const max = random.integer(Math.ceil(most / 4), most);
    if (!this.has('resizing') || this.has('sharing') || !random.oneIn(3)) return max;
    return { min: random.integer(0, 1), max, idleTimeout: this.has('isolates') ? 200 : 2 };
  }

  /** Whether the round can afford something that may start new isolates. */
  mayReplace() {
    return !this.has('isolates') || this.replacements-- > 0;
  }

  /** @type {Ledger['enter']} */
  enter(name, expected, start) {
    this.note(`  ${name}`);
    return this.ledger.enter(name, expected, start);
  }

  /** Follows a promise that marks no cell. */
  expect(name, promise, may = []) {
    return this.enter(name, { cells: 0, calls: 0, may }, () => promise);
  }

  /** Keeps this thread from blocking until the promise has settled. */
  tether(promise) {
    this.tethered++;
    return promise.finally(() => this.tethered--);
  }

  /** Notes that some work needs this thread's event loop, which a blocking wait must detect. */
  needLoop() {
    this.loopNeeded = true;
  }

  replacePool() {
    this.#adopt(this.#makePool());
  }

  async run() {
    const { random, ledger } = this;
    const deck = OPERATIONS.filter(([, [, , trait]]) => !trait || this.has(trait)).flatMap(
      ([name, [weight, operate]]) =>
        Array(weight * random.pick([0, 1, 1, 3])).fill([name, operate]),
    );
    const haste = random.pick([2, 8, 40]);
    for (let left = 250; left > 0 && ledger.room > MOST_CELLS_OF_AN_OPERATION; left--) {
      const [name, operate] = random.pick(deck);
      this.note(name);
      const waiting = operate(this);
      if (waiting) await waiting;
      if (random.oneIn(haste))
        await random.pick([() => {}, setImmediate, setImmediate, setTimeout])();
    }
    await this.#finish();
    return { ...ledger.totals, killed: this.killed };
  }

  async #finish() {
    this.note('finish');
    for (const each of [this.pool, ...this.groups]) each.unpause();
    const closed = this.has('closing') && this.random.oneIn(2) && this.close(true);
    await this.ledger.settled();
    await closed;
    for (const pool of this.pools) {
      await pool.wait();
      assert.deepEqual([pool.tasksQueued, pool.tasksRunning, pool.tasks()], [0, 0, []]);
      if (pool !== this.veteran) await pool.close();
    }
    for (const group of this.groups) assert.equal(group.tasksTotal, 0);
    await Promise.all(this.readers);
    this.veteran.removeAllListeners('error');
    this.ledger.audit();
    this.traces?.audit(this.pools);
    await setImmediate(); // the channel hears of a task after the task's waiters
    this.subscriber?.audit();
  }

  /** @param {boolean} drain */
  close(drain) {
    const { pool, ledger } = this;
    if (!drain || [pool, ...this.groups].some((each) => each.paused)) ledger.excuse('CANCELLED');
    return pool.close({ drain });
  }

  #makePool() {
    const { random } = this;
    const hook = () => work(this.kind(), 'mark', this.cells, 0, 0, Mode.plain);
    const options = {
      threads: this.size(),
      killAfter: this.has('killing') ? 20 : 600_000,
      ...random.some(4, {
        spin: () => random.pick([0, 0.2]),
        concurrency: () => 3,
        order: () => 'lifo',
        aging: () => 2,
        groupPolicy: () => random.pick(['round-robin', 'random', 'strict', 'adaptive']),
        init: hook,
        cleanup: hook,
        context: () => () => 7,
        callerStacks: () => true,
        stallWarning: () => 2,
      }),
      trace: this.traces?.newFile(),
    };
    if (this.has('bounded')) {
      options.maxQueued = random.pick([0, 1, 8, 100]);
      options.whenFull = random.pick(['reject', 'caller']);
    }
    this.note(`  new ThreadPool ${inspect(options, { depth: 0, breakLength: Infinity })}`);
    return new ThreadPool({ ...options, expose });
  }

  #adopt(pool) {
    this.pool = pool;
    this.pools.push(pool);
    this.groups = [];
    pool.on('error', (error) => this.ledger.explain(error, [...this.detachedFailures]));
  }

  /** The failures that detached work has asked for. */
  detachedFailures = new Set();
}
