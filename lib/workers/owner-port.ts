// The owner's Transport: it holds a port to each peer (an isolate, or a user's Worker), and routes
// their messages to the supervisor, the transfer store and the call responder.

import type { MessagePort, Transferable } from 'node:worker_threads';
import { native } from '../binding/addon.js';
import { Goal, NONE } from '../binding/protocol.js';
import type { TaskInfo } from '../binding/reports.js';
import type { Encoder } from '../codec/encoder.js';
import { uncrossable } from '../codec/obstacle.js';
import { unpack } from '../codec/packet.js';
import type { Proxies } from '../codec/proxies.js';
import { PayloadRefs, type Policy, type Transport } from '../runtime/backend.js';
import type { Job } from '../runtime/job.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { Survey } from '../runtime/survey.js';
import { readResultMessage } from '../runtime/task-message.js';
import type { PoolToken } from '../runtime/token.js';
import { deadlock } from '../util/errors.js';
import { loadFeature } from '../util/layout.js';
import { realProcess } from '../util/realm.js';
import { SharedBuffer } from '../util/views.js';
import { workerThreads } from '../util/worker-threads.js';
import { CallResponder } from './call-responder.js';
import type { CallingTask } from './exposed-call.js';
import { Cell, newId, type Peer, type ProxyEndpoint, type ToOwner, TypedPort } from './messages.js';
import { Output, writeAllNow } from './output.js';
import { type SupervisorHost, type SupervisorPort, WorkerSupervisor } from './supervisor.js';
import { TransferStore } from './transfer-store.js';

const ports = new Set<OwnerPort>();

function flushAtExit(): void {
  for (const port of ports) port.flush();
  writeAllNow();
}

/** What the owner's port needs of the pool's backend. */
export interface PortHost extends SupervisorHost {
  readonly policy: Policy;
  readonly starting: boolean;
  /** Whether a closure must prepare each slot before it is used. */
  readonly hasClosureHooks: boolean;
  callExposed(name: string, args: unknown[], task: CallingTask | undefined): Promise<unknown>;
}

/** The owner's endpoint also passes on what one peer says to another. */
export interface OwnerEndpoint extends ProxyEndpoint {
  /** Whether it has messages for a Worker whose port has not arrived. */
  awaitsPort(): boolean;
  connected(thread: number, peer: Peer): void;
  disconnected(thread: number): void;
}

interface CallbacksFeature {
  ownerEndpoint(
    pool: PoolHandle,
    transport: Transport,
    calls: CallResponder,
    peers: ReadonlyMap<number, Peer>,
  ): OwnerEndpoint;
}

export class OwnerPort implements Transport, SupervisorPort {
  readonly keeps = true;
  readonly self = workerThreads().threadId;
  readonly owner = this.self;
  readonly token: PoolToken;
  readonly supervisor: WorkerSupervisor;
  readonly transfers: TransferStore;
  readonly #pool: PoolHandle;
  readonly #host: PortHost;
  readonly #peers = new Map<number, Peer>();
  readonly #outputs = new Map<number, Output>();
  readonly #calls = new CallResponder();
  /** Made at the first callback or signal. */
  #endpoint: OwnerEndpoint | undefined;
  #stopSweeping: (() => void) | undefined;
  /** The answers to the last request for surveys, by thread. */
  readonly #surveys = new Map<number, Survey>();
  #round = 0;

