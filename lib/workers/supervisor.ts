// On the owner: starts, replaces and stops the Workers that run isolated tasks. Those are the
// pool's own isolates, one for each thread, and any Workers of the user's that have attached to
// serve.

import { clearTimeout, setTimeout } from 'node:timers';
import type { MessagePort, Worker, WorkerOptions } from 'node:worker_threads';
import { native, statusOf } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { unpack } from '../codec/packet.js';
import { Payload } from '../codec/payload.js';
import type { Thrown } from '../runtime/backend.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { PoolToken } from '../runtime/token.js';
import { now } from '../util/clock.js';
import { BobbinError, isError } from '../util/errors.js';
import { TERMINATES_LAZILY } from '../util/host.js';
import { workerThreads } from '../util/worker-threads.js';
import { abandonPool } from './abandon.js';
import { isolateEntry } from './entry.js';
import { releaseRecyclingLock } from './isolate-state.js';
import {
  Cell,
  IsolatedHook,
  Isolates,
  openChannel,
  type Peer,
  type ProcessConfig,
  type ProcessEnd,
  type RecycleLimits,
  type ToOwner,
  type WorkerConfig,
  type WorkerData,
} from './messages.js';
import { adoptOutput, findTerminals } from './output.js';
import type { TransferStore } from './transfer-store.js';
import { findTsx } from './tsx.js';

/** A slot stays empty once this many isolates in a row have died in it without running a task. */
const MOST_FAILED_STARTS = 3;
/** How long a blocked owner gives an isolate to start, in ms, since it cannot hear of a failure. */
const START_TIMEOUT = 30_000;
/** How long an isolate that should exit has to do so, in ms, before it is terminated. */
const EXIT_GRACE = 5000;
/** How often to look whether a thread has ended, in ms, where its exit event does not say so. */
const EXIT_POLL = 2;

const [, USUAL_STACK] = native.stackSizes;
const THREAD_LOST = statusOf('ERR_BOBBIN_THREAD_LOST');

/** The settings of a pool that concern its isolates. */
export interface WorkerSettings {
  readonly name: string;
  readonly stackSize: number;
  readonly worker: Pick<WorkerOptions, 'resourceLimits' | 'env' | 'execArgv'>;
  readonly runtime: 'thread' | 'process';
  readonly recycle: RecycleLimits | undefined;
  /** Either may be an IsolatedHook. */
  readonly init: unknown;
  readonly cleanup: unknown;
}

/** An init or a cleanup that has not settled. A user's Worker has no `slot` here. */
export interface PendingHook {
  readonly hook: 'init' | 'cleanup';
  readonly slot: number | undefined;
  /** Where it runs, unless it is a closure. */
  readonly thread?: number;
}

/** What the supervisor needs of the pool's backend. */
export interface SupervisorHost {
  /** How many threads of its own the pool has. */
  readonly count: number;
  readonly settings: WorkerSettings;
  failInit(error: unknown): void;
  actorsIn(slot: number): number;
  /** A Worker has stopped serving, and may have been the last. */
  onWorkerDetached(): void;
}

/** What it needs of the owner's port. */
export interface SupervisorPort {
  readonly token: PoolToken;
  readonly transfers: TransferStore;
  publish(): void;
  connect(thread: number, port: MessagePort): Peer;
  disconnect(thread: number): void;
}

/** A Worker that runs the pool's isolated tasks: one of its own isolates, or a user's. */
interface Member {
  readonly peer: Peer;
  readonly config: WorkerConfig;
  /** `worker`, `slot` and `failedStarts` are set only for the pool's own isolates. */
  readonly worker?: Worker;
  readonly slot?: number;
  /** How many isolates in a row died in this slot, before this one, without running a task. */
  readonly failedStarts?: number;
  /** The time by which it should have loaded, or Infinity once it has. */
  bootBy: number;
  ready: boolean;
  /** Why it has died or been killed, and why the one before it in its slot did. */
  cause?: unknown;
  readonly earlierCause?: unknown;
  end?: ProcessEnd | undefined;
  /** The last task that it started before an uncaught error. */
  lastTask?: string | undefined;
  /** Whether it has been asked to run its cleanup, and has not finished. */
  cleaning?: boolean;
  killed?: boolean;
  /** Set between its exit event and the end of its thread, where those differ. */
  exit?: { readonly code: number; readonly deadline: number };
  /** Called once it has been lost. */
  gone?: () => void;
  /** Whether it has been asked to say when it is idle, and has not. */
  retiring?: boolean;
  /** `stopped` and `stopping` are set once the Worker is being stopped. */
  stopped?: (failure?: Thrown) => void;
  stopping?: Promise<void>;
}

