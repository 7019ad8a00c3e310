// Notices that work waits for tasks which all await something, and warns once.
//
// It costs a task nothing: a timer, which keeps no process alive, compares the pool's counts. Only
// when they stand still does it ask each thread what its tasks await.

import { setTimeout } from 'node:timers';
import type { OwnedBackend } from '../../backends/owned.js';
import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import { drainCompletions } from '../../events/completion-queue.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import type { StallWatcher } from '../../runtime/pool-state.js';
import { Awaits, probe, type Survey, survey } from '../../runtime/survey.js';
import { now } from '../../util/clock.js';
import { realProcess } from '../../util/realm.js';
import { outsideTasks } from '../../util/task-context.js';
import { describeStall, type Stall } from './report.js';

/** The time between two looks, in ms, while tasks are running and while they are only queued. */
const PERIOD = 200;
const SLOW_PERIOD = 1000;

export class StallMonitor implements StallWatcher {
  readonly #pool: PoolHandle;
  readonly #backend: OwnedBackend;
  #watching = false;
  /** The counts at the last look, and since when they have been the same. */
  #counts = '';
  #since = 0;
  #warned = false;
  /** Whether the peers have been asked for surveys since the counts last changed. */
  #asked = false;
  /** How many waits had begun at the last look, if every thread was idle then. */
  #idleAt: number | undefined;

  constructor(pool: PoolHandle, backend: OwnedBackend) {
    this.#pool = pool;
    this.#backend = backend;
  }

  watch(): void {
    if (this.#watching || this.#limit === 0) return;
    this.#watching = true;
    this.#lookAfter(PERIOD);
  }

  // Such a hook does not keep the process alive, so the process may end before the next look.
  hookAwaited(): void {
    const { hooks, policy } = this.#backend;
    this.watch();
    if (this.#limit === 0 || !policy.keepAlive) return;
    realProcess.off('beforeExit', this.#beforeExit).on('beforeExit', this.#beforeExit);
    hooks.whenSettled(() => realProcess.off('beforeExit', this.#beforeExit));
  }

  get #limit(): number {
    return this.#backend.settings.stallWarning;
  }

  readonly #beforeExit = (): void => {
    const { pendingHooks: hooks } = this.#backend;
    if (!this.#warned) this.#warn({ hooks, tasks: [], kernels: 0, unstopped: 0, isCertain: true });
  };

  #lookAfter(ms: number): void {
    outsideTasks(() => setTimeout(this.#look, Math.min(ms, this.#limit / 2)).unref());
  }

  readonly #look = (): void => {
    const pool = this.#pool;
    drainCompletions();
    this.#watching = pool.id !== NONE && this.#limit > 0;
    if (!this.#watching) return;
    const { queued, running, completed, failed, cancelled, timedOut } = native.stats(pool.id);
    const hooks = this.#backend.pendingHooks.length;
    const counts = `${running} ${hooks} ${completed + failed + cancelled + timedOut}`;
    if (counts !== this.#counts || running + hooks === 0) {
      this.#counts = counts;
      this.#since = now();
      this.#warned = this.#asked = false;
      this.#idleAt = undefined;
    } else if (!this.#warned) {
      this.#examine(running, queued);
    }
    // This thread does not hear of what a Worker of the user's submits.
    const mayStart = queued + pool.jobs.count > 0 || this.#backend.transport?.hasUserWorkers;
    if (running + hooks > 0) this.#lookAfter(PERIOD);
    else if (mayStart) this.#lookAfter(SLOW_PERIOD);
    else this.#watching = false;
  };

  /** Reads the surveys that the last look asked for, and asks again. */
  #examine(running: number, queued: number): void {
    const pool = this.#pool;
    const { transport, pendingHooks: hooks } = this.#backend;
    const answers = this.#asked && transport ? transport.surveys : new Map<number, Survey>();
    const surveys = [survey(pool), ...answers.values()];
    const tasks = surveys.flatMap((each) => each.tasks);
    const { threads: kernels, sleeps, unstopped, hasAlarms } = native.sleepers(pool.id);
    const allAwait =
      tasks.length + kernels + unstopped >= running &&
      hooks.every(({ thread }) => thread === undefined || answers.has(thread));
    const allIdle =
      allAwait &&
      !hasAlarms &&
      unstopped === 0 &&
      answers.size === (transport?.peerCount ?? 0) &&
      surveys.every(({ isIdle }) => isIdle) &&
      native.cancelRequests(pool.id).length === 0;
    // The threads are found idle at different moments, so one may have woken another in between.
    const waits = surveys.reduce((sum, { waitsBegun }) => sum + waitsBegun, sleeps);
    const isCertain = allIdle && waits === this.#idleAt;
    this.#idleAt = allIdle ? waits : undefined;
    const stall = { hooks, tasks, kernels, unstopped, isCertain };
    const isDue = isCertain || (allAwait && now() - this.#since >= this.#limit);
    if (isDue && this.#isWorkWaiting(stall, queued)) {
      this.#warn(stall);
      return;
    }
    // A peer that is running JavaScript reads no request, so they must not pile up.
    if (!this.#asked || answers.size >= (transport?.peerCount ?? 0) || allAwait)
      transport?.requestSurveys();
    this.#asked = true;
    if (pool.jobs.count > 0) realProcess.off('beforeExit', this.#beforeExit); // it would stop the probe
    if (allAwait && this.#backend.policy.keepAlive) probe(pool);
  }

  /** Long tasks that hold nothing up are no stall, and nor is a pause. */
  #isWorkWaiting({ hooks, tasks, unstopped, isCertain }: Stall, queued: number): boolean {
    const pool = this.#pool;
    if (hooks.length + unstopped > 0 || pool.closing || this.#backend.needsEventLoop) return true;
    // The owner's function may be what waits for the pool.
    const isHeldUp = (awaits = '') =>
      awaits === Awaits.ownFuture ||
      awaits === Awaits.module ||
      (awaits.startsWith(Awaits.owner) && pool.poolWaits > 0);
    if (tasks.some(({ awaits }) => isHeldUp(awaits))) return true;
    if (isCertain && tasks.every(({ awaits }) => awaits !== undefined)) return true;
    if (queued === 0 || pool.isPaused()) return false;
    if (native.tasks(pool.id, false).some(({ state }) => state === 'queued')) return true;
    this.#since = now(); // all of it is delayed, and the listing is too slow to make at each look
    return false;
  }

  #warn(stall: Stall): void {
    this.#warned = true;
    const { name } = this.#backend.settings;
    const message = describeStall(name, this.#limit, stall, native.tasks(this.#pool.id, true));
    process.emitWarning(message, { code: 'BOBBIN_STALL' });
  }
}
