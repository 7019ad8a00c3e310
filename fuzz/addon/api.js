// Calls every export and every method with one part of its arguments wrong. It must succeed, or
// fail with a BobbinError, and the pool must work afterwards.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import * as bobbin from 'bobbin';
import { GraphRun } from '../../dist/internals.js';
import { spoil } from './spoil.js';
import { kernels, plugin } from './work.js';

const { BobbinError, Channel, Future, Graph, Latch, MultiFuture, ThreadLocal, ThreadPool } = bobbin;

const work = () => 1;
const POOL = {
  ...{ threads: { min: 1, max: 2, idleTimeout: 5 }, name: 'n', init: work, cleanup: work },
  ...{ paused: false, spin: 0, concurrency: 1, maxQueued: 9, whenFull: 'reject', order: 'fifo' },
  ...{ expose: { work }, resourceLimits: { stackSizeMb: 4 }, env: { A: 'a' }, execArgv: [] },
  ...{ aging: 5, groupPolicy: 'fair', killAfter: 5, affinity: null, osPriority: null },
  ...{ stackSize: 2 ** 20, keepAlive: true, context: work, trace: null, timing: false },
};

/** What there is to call methods on. */
function makeSubjects() {
  const pool = new ThreadPool(1);
  const graph = new Graph();
  const channel = new Channel();
  for (let i = 0; i < 99; i++) channel.tryPush(i); // so that no pop blocks
  return {
    pool,
    graph,
    channel,
    nodes: [graph.add(work), graph.add(work)],
    group: pool.group(),
    future: pool.submitTask(work),
    parts: pool.submitSequence(0, 2, work),
    run: pool.run(graph),
    latch: new Latch(0),
    local: new ThreadLocal(work),
  };
}

/** Right arguments, by the name of what is called. Anything else is given none that is right. */
function rightArguments({ pool, graph, nodes, future }, round) {
  const { signal } = new AbortController();
  const any = round.pick([work, kernels.signed.with(1)]);
  const common = {
    priority: 1,
    signal,
    timeout: 1e6,
    queueTimeout: 1e6,
    label: 'l',
    after: [future],
  };
  const task = { ...common, ...round.pick([{ key: 'k' }, { thread: 0 }, { delay: 1 }]) };
  const range = { ...common, ...round.pick([{ blocks: 2 }, { blockSize: 2 }]) };
  const each = { priority: 1, signal };
  const byPattern = {
    'ThreadPool|reset': [round.pick([POOL, { affinity: round.pick([[0], { node: 0 }]) }, 1])],
    resize: [round.pick([1, POOL.threads])],
    '.*Task|trySubmit|spawn': [any, round.pick([task, { every: 1 }])],
    '.*(Loop|Blocks)': [0, 4, any, range],
    '.*Sequence': [0, 2, any, task],
    submitAll: [[any, work], task],
    broadcast: [any, common],
    invoke: [any, work],
    group: [{ name: 'g', limit: 1, weight: 1, signal }],
    run: [graph, { signal }],
    forEach: [[1, 2], work, each],
    map: [[1, 2], work, { ...each, out: [0, 0] }],
    reduce: [[1, 2], work, 0, each],
    sort: [new Float64Array(3), each],
    stream: round.pick([
      [[1, 2], work, { ...each, ordered: true }],
      [() => [1], each],
    ]),
    'capacity|wait': [round.pick([{ signal }, { snapshot: true }])],
    close: [{ drain: true }],
    from: [round.pick([[future], pool.share()])],
    add: [any, { after: [nodes[0]], priority: 1, label: 'l', range: [0, 2], blocks: 2 }],
    precede: nodes,
    stateOf: [nodes[0]],
    'on|off': ['node', work],
    Channel: [{ capacity: 1 }],
    'push(Sync)?': [1, { timeout: 1, signal }],
    'pop(Sync)?': [{ timeout: 1, signal }],
    values: [pool],
    shared: [Int8Array, round.pick([2, [1, 2]])],
    loadKernels: [plugin],
    kernel: [new Float64Array(2), 2],
  };
  return (name) =>
    Object.entries(byPattern).find(([pattern]) => RegExp(`^(${pattern})$`).test(name))?.[1] ?? [1];
}