function lost(what: string, cause: unknown, end?: ProcessEnd): BobbinError {
  const { code, permission } = Object(cause) as { code?: unknown; permission?: unknown };
  const flag = permission === 'ChildProcess' ? 'child-process' : 'worker';
  const advice =
    code === 'ERR_ACCESS_DENIED' && /^(ChildProcess|WorkerThreads)$/.test(`${permission}`)
      ? `. Run Node with --allow-${flag}`
      : '';
  const why = isError(cause) ? `: ${cause.message}${advice}` : '';
  return Object.assign(new BobbinError('ERR_BOBBIN_THREAD_LOST', what + why, { cause }), end);
}

/** A relay kills its child process when it is told to, waits for it, and then ends by itself. */
function terminate({ worker, peer, config }: Member): void {
  if (config.process) {
    worker?.postMessage('kill');
  } else if (worker) {
    if (TERMINATES_LAZILY) peer.post({ type: 'terminated' });
    worker.terminate();
  }
}

function processConfig({
  worker: { env, execArgv, resourceLimits },
}: WorkerSettings): ProcessConfig {
  return { env: { ...(typeof env === 'object' ? env : process.env) }, execArgv, resourceLimits };
}

export class WorkerSupervisor {
  /** Why isolated tasks were last dropped. */
  failure: unknown;
  /** Is told of an isolate that has died while it had no task. */
  onIdleLoss = (error: BobbinError): void => process.emitWarning(error);
  readonly #pool: PoolHandle;
  readonly #host: SupervisorHost;
  readonly #port: SupervisorPort;
  readonly #cells: Int32Array;
  /** By thread id. */
  readonly #members = new Map<number, Member>();
  /** Undefined while the pool is between one set of threads and the next. */
  #settings: WorkerSettings | undefined;
  /** Whether isolates have been started for the present threads. */
  #started = false;
  /** Why a slot has stayed empty since isolates were last started. */
  #emptySlotError: BobbinError | undefined;
  /** The Workers that have asked to serve while the pool had no threads. */
  #pendingAttach = new Map<number, Peer>();
  #whenReady: (() => void)[] = [];
  /** The first failure of a cleanup since the threads were started. */
  #cleanupFailure: Thrown;
  /** Set once a close has run out of time. */
  #givenUp: Thrown;

  constructor(pool: PoolHandle, host: SupervisorHost, port: SupervisorPort) {
    this.#pool = pool;
    this.#host = host;
    this.#port = port;
    this.#cells = port.token.cells;
  }

