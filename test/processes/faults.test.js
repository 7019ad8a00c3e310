// What a process pool contains.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadTasks } from 'bobbin';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { evaluating, makeFolder, root, script } from '../support/processes.js';
import { error, makePool, range, until } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/faults.js', import.meta.url));
const processPool = (options) => makePool({ threads: 1, runtime: 'process', ...options });
const failureOf = (future) => future.then(expect.unreachable, (reason) => reason);

/** A zombie has ended. Only its new parent can remove it. */
function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

/** The ids of a child that is blocked in `blockInExec`, and of the process that it waits for. */
async function blockedIn(file) {
  const read = () => (existsSync(file) ? readFileSync(file, 'utf8') : '');
  await until(() => read().endsWith('\n'));
  return read().split(' ').map(Number);
}

test.each([
  ['segfault', { signal: 'SIGSEGV', exitCode: null }],
  ['abort', { signal: 'SIGABRT', exitCode: null }],
  ['exit', { signal: null, exitCode: 7 }],
  ['a huge allocation', { signal: expect.stringMatching(/^SIG(ABRT|TRAP)$/) }],
  ['stray bytes', { message: expect.stringMatching('malformed message') }],
  ['a message that is cut short', { signal: 'SIGKILL' }],
  ['a closed pipe', {}],
])('%s costs one task, and the pool goes on', async (fault, expected) => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true); // V8 says why it aborts
  onTestFinished(() => stderr.mockRestore());
  const pool = processPool({ resourceLimits: { maxOldGenerationSizeMb: 32 } });
  const before = pool.submitTask(tasks.pid);
  const failure = failureOf(pool.submitTask(tasks.fault.with(fault)));
  const after = pool.submitSequence(0, 3, tasks.echo);
  expect(await failure).toMatchObject({ code: 'ERR_BOBBIN_THREAD_LOST', ...expected });
  expect(await after).toEqual([0, 1, 2]);
  expect(existsSync(`/proc/${await before}`)).toBe(false);
});

test("a death leaves the other slots' processes alone, and is an event", async () => {
  const pool = processPool({ threads: 2 });
  const pids = await pool.broadcast(tasks.pid);
  const ended = once(pool, 'isolateEnd');
  await failureOf(pool.submitTask(tasks.fault.with('segfault'), { thread: 1 }));
  expect(await ended).toEqual([
    { index: 1, cause: expect.objectContaining({ message: 'Its process was ended by SIGSEGV' }) },
  ]);
  expect((await pool.broadcast(tasks.pid)).map((pid, i) => pid === pids[i])).toEqual([true, false]);
});

test('a process that is killed as it starts costs no task, and is replaced', async () => {
  const folder = makeFolder({
    first: '',
    'die-once.cjs': `const { existsSync, rmSync } = require('node:fs');
      if (existsSync(__dirname + '/first')) {
        rmSync(__dirname + '/first');
        process.kill(process.pid, 'SIGKILL');
      }`,
  });
  const pool = processPool({
    init: tasks.pid,
    execArgv: ['--require', join(folder, 'die-once.cjs')],
  });
  expect(await pool.submitTask(tasks.echo.with(1))).toBe(1);
  expect(existsSync(join(folder, 'first'))).toBe(false);
});

test('a blocked owner hears of a death, and gets a new process', () => {
  const pool = processPool();
  const [doomed, next] = [tasks.fault.with('segfault'), tasks.echo.with(1)].map((work) =>
    pool.submitTask(work),
  );
  expect(() => doomed.getSync()).toThrow(expect.objectContaining({ signal: 'SIGSEGV' }));
  expect(next.getSync()).toBe(1);
});

test('a frame of any bytes costs at most its task', async () => {
  const pool = processPool();
  const ended = Uint8Array.of(15, 2, 7, 5, ...Buffer.from('ended'), 4, 99, 0, 0, 0, 0); // of no request
  for (const bytes of [ended, ...fc.sample(fc.uint8Array({ maxLength: 24 }), 4)]) {
    await expect(pool.submitTask(tasks.sendFrame.with(bytes))).rejects.toEqual(
      error('THREAD_LOST', 'malformed'),
    );
  }
  expect(await pool.submitTask(tasks.echo.with(1))).toBe(1);
});

