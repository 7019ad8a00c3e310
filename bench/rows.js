// What is measured, against whom, and what it should reach.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { built, threads } from './node/measure.js';

/**
 * @typedef {object} Contender
 * @property {string} name
 * @property {string[]} command
 * @property {Record<string, string>} [env]
 * @property {number} [copies] how many processes run the command at once
 */

/**
 * @typedef {object} SpeedRow
 * @property {string} name
 * @property {Contender[]} contenders Bobbin, and then its peers
 * @property {number} floor how many times faster than the fastest peer Bobbin must be
 * @property {number} goal how many times faster it should be
 * @property {string} [floorPeer] holds the floor to this one peer
 * @property {Contender} [limit] makes the goal a share of this one's speed
 * @property {Contender[]} [bare] show what the machine allows, and decide nothing
 * @property {{ contender: Contender, floor: number }} [baseline] gets a line and a floor of its own
 * @property {number} [rounds]
 * @property {string[]} [groups] names that select it, along with other rows
 * @property {(nanos: number) => string} [format] words a figure that is not shown as a time
 * @property {(nanos: number) => void} [onFastestPeer] is told that peer's figure
 */

const runner = fileURLToPath(new URL('./node/run.js', import.meta.url));

/**
 * It has no V8 flag, since with one each Worker compiles Node's own modules anew.
 * @param {string} name @param {string[]} call @returns {Contender}
 */
export const node = (name, ...call) => ({
  name,
  command: [process.execPath, runner, ...call],
  env: { UV_THREADPOOL_SIZE: `${threads}` },
});

/** @param {string} name @param {string} program @param {string} row @returns {Contender} */
export const native = (name, program, row, variant = 'default', env = {}) => ({
  name,
  command: [built(`bench-${program}`), row, `${threads}`, variant],
  env,
});

/** @param {string} measure @param {string} peer */
const against = (measure, peer) => [
  node('bobbin', 'speeds', measure, 'bobbin'),
  node(peer, 'speeds', measure, peer),
];

/** @param {string} measure @param {string[]} args */
const npmPools = (measure, ...args) =>
  ['bobbin', 'piscina', 'tinypool', 'poolifier', 'workerpool'].map((name) =>
    node(name, 'isolates', measure, name, ...args),
  );

/** @param {string} row @param {string[]} partitioners */
const tbb = (row, ...partitioners) =>
  partitioners.map((kind) => native(`oneTBB ${kind}`, 'tbb', row, kind));

/** @param {string} row */
const openmp = (row) => [
  native('OpenMP', 'openmp', row),
  native('OpenMP active', 'openmp', row, 'default', {
    OMP_WAIT_POLICY: 'active',
    OMP_PROC_BIND: 'true',
  }),
];

/** @param {string} row */
const twoBlockLoops = (row) => [
  native('bobbin', 'bobbin', row),
  ...tbb(row, 'auto', 'simple', 'static'),
  native('pthreadpool', 'pthreadpool', row),
  ...openmp(row),
];

/** @param {string} name @param {string} kernel @param {number} elements @returns {Contender} */
const simdPeer = (name, kernel, elements) => ({
  name,
  command: [built('bench-simd'), kernel, `${threads}`, `${elements}`, name],
  env: { OMP_WAIT_POLICY: 'active', OMP_PROC_BIND: 'true' },
});

/** Processes that share nothing scale as well as the host lets anything at that moment. @param {string[]} call */
const independent = (...call) => ({
  contender: { ...node(`${threads} processes`, ...call), copies: threads },
  floor: 0.97,
});

const PISCINAS = ['piscina', 'piscina pipelined'];
let serviceLoad = '';

/** The load is found once, when the row first runs, and is the same for all. @param {string} name @returns {Contender} */
const service = (name) => ({
  ...node(name, 'service', 'latency', name),
  get env() {
    const args = [runner, 'service', 'calibrate', ...PISCINAS];
    serviceLoad ||= `${execFileSync(process.execPath, args, { timeout: 120_000 })}`;
    return { BENCH_SERVICE: serviceLoad };
  },
});