  /** Whether an isolate has taken so long to start that it has probably failed to. */
  get overdue(): boolean {
    const members = [...this.#members.values()];
    const late = ({ bootBy }: Member) => now() > bootBy;
    return members.some(late) && (this.#whenReady.length > 0 || members.every(late));
  }

  /** The isolated inits and cleanups that are under way. */
  get pendingHooks(): PendingHook[] {
    return [...this.#members].flatMap(([thread, { slot, config, ready, cleaning }]) => {
      const isStarting = !ready && config.init !== undefined;
      return isStarting || cleaning ? { hook: isStarting ? 'init' : 'cleanup', slot, thread } : [];
    });
  }

  /** The pool has new threads. */
  open(settings: WorkerSettings): void {
    this.#settings = settings;
    this.#port.publish();
    const hooked =
      settings.init instanceof IsolatedHook || settings.cleanup instanceof IsolatedHook;
    const asked = Atomics.exchange(this.#cells, Cell.isolatesWanted, 0) === 1;
    if (hooked || (asked && this.#hasTasks)) this.need(false);
    for (const [thread, peer] of this.#pendingAttach) this.#attach(thread, peer);
    this.#pendingAttach.clear();
  }

  /** A repeating task that is between runs is listed by `tasks`, but not counted as queued. */
  get #hasTasks(): boolean {
    const { id } = this.#pool;
    return native.counts(id).queued > 0 || native.tasks(id, false).length > 0;
  }

  get isolateCount(): number {
    return [...this.#members.values()].filter(({ worker }) => worker).length;
  }

  /** The pool's own isolates, but for those that are being ended. */
  get workers(): Worker[] {
    return [...this.#members.values()].flatMap(({ worker, killed, stopping }) =>
      worker && !killed && !stopping ? worker : [],
    );
  }

  get hasAttached(): boolean {
    return [...this.#members.values()].some(({ worker }) => !worker);
  }

  /** Starts an isolate for each thread. Only a `constrained` task tries an empty slot again. */
  need(constrained: boolean): void {
    if (this.#started && !(constrained && this.#emptySlotError)) return;
    Atomics.store(this.#cells, Cell.isolatesWanted, this.#settings ? 0 : 1);
    if (!this.#settings) return;
    this.#setStarted(true);
    this.fit();
  }

  /** Starts and stops isolates to suit the number of threads. */
  fit(): void {
    if (!this.#started) return;
    const { count } = this.#host;
    const taken = new Set<number | undefined>();
    for (const member of this.#members.values()) {
      taken.add(member.slot);
      if (member.slot === undefined || member.slot < count || member.retiring || member.stopping)
        continue;
      member.retiring = true;
      member.peer.post({ type: 'retire' });
    }
    this.#setStarted(true);
    const empty = Array.from({ length: count }, (_, slot) => slot).filter(
      (slot) => !taken.has(slot),
    );
    const refusals = empty.map((slot) => this.#spawn(slot, 0));
    for (const [i, refusal] of refusals.entries())
      if (refusal) this.#leaveEmpty(empty[i] as number, refusal, false);
  }

  /** Calls back once no isolate is still running its init. It may call before it returns. */
  whenReady(ready: () => void): void {
    this.#whenReady.push(this.#pool.keepProcessAlive(), ready);
    if (this.#givenUp) this.giveUp(this.#givenUp.error);
    this.#checkReady();
  }

  /** Replaces one of the pool's own isolates, whatever it is doing. */
  kill(thread: number): void {
    const member = this.#members.get(thread);
    if (!member?.worker || member.killed) return;
    member.cause ??= new Error('A task on this isolate was cancelled, and did not stop in time');
    member.killed = true;
    terminate(member);
  }

  /** Ends the isolates that are in an init or a cleanup, which then fails with `error`. */
  giveUp(error: unknown): void {
    this.#givenUp = { error };
    for (const { hook, thread } of this.pendingHooks) {
      const member = this.#members.get(thread as number) as Member;
      if (hook === 'init') this.#host.failInit(error);
      this.#cleanupFailure ??= this.#givenUp;
      member.cause ??= error;
      member.stopped?.();
      if (member.worker) terminate(member);
      else this.#detach(thread as number, member.peer);
    }
  }

  async stopAttached(): Promise<void> {
    while (this.hasAttached)
      await Promise.all(
        [...this.#members.values()].map((member) => member.worker || this.#stop(member, true)),
      );
  }

  /** Has each member run its cleanup, and ends them. Returns the first failure. */
  async stop(): Promise<Thrown> {
    this.#settings = undefined;
    if (this.#started) Atomics.store(this.#cells, Cell.isolatesWanted, 1);
    this.#setStarted(false);
    await Promise.all([...this.#members.values()].map((member) => this.#stop(member, false)));
    const failure = this.#cleanupFailure;
    this.#cleanupFailure = undefined;
    return failure;
  }

  /**
   * Asks a member to stop. An isolate then runs its cleanup and exits by itself. That cleanup may take
   * any time, and so may its tasks if it `mayHaveTasks`. One that is stuck elsewhere is terminated.
   */
  #stop(member: Member, mayHaveTasks: boolean): Promise<void> {
    const stop = async () => {
      const { worker, peer } = member;
      const release = this.#pool.keepProcessAlive();
      const exit =
        worker &&
        new Promise<void>((resolve) => {
          if (TERMINATES_LAZILY) member.gone = resolve;
          else worker.once('exit', () => resolve());
        });
      const stopped = new Promise<Thrown>((resolve) => {
        member.stopped = resolve;
      });
      member.cleaning =
        member.config.cleanup !== undefined || this.#host.actorsIn(member.slot ?? NONE) > 0;
      peer.post({ type: 'stop' });
      if (!worker || mayHaveTasks || (member.cleaning && !this.#givenUp)) await stopped;
      const grace = setTimeout(() => terminate(member), EXIT_GRACE).unref();
      await exit;
      const failure = await stopped;
      this.#cleanupFailure ??= failure;
      clearTimeout(grace);
      release();
    };
    member.stopping ??= stop();
    return member.stopping;
  }

  /**
   * Starts isolates that a peer has asked for, and handles lost peers. The loss of one of the
   * pool's own isolates waits for its exit event, which gives the cause, unless this thread is
   * blocked. Returns whether any loss was handled.
   */
  review(blocked: boolean): boolean {
    if (Atomics.load(this.#cells, Cell.isolatesWanted) === 1) this.need(true);
    const dead = native
      .lostPeers(this.#pool.id)
      .filter((thread) => blocked || !this.#members.get(thread)?.worker);
    for (const thread of dead) this.#handleLoss(thread);
    const anyEnded = TERMINATES_LAZILY && this.#reviewExits();
    return dead.length > 0 || anyEnded;
  }

  /**
   * Handles the loss of each isolate whose thread has ended since its exit event. One that runs on
   * keeps its slot and its tasks, so the pool fails. Returns whether either has happened.
   */
  #reviewExits(): boolean {
    let any = false;
    for (const [thread, { exit }] of [...this.#members]) {
      if (!exit || !this.#members.has(thread)) continue;
      const { id } = this.#pool;
      const hasEnded = id === NONE || !native.livePeers(id).includes(thread);
      if (hasEnded) this.#handleLoss(thread, exit.code);
      else if (now() > exit.deadline && !this.#pool.abandoned) this.#abandon();
      else continue;
      any = true;
    }
    return any;
  }

  /** The addon does not announce that a thread has left a pool, so this polls. */
  #awaitEnd(member: Member, code: number): void {
    member.exit = { code, deadline: now() + EXIT_GRACE };
    const poll = () => {
      this.#reviewExits();
      if ([...this.#members.values()].includes(member) && !this.#pool.abandoned)
        setTimeout(poll, EXIT_POLL).unref();
    };
    setTimeout(poll, 0).unref();
  }

  #abandon(): void {
    const error = new BobbinError(
      'ERR_BOBBIN_THREAD_LOST',
      `The pool has failed, since one of its threads still runs ${EXIT_GRACE} ms after it was terminated, and Deno cannot interrupt it. Have tasks poll thisThread.cancelled, or use runtime: 'process'`,
    );
    this.failure = error;
    this.#host.failInit(error);
    abandonPool(this.#pool, error);
    for (const member of this.#members.values()) {
      member.killed = true;
      terminate(member);
      member.stopped?.({ error });
      member.gone?.();
    }
    for (const ready of this.#whenReady.splice(0)) ready();
  }

  /** A Worker of the user's has emitted 'exit', where its thread may still be running. */
  onWorkerExit(thread: number, peer: Peer): void {
    peer.post({ type: 'terminated' });
    peer.drain(); // it may have asked to serve
    const member = this.#members.get(thread);
    if (member) this.#awaitEnd(member, 1);
  }

  /** A peer's port has closed. */
  onPortClosed(thread: number): void {
    this.#pendingAttach.delete(thread);
    if (!this.#members.get(thread)?.worker) this.#handleLoss(thread);
  }

  read(
    thread: number,
    peer: Peer,
    message: ToOwner & {
      type: 'serve' | 'booted' | 'idle' | 'recycle' | 'ready' | 'stopped' | 'dying';
    },
  ): void {
    const member = this.#members.get(thread);
    if (message.type === 'serve') {
      if (this.#settings) this.#attach(thread, peer);
      else this.#pendingAttach.set(thread, peer);
    } else if (!member) {
      return;
    } else if (message.type === 'booted') {
      member.bootBy = Infinity;
    } else if (message.type === 'idle') {
      member.retiring = false;
      if ((member.slot as number) >= this.#host.count) this.#stop(member, true);
    } else if (message.type === 'recycle') {
      this.#stop(member, true);
    } else if (message.type === 'dying') {
      // What it was killed for says more than that its process got SIGKILL.
      if (!message.end || member.cause === undefined) member.cause = unpack(message.cause);
      member.end = message.end;
      member.lastTask = message.lastTask;
    } else if (message.type === 'stopped') {
      member.cleaning = false;
      member.stopped?.(message.error && { error: unpack(message.error) });
      if (!member.worker) this.#detach(thread, peer);
    } else if (message.type === 'ready') {
      member.ready = true;
      if (!this.#emptySlotError) this.failure = undefined;
      if (message.error) this.#host.failInit(unpack(message.error));
      if (member.worker)
        this.#pool.emit('isolateStart', { index: member.slot, cause: member.earlierCause });
      this.#checkReady();
      if (!member.worker) this.#pool.threadsChanged();
    }
  }

  #setStarted(started: boolean): void {
    this.#started = started;
    this.#emptySlotError = undefined;
    Atomics.store(this.#cells, Cell.isolates, started ? Isolates.full : Isolates.none);
  }

  #config(): WorkerConfig {
    const hook = (given: unknown) => (given instanceof IsolatedHook ? given : undefined);
    return {
      init: hook(this.#settings?.init),
      cleanup: hook(this.#settings?.cleanup),
      tsx: findTsx(),
      recycle: this.#settings?.recycle,
      process: this.#settings?.runtime === 'process' ? processConfig(this.#settings) : undefined,
    };
  }

  #attach(thread: number, peer: Peer): void {
    const config = this.#config();
    this.#members.set(thread, { peer, config, bootBy: Infinity, ready: false });
    this.#port.transfers.subscribe(peer);
    peer.post({ type: 'configure', config });
  }

  #detach(thread: number, peer: Peer | undefined): void {
    this.#members.delete(thread);
    if (peer) this.#port.transfers.subscribers.delete(peer);
    this.#dropIfNoWorkers();
    this.#pool.threadsChanged();
    this.#host.onWorkerDetached();
  }

  /** Returns the error if the runtime refuses. */
  #spawn(slot: number, failedStarts: number, earlierCause?: unknown): BobbinError | undefined {
    const { Worker } = workerThreads();
    const { name, stackSize, runtime, worker: given } = this.#settings as WorkerSettings;
    const options = runtime === 'process' ? {} : given; // there they are the child's
    const resourceLimits =
      stackSize > USUAL_STACK
        ? { stackSizeMb: stackSize / 2 ** 20, ...options.resourceLimits }
        : options.resourceLimits;
    const { port1, port2 } = openChannel();
    const workerData: WorkerData = {
      token: this.#port.token,
      port: port2,
      slot,
      config: this.#config(),
      terminals: findTerminals(),
    };
    let worker: Worker;
    try {
      worker = new Worker(isolateEntry(options), {
        ...options,
        resourceLimits,
        name: `${name || 'bobbin'}-${slot}`,
        workerData,
        transferList: [port2],
      });
    } catch (cause) {
      port1.close();
      return lost('An isolate could not be started', cause);
    }
    const thread = worker.threadId;
    const peer = this.#port.connect(thread, port1);
    const member: Member = {
      peer,
      worker,
      slot,
      failedStarts,
      earlierCause,
      config: workerData.config,
      bootBy: now() + START_TIMEOUT,
      ready: false,
    };
    this.#members.set(thread, member);
    this.#port.transfers.subscribe(peer);
    adoptOutput(worker);
    worker.on('error', (error) => {
      member.cause ??= error;
    });
    worker.on('exit', (code) => {
      if (this.#members.get(thread) !== member) return;
      if (TERMINATES_LAZILY) this.#awaitEnd(member, code);
      else this.#handleLoss(thread, code);
    });
    worker.unref();
    return undefined;
  }

  /** Fails the tasks that a thread was running, and replaces it if it was the pool's own. */
  #handleLoss(thread: number, code?: number): void {
    const pool = this.#pool;
    this.#port.disconnect(thread);
    const member = this.#members.get(thread);
    this.#members.delete(thread);
    member?.gone?.();
    if (pool.id === NONE) return;
    const cause =
      member?.cause ??
      new Error(
        code === undefined
          ? 'It was terminated, or ran out of memory'
          : `It exited with code ${code}`,
      );
    const after = member?.lastTask ? `, with ${member.lastTask} as its last task` : '';
    const error = lost(
      member?.ready === false ? 'An isolate could not be started' : `The isolate was lost${after}`,
      cause,
      member?.end,
    );
    const record = this.#failExecutions(thread, error);
    // An idle isolate's death fails no task, but its state is gone, so warn.
    if (record?.idle && member?.worker && member.ready && !member.stopped && !member.killed)
      this.onIdleLoss(error);
    if (record?.dropped) {
      pool.report(
        lost(
          `${record.dropped} detached kernels or closures were dropped, since the isolate that submitted them has ended`,
          undefined,
        ),
      );
    }
    member?.stopped?.(member.cleaning ? (this.#givenUp ?? { error }) : undefined);
    if (member?.slot === undefined) this.#detach(thread, member?.peer);
    if (member?.slot === undefined || pool.abandoned) return;
    const wasAsked = member.stopped && !member.cleaning;
    if (member.ready)
      pool.emit('isolateEnd', { index: member.slot, cause: wasAsked ? undefined : cause });
    if (member.stopped || member.slot >= this.#host.count) {
      this.fit(); // it has been recycled, or the pool may have grown into its slot again
      if (!this.#started || member.slot >= this.#host.count)
        releaseRecyclingLock(pool.id, this.#cells, member.slot);
      this.#checkReady();
      return;
    }
    const failedStarts = record?.served ? 0 : (member.failedStarts as number) + 1;
    // A start that failed would fail again, unless a signal from outside ended it.
    const mayStart = member.ready || (member.end?.signal && !this.#givenUp);
    const refusal =
      mayStart && failedStarts < MOST_FAILED_STARTS
        ? this.#spawn(member.slot, failedStarts, cause)
        : error;
    if (refusal) this.#leaveEmpty(member.slot, refusal, member.ready);
  }

  #failExecutions(thread: number, error: BobbinError): ReturnType<typeof native.failLostPeer> {
    const payload = Payload.open(Payload.selfContained);
    payload.write('the error', error);
    return native.failLostPeer(this.#pool.id, thread, payload.close(), payload.attachments);
  }

  /** Gives up on starting an isolate in this slot, and fails the tasks that must run there. */
  #leaveEmpty(slot: number, error: BobbinError, ranInit: boolean): void {
    if (!ranInit && this.#settings?.init instanceof IsolatedHook) this.#host.failInit(error);
    this.failure = this.#emptySlotError = error;
    releaseRecyclingLock(this.#pool.id, this.#cells, slot);
    if (this.#started) Atomics.store(this.#cells, Cell.isolates, Isolates.partial);
    native.dropIsolated(this.#pool.id, THREAD_LOST, slot);
    this.#dropIfNoWorkers();
    this.#checkReady();
  }

  /** With all slots empty and no Worker attached, isolated tasks fail. The next one tries again. */
  #dropIfNoWorkers(): void {
    if (!this.#emptySlotError || this.#members.size > 0) return;
    this.failure = this.#emptySlotError;
    this.#setStarted(false);
    native.dropIsolated(this.#pool.id, THREAD_LOST, NONE);
  }

  #checkReady(): void {
    // A stopping isolate whose slot the pool has grown back into will be replaced, so wait for
    // that.
    const isDue = ({ slot, ready, stopping }: Member) =>
      slot !== undefined && (!ready || (stopping && slot < this.#host.count));
    if ([...this.#members.values()].some(isDue)) return;
    for (const ready of this.#whenReady.splice(0)) ready();
  }
}
