// npm run bench [-- <row>...]. docs/performance.md gives the method.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cpus } from 'node:os';

process.env.BENCH_THREADS ??= '2';
const { median, threads } = await import('./node/measure.js');
const { costs, speeds } = await import('./rows.js');

const ROUNDS = 5;

const names = process.argv.slice(2);
const known = new Set([...speeds, ...costs].map((row) => row.name.split(' ')[0]));
const unknown = names.find((name) => !known.has(name));
if (unknown) {
  console.error(`Expected a row to be one of ${[...known].join(', ')}, but received ${unknown}`);
  process.exit(2);
}

/** @param {{ name: string }} row */
const chosen = ({ name }) => names.length === 0 || names.includes(name.split(' ')[0]);

/**
 * Runs the contenders in turn, round after round, each time in a new process.
 * @param {import('./rows.js').Contender[]} contenders
 */
function measure(contenders) {
  const present = contenders.filter(({ command }) => existsSync(command[0]));
  const results = present.map(({ name }) => ({ name, rounds: [], median: 0 }));
  for (let round = 0; round < ROUNDS; round++) {
    present.forEach(({ command: [program, ...args], env }, i) => {
      const options = { env: { ...process.env, ...env }, timeout: 120_000 };
      results[i].rounds.push(Number(execFileSync(program, args, options)));
    });
  }
  for (const result of results) result.median = median(result.rounds);
  const absent = contenders.filter((contender) => !present.includes(contender));
  return { results, absent: absent.map(({ name }) => `${name} absent`) };
}

/** @param {number} value */
const figure = (value) => `${Number(value.toPrecision(3))}`;

/** @param {number} nanos */
function time(nanos) {
  if (nanos >= 1e6) return `${figure(nanos / 1e6)} ms`;
  return nanos >= 1e3 ? `${figure(nanos / 1e3)} µs` : `${figure(nanos)} ns`;
}

/** @param {number[]} widths @returns {(...cells: string[]) => void} */
const table =
  (widths) =>
  (...cells) =>
    console.log(
      cells
        .map((cell, i) => cell.padEnd(widths[i] ?? 0))
        .join(' ')
        .trimEnd(),
    );

console.log(
  `${cpus()[0]?.model}, ${cpus().length} CPUs, Node ${process.version}, ${threads} threads, median of ${ROUNDS} rounds`,
);

const speedLine = table([24, 9, 7, 12, 6, 5, 12]);
if (speeds.some(chosen))
  speedLine('\nrow'.padEnd(25), 'bobbin', 'ratio', 'spread', 'floor', 'goal', 'reaches', 'peers');
for (const { name, floor, goal, floorPeer, limit, contenders } of speeds.filter(chosen)) {
  const {
    results: [own, ...others],
    absent,
  } = measure(limit ? [...contenders, limit] : contenders);
  const listed = [...others.map((peer) => `${peer.name} ${time(peer.median)}`), ...absent].join(
    ', ',
  );
  const bound = others.find((each) => each.name === limit?.name);
  const peers = others.filter((each) => each !== bound);
  const best = peers.toSorted((a, b) => a.median - b.median)[0];
  if (!best) {
    speedLine(name, time(own.median), '', '', `${floor}x`, `${goal}x`, 'no peer', listed);
    continue;
  }
  const ratio = best.median / own.median;
  const ratios = own.rounds.map((nanos, round) => best.rounds[round] / nanos);
  const floorRatio = (peers.find((peer) => peer.name === floorPeer) ?? best).median / own.median;
  let verdict = floorRatio >= floor ? 'floor' : 'BELOW FLOOR';
  if (floorRatio >= floor && (bound ?? best).median / own.median >= goal) verdict = 'goal';
  const spread = `${figure(Math.min(...ratios))}-${figure(Math.max(...ratios))}`;
  speedLine(
    name,
    time(own.median),
    `${figure(ratio)}x`,
    spread,
    `${floor}x`,
    `${goal}x`,
    verdict,
    listed,
  );
}

const costLine = table([22, 26, 26]);
if (costs.some(chosen)) costLine('\ncost'.padEnd(23), 'bobbin', 'bound', 'holds');
for (const { name, unit, most, contenders } of costs.filter(chosen)) {
  const [own, ...peers] = measure(contenders).results;
  const [peer] = peers.toSorted((a, b) => a.median - b.median);
  const bound = most * (peer?.median ?? 1);
  const basis = peer ? ` (${most}x ${peer.name})` : '';
  costLine(
    name,
    `${figure(own.median)} ${unit}`,
    `${figure(bound)}${basis}`,
    own.median <= bound ? 'yes' : 'NO',
  );
}
