// The owner's end of a pool's messages.
import type { MessagePort, Transferable } from 'node:worker_threads';
import { type Encoder, uncrossable } from '../codec/encoder.js';
import { unpack } from '../codec/packet.js';
import { deadlock } from '../errors.js';
import { Crew } from '../isolates/crew.js';
import { native } from '../native/binding.js';
import { Goal, NONE } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import type { Job } from '../pool/jobs.js';
import type { TaskInfo } from '../pool/reports.js';
import { Cargo, type Link } from '../pool/staff.js';
import type { Threads } from '../pool/threads.js';
import { SharedBuffer } from '../views.js';
import { workerThreads } from '../worker-threads.js';
import { Answers } from './calls.js';
import { Depot } from './depot.js';
import { Cell, Channel, newId, type Peer, type PoolToken, type ToOwner } from './messages.js';
import { Output, writeLines } from './output.js';

const hubs = new Set<Hub>();

function flushAtExit(): void {
  for (const hub of hubs) hub.flush();
  writeLines();
}

export class Hub implements Link {
  readonly keeps = true;
  readonly self = workerThreads().threadId;
  readonly owner = this.self;
  readonly token: PoolToken;
  readonly crew: Crew;
  readonly depot: Depot;
  readonly #engine: Engine;
  readonly #threads: Threads;
  readonly #peers = new Map<number, Peer>();
  readonly #outputs = new Map<number, Output>();
  readonly #answers = new Answers();
  #stopSweeping: (() => void) | undefined;

