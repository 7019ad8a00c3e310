import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { beforeEach } from 'vitest';

fc.configureGlobal({ seed: 20261221 });

// A test that blocks its thread is beyond vitest's own time limit, so another thread watches.
const tests = new Int32Array(new SharedArrayBuffer(4));
new Worker(
  `const tests = require('node:worker_threads').workerData;
   while (Atomics.wait(tests, 0, tests[0], 1_000_000) !== 'timed-out');
   process.kill(process.pid, 'SIGKILL');`,
  { eval: true, workerData: tests },
).unref();

beforeEach(() => {
  Atomics.add(tests, 0, 1);
  Atomics.notify(tests, 0);
});