/** The rows that warm up first. @type {SpeedRow[]} */
export const speeds = [
  { name: 'kernel-latency', floor: 5, goal: 15, contenders: against('kernelLatency', 'libuv') },
  { name: 'kernel-burst', floor: 2, goal: 3.5, contenders: against('kernelBurst', 'libuv') },
  {
    name: 'kernel-burst detached',
    floor: 6,
    goal: 20,
    contenders: against('kernelBurstDetached', 'libuv'),
  },
  { name: 'closure-burst', floor: 0.7, goal: 1.5, contenders: against('closureBurst', 'p-queue') },
  { name: 'c-fork-join', floor: 1, goal: 1.25, contenders: twoBlockLoops('c-fork-join') },
  ...['c-loop 20us', 'c-loop 200us'].map((name) => ({
    name,
    floor: 0.95,
    goal: 1.1,
    contenders: twoBlockLoops(name),
  })),
  {
    name: 'c-tasks',
    floor: 1.5,
    floorPeer: 'oneTBB',
    goal: 2,
    contenders: [
      native('bobbin', 'bobbin', 'c-tasks'),
      native('oneTBB', 'tbb', 'c-tasks'),
      ...openmp('c-tasks'),
    ],
  },
  {
    name: 'c-producers',
    floor: 1,
    goal: 2,
    contenders: [native('bobbin', 'bobbin', 'c-producers'), native('oneTBB', 'tbb', 'c-producers')],
  },
  {
    name: 'scaling',
    floor: 0.925 * threads,
    goal: 0.975 * threads,
    contenders: against('scaling', 'serial'),
    baseline: independent('speeds', 'scaling', 'serial'),
  },
  {
    name: 'skewed-loop',
    floor: 0.95,
    goal: 1,
    contenders: [node('bobbin', 'speeds', 'skewedLoop'), ...tbb('skewed-loop', 'auto', 'simple')],
  },
  ...[
    ['latency', 4, 10, 'koffi'],
    ['burst', 2, 4, 'koffi', 'koffi windowed'],
    ['direct', 0.7, 1, 'koffi'],
    ['map', 1.2, 1.9, 'C on one thread'],
  ].map(([measure, floor, goal, ...peers]) => ({
    name: `ffi-${measure}`,
    groups: ['ffi'],
    floor,
    goal,
    contenders: ['bobbin', ...peers].map((name) => node(name, 'libraries', measure, name)),
  })),
  { name: 'js-latency', floor: 8, goal: 20, contenders: npmPools('latency', 'number') },
  { name: 'js-latency-object', floor: 4, goal: 10, contenders: npmPools('latency', 'object') },
  { name: 'js-burst', floor: 8, goal: 18, contenders: npmPools('burst', 'number') },
  { name: 'js-burst-object', floor: 4, goal: 10, contenders: npmPools('burst', 'object') },
  { name: 'js-loop', floor: 5, goal: 15, contenders: npmPools('loop') },
  ...['string', 'buffer', 'records'].map((kind) => ({
    name: `js-payload ${kind}`,
    floor: 1,
    goal: 2,
    contenders: npmPools('payload', kind),
  })),
  {
    name: 'js-scaling',
    floor: 0.9 * threads,
    goal: 0.975 * threads,
    contenders: ['bobbin', 'one thread'].map((name) => node(name, 'isolates', 'scaling', name)),
    baseline: independent('isolates', 'scaling', 'one thread'),
  },
  {
    name: 'actor-latency',
    groups: ['services'],
    floor: 5,
    goal: 15,
    contenders: ['bobbin', 'comlink'].map((name) => node(name, 'actors', 'latency', name)),
  },
  ...['latency', 'burst'].flatMap((measure) => {
    const pools = (...names) =>
      names.map((name) => node(name, 'isolates', measure, name, 'number'));
    const groups = ['services'];
    return [
      {
        name: `process-${measure}`,
        groups,
        floor: 1.2,
        goal: 3,
        contenders: pools('bobbin processes', 'tinypool processes'),
      },
      {
        name: `piscina-layer ${measure}`,
        groups,
        floor: 4,
        goal: 10,
        contenders: pools('bobbin/piscina', 'piscina'),
      },
    ];
  }),
  // tinypool's best setting sends a process many tasks at once. This gives Bobbin the like.
  {
    name: 'process-burst overlapped',
    groups: ['services'],
    floor: 1.2,
    goal: 3,
    contenders: ['bobbin processes, overlapped', 'tinypool processes'].map((name) =>
      node(name, 'isolates', 'burst', name, 'number'),
    ),
  },
  {
    name: 'c-nested',
    floor: 0.67,
    goal: 1.25,
    contenders: [native('bobbin', 'bobbin', 'c-nested'), ...tbb('c-nested', 'invoke', 'group')],
  },
  {
    name: 'graph',
    floor: 1,
    goal: 2,
    contenders: [node('bobbin', 'speeds', 'graph'), ...tbb('graph', 'flow', 'lightweight')],
  },
  {
    name: 'sort',
    rounds: 5,
    floor: 1,
    goal: 3,
    contenders: [...against('sort', 'built-in'), native('oneTBB', 'tbb', 'sort')],
  },
  ...Object.entries({ cache: 2 ** 17, memory: 2 ** 24 }).flatMap(([where, elements]) =>
    ['sum', 'dot', 'minMax', 'axpy', 'matvec', 'histogram'].map((kernel) => ({
      name: `simd ${kernel}, ${where}`,
      floor: 0.95,
      goal: where === 'memory' ? 0.9 : 1,
      limit: where === 'memory' ? simdPeer('bandwidth', kernel, elements) : undefined,
      contenders: [
        node('bobbin', 'simd', 'simd', kernel, `${elements}`, `${threads}`),
        simdPeer('OpenMP', kernel, elements),
        node('JavaScript', 'simd', 'simd', kernel, `${elements}`, 'loop'),
      ],
    })),
  ),
  {
    name: 'service',
    floor: 1,
    goal: 2,
    rounds: 9,
    contenders: ['bobbin', ...PISCINAS].map(service),
  },
];

