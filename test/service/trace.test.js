import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ThreadPool } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { cleanExit, evaluating, inProcess, makeFolder, run, script } from '../support/processes.js';
import { cells, error, makeGate, makePool, range, until } from '../support/tools.js';

const newFile = () => join(makeFolder(), 'trace.json');
const nanos = (micros) => Math.round(micros * 1000);
const names = (slices) => slices.map(({ name }) => name);

function isOpen(file) {
  const { dev, ino } = statSync(file);
  const stat = (fd) => statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false });
  return readdirSync('/proc/self/fd')
    .map(stat)
    .some((it) => it?.dev === dev && it.ino === ino);
}

function expectNesting(slices) {
  const ends = [Infinity];
  for (const { begin, end } of slices.toSorted((a, b) => a.begin - b.begin || b.end - a.end)) {
    while (ends.at(-1) <= begin) ends.pop();
    expect(end).toBeLessThanOrEqual(ends.at(-1));
    ends.push(end);
  }
}

/** Holds a file to the rules of Chrome's trace events, and of format 1. Gives a slice for each task. */
function readTrace(file, pool = 'bobbin') {
  const text = new TextDecoder('utf-8', { fatal: true }).decode(readFileSync(file));
  const [header, ...events] = JSON.parse(text);
  const args = { name: pool, bobbin_format: 1 };
  expect(header).toEqual({ ph: 'M', pid: 1, name: 'process_name', args });
  const [tracks, open, slices] = [new Map(), new Map(), []];
  for (const { ph, pid, tid, cat, name, id, ts, dur, args } of events) {
    expect([pid, Number.isInteger(tid), tracks.has(tid)]).toEqual([1, true, ph !== 'M']);
    if (ph === 'M') {
      expect(`${name} ${args.name}`).toMatch(/^thread_name (thread|closures) \d+$/);
      tracks.set(tid, args.name);
      continue;
    }
    const track = tracks.get(tid);
    expect(`${cat} ${track}`).toMatch(/^((kernel|isolated) thread|closure closures) /);
    expect([typeof name, typeof ts]).toEqual(['string', 'number']);
    expect(`${ph} ${typeof id}`).toMatch(/^(X undefined|[be] number)$/);
    expect(open.has(id)).toBe(ph === 'e');
    if (ph === 'e') {
      expect(open.get(id)).toMatchObject({ cat, name, track });
      open.get(id).end = nanos(ts);
      open.delete(id);
      continue;
    }
    expect(['completed', 'failed', 'cancelled', 'timed out']).toContain(args.outcome);
    expect(Number.isInteger(args.priority) && (args.queued_us ?? 0) >= 0).toBe(true);
    slices.push({ ph, cat, name, track, begin: nanos(ts), end: nanos(ts) + nanos(dur), ...args });
    if (ph === 'b') open.set(id, slices.at(-1));
  }
  for (const { begin, end } of slices) expect(end).toBeGreaterThanOrEqual(begin);
  for (const track of tracks.values())
    expectNesting(slices.filter((slice) => slice.track === track && slice.ph === 'X'));
  return slices;
}

/** The slices of what `use` does with a pool. */
async function traceOf(options, use) {
  const trace = newFile();
  const pool = makePool({ threads: 1, trace, ...options });
  await use(pool);
  await pool.close();
  return readTrace(trace, options.name);
}

