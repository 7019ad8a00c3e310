// A Worker that borrows a round's pool, and marks 600 cells through it.
import { parentPort, workerData } from 'node:worker_threads';
import { ThreadPool } from 'bobbin';
import { Mode, work } from './tasks.js';

const { token, cells, at, kinds, serves } = workerData;
const pool = ThreadPool.from(token);
const served = serves && pool.serve();
parentPort.postMessage('started');
parentPort.ref(); // since work in a paused pool does not keep a thread alive

async function submit(kind, first) {
  for (let from = first; from < first + 100; from += 10) {
    await pool.submitSequence(0, 10, work(kind, 'mark', cells, from, 10, Mode.plain));
  }
}

const lines = Array.from({ length: 6 }, (_, i) => submit(kinds[i % kinds.length], at + 100 * i));
await Promise.all([served, Promise.all(lines).finally(() => pool.close())]);
parentPort.unref();