/** The least that a latency is made of. @type {Contender[]} */
export const floors = [
  { name: 'handoff', command: [built('bench-handoff')] },
  node('promise', 'speeds', 'awaitedPromise'),
];

/** V8 touches its young generation page by page, which would look like 16 MB of the pool's. @param {string[]} call */
function memoryCost(...call) {
  const {
    command: [program, ...args],
    ...rest
  } = node('bobbin', 'costs', ...call);
  const contenders = [
    { ...rest, command: [program, '--expose-gc', '--max-semi-space-size=1', ...args] },
  ];
  return { rounds: 1, contenders }; // it hardly varies
}

/** @param {string} measure @param {string[]} kinds */
const cost = (measure, ...kinds) =>
  kinds.length > 0
    ? kinds.map((kind) => node(kind, 'costs', measure, kind))
    : [node('bobbin', 'costs', measure)];

/** @param {string} what */
const tenfold = (what) => node(what, 'tenfold', 'tenfold', what);

/**
 * `most` bounds the first contender: a number, or a multiple of the best of the others.
 * @type {{ name: string, unit: string, most: number, rounds?: number, contenders: Contender[] }[]}
 */
export const costs = [
  ...[
    ['', 'kernel'],
    [' isolates', 'bobbin'],
  ].flatMap(([suffix, kind]) => [
    { name: `idle-cpu${suffix}`, unit: '% of a core', most: 1, contenders: cost('idleCpu', kind) },
    {
      name: `trickle-cpu${suffix}`,
      unit: '% of a core',
      most: 1,
      contenders: cost('trickleCpu', kind, 'piscina'),
    },
  ]),
  { name: 'loop-delay', unit: 'ms at p99', most: 10, contenders: cost('loopDelay') },
  { name: 'start', unit: 'ms', most: 2, contenders: cost('startMs') },
  { name: 'start isolates', unit: 'ms', most: 1, rounds: 9, contenders: npmPools('startMs') },
  {
    name: 'memory detached',
    unit: 'bytes a task',
    most: 200,
    ...memoryCost('queuedBytes', 'detached'),
  },
  {
    name: 'memory future',
    unit: 'bytes a task',
    most: 400,
    ...memoryCost('queuedBytes', 'future'),
  },
  {
    name: 'memory detached, array',
    unit: 'bytes a task',
    most: 200,
    ...memoryCost('queuedBytes', 'detached array'),
  },
  {
    name: 'memory future, array',
    unit: 'bytes a task',
    most: 400,
    ...memoryCost('queuedBytes', 'future array'),
  },
  { name: 'memory growth', unit: 'MB in 10M tasks', most: 10, ...memoryCost('growthMb') },
  ...[
    'tasks',
    'priorities',
    'nodes',
    'groups',
    'limited-groups',
    'keys',
    'delays',
    'timeouts',
    'pool-waits',
    'snapshot-waits',
    'group-waits',
    'waited-groups',
    'capacity-waits',
  ].map((what) => ({
    name: `tenfold ${what}`,
    unit: 'times the time',
    most: 12,
    contenders: [tenfold(what)],
  })),
  {
    name: 'tenfold futures',
    unit: 'times the time',
    most: 1,
    contenders: ['futures', 'promises'].map(tenfold),
  },
  {
    name: 'crowded',
    unit: 'ns a task',
    most: 2,
    contenders: [
      node(`${8 * threads} threads`, 'costs', 'crowded', '8'),
      node(`${threads} threads`, 'costs', 'crowded', '1'),
    ],
  },
  {
    name: 'overload',
    unit: 'MB of growth',
    most: 20,
    rounds: 1,
    contenders: [node('bobbin', 'service', 'overload', 'growthMb')],
  },
  {
    name: 'overload refusal',
    unit: 'ms at the median',
    most: 5,
    rounds: 1,
    contenders: [node('bobbin', 'service', 'overload', 'refusalMs')],
  },
];
