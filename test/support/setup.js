import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { beforeEach } from 'vitest';

fc.configureGlobal({ seed: 20261221 });

// A test that blocks its thread is beyond vitest's own time limit, so another thread watches.
const tests = new Int32Array(new SharedArrayBuffer(4));
const watchdog = new Worker(
  `const { parentPort, receiveMessageOnPort, workerData: tests } = require('node:worker_threads');
   while (Atomics.wait(tests, 0, tests[0], 1_000_000) !== 'timed-out');
   try {
     let awaited = 'the first test to begin';
     for (let next; (next = receiveMessageOnPort(parentPort)); ) awaited = next.message;
     require('node:fs').writeSync(2, 'Waited 1000 s for ' + awaited + '\\n');
   } finally {
     process.kill(process.pid, 'SIGKILL');
   }`,
  { eval: true, workerData: tests },
);
watchdog.unref();

beforeEach(({ task }) => {
  watchdog.postMessage(`the end of "${task.name}", in ${task.file.name}`);
  Atomics.add(tests, 0, 1);
  Atomics.notify(tests, 0);
});
