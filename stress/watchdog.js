// Runs a script in a child process, and says all that can be known if it hangs or crashes.
import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fstatSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { REPORT_PIPE } from './witness.js';

/** @param {number} pid */
function nativeStacks(pid) {
  const args = ['-batch', '-nx', '-iex', 'set debuginfod enabled off', '-p', `${pid}`];
  const { error, stdout, stderr } = spawnSync('gdb', [...args, '-ex', 'thread apply all bt 16'], {
    encoding: 'utf8',
    timeout: 120_000,
  });
  if (error) return `No native stacks, since gdb could not be run: ${error.message}`;
  const isNodes = /PlatformWorkerThread|DelayedTaskScheduler|StartIoThreadMain|uv\/src\/threadpool/;
  const threads = stdout.split('\n\n').filter((stack) => !isNodes.test(stack));
  return `Native stacks, without Node's own helpers:\n${threads.join('\n\n')}${stderr}`;
}

/**
 * Resolves to whether the script ended well. Each write to its journal is progress.
 * @param {URL | string} script @param {string[]} args
 * @param {number} patience how many milliseconds may pass with no progress
 * @param {(message: any) => void} onMessage
 */
export async function watch(script, args, patience, onMessage) {
  const folder = mkdtempSync(join(tmpdir(), 'bobbin-stress-'));
  const journal = openSync(join(folder, 'journal'), 'w+');
  rmSync(folder, { recursive: true });
  const child = fork(script, args, {
    execArgv: [...process.execArgv, '--expose-gc', '--max-semi-space-size=8'],
    // With these and a small young generation, RSS follows what is in use and not its past peaks.
    env: { MALLOC_ARENA_MAX: '2', MALLOC_MMAP_THRESHOLD_: '65536', ...process.env },
    stdio: ['ignore', 'inherit', 'inherit', 'ipc', journal, 'pipe'],
  });
  const reportPipe = child.stdio[REPORT_PIPE].on('error', () => {});

  let hung = false;
  let modified = fstatSync(journal).mtimeMs;
  let progressed = performance.now();
  const timer = setInterval(async () => {
    const { mtimeMs } = fstatSync(journal);
    if (mtimeMs !== modified) [modified, progressed] = [mtimeMs, performance.now()];
    if (performance.now() - progressed < patience) return;
    clearInterval(timer);
    hung = true;
    console.error(`No progress for ${patience / 1000} s.`);
    const stacks = nativeStacks(child.pid);
    reportPipe.write('speak');
    await once(reportPipe, 'data', { signal: AbortSignal.timeout(15_000) }).catch(() =>
      console.error('Not every JavaScript thread answered.'),
    );
    console.error(stacks);
    child.kill('SIGKILL');
  }, patience / 10);
  child.on('message', onMessage);

  const [code, signal] = await once(child, 'close');
  clearInterval(timer);
  const [title, ...operations] = readFileSync(journal, 'utf8').trimEnd().split('\n');
  closeSync(journal);
  if (code === 0 && !hung) return true;
  if (!hung) console.error(`The process ended with ${signal ?? `code ${code}`}.`);
  const shown = [...operations.splice(0, 2), '...', ...operations.slice(-40)];
  console.error(['The last operations:', ...shown, title].join('\n'));
  return false;
}
