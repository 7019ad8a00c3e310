// The watched process. It runs rounds, and tells its parent of each.
import { ftruncateSync, writeSync } from 'node:fs';
import { inspect } from 'node:util';
import { shared } from 'bobbin';
import { measure } from './gauges.js';
import { seedOf } from './random.js';
import { makeVeteran, Round } from './round.js';
import { ServiceRound } from './service-round.js';
import { JOURNAL, testify } from './witness.js';

const { seed, seconds, round: only } = JSON.parse(process.argv[2]);

// A file, unlike a message, needs no event loop and outlives a crash.
let written = 0;
function note(line) {
  written += writeSync(JOURNAL, `${line}\n`, written);
}

// The rounds ask for these two warnings: of a stall, and of an isolate that has died idle.
process.removeAllListeners('warning').on('warning', (warning) => {
  if (!['BOBBIN_STALL', 'ERR_BOBBIN_THREAD_LOST'].includes(warning.code)) console.warn(warning);
});

let round;
testify(() => {
  const pools = round.pools.map((pool) => {
    const { threadCount, paused, tasksQueued, tasksRunning } = pool;
    return { threadCount, paused, tasksQueued, tasksRunning, tasks: pool.tasks() };
  });
  const pending = [...round.ledger.pending].map(({ index, name }) => `${index} ${name}`);
  return inspect(
    { pending, pools },
    { depth: 4, maxArrayLength: 30, breakLength: 200, compact: 4 },
  );
});

const cells = shared(Int32Array, 2 ** 23).fill(0); // touched now, or RSS would rise as it is used
const veteran = await makeVeteran();
const end = performance.now() + seconds * 1000;
let nextSample = 0;
for (let index = 0; index === 0 || performance.now() < end; index++) {
  const roundSeed = only ?? seedOf(seed, index);
  ftruncateSync(JOURNAL);
  written = 0;
  note(`Round ${index}. To replay it: npm run stress -- --round ${roundSeed}`);
  round =
    roundSeed % 16 === 0
      ? new ServiceRound(roundSeed, note)
      : new Round(roundSeed, cells, veteran, note);
  const counts = await round.run();
  round = undefined;
  const samples = performance.now() >= nextSample;
  if (samples) nextSample = performance.now() + Math.max(1000, seconds * 4);
  process.send({ counts, sample: samples ? await measure() : undefined, cpu: process.cpuUsage() });
}
await veteran.close();
