// npm run bench [-- <row>...]. docs/performance.md gives the method.
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';

process.env.BENCH_THREADS ??= '2';
const { threads } = await import('./node/measure.js');
const { costs, floors, speeds } = await import('./rows.js');
const { figure, measure, ROUNDS, table, time } = await import('./rounds.js');
const { chart } = await import('./chart.js');
const { studies } = await import('./studies.js');

const names = process.argv.slice(2);
const known = new Set([...speeds, ...costs, ...studies].map((row) => row.name.split(' ')[0]));
const unknown = names.find((name) => !known.has(name));
if (unknown) {
  console.error(`Expected a row to be one of ${[...known].join(', ')}, but received ${unknown}`);
  process.exit(2);
}

/** @param {{ name: string }} row */
const chosen = ({ name }) => names.length === 0 || names.includes(name.split(' ')[0]);

/** Prints a row, and returns what the chart and the latencies need. @param {(typeof speeds)[number]} row */
function speed({ name, floor, goal, floorPeer, limit, contenders }) {
  const isNeeded = (peer) => peer === floorPeer || peer === limit?.name;
  const { results, absent } = measure(limit ? [...contenders, limit] : contenders, isNeeded);
  const [own, ...others] = results;
  const listed = [...others.map((peer) => `${peer.name} ${time(peer.median)}`), ...absent].join(
    ', ',
  );
  const bound = others.find((each) => each.name === limit?.name);
  const peers = others.filter((each) => each !== bound && each.rounds.length === ROUNDS);
  const best = peers.toSorted((a, b) => a.median - b.median)[0];
  if (!best) {
    speedLine(name, time(own.median), '', '', `${floor}x`, `${goal}x`, 'no peer', listed);
    return { name, nanos: own.median };
  }
  const ratio = best.median / own.median;
  const ratios = own.rounds.map((nanos, round) => best.rounds[round] / nanos);
  const floorRatio = (peers.find((peer) => peer.name === floorPeer) ?? best).median / own.median;
  let verdict = floorRatio >= floor ? 'floor' : 'BELOW FLOOR';
  if (floorRatio >= floor && (bound ?? best).median / own.median >= goal) verdict = 'goal';
  const [low, high] = [Math.min(...ratios), Math.max(...ratios)];
  const spread = `${figure(low)}-${figure(high)}`;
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
  return { name, nanos: own.median, ratio, low, high };
}

/** @param {{ name: string, nanos: number }[]} rows */
function latencies(rows) {
  const [handoff, promise] = measure(floors, () => true).results.map(({ median }) => median);
  console.log(
    `\nThis machine: a cache line's handoff ${time(handoff)}, an awaited promise ${time(promise)}`,
  );
  const line = table([24, 11]);
  line('latency', 'handoffs', 'promises');
  for (const { name, nanos } of rows) line(name, figure(nanos / handoff), figure(nanos / promise));
}

/** @param {(typeof costs)[number]} row */
function cost({ name, unit, most, contenders }) {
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

const speedLine = table([24, 9, 7, 12, 6, 5, 12]);
const costLine = table([22, 26, 26]);

console.log(
  `${cpus()[0]?.model}, ${cpus().length} CPUs, Node ${process.version}, ${threads} threads, median of ${ROUNDS} rounds`,
);
if (speeds.some(chosen))
  speedLine('\nrow'.padEnd(25), 'bobbin', 'ratio', 'spread', 'floor', 'goal', 'reaches', 'peers');
const rows = speeds.filter(chosen).map(speed);
const quick = rows.filter(({ name }) => /latency|fork-join|js-loop/.test(name));
if (quick.length > 0) latencies(quick);
if (costs.some(chosen)) costLine('\ncost'.padEnd(23), 'bobbin', 'bound', 'holds');
for (const row of costs.filter(chosen)) cost(row);
for (const { print } of studies.filter(chosen)) print();

if (names.length === 0) {
  writeFileSync(
    new URL('../out/ratios.svg', import.meta.url),
    chart(rows.filter((row) => row.ratio)),
  );
  console.log(`\nThat took ${Math.round(process.uptime())} s. The chart is out/ratios.svg`);
}