test('killAfter ends a blocked execSync, and what that had started', async () => {
  const pool = processPool({ killAfter: 0 });
  const file = join(makeFolder(), 'pids');
  const [blocked, next] = [tasks.blockInExec.with(file), tasks.echo.with(1)].map((work) =>
    pool.submitTask(work),
  );
  const pids = await blockedIn(file);
  blocked.cancel();
  await expect(blocked).rejects.toEqual(error('CANCELLED'));
  expect(await next).toBe(1);
  await until(() => !pids.some(isRunning));
});

test.each([
  ['which ends with it', false],
  ['which has left its group', true],
])('a crash is heard of though the pipe is held by a process %s', async (_, detached) => {
  const pool = processPool();
  const holder = await pool.submitTask(tasks.startPipeHolder.with(detached));
  if (detached) onTestFinished(() => process.kill(holder));
  expect(await failureOf(pool.submitTask(tasks.fault.with('exit')))).toMatchObject({ exitCode: 7 });
  await until(() => isRunning(holder) === detached);
});

test('a close that runs out of time ends a blocked init', async () => {
  const file = join(makeFolder(), 'pids');
  const pool = processPool({ init: tasks.blockInExec.with(file) });
  pool.ready.catch(() => {});
  const pids = await blockedIn(file);
  await expect(pool.close({ timeout: 1 })).rejects.toEqual(error('TIMEOUT'));
  await until(() => !pids.some(isRunning));
});

test.each(['SIGKILL', 'process.exit', 'the end of its Worker'])(
  'no child outlives its parent, after %s',
  async (how) => {
    const file = join(makeFolder(), 'pids');
    const owner = script(async ({ ThreadPool, loadTasks }, file) => {
      const { pid, blockInExec } = loadTasks('test/fixtures/faults.js');
      const pool = new ThreadPool({ threads: 2, runtime: 'process' });
      console.log(await pool.submitTask(pid, { thread: 1 }));
      pool.detachTask(blockInExec.with(file), { thread: 0 });
    }, file);
    const source = how.includes('Worker')
      ? `import { Worker } from 'node:worker_threads';
       const worker = new Worker(new URL(${JSON.stringify(`data:text/javascript,${encodeURIComponent(owner)}`)}));
       process.stdin.on('data', () => worker.terminate());`
      : `process.stdin.on('data', () => process.exit()); ${owner}`;
    const parent = spawn(process.execPath, evaluating(source), {
      cwd: root,
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    onTestFinished(() => parent.kill('SIGKILL'));
    const idle = Number((await once(parent.stdout, 'data'))[0]);
    const pids = [idle, ...(await blockedIn(file))];
    expect(pids.map(isRunning)).toEqual([true, true, true]);
    if (how === 'SIGKILL') parent.kill('SIGKILL');
    else parent.stdin.write('\n');
    await until(() => !pids.some(isRunning));
  },
);

test.each(['close', 'reset', 'resize'])('no process is left after a %s', async (how) => {
  const pool = processPool({ threads: 2 });
  const [, pid] = await pool.broadcast(tasks.pid);
  const ended = once(pool, 'isolateEnd');
  await pool[how](...(how === 'close' ? [] : [1]));
  if (how === 'resize') await ended;
  expect(existsSync(`/proc/${pid}`)).toBe(false);
});

test('with children killed at any moment, every task settles once', async () => {
  const pool = processPool({ threads: 2 });
  const futures = range(0, 400).map(() => pool.submitTask(tasks.pid));
  const settled = Promise.allSettled(futures);
  const killed = new Set();
  for (const at of [0, 100, 250]) {
    const pid = await futures[at].catch(() => {});
    if (pid && !killed.has(pid)) process.kill(pid, 'SIGKILL');
    killed.add(pid);
  }
  const failures = (await settled).filter(({ reason }) => reason);
  expect(failures.length).toBeLessThanOrEqual(killed.size);
  for (const { reason } of failures) expect(reason.signal).toBe('SIGKILL');
});
