import { existsSync, readFileSync } from 'node:fs';
import { loadTasks, ThreadPool } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { placeOf } from '../fixtures/sizing.js';
import { kernel } from '../support/kinds.js';
import { cleanExit, inProcess } from '../support/processes.js';
import { error, makePool } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/sizing.js', import.meta.url));
const NODE = '/sys/devices/system/node/node0/cpulist';
const here = placeOf();
const cpu = Number(here.cpus.match(/\d+$/)[0]);

async function placesOf(pool) {
  await pool.ready;
  return pool.threadIds.map(placeOf);
}

describe.each([
  ['affinity', { affinity: [cpu] }, { cpus: `${cpu}` }],
  ['osPriority', { osPriority: 19 }, { nice: 19 }],
])('%s', (option, options, place) => {
  test("holds for every thread, added ones too, and not for the owner's", async () => {
    const pool = makePool({ threads: 1, ...options });
    pool.resize(2);
    expect(await placesOf(pool)).toMatchObject([place, place]);
    expect(placeOf()).toEqual(here);
  });

  test('holds for the threads that an elastic pool starts, and for isolates', async () => {
    const pool = makePool({ threads: { min: 0, max: 1 }, ...options });
    expect(await pool.submitTask(tasks.placeOf)).toMatchObject(place);
    expect(await placesOf(pool)).toMatchObject([place]);
  });

  test('is kept by a reset, until null removes it', async () => {
    const pool = makePool({ threads: 1, ...options });
    await pool.reset();
    expect(await placesOf(pool)).toMatchObject([place]);
    await pool.reset({ [option]: null });
    expect(await placesOf(pool)).toMatchObject([{ cpus: here.cpus, nice: here.nice }]);
  });
});

describe("affinity: 'spread'", () => {
  const allowed = here.cpus.split(',').flatMap((run) => {
    const [first, last = first] = run.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => `${first + i}`);
  });
  const cpusOf = async (pool) => (await placesOf(pool)).map(({ cpus }) => cpus);

  test('gives each thread a CPU of its own, and goes round again when they run out', async () => {
    const pool = makePool({ threads: allowed.length, affinity: 'spread' });
    const first = await cpusOf(pool);
    expect(first.toSorted()).toEqual(allowed.toSorted());
    pool.resize(allowed.length + 1);
    expect(await cpusOf(pool)).toEqual([...first, first[0]]);
    expect(placeOf()).toEqual(here);
  });

  test("puts an isolate on its thread's CPU", async () => {
    const pool = makePool({ threads: 2, affinity: 'spread' });
    const places = await pool.broadcast(tasks.placeOf);
    expect(places.map(({ cpus }) => cpus)).toEqual(await cpusOf(pool));
    expect(allowed).toContain(places[1].cpus);
  });

  test('is kept by a reset, until another affinity replaces it', async () => {
    const pool = makePool({ threads: 2, affinity: 'spread' });
    const spread = await cpusOf(pool);
    expect(allowed).toContain(spread[1]);
    await pool.reset();
    expect(await cpusOf(pool)).toEqual(spread);
    await pool.reset({ affinity: null });
    expect(await cpusOf(pool)).toEqual([here.cpus, here.cpus]);
  });
});

test('by default there are no more threads than the affinity has CPUs', () => {
  expect(makePool({ affinity: [cpu, cpu] }).threadCount).toBe(1);
});

test.runIf(existsSync(NODE) && readFileSync(NODE, 'utf8').trim() === here.cpus)(
  'a NUMA node stands for its CPUs',
  async () => {
    const pool = makePool({ threads: 1, affinity: [cpu] });
    await pool.reset({ affinity: { node: 0 } });
    expect(await placesOf(pool)).toMatchObject([{ cpus: here.cpus }]);
  },
);

test('a CPU that the OS refuses is an error, after which a reset leaves a working pool', async () => {
  const refusal = error('INVALID_ARGUMENT', 'affinity.*1023');
  for (const threads of [1, { min: 0, max: 1 }])
    expect(() => new ThreadPool({ threads, affinity: [1023] })).toThrow(refusal);
  const pool = makePool(1);
  await expect(pool.reset({ affinity: [1023] })).rejects.toEqual(refusal);
  await pool.reset({ affinity: null });
  expect([pool.threadCount, await pool.submitTask(kernel.span())]).toEqual([1, '0 1']);
});

test('a priority that needs a privilege is refused without it', async () => {
  const result = await inProcess(({ ThreadPool, require }) => {
    require('node:os').setPriority(19);
    if (process.getuid() === 0) process.setuid(65534);
    try {
      new ThreadPool({ threads: 1, osPriority: -20 });
    } catch ({ code }) {
      console.log(code);
    }
  });
  expect(result).toEqual(cleanExit('ERR_BOBBIN_INVALID_ARGUMENT\n'));
});

test('stackSize is the size of the stack that each thread has mapped', async () => {
  const stackSize = 37 * 2 ** 20;
  const stacks = () =>
    [...readFileSync('/proc/self/maps', 'utf8').matchAll(/^(\w+)-(\w+) rw-p/gm)].filter(
      ([, from, to]) => Math.abs(parseInt(to, 16) - parseInt(from, 16) - stackSize) < 2 ** 17,
    ).length;
  const before = stacks();
  await makePool({ threads: 3, stackSize }).ready;
  expect(stacks() - before).toBe(3);
});

test('a large stackSize lets an isolated task go deeper', async () => {
  const [usual, large] = await Promise.all(
    [undefined, 2 ** 25].map((stackSize) =>
      makePool({ threads: 1, stackSize }).submitTask(tasks.depth),
    ),
  );
  expect(large).toBeGreaterThan(2 * usual);
});

test.each([
  [undefined, /^bobbin-1$/],
  ['images', /^images-1$/],
  ['a name that is far too long', /^a name that.*-1$/],
])('the threads of a pool named %j, and its isolates, carry that', async (name, shown) => {
  const pool = makePool({ threads: 2, name });
  expect((await placesOf(pool))[1].name).toMatch(shown);
  expect((await pool.submitTask(tasks.placeOf, { thread: 1 })).name).toMatch(shown);
});