describe.each(kinds)('$name', ({ name, span, hold, meet, failFrom }) => {
  const cat = name.split(' ')[0];

  test('a closed trace has each task that ran, with its outcome', async () => {
    const slices = await traceOf({}, async (pool) => {
      const gate = makeGate();
      const held = pool.submitTask(hold(gate), { label: 'held' });
      await gate.reachedBy(1);
      pool.submitTask(span(), { label: 'never ran' }).cancel();
      pool.submitSequence(0, 2, failFrom(1), { priority: -5 }).catch(() => {});
      held.cancel();
      gate.open();
    });
    const track = cat === 'closure' ? 'closures 0' : 'thread 0';
    const part = { cat, track, name: expect.stringMatching(/failFrom$/), priority: -5 };
    expect(slices).toMatchObject([
      { cat, track, name: 'held', outcome: 'cancelled', priority: 0 },
      { ...part, part: 0, outcome: 'completed', queued_us: expect.any(Number) },
      { ...part, part: 1, outcome: 'failed' },
    ]);
  });

  test('each slot has a track, and a busy pool loses no task', async () => {
    const slices = await traceOf({ threads: 3 }, async (pool) => {
      await pool.submitAll(Array(3).fill(meet(cells(1), 3)));
      pool.detachSequence(0, 500, span());
      for (let i = 0; i < 500; i++) pool.detachTask(span());
    });
    expect(slices).toHaveLength(1003);
    expect(new Set(slices.slice(0, 3).map(({ track }) => track)).size).toBe(3);
  });

  test('labels and names stay text', async () => {
    const labels = [
      '"}],\\',
      'a\r\nb\t',
      'a\0b',
      '\ud800',
      'x\udc00\ud800',
      'é🧵\u2028',
      'x'.repeat(1e5),
    ];
    const slices = await traceOf({ name: '"\n\\' }, (pool) => {
      for (const label of labels) pool.detachTask(span(), { label });
    });
    expect(names(slices)).toEqual(labels.map((label) => label.toWellFormed()));
  });

  test.each([
    ['process.exit', 'exit', 0],
    ['an uncaught error', 'throw', 1],
    ['running out of work', 'return', 0],
    ['its pool is dropped', 'drop', 0],
  ])('the trace is whole after %s', async (_, ending, code) => {
    const trace = newFile();
    const main = async ({ ThreadPool, kinds, until }, name, trace, ending) => {
      const { span } = kinds.find((kind) => kind.name === name);
      await new ThreadPool({ threads: 2, trace }).submitSequence(0, 9, span());
      if (ending === 'exit') process.exit();
      if (ending === 'throw') throw new Error('the end');
      if (ending !== 'drop') return;
      await until(() => {
        globalThis.gc();
        return !process.listeners('exit').some(({ name }) => name === 'flushAll');
      });
    };
    expect(await inProcess(main, name, trace, ending)).toMatchObject({ code });
    expect(readTrace(trace)).toHaveLength(9);
  });
});

test('the file is JSON from the start, and grows while the pool is open', async () => {
  const trace = newFile();
  const pool = makePool({ threads: 1, trace: pathToFileURL(trace) });
  expect(readTrace(trace)).toEqual([]);
  const labels = ['first', 'second'];
  for (const [i, label] of labels.entries()) {
    pool.detachTask(kernel.span(), { label });
    await until(() => new RegExp(`${label}.*\n]\n$`).test(readFileSync(trace, 'utf8')));
    expect(names(readTrace(trace))).toEqual(labels.slice(0, i + 1));
  }
});

test.each([closure, isolate])(
  'overlapping executions of a $name keep its track nested',
  async ({ hold }) => {
    const slices = await traceOf({ concurrency: 3 }, async (pool) => {
      const [gates, futures] = [range(0, 3).map(makeGate), []];
      for (const [i, gate] of gates.entries()) {
        futures.push(pool.submitTask(hold(gate), { label: `${i}` }));
        await gate.reachedBy(1);
      }
      for (const i of [0, 2, 1]) {
        gates[i].open();
        await futures[i];
      }
    });
    expect(slices.map(({ name, ph }) => name + ph)).toEqual(['0b', '2X', '1X']);
  },
);

test("a child that runs in its parent's slot lies within it", async () => {
  const [child, parent] = await traceOf({}, (pool) =>
    pool.submitTask(() => pool.submitTask(function child() {}).getSync(), { label: 'parent' }),
  );
  expect([child, parent]).toMatchObject([
    { name: 'child' },
    { name: 'parent', track: child.track },
  ]);
  expect(parent.begin <= child.begin && child.end <= parent.end).toBe(true);
});

