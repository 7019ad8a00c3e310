// The rows in which every measurement is a fresh process that has not warmed up.
import { figure } from './rounds.js';
import { node } from './rows.js';

const POOLS = ['bobbin', 'piscina', 'tinypool', 'poolifier', 'workerpool'];

/** @param {string} file @param {string} measure */
const pools = (file, measure) => POOLS.map((name) => node(name, file, measure, name));

/** @param {string} measure */
const withLimits = (measure) => ({
  contenders: pools('everyday', measure),
  bare: ['bare postMessage', 'bare Atomics.wait'].map((name) =>
    node(name, 'everyday', measure, name),
  ),
});

/** Requests a second. The first line of app-service sets it, and the second offers it to every pool. */
let offeredRate = 0;

/** @type {import('./rows.js').SpeedRow[]} */
export const everyday = [
  { name: 'cold', floor: 0.9, goal: 1.25, rounds: 7, ...withLimits('cold') },
  { name: 'early', floor: 1.3, goal: 2.5, ...withLimits('early') },
  { name: 'young round trips', floor: 6, goal: 12, contenders: pools('everyday', 'youngTrips') },
  { name: 'young bursts', floor: 6, goal: 12, contenders: pools('everyday', 'youngBursts') },
  { name: 'trickle', floor: 1.3, goal: 2, ...withLimits('trickle') },
  { name: 'pages', floor: 2, goal: 4, contenders: pools('everyday', 'pages') },
  { name: 'app-cli', floor: 1, goal: 1.1, contenders: pools('markdown/apps', 'cli') },
  {
    name: 'app-service requests',
    floor: 1.1,
    goal: 1.5,
    contenders: pools('markdown/apps', 'throughput'),
    format: (nanos) => `${figure(1e9 / nanos)}/s`,
    onFastestPeer(nanos) {
      offeredRate = 0.7 * (1e9 / nanos);
    },
  },
  {
    name: 'app-service p99',
    floor: 1.1,
    goal: 1.5,
    contenders: pools('markdown/apps', 'latency').map((contender) => ({
      ...contender,
      get env() {
        return { ...contender.env, BENCH_RATE: `${offeredRate}` };
      },
    })),
  },
].map((row) => ({ rounds: 5, groups: ['everyday'], ...row }));
