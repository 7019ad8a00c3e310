// The text of the stall warning.
import type { NamedTask } from '../../binding/addon.js';
import { jobOf } from '../../runtime/job.js';
import type { Closure } from '../../runtime/local-executor.js';
import { type AwaitingTask, Awaits } from '../../runtime/survey.js';
import { ANONYMOUS, nameOfTask } from '../../tasks/names.js';
import { nameOf } from '../../tasks/work.js';
import type { PendingHook } from '../../workers/supervisor.js';

export interface Stall {
  readonly hooks: readonly PendingHook[];
  readonly tasks: readonly AwaitingTask[];
  /** How many kernels are asleep in a wait. */
  readonly kernels: number;
  /** Whether nothing else in the process could end it. */
  readonly isCertain: boolean;
}

const MOST_LINES = 10;
const KINDS = { kernel: 'kernel', isolated: 'isolated task', closure: 'closure' };

function nameOfListed({ label, kernel, isolated, closure }: NamedTask): string {
  if (isolated !== undefined) return label ?? nameOfTask(isolated);
  const held = closure === undefined ? undefined : (jobOf(closure)?.held as Closure | undefined);
  return label ?? kernel ?? ((held && nameOf(held.run)) || ANONYMOUS);
}

function section(title: string, lines: readonly string[]): string[] {
  if (lines.length === 0) return [];
  const more = lines.length > MOST_LINES ? [`and ${lines.length - MOST_LINES} more`] : [];
  return [`${title}:`, ...[...lines.slice(0, MOST_LINES), ...more].map((line) => `  ${line}`)];
}

function runningLines({ hooks, tasks, kernels }: Stall, listed: readonly NamedTask[]): string[] {
  const asleep = listed.filter(
    ({ state, kind }) => kernels > 0 && state === 'running' && kind === 'kernel',
  );
  return [
    ...hooks.map(
      ({ hook, slot }) =>
        `the pool's ${hook}, in ${slot === undefined ? 'a Worker that serves it' : `slot ${slot}`}, has not settled`,
    ),
    ...tasks.map(({ slot, isIsolated, name, awaits = 'a promise' }) => {
      return `${KINDS[isIsolated ? 'isolated' : 'closure']} ${JSON.stringify(name)}, in slot ${slot}, awaits ${awaits}`;
    }),
    ...asleep.map(
      (task) =>
        `kernel ${JSON.stringify(nameOfListed(task))}, in slot ${task.thread}, waits for a channel, a latch or a task`,
    ),
  ];
}

function queuedLines(listed: readonly NamedTask[]): string[] {
  const counts = new Map<string, number>();
  for (const task of listed) {
    if (task.state !== 'queued') continue;
    const what = `${KINDS[task.kind]} ${JSON.stringify(nameOfListed(task))}`;
    counts.set(what, (counts.get(what) ?? 0) + task.count);
  }
  return [...counts].map(([what, count]) => (count > 1 ? `${what}, ${count} times` : what));
}

function advice({ hooks, tasks, kernels }: Stall, anyQueued: boolean): string[] {
  const anyAwaits = (...whats: (string | undefined)[]) =>
    tasks.some(({ awaits }) => whats.includes(awaits));
  return [
    hooks.length > 0 && 'close({ timeout }) gives up on an init or a cleanup.',
    anyAwaits(Awaits.ownFuture, Awaits.dependent, Awaits.keyed) &&
      'A task cannot await itself, a task that is `after` it, or one that has the key of a task which waits for it.',
    anyQueued &&
      (kernels > 0 || anyAwaits(Awaits.channel, Awaits.latch)) &&
      'A task keeps its slot while it waits for a channel or a latch, so a queued task that would release it cannot start. Submit that task first, or give the pool more threads or `concurrency`.',
    anyQueued &&
      anyAwaits(undefined) &&
      'A task yields its slot when it awaits a future, but not a promise that was made from one elsewhere, as by `then`. If it needs a queued task, give it that promise in the `after` option.',
  ].filter((line) => line !== false);
}

export function describeStall(
  poolName: string,
  ms: number,
  stall: Stall,
  listed: readonly NamedTask[],
): string {
  const pool = poolName === '' ? 'A pool' : `The pool ${JSON.stringify(poolName)}`;
  const why = stall.isCertain
    ? 'nothing else in the process is left to end its wait'
    : `no task has started or ended for ${ms} ms`;
  const queued = queuedLines(listed);
  return [
    `${pool} has stalled: ${why}.`,
    ...section('Running', runningLines(stall, listed)),
    ...section('Queued', queued),
    ...advice(stall, queued.length > 0),
  ].join('\n');
}
