// npm run bench [-- <row>...]. docs/performance.md gives the method.
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';

process.env.BENCH_THREADS ??= '2';
const { median, threads } = await import('./node/measure.js');
const { cliffs } = await import('./cliffs.js');
const { everyday } = await import('./everyday.js');
const { costs, floors, speeds: warmed } = await import('./rows.js');
const { figure, measure, table, time } = await import('./rounds.js');
const { chart } = await import('./chart.js');
const { studies } = await import('./studies.js');

const ROUNDS = { speed: 11, cliff: 7, cost: 5 };
const speeds = [...everyday, ...warmed];

// So that no frozen contender is left behind.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/**
 * What selects a row: its name, the first word of that, or a group that it is in.
 * @param {{ name: string, groups?: string[] }} row
 */
const selectors = ({ name, groups = [] }) => [...groups, name.split(' ')[0], name];

const names = process.argv.slice(2);
const known = new Set([...speeds, ...cliffs, ...costs, ...studies].flatMap(selectors));
const unknown = names.find((name) => !known.has(name));
if (unknown) {
  console.error(`Expected a row to be one of ${[...known].join(', ')}, but received ${unknown}`);
  process.exit(2);
}

/** @param {{ name: string }} row */
const chosen = (row) => names.length === 0 || selectors(row).some((name) => names.includes(name));

/**
 * How many times faster one contender was than another. The machine's speed drifts, so each round is
 * compared with the other's round of the same turn.
 * @param {{ rounds: number[] }} one @param {{ rounds: number[] }} other
 */
function compare(one, other) {
  const ratios = one.rounds.map((nanos, round) => other.rounds[round] / nanos);
  return { ratio: median(ratios), low: Math.min(...ratios), high: Math.max(...ratios) };
}

/** @param {ReturnType<typeof compare>} comparison */
const ratioCells = ({ ratio, low, high }) => [
  `${figure(ratio)}x`,
  `${figure(low)}-${figure(high)}`,
];

/** Prints a row, and returns what the chart and the latencies need. @param {import('./rows.js').SpeedRow} row */
async function speed(row) {
  const { name, floor, goal, floorPeer, limit, baseline, bare = [] } = row;
  const { rounds = ROUNDS.speed, format = time } = row;
  const references = [limit, baseline?.contender, ...bare].filter(Boolean);
  const isReference = (peer) => references.some((each) => each.name === peer);
  const { results, absent } = await measure(
    [...row.contenders, ...references],
    rounds,
    (peer) => peer === floorPeer || isReference(peer),
  );
  const resultOf = (contender) => results.find((each) => each.name === contender?.name);
  const worded = (result) => `${result.name} ${format(result.median)}`;
  const [own, ...peers] = results.filter((each) => !isReference(each.name));
  const bound = resultOf(limit);
  const listed = [...[...peers, bound].filter(Boolean).map(worded), ...absent].join(', ');
  const finishers = peers.filter((each) => each.rounds.length === rounds);
  const best = finishers.toSorted((a, b) => a.median - b.median)[0];
  if (!best) {
    speedLine(name, format(own.median), '', '', `${floor}x`, `${goal}x`, 'no peer', listed);
    return { name, nanos: own.median };
  }
  row.onFastestPeer?.(best.median);
  const comparison = compare(own, best);
  const floorRatio = compare(own, finishers.find((peer) => peer.name === floorPeer) ?? best).ratio;
  const goalRatio = compare(own, bound ?? best).ratio;
  let verdict = floorRatio >= floor ? 'floor' : 'BELOW FLOOR';
  if (floorRatio >= floor && goalRatio >= goal) verdict = 'goal';
  speedLine(
    name,
    format(own.median),
    ...ratioCells(comparison),
    `${floor}x`,
    `${goal}x`,
    verdict,
    bound ? `${listed}: ${Math.round(100 * goalRatio)}% of that` : listed,
  );
  for (const result of bare.map(resultOf)) {
    const cells = [format(result.median), ...ratioCells(compare(result, best))];
    speedLine(`  ${result.name}`, ...cells, '', '', 'a limit');
  }
  if (baseline) {
    const result = resultOf(baseline.contender);
    const share = compare(own, result);
    speedLine(
      `  against ${result.name}`,
      format(own.median),
      ...ratioCells(share),
      `${baseline.floor}x`,
      '',
      share.ratio >= baseline.floor ? 'floor' : 'BELOW FLOOR',
      worded(result),
    );
  }
  return { name, nanos: own.median, ...comparison };
}

/** @param {{ name: string, nanos: number }[]} rows */
async function latencies(rows) {
  const { results } = await measure(floors, ROUNDS.cost, () => true);
  const [handoff, promise] = results.map((each) => each.median);
  console.log(
    `\nThis machine: a cache line's handoff ${time(handoff)}, an awaited promise ${time(promise)}`,
  );
  const line = table([24, 11]);
  line('latency', 'handoffs', 'promises');
  for (const { name, nanos } of rows) line(name, figure(nanos / handoff), figure(nanos / promise));
}

/** @param {import('./cliffs.js').Cliff} row */
async function cliff({ name, most, contenders }) {
  const [added, plain, excused] = (await measure(contenders, ROUNDS.cliff, () => true)).results;
  const own = added.rounds.map((nanos, round) => nanos - (excused?.rounds[round] ?? 0));
  const comparison = compare(plain, { rounds: own });
  cliffLine(
    name,
    time(added.median),
    time(plain.median),
    ...ratioCells(comparison),
    `${most}x`,
    comparison.ratio <= most ? 'yes' : 'NO',
    excused ? `beyond ${excused.name}, ${time(excused.median)}` : '',
  );
}

/** @param {(typeof costs)[number]} row */
async function cost({ name, unit, most, contenders, rounds = ROUNDS.cost }) {
  const [own, ...peers] = (await measure(contenders, rounds)).results;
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
const cliffLine = table([28, 9, 9, 7, 12, 6, 5]);
const costLine = table([22, 26, 26]);

console.log(
  `${cpus()[0]?.model}, ${cpus().length} CPUs, Node ${process.version}, ${threads} threads`,
);
if (speeds.some(chosen))
  speedLine('\nrow'.padEnd(25), 'bobbin', 'ratio', 'spread', 'floor', 'goal', 'reaches', 'peers');
const rows = [];
for (const row of speeds.filter(chosen)) rows.push(await speed(row));
const quick = rows.filter(({ name }) => /latency|fork-join|js-loop/.test(name));
if (quick.length > 0) await latencies(quick);
if (cliffs.some(chosen))
  cliffLine('\ncliff'.padEnd(29), 'with', 'without', 'ratio', 'spread', 'bound', 'holds');
for (const row of cliffs.filter(chosen)) await cliff(row);
if (costs.some(chosen)) costLine('\ncost'.padEnd(23), 'bobbin', 'bound', 'holds');
for (const row of costs.filter(chosen)) await cost(row);
for (const { print } of studies.filter(chosen)) print();

if (names.length === 0) {
  writeFileSync(
    new URL('../out/ratios.svg', import.meta.url),
    chart(rows.filter((row) => row.ratio)),
  );
  console.log(`\nThat took ${Math.round(process.uptime())} s. The chart is out/ratios.svg`);
}