  constructor(engine: Engine, threads: Threads) {
    const cells = new Int32Array(new SharedBuffer(4 * Cell.count));
    this.#engine = engine;
    this.#threads = threads;
    this.token = { bobbin: native.key(engine.id), owner: this.self, cells };
    this.depot = new Depot(this.self, cells, this.#peers);
    this.crew = new Crew(engine, threads, this);
    this.publish();
    if (hubs.size === 0) process.on('exit', flushAtExit);
    hubs.add(this);
  }

  /** Tells the peers of the pool's policy. */
  publish(): void {
    const { policy, hooks } = this.#threads;
    const store = (cell: Cell, value: number | boolean) =>
      Atomics.store(this.token.cells, cell, Number(value));
    store(Cell.guestOpen, !hooks.gated);
    store(Cell.mostThreads, policy.mostThreads);
    store(Cell.elastic, policy.elastic);
    store(Cell.concurrency, policy.concurrency);
    store(Cell.killAfter, policy.killAfter < 2 ** 31 - 1 ? Math.ceil(policy.killAfter) : NONE);
    store(Cell.bounded, policy.bounded);
    store(Cell.callerRuns, policy.callerRuns);
    store(Cell.traced, policy.traced);
    store(Cell.keepAlive, policy.keepAlive);
    native.notify(this.#engine.id, true);
  }

  connect(thread: number, port: MessagePort): Peer {
    const peer: Peer = new Channel(port, (message) => this.#read(thread, peer, message));
    this.disconnect(thread);
    this.#peers.set(thread, peer);
    port.once('close', () => {
      if (this.#peers.get(thread) === peer) this.crew.hungUp(thread);
    });
    return peer;
  }

  disconnect(thread: number): void {
    const peer = this.#peers.get(thread);
    if (!peer) return;
    peer.drain();
    peer.port.close();
    this.#peers.delete(thread);
    this.depot.subscribers.delete(peer);
    this.#answers.forget(peer);
    this.#outputs.get(thread)?.end();
    this.#outputs.delete(thread);
    // Its isolated tasks outlive it, and may need what it has left here.
    this.#sweepWhenIdle();
  }

  /** The pool has closed. */
  close(): void {
    this.#stopSweeping?.();
    for (const thread of this.#peers.keys()) this.disconnect(thread);
    hubs.delete(this);
    if (hubs.size === 0) process.off('exit', flushAtExit);
  }

  flush(): void {
    this.#drain();
    for (const output of this.#outputs.values()) output.end();
  }

  idOf(buffer: SharedArrayBuffer): number {
    return this.depot.idOf(buffer);
  }

  newParcel(): number {
    return newId(this.self);
  }

  find(id: number): unknown {
    if (!this.depot.find(id)) this.#drain();
    return this.depot.find(id)?.value;
  }

  send(encoder: Encoder, holder: number): Cargo {
    const { extras, transfer = [], parcel } = encoder;
    if (extras) {
      try {
        const goods = { value: extras, transfer: transfer as Transferable[] };
        this.depot.deposit(parcel, structuredClone(goods, { transfer: goods.transfer }), holder);
      } catch (cause) {
        throw uncrossable('what was moved', cause);
      }
    }
    return Cargo.of(encoder);
  }

  release({ parcel }: Cargo): void {
    if (parcel !== 0) this.depot.release(parcel, this.self);
  }

  needIsolates(particular: boolean): void {
    this.crew.need(particular);
  }

  kill(thread: number): void {
    this.crew.kill(thread);
  }

  isolateError(): unknown {
    return this.crew.failure;
  }

  readMessages(): void {
    const { id, plainDetached } = this.#engine;
    this.#drain();
    // A Worker that ends before its port has arrived takes with it what it had posted there.
    if (this.depot.owesGoods && native.livePeers(id).every((thread) => this.#peers.has(thread)))
      this.depot.giveUp();
    this.crew.review(false);
    const objects: unknown[] = [];
    for (
      let place = native.takeOrphan(id, objects);
      place !== undefined;
      place = native.takeOrphan(id, objects)
    ) {
      plainDetached.isolatedEnded(0, true, place, objects);
    }
  }

  whileBlocked(waitsFor: Job | 'pool' | 'nothing'): boolean {
    if (this.crew.review(true)) return true;
    if (waitsFor === 'nothing') return false;
    const slot = waitsFor === 'pool' ? NONE : this.#slotAwaitedBy(waitsFor);
    const onIsolates = waitsFor === 'pool' || waitsFor.isIsolated || slot !== NONE;
    const stalled =
      waitsFor === 'pool'
        ? this.#answers.holdUp(undefined, 1)
        : this.#answers.holdUp(waitsFor.id, Infinity) ||
          (slot !== NONE && this.#slotIsStalled(slot)) ||
          (waitsFor.isIsolated && this.#slotsAreStalled(waitsFor));
    if (stalled)
      throw deadlock(
        "a task has called thisThread.owner, which needs this thread's event loop; use await",
      );
    if (onIsolates && this.depot.owesGoods) {
      throw deadlock(
        "a Worker that has just joined the pool needs this thread's event loop; use await",
      );
    }
    if ((onIsolates || this.#threads.starting) && this.crew.overdue) {
      throw deadlock(
        "an isolate has not started, and only this thread's event loop can learn why; use await",
      );
    }
    return false;
  }

  get starving(): boolean {
    return this.depot.owesGoods || this.#answers.stalledPeers >= Math.max(this.#engine.width, 1);
  }

  /** The one slot where a job can start, if it has yet to. No helper can stand in for that. */
  #slotAwaitedBy({ id, control, isClosure }: Job): number {
    if (!control || isClosure || id === NONE || native.exhausted(id)) return NONE;
    return control.slotAmong(this.#threads.count);
  }

  #slotIsStalled(slot: number): boolean {
    const stalled = this.#answers.stalledIn(slot);
    if (stalled === 0) return false;
    const isNext = ({ state, kind, thread }: TaskInfo) =>
      state === 'queued' && kind !== 'closure' && thread === slot;
    return (
      stalled >= this.#threads.policy.concurrency ||
      native.tasks(this.#engine.id).find(isNext)?.kind === 'kernel'
    );
  }

  /** Whether every slot is full of stalled tasks. One is enough to keep a kernel out of its slot. */
  #slotsAreStalled(job: Job): boolean {
    const { id, fullWidth } = this.#engine;
    const slots = Math.max(fullWidth, 1);
    if (this.#answers.holdUp(undefined, slots * this.#threads.policy.concurrency)) return true;
    if (this.#answers.stalledPeers < slots || job.id === NONE || native.exhausted(job.id))
      return false;
    return (
      native.tasks(id).find(({ state, kind }) => state === 'queued' && kind !== 'closure')?.kind ===
      'kernel'
    );
  }

  #drain(): void {
    for (const peer of this.#peers.values()) peer.drain();
  }

  #sweepWhenIdle(): void {
    if (this.#engine.id === NONE || this.#engine.closing || this.#stopSweeping) return;
    this.#stopSweeping = this.#engine.watch(Goal.idle, () => this.#sweep(), false);
  }

  #sweep(): void {
    this.#stopSweeping = undefined;
    const { queued, running, paused } = native.counts(this.#engine.id);
    if (queued + running > 0) {
      if (!paused) this.#sweepWhenIdle(); // work has come since
      return;
    }
    this.depot.sweep((holder) => holder === this.self || this.#peers.has(holder));
  }

  #read(thread: number, peer: Peer, message: ToOwner): void {
    switch (message.type) {
      case 'deposit':
        this.depot.deposit(message.id, message.goods, message.holder);
        break;
      case 'release':
        this.depot.release(message.id, thread);
        break;
      case 'want':
        this.depot.want(peer, message.id);
        if (this.depot.owesGoods) this.#drain();
        break;
      case 'call':
        this.#answers.answer(peer, message.id, message.args, (args) =>
          this.#threads.callOwner(message.name, args),
        );
        break;
      case 'stalled':
        this.#answers.noteStalled(message.id, message.turn, message.root, message.slot);
        break;
      case 'print':
        if (!this.#outputs.has(thread)) this.#outputs.set(thread, new Output());
        this.#outputs.get(thread)?.print(message.stream, message.chunk);
        break;
      case 'error':
        this.#engine.report(unpack(message.error));
        break;
      default:
        this.crew.read(thread, peer, message);
    }
  }
}