  constructor(pool: PoolHandle, host: PortHost) {
    const cells = new Int32Array(new SharedBuffer(4 * Cell.count));
    this.#pool = pool;
    this.#host = host;
    this.token = { bobbin: native.key(pool.id), owner: this.self, cells };
    this.transfers = new TransferStore(this.self, cells, this.#peers);
    this.supervisor = new WorkerSupervisor(pool, host, this);
    this.publish();
    if (ports.size === 0) realProcess.on('exit', flushAtExit);
    ports.add(this);
  }

  /** Tells the peers of the pool's policy. */
  publish(): void {
    const { policy, hasClosureHooks } = this.#host;
    const store = (cell: Cell, value: number | boolean) =>
      Atomics.store(this.token.cells, cell, Number(value));
    store(Cell.guestOpen, !hasClosureHooks);
    store(Cell.maxThreads, policy.maxThreads);
    store(Cell.elastic, policy.elastic);
    store(Cell.concurrency, policy.concurrency);
    store(Cell.killAfter, policy.killAfter < 2 ** 31 - 1 ? Math.ceil(policy.killAfter) : NONE);
    store(Cell.bounded, policy.bounded);
    store(Cell.callerRuns, policy.callerRuns);
    store(Cell.traced, policy.traced);
    store(Cell.keepAlive, policy.keepAlive);
    store(Cell.callerStacks, policy.callerStacks);
    native.notify(this.#pool.id, true);
  }

  connect(thread: number, port: MessagePort): Peer {
    const peer: Peer = new TypedPort(port, (message) => this.#read(thread, peer, message));
    this.disconnect(thread);
    this.#peers.set(thread, peer);
    this.#endpoint?.connected(thread, peer);
    this.#pool.stalls?.watch();
    port.once('close', () => {
      if (this.#peers.get(thread) === peer) this.supervisor.onPortClosed(thread);
    });
    return peer;
  }

  disconnect(thread: number): void {
    const peer = this.#peers.get(thread);
    if (!peer) return;
    peer.drain();
    peer.port.close();
    this.#peers.delete(thread);
    this.transfers.subscribers.delete(peer);
    this.#calls.forget(thread);
    this.#endpoint?.disconnected(thread);
    this.#surveys.delete(thread);
    this.#outputs.get(thread)?.end();
    this.#outputs.delete(thread);
    // The peer's isolated tasks outlive it, and may still need the transfers that it deposited.
    this.#sweepWhenIdle();
  }

  /** The pool has closed. */
  close(): void {
    this.#stopSweeping?.();
    for (const thread of this.#peers.keys()) this.disconnect(thread);
    ports.delete(this);
    if (ports.size === 0) realProcess.off('exit', flushAtExit);
  }

  flush(): void {
    this.#drain();
    for (const output of this.#outputs.values()) output.end();
  }

  /** Asks each peer for a survey of its tasks, and discards the answers to earlier requests. */
  requestSurveys(): void {
    this.#surveys.clear();
    this.#round++;
    for (const peer of this.#peers.values()) peer.post({ type: 'survey', round: this.#round });
  }

  /** The answers so far, by thread. A peer that is running JavaScript gives none. */
  get surveys(): ReadonlyMap<number, Survey> {
    return this.#surveys;
  }

  /** Whether a Worker of the user's has joined the pool. */
  get hasUserWorkers(): boolean {
    return this.#peers.size > this.supervisor.isolateCount;
  }

  get peerCount(): number {
    return this.#peers.size;
  }

  get hasGuestSubmissions(): boolean {
    return Atomics.load(this.token.cells, Cell.hasGuestSubmissions) === 1;
  }

  idOf(buffer: SharedArrayBuffer): number {
    return this.transfers.idOf(buffer);
  }

  newTransferId(): number {
    return newId(this.self);
  }

  find(id: number): unknown {
    if (!this.transfers.deliver(id)) this.#drain();
    return this.transfers.deliver(id)?.value;
  }

  openProxies(): Proxies {
    return this.#openEndpoint().openProxies();
  }

  send(encoder: Encoder, holder: number): PayloadRefs {
    const { extras, transfer = [], transferId } = encoder;
    if (extras) {
      try {
        const moved = transfer as Transferable[];
        this.transfers.deposit(
          transferId,
          structuredClone({ value: extras, moved }, { transfer: moved }),
          holder,
        );
      } catch (cause) {
        throw uncrossable('what was moved', cause);
      }
    }
    if (encoder.proxied) this.#openEndpoint().hold(encoder.proxied);
    return PayloadRefs.of(encoder);
  }

  release({ transferId, proxied }: PayloadRefs): void {
    if (proxied) this.#endpoint?.release(proxied);
    if (transferId !== 0) this.transfers.release(transferId, this.self);
  }

  needIsolates(constrained: boolean): void {
    this.supervisor.need(constrained);
  }

  kill(thread: number): void {
    this.supervisor.kill(thread);
  }

  isolateError(): unknown {
    return this.supervisor.failure;
  }

  readMessages(): void {
    const { id } = this.#pool;
    this.#drain();
    // A Worker that ends before its port has arrived takes with it what it had posted there.
    if (
      this.transfers.hasWaiters &&
      native.livePeers(id).every((thread) => this.#peers.has(thread))
    )
      this.transfers.giveUp();
    this.supervisor.review(false);
    const objects: unknown[] = [];
    for (
      let place = native.takeOrphan(id, objects);
      place !== undefined;
      place = native.takeOrphan(id, objects)
    ) {
      this.#reportOrphan(place, objects);
    }
  }

  whileBlocked(waitsFor: Job | 'pool' | 'nothing'): boolean {
    if (this.supervisor.review(true)) return true;
    if (waitsFor === 'nothing') return false;
    const slot = waitsFor === 'pool' ? NONE : this.#slotAwaitedBy(waitsFor);
    const onIsolates = waitsFor === 'pool' || waitsFor.isIsolated || slot !== NONE;
    const stalled =
      waitsFor === 'pool'
        ? this.#calls.areStalled(undefined, 1)
        : this.#calls.areStalled(waitsFor.id, Infinity) ||
          (slot !== NONE && this.#slotIsStalled(slot)) ||
          this.#permitsAreStalled(waitsFor) ||
          (waitsFor.isIsolated && this.#slotsAreStalled(waitsFor));
    if (stalled)
      throw deadlock(
        "a task has called thisThread.owner or an async callback, which needs this thread's event loop; use await",
      );
    if (onIsolates && (this.transfers.hasWaiters || this.#endpoint?.awaitsPort())) {
      throw deadlock(
        "a Worker that has just joined the pool needs this thread's event loop; use await",
      );
    }
    if ((onIsolates || this.#host.starting) && this.supervisor.overdue) {
      throw deadlock(
        "an isolate has not started, and only this thread's event loop can learn why; use await",
      );
    }
    return false;
  }

  get starving(): boolean {
    return (
      this.transfers.hasWaiters || this.#calls.stalledPeers >= Math.max(this.#pool.threadCount, 1)
    );
  }

  /** The only slot in which an unstarted job with a key or thread can run, or else NONE. */
  #slotAwaitedBy({ id, extension, isClosure }: Job): number {
    if (!extension || isClosure || id === NONE || native.exhausted(id)) return NONE;
    const { key, thread } = extension;
    return key === NONE || thread !== NONE ? thread : key % Math.max(this.#host.count, 1);
  }

  #permitsAreStalled({ id, extension }: Job): boolean {
    return id !== NONE && this.#calls.holdEveryPermit(extension?.group) && !native.exhausted(id);
  }

  #slotIsStalled(slot: number): boolean {
    const stalled = this.#calls.stalledIn(slot);
    if (stalled === 0) return false;
    const isNext = ({ state, kind, thread }: TaskInfo) =>
      state === 'queued' && kind !== 'closure' && thread === slot;
    return (
      stalled >= this.#host.policy.concurrency ||
      native.tasks(this.#pool.id, false).find(isNext)?.kind === 'kernel'
    );
  }

  /**
   * Whether every slot is full of stalled tasks. One is enough to keep a kernel out of its slot.
   */
  #slotsAreStalled(job: Job): boolean {
    const { id, maxThreadCount } = this.#pool;
    const slots = Math.max(maxThreadCount, 1);
    if (this.#calls.areStalled(undefined, slots * this.#host.policy.concurrency)) return true;
    if (this.#calls.stalledPeers < slots || job.id === NONE || native.exhausted(job.id))
      return false;
    return (
      native.tasks(id, false).find(({ state, kind }) => state === 'queued' && kind !== 'closure')
        ?.kind === 'kernel'
    );
  }

  /** An orphan is the failure of a task whose submitter has ended. */
  #reportOrphan(place: number, objects: readonly unknown[]): void {
    try {
      this.#pool.report(readResultMessage(this, place, objects));
    } catch (error) {
      this.#pool.report(error);
    }
  }

  #openEndpoint(): OwnerEndpoint {
    this.#endpoint ??= loadFeature<CallbacksFeature>('callbacks').ownerEndpoint(
      this.#pool,
      this,
      this.#calls,
      this.#peers,
    );
    return this.#endpoint;
  }

  #drain(): void {
    for (const peer of this.#peers.values()) peer.drain();
  }

  #sweepWhenIdle(): void {
    if (this.#pool.id === NONE || this.#pool.closing || this.#stopSweeping) return;
    this.#stopSweeping = this.#pool.watch(Goal.idle, () => this.#sweep(), false);
  }

  #sweep(): void {
    this.#stopSweeping = undefined;
    const { queued, running, paused } = native.counts(this.#pool.id);
    if (queued + running > 0) {
      if (!paused) this.#sweepWhenIdle(); // work has come since
      return;
    }
    this.transfers.sweep((holder) => holder === this.self || this.#peers.has(holder));
  }

  #read(thread: number, peer: Peer, message: ToOwner): void {
    switch (message.type) {
      case 'deposit':
        this.transfers.deposit(message.id, message.transfer, message.holder);
        break;
      case 'release':
        this.transfers.release(message.id, thread);
        break;
      case 'want':
        this.transfers.want(peer, message.id);
        if (this.transfers.hasWaiters) this.#drain();
        break;
      case 'call':
        this.#calls.answer(thread, peer, message, (args, task) =>
          this.#host.callExposed(message.name, args, task),
        );
        break;
      case 'proxy':
        this.#openEndpoint().read(message);
        break;
      case 'stalled':
        this.#calls.noteStalled(message.id);
        break;
      case 'message':
        this.#pool.emit('message', message.value);
        break;
      case 'survey':
        if (message.round === this.#round) this.#surveys.set(thread, message.survey);
        break;
      case 'print':
        if (!this.#outputs.has(thread)) this.#outputs.set(thread, new Output());
        this.#outputs.get(thread)?.print(message.stream, message.chunk);
        break;
      case 'error':
        this.#pool.report(unpack(message.error));
        break;
      default:
        this.supervisor.read(thread, peer, message);
    }
  }
}