const dist = new URL('../../dist/', import.meta.url);
const declarations = readdirSync(dist, { recursive: true })
  .filter((file) => file.endsWith('.d.ts'))
  .map((file) => readFileSync(new URL(file, dist), 'utf8').replaceAll(/\/\*.*?\*\//gs, ''));

/** A member that the declarations leave out is not API. */
function isPublic(type, member) {
  const mention = RegExp(`^ {4}(static )?${member}[(<]|'${member}'`, 'm');
  return declarations.some((text) => text.includes(`class ${type.name}`) && mention.test(text));
}

/** @typedef {[title: string, name: string, call: (args: unknown[], subjects: any) => unknown]} EntryPoint */

/** @param {object} subject @param {(subjects: any) => any} find @returns {EntryPoint[]} */
function methodsOf(subject, find) {
  const methods = [];
  for (let at = subject; at !== Object.prototype; at = Object.getPrototypeOf(at)) {
    // The `constructor` of a future is Promise.
    const known = [Future, MultiFuture, GraphRun].find(({ prototype }) => prototype === at);
    const type = typeof at === 'function' ? at : (known ?? at.constructor);
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (
        typeof value === 'function' &&
        name !== 'constructor' &&
        type.name &&
        isPublic(type, name)
      )
        methods.push([`${type.name}.${name}`, name, (args, all) => find(all)[name](...args)]);
    }
  }
  return methods;
}

/** @returns {EntryPoint[]} */
function findEntryPoints(subjects) {
  const functions = Object.entries(bobbin).filter(([, value]) => typeof value === 'function');
  return [
    ...functions.flatMap(([name, Exported]) => {
      if (/^[a-z]/.test(name)) return [[name, name, (args) => Exported(...args)]];
      const statics = methodsOf(Exported, () => Exported);
      if (Exported === BobbinError || !isPublic(Exported, 'constructor')) return statics;
      return [...statics, [name, name, (args) => new Exported(...args)]];
    }),
    ...Object.keys(subjects).flatMap((key) => methodsOf(subjects[key], (all) => all[key])),
    ['a kernel', 'kernel', (args) => kernels.scale(...args)],
    ['a bound kernel', 'kernel', (args, { pool }) => pool.submitTask(kernels.scale.with(...args))],
  ];
}

/** @type {EntryPoint[] | undefined} */
let entryPoints;

/** Such a range is right, and a block of it cannot be cancelled. */
const isLong = ([first, end]) => [first, end].every(Number.isSafeInteger) && end - first > 1e5;

/** A wrong value may be a right one that asks for a long wait or a long range, so this cancels. */
async function finish(result, { pool }) {
  if (result instanceof ThreadPool && result !== pool) return result.close({ drain: false });
  const isStream =
    !(result instanceof Promise) &&
    typeof result?.next === 'function' &&
    Symbol.asyncIterator in result;
  const outcome = Promise.resolve(isStream ? result.next() : result);
  outcome.catch(() => {});
  await setImmediate();
  if (result instanceof Future) result.cancel();
  pool.cancelAll();
  pool.unpause();
  if (isStream) await result.return();
  await outcome;
}

/** @param {import('../round.js').Round} round */
export async function misuseApi(round) {
  const subjects = makeSubjects();
  const { pool } = subjects;
  await Promise.all([subjects.future, subjects.parts, subjects.run]);
  const others = Object.values(subjects);
  entryPoints ??= findEntryPoints(subjects);
  const [title, name, call] = round.pick(entryPoints);
  const check = (error) => {
    // What an argument's own iterator throws is passed on, and a detached array's does throw.
    if (/values on a detached/.test(error?.message)) return;
    if (!(error instanceof BobbinError && error.code.startsWith('ERR_BOBBIN_'))) throw error;
  };
  pool.on('error', check);
  for (let i = 0; i < 20 && !pool.closing; i++) {
    const [args, change] = spoil(rightArguments(subjects, round)(name), others, round);
    if (name.endsWith('Loop') && isLong(args)) continue;
    round.note(`${title} with ${change}`);
    try {
      await finish(call(args, subjects), subjects);
    } catch (error) {
      check(error);
    }
  }
  if (!pool.closing) {
    await pool.reset({ threads: 1, init: null, cleanup: null }).catch(check);
    pool.unpause();
    assert.deepEqual(await pool.invoke(work, kernels.signed.with(2)), [1, 2n]);
  }
  await pool.close();
}
