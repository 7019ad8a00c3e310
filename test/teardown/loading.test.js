import { expect, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';

test('a pool that closes while its isolate loads leaves no file open', async () => {
  const result = await inProcess(async ({ ThreadPool, isolate, require, until }) => {
    const { readdirSync, readlinkSync } = require('node:fs');
    const isModule = (fd) => {
      try {
        return readlinkSync(`/proc/self/fd/${fd}`).endsWith('.js');
      } catch {
        return false;
      }
    };
    const modules = () => readdirSync('/proc/self/fd').filter(isModule).length;
    for (let round = 0; round < 3; round++) {
      const pool = new ThreadPool(1);
      const task = pool.submitTask(isolate.span());
      // The task's own modules are read one at a time, so several at once are the isolate's.
      await until(() => modules() >= 4 || task.done);
      await pool.close({ drain: false });
    }
    console.log(`${modules()}`);
  });
  expect(result).toEqual(cleanExit('0\n'));
});