test('ended tasks reach the file while the process is blocked, and outlast its being killed', async () => {
  const trace = newFile();
  const main = async ({ ThreadPool, kinds, kernel, cells }, trace) => {
    const pool = new ThreadPool({ threads: 2, trace });
    pool.detachTask(kernel.hold(cells(3)));
    for (const { name, span } of kinds) await pool.submitSequence(0, 100, span(), { label: name });
    console.log('ended');
    Atomics.wait(cells(1), 0, 0); // its event loop is no help
  };
  const child = spawn(process.execPath, evaluating(script(main, trace)));
  onTestFinished(() => child.kill('SIGKILL'));
  await once(child.stdout, 'data');
  await until(
    () => {
      try {
        return readTrace(trace).length >= 100 * kinds.length;
      } catch (thrown) {
        if (thrown instanceof SyntaxError) return false; // the read has overlapped a write
        throw thrown;
      }
    },
    { what: 'every ended task to be in the file' },
  );
  child.kill('SIGKILL');
  expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);
  expect(names(readTrace(trace))).toEqual(kinds.flatMap(({ name }) => Array(100).fill(name)));
});

test('a reset keeps, moves or ends the trace, and leaves no open file or listener', async () => {
  const [first, second, listeners] = [newFile(), newFile(), process.listenerCount('exit')];
  const pool = makePool({ threads: 1, trace: first });
  for (const [label, trace] of Object.entries({ a: undefined, b: first, c: second, d: null })) {
    await pool.reset({ trace });
    await pool.submitTask(kernel.span(), { label });
    expect(isOpen(first)).toBe(label < 'c');
  }
  expect([first, second].map((file) => names(readTrace(file)))).toEqual([['a', 'b'], ['c']]);
  expect([isOpen(second), process.listenerCount('exit')]).toEqual([false, listeners]);
});

test.each([
  ['a missing folder', () => join(makeFolder(), 'no', 'trace.json'), 'No such file'],
  ['a folder', makeFolder, 'Is a directory'],
  ['a full device', () => '/dev/full', 'No space left'],
  ['a path with a NUL', () => `${newFile()}\0.txt`, ''],
  ['a number', () => 1, ''],
])('%s is refused, and a pool that is reset to it keeps its trace', async (_, path, why) => {
  const refusal = error('INVALID_ARGUMENT', new RegExp(`trace.*${why}`));
  expect(() => new ThreadPool({ trace: path() })).toThrow(refusal);
  const slices = await traceOf({}, async (pool) => {
    await pool.submitTask(kernel.span());
    expect(() => pool.reset({ trace: path() })).toThrow(refusal);
    pool.detachTask(kernel.span());
  });
  expect(names(slices)).toEqual(['span', 'span']);
});

describe('a file that can grow no more', () => {
  async function overfill(next) {
    const trace = newFile();
    const main = async ({ ThreadPool, kernel }, trace, next) => {
      const pool = new ThreadPool({ threads: 1, trace });
      console.log((await pool.submitSequence(0, 1000, kernel.span())).length);
      if (next !== 'kept') await pool.reset({ trace: next });
      await pool.close().catch(({ code }) => console.log(code));
    };
    const node = [process.execPath, ...evaluating(script(main, trace, next))];
    return { trace, result: await run('sh', ['-c', 'ulimit -f 8 && exec "$@"', 'sh', ...node]) };
  }

  test.each([
    ['kept', () => 'kept'],
    ['ended', () => null],
    ['moved', newFile],
  ])('harms no task, and the close reports it, if the trace is %s', async (_, next) => {
    expect((await overfill(next())).result).toEqual(cleanExit('1000\nERR_BOBBIN_LIMIT\n'));
  });

  test('is still JSON', async () => {
    expect(readTrace((await overfill('kept')).trace).length).toBeLessThan(1000);
  });
});

test('a recorded trace of format 1 follows the same rules', () => {
  const slices = readTrace(new URL('../fixtures/observed-v1.trace', import.meta.url), 'sample');
  expect(slices.map(({ ph, cat, name, outcome }) => `${ph} ${cat} ${name}: ${outcome}`)).toEqual([
    'X kernel span: completed',
    'X kernel span: completed',
    'X isolated failFrom: failed',
    'b closure "early": timed out',
    'X closure late: cancelled',
  ]);
});
