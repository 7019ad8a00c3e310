import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { makeFolder, root, run, script } from '../support/processes.js';
import { range } from '../support/tools.js';
import { withDeadline } from '../support/waits.js';

function programOf(main, ...args) {
  const file = join(makeFolder(), 'main.mjs');
  writeFileSync(file, script(main, ...args));
  return file;
}

describe('when stdout is a pipe whose reader is slow', () => {
  test.each(['process.exit', 'close, then process.exit', 'a natural exit'])(
    'the event loop goes on, and no line is lost at %s',
    async (ending) => {
      const program = programOf(async ({ ThreadPool, loadTasks, until, require }, ending) => {
        const { printLines } = loadTasks('test/fixtures/guest.js');
        const pool = new ThreadPool(1);
        const print = async (from, to) => {
          for (let at = from; at < to; at += 100) {
            await pool.submitTask(printLines.with(at, at + 100));
            console.log('the host prints €');
          }
        };
        await print(0, 3000);
        // The reader starts now. Once it has had some, Node writes the queue in large batches.
        const queued = process.stdout.writableLength;
        require('node:fs').writeSync(2, 'not blocked');
        await until(() => process.stdout.writableLength < queued);
        await print(3000, 6000);
        if (ending.startsWith('close')) await pool.close();
        if (ending.endsWith('process.exit')) process.exit();
      }, ending);
      // A real pipe, since Node gives a child a socket. Its reader waits for a line on stdin.
      const command = 'exec 3<&0; "$0" "$1" | { read -r _ <&3; cat; }';
      const child = spawn('sh', ['-c', command, process.execPath, program], { cwd: root });
      onTestFinished(() => child.stdin.end());
      const [said] = await withDeadline(once(child.stderr, 'data'), { what: 'the event loop' });
      expect(`${said}`).toBe('not blocked');
      child.stdin.write('\n');
      // At an exit the host's own lines may be lost, or cut short, as they are without Bobbin.
      const printed = (await text(child.stdout)).match(/\d+ .*\n/g);
      expect(printed).toEqual(range(0, 6000).map((line) => `${line} ${'€'.repeat(100)}\n`));
    },
  );
});

test('a program whose reader has gone ends quietly', async () => {
  const program = programOf(async ({ ThreadPool, loadTasks }) => {
    const pool = new ThreadPool(1);
    for (let i = 0; i < 5; i++)
      await pool.submitTask(loadTasks('test/fixtures/guest.js').printLines.with(0, 1000));
    console.log('the host prints');
  });
  const command = 'set -o pipefail; "$0" "$1" | head -1 | cut -c1';
  expect(await run('bash', ['-c', command, process.execPath, program])).toEqual({
    code: 0,
    stdout: '0\n',
    stderr: '',
  });
});

test('under a terminal a task prints as the main thread does', async () => {
  const program = programOf(async ({ ThreadPool, loadTasks, require }) => {
    console.log(JSON.stringify(require('../fixtures/guest.js').printObject()));
    console.log(
      JSON.stringify(
        await new ThreadPool(1).submitTask(loadTasks('test/fixtures/guest.js').printObject),
      ),
    );
  });
  const { PATH } = process.env;
  const { stdout } = await run('script', ['-qec', 'stty cols 91; "$NODE" "$MAIN"', '/dev/null'], {
    env: { PATH, TERM: 'xterm-256color', NODE: process.execPath, MAIN: program },
  });
  const printed =
    '{ colour: \u001b[33m1\u001b[39m }\r\n{"isTTY":true,"columns":91,"colors":true}\r\n';
  expect(stdout).toBe(printed.repeat(2));
});

test('without permission to start a Worker, an isolated task fails with the missing flag', async () => {
  const program = programOf(async ({ ThreadPool, isolate }) => {
    await new ThreadPool(1).submitTask(isolate.span()).catch(({ message }) => console.log(message));
  });
  const flag = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  const { stdout } = await run(process.execPath, [
    flag,
    '--allow-addons',
    '--allow-fs-read=*',
    program,
  ]);
  expect(stdout).toMatch(/could not be started.*Run Node with --allow-worker\n$/);
});
