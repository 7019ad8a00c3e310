// The frame rate of examples/electron's window, with its pool idle and with it saturated.
// BOBBIN_ELECTRON names the Electron to run, which draws without a GPU.
// Usage: node bench/electron.js [rounds]
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { median } from './node/measure.js';
import { figure, table } from './rounds.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const electron = process.env.BOBBIN_ELECTRON;
const roundCount = process.argv[2] ?? '5';

function runElectron(app, profile) {
  const args = [
    app,
    '--disable-gpu',
    '--force-device-scale-factor=1',
    '--disable-background-networking',
    '--disable-component-update',
    '--host-resolver-rules=MAP * ~NOTFOUND',
    `--user-data-dir=${profile}`,
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
  ];
  const needsDisplay = process.platform === 'linux' && !process.env.DISPLAY;
  const [program, ...rest] = [...(needsDisplay ? ['xvfb-run', '-a'] : []), electron, ...args];
  const env = { ...process.env, BOBBIN_ROUNDS: roundCount };
  const { error, status, stdout, stderr } = spawnSync(program, rest, { env, encoding: 'utf8' });
  if (status !== 0) throw error ?? new Error(`Electron failed:\n${stdout}${stderr}`);
}

/** Runs electron-driver.js beside a copy of the example, where this checkout is installed. */
function measure() {
  const folder = mkdtempSync(join(tmpdir(), 'bobbin-'));
  try {
    const filter = (path) => !path.endsWith('node_modules');
    cpSync(join(root, 'examples/electron'), join(folder, 'app'), { recursive: true, filter });
    cpSync(join(root, 'bench/electron-driver.js'), join(folder, 'driver.mjs'));
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(root, join(folder, 'node_modules/bobbin'), 'junction');
    runElectron(join(folder, 'driver.mjs'), join(folder, 'profile'));
    return JSON.parse(readFileSync(join(folder, 'rounds.json'), 'utf8'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

if (!electron) {
  console.error("Set BOBBIN_ELECTRON to the path of Electron's executable.");
  process.exit(1);
}

if (!/^[1-9]\d*$/.test(roundCount)) {
  console.error(`rounds must be a positive integer, not ${roundCount}.`);
  process.exit(1);
}

const sum = (values) => values.reduce((a, b) => a + b, 0);
const framesPerSecond = (rounds) =>
  median(rounds.map(({ gaps }) => (1000 * gaps.length) / sum(gaps)));

const { setting, results } = measure();
const row = table([22, 9, 8, 10, 10, 6, 8]);
console.log(setting);
row('pool', 'frames/s', 'of idle', 'p99 gap', 'worst gap', 'load', 'tasks/s');
for (const [name, rounds] of Object.entries(results)) {
  const gaps = rounds.flatMap((round) => round.gaps).sort((a, b) => a - b);
  const total = (field) => sum(rounds.map((round) => round[field]));
  row(
    name,
    figure(framesPerSecond(rounds)),
    (framesPerSecond(rounds) / framesPerSecond(results.idle)).toFixed(2),
    `${figure(gaps[Math.ceil(0.99 * gaps.length) - 1])} ms`,
    `${figure(gaps.at(-1))} ms`,
    `${Math.round((100 * total('load')) / rounds.length)}%`,
    figure((1000 * total('completed')) / sum(gaps)),
  );
  // The load stays under 100%, since the OS often preempts a thread between two tasks.
  const asNamed = ({ load, completed }) => (name === 'idle' ? completed === 0 : load >= 0.8);
  if (!rounds.every(asNamed)) {
    console.error(`In some round the pool was not ${name}, so that row does not count.`);
    process.exitCode = 1;
  }
}
