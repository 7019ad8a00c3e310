// Runs random mixes of every operation, and fails on a hang, a crash, a lost task or a leak.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { FEWEST_SAMPLES, trends } from './gauges.js';
import { watch } from './watchdog.js';

const USAGE = `Usage: npm run stress -- [options]
  --seconds N    how long to run: 60 by default
  --seed N       the run's seed: by default a random one
  --round N      repeat only the round that has this seed
  --patience N   how many seconds without progress count as a hang: 60 by default`;

/** @returns {{ seconds: number, seed: number, patience: number, round?: number }} */
function readArguments() {
  const options = Object.fromEntries(
    ['seconds', 'seed', 'round', 'patience'].map((name) => [name, { type: 'string' }]),
  );
  const settings = { seconds: 60, seed: randomInt(2 ** 32), patience: 60 };
  try {
    for (const [name, text] of Object.entries(parseArgs({ options }).values)) {
      if (!/^\d+$/.test(text)) throw new Error(`--${name} must be a whole number, not '${text}'`);
      settings[name] = Number(text);
    }
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
  return settings;
}

/** @param {Record<string, number>} figures */
const list = (figures) =>
  Object.entries(figures)
    .map(([name, figure]) => `${figure.toLocaleString('en')} ${name}`)
    .join(', ');

const settings = readArguments();
const totals = { rounds: 0, tasks: 0, submissions: 0, 'isolates killed': 0 };
const samples = [];
let cpuSeconds = 0;

function record({ counts, sample, cpu }) {
  totals.rounds++;
  totals.tasks += counts.tasks;
  totals.submissions += counts.submissions;
  totals['isolates killed'] += counts.killed;
  cpuSeconds = (cpu.user + cpu.system) / 1e6;
  if (sample && samples.push(sample) % 15 === 0) {
    console.log(`${Math.round(process.uptime())} s: ${list(totals)}; ${list(sample)}`);
  }
}

console.log(`Seed ${settings.seed}, ${settings.seconds} s, Node ${process.version}`);
const script = new URL('./rounds.js', import.meta.url);
let passed = await watch(script, [JSON.stringify(settings)], settings.patience * 1000, record);

console.log(`${list(totals)}, in ${cpuSeconds.toFixed(1)} s of CPU`);
if (samples.length < FEWEST_SAMPLES) {
  console.log(
    `Too few samples to look for leaks: ${samples.length} of ${FEWEST_SAMPLES}. Run it for longer`,
  );
} else {
  for (const { name, early, late, grows } of trends(samples)) {
    console.log(`${name}: ${early} early, ${late} late${grows ? ', which is a leak' : ''}`);
    passed &&= !grows;
  }
}
console.log(`${passed ? 'Passed' : 'FAILED'} with seed ${settings.seed}`);
process.exitCode = passed ? 0 : 1;
