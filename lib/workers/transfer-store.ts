// The owner keeps whatever only `postMessage` can carry, and hands it to the thread that needs it.
//
// A shared buffer has one id for as long as the owner has it, and peers keep it under that id until
// it has them forget it. Forgetting is always safe: a peer that lacks an id asks for it, and
// whoever uses an id holds it here meanwhile.
import { BufferWatch, type WeakBuffer } from '../binding/buffer-watch.js';
import { charge, noteCrossing, receivedExtras } from '../binding/shared-buffers.js';
import { Cell, newId, type Peer, type ToPeer, type Transfer } from './messages.js';

/** Ends what was moved to a task that never got it. Node throws when it collects an open file. */
function closeMoved({ moved }: Transfer): void {
  for (const each of moved as unknown as Record<string, (() => unknown) | undefined>[]) {
    const end = each.abort ?? each.cancel ?? each.destroy ?? each.close;
    Promise.resolve(end?.call(each)).catch(() => {});
  }
}

export interface Deposit extends Transfer {
  /** Whether the value is a shared buffer that has never crossed before. */
  readonly isNew?: boolean;
}

export class TransferStore {
  /** The transfers that have been handed to a thread, which then owns what was moved. */
  readonly #delivered = new WeakSet<Transfer>();
  readonly #self: number;
  readonly #cells: Int32Array;
  readonly #ids = new WeakMap<SharedArrayBuffer, number>();
  readonly #buffers = new Map<number, WeakBuffer>();
  readonly #peers: ReadonlyMap<number, Peer>;
  /** A collection frees many buffers at once, and one message tells a peer of them all. */
  readonly #collected: number[] = [];
  readonly #watch = new BufferWatch((id) => {
    if (this.#collected.push(id) === 1) queueMicrotask(() => this.#forget());
  });
  readonly #held = new Map<number, { transfer: Transfer; holders: Set<number> }>();
  /** By transfer id, the peers that wait for one which its sender's port has yet to deliver. */
  readonly #waiters = new Map<number, Set<Peer>>();
  /**
   * The peers that run tasks. They are sent each buffer at once, so a busy owner holds up nothing.
   */
  readonly subscribers = new Set<Peer>();

  constructor(self: number, cells: Int32Array, peers: ReadonlyMap<number, Peer>) {
    this.#self = self;
    this.#cells = cells;
    this.#peers = peers;
  }

  /** Whether a peer is blocked until this thread's event loop has run. */
  get hasWaiters(): boolean {
    return this.#waiters.size > 0;
  }

  idOf(value: SharedArrayBuffer): number {
    let id = this.#ids.get(value);
    if (id === undefined) {
      id = newId(this.#self);
      if (noteCrossing(value)) charge(value);
      this.#remember(id, value);
      for (const peer of this.subscribers) this.#answer(peer, [id, value]);
    }
    return id;
  }

  subscribe(peer: Peer): void {
    this.subscribers.add(peer);
    for (const id of this.#buffers.keys()) this.#send(peer, id);
  }

  deposit(id: number, transfer: Deposit, holder: number): void {
    const { value, isNew } = transfer;
    let kept = transfer;
    if (Array.isArray(value)) {
      receivedExtras(value);
    } else {
      const known = this.#buffers.get(id)?.deref();
      if (known) kept = { value: known, moved: [] };
      else this.#remember(id, value);
      noteCrossing(value);
      if (isNew) charge(value);
    }
    const holders = this.#held.get(id)?.holders ?? new Set();
    this.#held.set(id, { transfer: kept, holders: holders.add(holder) });
    for (const peer of this.#waiters.get(id) ?? []) this.#send(peer, id);
    this.#waiters.delete(id);
  }

  release(id: number, holder: number): void {
    const held = this.#held.get(id);
    if (!held?.holders.delete(holder) || held.holders.size > 0) return;
    this.#held.delete(id);
    if (!this.#delivered.has(held.transfer)) closeMoved(held.transfer);
  }

  /** Releases whatever is held for threads that have gone. */
  sweep(isAlive: (holder: number) => boolean): void {
    for (const [id, { holders }] of this.#held) {
      for (const holder of holders) if (!isAlive(holder)) this.release(id, holder);
    }
  }

  /** Whoever is given what was moved must close it. */
  deliver(id: number): Transfer | undefined {
    const value = this.#buffers.get(id)?.deref();
    if (value) return { value, moved: [] };
    const transfer = this.#held.get(id)?.transfer;
    if (transfer) this.#delivered.add(transfer);
    return transfer;
  }

  want(peer: Peer, id: number): void {
    if (this.#send(peer, id)) return;
    this.#waiters.set(id, (this.#waiters.get(id) ?? new Set<Peer>()).add(peer));
  }

  /** Tells the waiting peers that their transfers are gone, once no thread could deliver them. */
  giveUp(): void {
    for (const [id, peers] of this.#waiters)
      for (const peer of peers) this.#answer(peer, { type: 'gone', id });
    this.#waiters.clear();
  }

  #remember(id: number, buffer: SharedArrayBuffer): void {
    this.#ids.set(buffer, id);
    this.#buffers.set(id, this.#watch.add(buffer, id));
    // The microtask would not run while this thread calls getSync() in a loop.
    if (this.#collected.length > 0) this.#forget();
  }

  #forget(): void {
    // A peer may have brought a buffer back.
    const ids = this.#collected.splice(0).filter((id) => !this.#buffers.get(id)?.deref());
    if (ids.length === 0) return;
    for (const id of ids) this.#buffers.delete(id);
    for (const peer of this.#peers.values()) peer.post({ type: 'forget', ids });
  }

  #send(peer: Peer, id: number): boolean {
    const transfer = this.deliver(id);
    if (!transfer) return false;
    this.#answer(peer, [id, transfer.value], transfer.moved);
    return true;
  }

  #answer(peer: Peer, message: ToPeer, moved?: Transfer['moved']): void {
    peer.post(message, moved);
    Atomics.add(this.#cells, Cell.answers, 1);
    Atomics.notify(this.#cells, Cell.answers);
  }
}
