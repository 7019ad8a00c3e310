// The owner's care of the threads that run isolated tasks: starting, replacing and stopping them.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import type { Worker } from 'node:worker_threads';
import { unpack } from '../codec/packet.js';
import { Payload } from '../codec/payload.js';
import { BobbinError } from '../errors.js';
import { here } from '../layout.js';
import { native, statusOf } from '../native/binding.js';
import { NONE } from '../native/protocol.js';
import type { Hub } from '../peers/hub.js';
import {
  type Briefing,
  Cell,
  IsolatedHook,
  type Peer,
  type Setup,
  Staffing,
  type ToOwner,
} from '../peers/messages.js';
import type { Engine } from '../pool/engine.js';
import type { Settings } from '../pool/settings.js';
import type { Failure } from '../pool/staff.js';
import type { Threads } from '../pool/threads.js';
import { workerThreads } from '../worker-threads.js';
import { findTsx } from './tsx.js';

/** A slot stays empty once this many isolates in a row have died in it without running a task. */
const STRIKES = 3;
/** How long a blocked owner gives an isolate to start, in ms, since it cannot hear of a failure. */
const PATIENCE = 30_000;
/** How long one that is not wanted may take to load. Node leaks the files of a load that is cut short. */
const GRACE = 5000;

// A Worker that is given a file refuses to start under the parent's --input-type.
const ENTRY = new URL(
  `data:text/javascript,${encodeURIComponent(`import { runIsolate } from ${JSON.stringify(here)}; runIsolate();`)}`,
);

const [, USUAL_STACK] = native.stackSizes;
const THREAD_LOST = statusOf('ERR_BOBBIN_THREAD_LOST');

interface Member {
  readonly peer: Peer;
  /** These are for the pool's own isolates. */
  readonly worker?: Worker;
  readonly slot?: number;
  readonly strikes?: number;
  /** Infinity once it has. */
  bootBy: number;
  booted?: () => void;
  ready: boolean;
  cause?: unknown;
  killed?: boolean;
  /** Whether it has been asked to say when it is idle, and has not. */
  retiring?: boolean;
  /** These two are set once it is being stopped. */
  stopped?: (failure?: Failure) => void;
  stopping?: Promise<void>;
}

function lost(what: string, cause: unknown): BobbinError {
  const why = cause instanceof Error ? `: ${cause.message}` : '';
  return new BobbinError('ERR_BOBBIN_THREAD_LOST', what + why, { cause });
}

export class Crew {
  /** Why isolated tasks were last dropped. */
  failure: unknown;
  readonly #engine: Engine;
  readonly #threads: Threads;
  readonly #hub: Hub;
  readonly #cells: Int32Array;
  /** By thread id. */
  readonly #members = new Map<number, Member>();
  /** Undefined while the pool is between one set of threads and the next. */
  #settings: Settings | undefined;
  #staffed = false;
  /** Why a slot has stayed empty since isolates were last started. */
  #vacancy: BobbinError | undefined;
  #applicants = new Map<number, Peer>();
  #whenReady: (() => void)[] = [];
  /** The first of a cleanup, since the threads were started. */
  #cleanupFailure: Failure;

  constructor(engine: Engine, threads: Threads, hub: Hub) {
    this.#engine = engine;
    this.#threads = threads;
    this.#hub = hub;
    this.#cells = hub.token.cells;
  }

