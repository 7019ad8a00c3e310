// The checks of the stress run must be able to fail.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { trends } from '../stress/gauges.js';
import { Ledger } from '../stress/ledger.js';
import { makeFolder, run } from './support/processes.js';
import { range } from './support/tools.js';

describe('the ledger', () => {
  const cancelled = { code: 'ERR_BOBBIN_CANCELLED' };

  /** Enters work of two cells that leaves these marks, and ends as `outcome` does. */
  async function audit({ marks, expected, outcome = () => {}, late = marks, before, after }) {
    const ledger = new Ledger(new Int32Array(2));
    before?.(ledger);
    ledger.enter('work', { cells: 2, ...expected }, () => {
      ledger.cells.set(marks);
      return outcome();
    });
    after?.(ledger);
    await ledger.settled();
    ledger.cells.set(late);
    ledger.audit();
    return ledger.totals;
  }

  const outcome = () => Promise.reject(cancelled);
  const purge = (ledger) => ledger.excuse('CANCELLED');
  const detached = { detached: true };

  test('counts the tasks that ran', async () => {
    expect(await audit({ marks: [1, 1] })).toEqual({ tasks: 2, submissions: 1 });
    expect(await audit({ marks: [1, 0], outcome, after: purge })).toMatchObject({ tasks: 1 });
    expect(await audit({ marks: [0, 0], expected: detached, after: purge })).toMatchObject({
      tasks: 0,
    });
  });

  test.each([
    ['a lost task', { marks: [1, 0] }],
    ['a repeated task', { marks: [2, 0] }],
    ['a lost detached task', { marks: [1, 0], expected: detached }],
    ['a loss after the purge', { marks: [1, 0], expected: detached, before: purge }],
    ['an unexplained failure', { marks: [0, 0], outcome }],
    ['a task that runs after its failure', { marks: [0, 0], late: [1, 0], outcome, after: purge }],
    ['a failure that did not come', { marks: [1, 1], expected: { fails: true } }],
    ['a wrong value', { marks: [1, 1], expected: { check: (value) => expect(value).toBe(1) } }],
  ])('catches %s', async (_, fault) => {
    await expect(audit(fault)).rejects.toThrow('The ledger is wrong at entry 0, work');
  });
});

test('a steady rise is a leak, and warming up or a peak is not', () => {
  const samples = range(0, 40).map((i) => ({
    'RSS MB': i % 3 ? 100 : 100 + 50 * i,
    'heap MB': Math.min(i, 10) * 5,
    threads: 10 + i,
    descriptors: 20,
  }));
  expect(trends(samples).filter(({ grows }) => grows)).toMatchObject([{ name: 'threads' }]);
});

describe('the watchdog', () => {
  const url = (file) => JSON.stringify(new URL(`../stress/${file}`, import.meta.url));

  /** The clock is the child's to move on, once it has reached its fault. */
  function watch(fault) {
    const folder = makeFolder({
      'child.mjs': `import { writeSync } from 'node:fs';
        import { JOURNAL, testify } from ${url('witness.js')};
        testify(() => 'the state');
        writeSync(JOURNAL, 'the seed\\nthe operation\\n', 0);
        (function faulty() { ${fault} })();`,
      'parent.mjs': `import { watch } from ${url('watchdog.js')};
        let now = 0;
        performance.now = () => now;
        const onMessage = () => setInterval(() => (now += 1000), 10).unref();
        console.log(await watch(new URL('child.mjs', import.meta.url), [], 100, onMessage));`,
    });
    // With no gdb to be found, which would take seconds.
    return run(process.execPath, [join(folder, 'parent.mjs')], { env: { PATH: folder } });
  }

  test('tells where a process hangs', async () => {
    const { stdout, stderr } = await watch(`process.send('stuck'); for (;;);`);
    expect(stdout).toBe('false\n');
    expect(stderr).toMatch(
      /No progress.*at faulty.*the state.*No native stacks.*the operation.*the seed/s,
    );
  });

  test('tells of a crash', async () => {
    const { stdout, stderr } = await watch(`process.kill(process.pid, 'SIGKILL');`);
    expect(stdout).toBe('false\n');
    expect(stderr).toMatch(/ended with SIGKILL.*the operation.*the seed/s);
  });
});
