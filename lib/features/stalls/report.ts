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
  /** How many kernels and isolated tasks have been asked to stop, and have not. */
  readonly unstopped: number;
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

function describe(kind: NamedTask['kind'], name: string): string {
  return `${KINDS[kind]} ${JSON.stringify(name)}`;
}

function runningLines({ hooks, tasks, unstopped }: Stall, listed: readonly NamedTask[]): string[] {
  const hookLines = hooks.map(({ hook, slot }) => {
    const where = slot === undefined ? 'a Worker that serves it' : `slot ${slot}`;
    return `the pool's ${hook}, in ${where}, has not settled`;
  });
  const taskLines = tasks.map(({ slot, isIsolated, name, awaits = 'a promise' }) => {
    return `${describe(isIsolated ? 'isolated' : 'closure', name)}, in slot ${slot}, awaits ${awaits}`;
  });
  // No thread has answered for the others.
  const surveyed = new Set(tasks.flatMap(({ slot, isIsolated }) => (isIsolated ? slot : [])));
  const isOther = ({ state, kind, thread }: NamedTask) =>
    state === 'running' &&
    (kind === 'kernel' || (kind === 'isolated' && !surveyed.has(thread as number)));
  const doing = unstopped > 0 ? 'has not returned' : 'waits for a channel, a latch or a task';
  const otherLines = listed
    .filter(isOther)
    .map((task) => `${describe(task.kind, nameOfListed(task))}, in slot ${task.thread}, ${doing}`);
  return [...hookLines, ...taskLines, ...otherLines];
}

function queuedLines(listed: readonly NamedTask[]): string[] {
  const counts = new Map<string, number>();
  for (const task of listed) {
    if (task.state !== 'queued') continue;
    const what = describe(task.kind, nameOfListed(task));
    counts.set(what, (counts.get(what) ?? 0) + task.count);
  }
  return [...counts].map(([what, count]) => (count > 1 ? `${what}, ${count} times` : what));
}

function advice({ hooks, tasks, kernels, unstopped }: Stall, anyQueued: boolean): string[] {
  const anyAwaits = (...whats: (string | undefined)[]) =>
    tasks.some(({ awaits }) => whats.includes(awaits));
  return [
    unstopped > 0 &&
      'A task has been asked to stop, and has not. A kernel must ask bobbin_cancelled, and an isolate cannot be ended inside a blocking system call.',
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