  /** Whether an isolate has taken so long to start that it has probably failed to. */
  get overdue(): boolean {
    const members = [...this.#members.values()];
    const late = ({ bootBy }: Member) => performance.now() > bootBy;
    return members.some(late) && (this.#whenReady.length > 0 || members.every(late));
  }

  /** The pool has new threads. */
  open(settings: Settings): void {
    this.#settings = settings;
    this.#hub.publish();
    const hooked =
      settings.init instanceof IsolatedHook || settings.cleanup instanceof IsolatedHook;
    const asked = Atomics.exchange(this.#cells, Cell.asked, 0) === 1;
    if (hooked || (asked && this.#hasTasks)) this.need(false);
    for (const [thread, peer] of this.#applicants) this.#welcome(thread, peer);
    this.#applicants.clear();
  }

  /** One that is resting between its runs is listed, but not counted. */
  get #hasTasks(): boolean {
    const { id } = this.#engine;
    return native.counts(id).queued > 0 || native.tasks(id).length > 0;
  }

  get hasLent(): boolean {
    return [...this.#members.values()].some(({ worker }) => !worker);
  }

  /** Starts an isolate for each thread. Only a `particular` task tries an empty slot again. */
  need(particular: boolean): void {
    if (this.#staffed && !(particular && this.#vacancy)) return;
    Atomics.store(this.#cells, Cell.asked, this.#settings ? 0 : 1);
    if (!this.#settings) return;
    this.#setStaffed(true);
    this.fit();
  }

  /** Starts and stops isolates to suit the number of threads. */
  fit(): void {
    if (!this.#staffed) return;
    const { count } = this.#threads;
    const taken = new Set<number | undefined>();
    for (const member of this.#members.values()) {
      taken.add(member.slot);
      if (member.slot === undefined || member.slot < count || member.retiring || member.stopping)
        continue;
      member.retiring = true;
      member.peer.post({ type: 'retire' });
    }
    this.#setStaffed(true);
    const empty = Array.from({ length: count }, (_, slot) => slot).filter(
      (slot) => !taken.has(slot),
    );
    const refusals = empty.map((slot) => this.#spawn(slot, 0));
    for (const [i, refusal] of refusals.entries())
      if (refusal) this.#giveUp(empty[i] as number, refusal, false);
  }

  /** Calls back once no isolate is still running its init. It may call before it returns. */
  whenReady(ready: () => void): void {
    this.#whenReady.push(ready);
    for (const { worker, ready } of this.#members.values()) if (!ready) worker?.ref();
    this.#checkReady();
  }

  /** Replaces one of the pool's own isolates, whatever it is doing. */
  kill(thread: number): void {
    const member = this.#members.get(thread);
    if (!member?.worker) return;
    member.cause ??= new Error('Another of its tasks was cancelled, and did not stop in time');
    member.killed = true;
    member.worker.terminate();
  }

  async dismissLent(): Promise<void> {
    while (this.hasLent)
      await Promise.all(
        [...this.#members.values()].map((member) => member.worker || this.#stop(member, true)),
      );
  }

  /** Has each member run its cleanup, and ends them. Returns the first failure. */
  async stop(): Promise<Failure> {
    const cleans = this.#settings?.cleanup instanceof IsolatedHook;
    this.#settings = undefined;
    if (this.#staffed) Atomics.store(this.#cells, Cell.asked, 1);
    this.#setStaffed(false);
    await Promise.all([...this.#members.values()].map((member) => this.#stop(member, cleans)));
    const failure = this.#cleanupFailure;
    this.#cleanupFailure = undefined;
    return failure;
  }

  /** Unless it is `asked`, one of the pool's own is ended as soon as it has loaded. */
  #stop(member: Member, asked: boolean): Promise<void> {
    const stop = async () => {
      const { worker, peer } = member;
      const exit = worker && new Promise((resolve) => worker.once('exit', resolve));
      const stopped = new Promise<Failure>((resolve) => {
        member.stopped = resolve;
      });
      worker?.ref();
      peer.port.ref();
      peer.post({ type: 'stop' });
      const failure = asked || !worker ? await stopped : undefined;
      this.#cleanupFailure ??= failure;
      peer.port.unref();
      const end = () => worker?.terminate();
      const grace = member.bootBy === Infinity ? undefined : setTimeout(end, GRACE).unref();
      if (grace) member.booted = end;
      else end();
      await exit;
      clearTimeout(grace);
    };
    member.stopping ??= stop();
    return member.stopping;
  }

  /**
   * Acts on what the addon and the cells have to tell. The pool's own isolates are buried once their
   * exit event has said why they died, unless this thread is blocked. Returns whether any was.
   */
  review(blocked: boolean): boolean {
    if (Atomics.load(this.#cells, Cell.asked) === 1) this.need(true);
    const dead = native
      .lostPeers(this.#engine.id)
      .filter((thread) => blocked || !this.#members.get(thread)?.worker);
    for (const thread of dead) this.#bury(thread);
    return dead.length > 0;
  }

  /** A peer's port has closed. */
  hungUp(thread: number): void {
    this.#applicants.delete(thread);
    if (!this.#members.get(thread)?.worker) this.#bury(thread);
  }

  read(
    thread: number,
    peer: Peer,
    message: ToOwner & { type: 'serve' | 'booted' | 'idle' | 'ready' | 'stopped' | 'dying' },
  ): void {
    const member = this.#members.get(thread);
    if (message.type === 'serve') {
      if (this.#settings) this.#welcome(thread, peer);
      else this.#applicants.set(thread, peer);
    } else if (!member) {
      return;
    } else if (message.type === 'booted') {
      member.bootBy = Infinity;
      member.booted?.();
    } else if (message.type === 'idle') {
      member.retiring = false;
      if ((member.slot as number) >= this.#threads.count) this.#stop(member, true);
    } else if (message.type === 'dying') {
      member.cause = unpack(message.cause);
    } else if (message.type === 'stopped') {
      member.stopped?.(message.error && { error: unpack(message.error) });
      // Here and now, since an owner that is blocked may be waiting for the slot.
      if (member.worker) member.worker.terminate();
      else this.#dismiss(thread, peer);
    } else if (message.type === 'ready') {
      member.ready = true;
      if (!this.#vacancy) this.failure = undefined;
      if (message.error) this.#threads.failInit(unpack(message.error));
      if (!member.stopped) member.worker?.unref();
      this.#checkReady();
      if (!member.worker) this.#engine.widthChanged();
    }
  }

  #setStaffed(staffed: boolean): void {
    this.#staffed = staffed;
    this.#vacancy = undefined;
    Atomics.store(this.#cells, Cell.staffed, staffed ? Staffing.full : Staffing.none);
  }

  #briefing(): Briefing {
    const hook = (given: unknown) => (given instanceof IsolatedHook ? given : undefined);
    return {
      init: hook(this.#settings?.init),
      cleanup: hook(this.#settings?.cleanup),
      tsx: findTsx(),
    };
  }

  #welcome(thread: number, peer: Peer): void {
    this.#members.set(thread, { peer, bootBy: Infinity, ready: false });
    this.#hub.depot.subscribe(peer);
    peer.post({ type: 'welcome', briefing: this.#briefing() });
  }

  #dismiss(thread: number, peer: Peer | undefined): void {
    this.#members.delete(thread);
    if (peer) this.#hub.depot.subscribers.delete(peer);
    this.#dropIfDeserted();
    this.#engine.widthChanged();
    this.#threads.review();
  }

  /** Returns the error if the runtime refuses. */
  #spawn(slot: number, strikes: number): BobbinError | undefined {
    const { MessageChannel, Worker } = workerThreads();
    const { name, stackSize, worker: options } = this.#settings as Settings;
    const resourceLimits =
      stackSize > USUAL_STACK
        ? { stackSizeMb: stackSize / 2 ** 20, ...options.resourceLimits }
        : options.resourceLimits;
    const { port1, port2 } = new MessageChannel();
    const workerData: Setup = {
      token: this.#hub.token,
      port: port2,
      slot,
      briefing: this.#briefing(),
    };
    let worker: Worker;
    try {
      worker = new Worker(ENTRY, {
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
    const peer = this.#hub.connect(thread, port1);
    const member: Member = {
      peer,
      worker,
      slot,
      strikes,
      bootBy: performance.now() + PATIENCE,
      ready: false,
    };
    this.#members.set(thread, member);
    this.#hub.depot.subscribe(peer);
    worker.on('error', (error) => {
      member.cause ??= error;
    });
    worker.on('exit', (code) => {
      if (this.#members.get(thread) === member) this.#bury(thread, code);
    });
    if (this.#whenReady.length === 0) worker.unref();
    return undefined;
  }

  /** Fails the tasks that a thread was running, and replaces it if it was the pool's own. */
  #bury(thread: number, code?: number): void {
    const engine = this.#engine;
    this.#hub.disconnect(thread);
    const member = this.#members.get(thread);
    this.#members.delete(thread);
    if (engine.id === NONE) return;
    const cause =
      member?.cause ??
      new Error(
        code === undefined
          ? 'It was terminated, or ran out of memory'
          : `It exited with code ${code}`,
      );
    const error = lost(
      member?.ready === false ? 'An isolate could not be started' : 'The isolate was lost',
      cause,
    );
    const record = this.#failTurns(thread, error);
    // No task fails with it, and its state is gone, so somebody should know.
    if (record?.idle && member?.worker && member.ready && !member.stopped && !member.killed)
      process.emitWarning(error);
    if (record?.dropped) {
      engine.report(
        lost(
          `${record.dropped} detached kernels or closures were dropped, since the isolate that submitted them has ended`,
          undefined,
        ),
      );
    }
    member?.stopped?.(
      this.#threads.settings.cleanup instanceof IsolatedHook ? { error } : undefined,
    );
    if (member?.slot === undefined) this.#dismiss(thread, member?.peer);
    if (member?.slot === undefined) return;
    if (member.stopped || member.slot >= this.#threads.count) {
      this.fit(); // the pool may have grown into its slot again
      this.#checkReady();
      return;
    }
    const strikes = record?.served ? 0 : (member.strikes as number) + 1;
    const refusal = member.ready && strikes < STRIKES ? this.#spawn(member.slot, strikes) : error;
    if (refusal) this.#giveUp(member.slot, refusal, member.ready);
  }

  #failTurns(thread: number, error: BobbinError): ReturnType<typeof native.failLostPeer> {
    const payload = Payload.open(Payload.selfContained);
    payload.write('the error', error);
    return native.failLostPeer(this.#engine.id, thread, payload.close(), payload.attachments);
  }

  /** A slot stays empty. */
  #giveUp(slot: number, error: BobbinError, ranInit: boolean): void {
    if (!ranInit && this.#settings?.init instanceof IsolatedHook) this.#threads.failInit(error);
    this.failure = this.#vacancy = error;
    if (this.#staffed) Atomics.store(this.#cells, Cell.staffed, Staffing.partial);
    native.dropIsolated(this.#engine.id, THREAD_LOST, slot);
    this.#dropIfDeserted();
    this.#checkReady();
  }

  /** With all slots empty and no thread lent, isolated tasks fail. The next one tries again. */
  #dropIfDeserted(): void {
    if (!this.#vacancy || this.#members.size > 0) return;
    this.failure = this.#vacancy;
    this.#setStaffed(false);
    native.dropIsolated(this.#engine.id, THREAD_LOST, NONE);
  }

  #checkReady(): void {
    // One that is stopping in a slot that the pool has grown into again has a successor to come.
    const isDue = ({ slot, ready, stopping }: Member) =>
      slot !== undefined && (!ready || (stopping && slot < this.#threads.count));
    if ([...this.#members.values()].some(isDue)) return;
    for (const ready of this.#whenReady.splice(0)) ready();
  }
}
