// A peer's end of a pool's messages.
import type { MessagePort, Transferable } from 'node:worker_threads';
import { type Encoder, uncrossable } from '../codec/encoder.js';
import { BobbinError, closedError } from '../errors.js';
import { native } from '../native/binding.js';
import { NONE } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { Cargo, type Link } from '../pool/staff.js';
import { workerThreads } from '../worker-threads.js';
import { Calls } from './calls.js';
import {
  type Briefing,
  Cell,
  Channel,
  hasOffspring,
  newId,
  type PoolToken,
  Staffing,
  type ToOwner,
  type ToPeer,
} from './messages.js';

/** A blocked peer looks this often, in ms, at whether the owner is still there. */
const SLICE = 25;

export class Spoke implements Link {
  #welcomed: ((briefing?: Briefing) => void) | undefined;
  #dismissed: (() => void) | undefined;
  readonly keeps = true;
  readonly self = workerThreads().threadId;
  readonly owner: number;
  readonly token: PoolToken;
  readonly calls = new Calls(this.self, (message, transfer) => this.post(message, transfer));
  /** Resolves when this thread is to stop serving. */
  dismissal = this.#awaitDismissal();
  dismissed = false;
  hungUp = false;
  #retiring = false;
  #untilIdle: (() => Promise<void>) | undefined;

  readonly #engine: Engine;
  readonly #channel: Channel<ToPeer, ToOwner>;
  readonly #cells: Int32Array;
  readonly #ids = new WeakMap<SharedArrayBuffer, number>();
  /** Shared buffers until the owner has dropped them, and parcels until they are opened. */
  readonly #goods = new Map<number, unknown>();
  readonly #gone = new Set<number>();
  /** How many of this thread's jobs use each shared buffer. */
  readonly #uses = new Map<number, number>();

  constructor(engine: Engine, token: PoolToken, port: MessagePort) {
    this.#engine = engine;
    this.token = token;
    this.owner = token.owner;
    this.#cells = token.cells;
    this.#channel = new Channel(port, (message) => this.#read(message));
    port.once('close', () => this.hangUp());
  }

  post(message: ToOwner, transfer?: readonly Transferable[]): void {
    this.#channel.post(message, transfer);
    this.#nudge();
  }

  keepAlive(alive: boolean): void {
    this.#channel.port[alive ? 'ref' : 'unref']();
  }

  hangUp(): void {
    this.hungUp = true;
    this.#channel.port.close();
    this.calls.failAll(closedError());
    this.dismiss();
  }

  /** Asks to serve. Resolves to nothing if it is dismissed first. */
  apply(): Promise<Briefing | undefined> {
    this.dismissal = this.#awaitDismissal();
    this.dismissed = false;
    this.post({ type: 'serve' });
    return new Promise((resolve) => {
      this.#welcomed = resolve;
    });
  }

  /** `untilIdle` resolves when this isolate could stop with nothing lost. */
  onRetire(untilIdle: () => Promise<void>): void {
    this.#untilIdle = untilIdle;
    if (this.#retiring) this.#retire();
  }

  dismiss(): void {
    this.dismissed = true;
    this.#welcomed?.();
    this.#dismissed?.();
  }

  idOf(buffer: SharedArrayBuffer): number {
    const id = this.#ids.get(buffer) ?? newId(this.self);
    this.#ids.set(buffer, id);
    return id;
  }

  newParcel(): number {
    return newId(this.self);
  }

  find(id: number): unknown {
    if (!this.#goods.has(id)) this.#channel.drain();
    if (!this.#goods.has(id)) this.#fetch(id);
    const value = this.#goods.get(id);
    if (Array.isArray(value)) this.#goods.delete(id);
    return value;
  }

  send(encoder: Encoder, holder: number): Cargo {
    const { shared, extras, transfer = [], parcel } = encoder;
    if (extras) {
      const goods = { value: extras, transfer: transfer as Transferable[] };
      try {
        this.post({ type: 'deposit', id: parcel, goods, holder }, goods.transfer);
      } catch (cause) {
        throw uncrossable('what was moved', cause);
      }
    }
    for (const value of shared ?? []) {
      const id = this.idOf(value);
      this.#goods.set(id, value);
      if (this.#use(id, 1) === 1)
        this.post({ type: 'deposit', id, goods: { value, transfer: [] }, holder });
    }
    return Cargo.of(encoder);
  }

  release({ shared, parcel }: Cargo): void {
    if (parcel !== 0) this.#channel.post({ type: 'release', id: parcel });
    for (const buffer of shared ?? []) {
      const id = this.idOf(buffer);
      if (this.#use(id, -1) === 0) this.#channel.post({ type: 'release', id });
    }
  }

  // The task was queued first. So an owner that gives up on isolates either drops it, or has
  // cleared the cell in time for this to see.
  needIsolates(particular: boolean): void {
    const staffing = Atomics.load(this.#cells, Cell.staffed);
    if (staffing === Staffing.full || (staffing === Staffing.partial && !particular)) return;
    Atomics.store(this.#cells, Cell.asked, 1);
    this.#nudge();
  }

  noteOffspring(): void {
    if (!hasOffspring(this.token)) Atomics.store(this.#cells, Cell.offspring, 1);
  }

  kill(): void {}

  isolateError(): unknown {
    if (Atomics.load(this.#cells, Cell.staffed) === Staffing.full) return undefined;
    return new BobbinError(
      'ERR_BOBBIN_THREAD_LOST',
      "The task's thread has left the pool, or its isolate could not be started",
    );
  }

  readMessages(): void {
    this.#channel.drain();
  }

  whileBlocked(): boolean {
    this.#channel.drain();
    return false;
  }

  #awaitDismissal(): Promise<void> {
    return new Promise((resolve) => {
      this.#dismissed = resolve;
    });
  }

  #retire(): void {
    this.#retiring = true;
    this.#untilIdle?.().then(() => this.post({ type: 'idle' }));
  }

  #nudge(): void {
    if (this.#engine.id !== NONE) native.notify(this.#engine.id, false);
  }

  #use(id: number, change: number): number {
    const uses = (this.#uses.get(id) ?? 0) + change;
    if (uses === 0) this.#uses.delete(id);
    else this.#uses.set(id, uses);
    return uses;
  }

  /** Blocks until the owner has sent the goods. */
  #fetch(id: number): void {
    this.post({ type: 'want', id });
    for (;;) {
      const answers = Atomics.load(this.#cells, Cell.answers);
      this.#channel.drain();
      if (this.#goods.has(id)) return;
      if (!native.hasOwner(this.#engine.id)) throw closedError();
      if (this.#gone.delete(id))
        throw new BobbinError(
          'ERR_BOBBIN_THREAD_LOST',
          'The thread that submitted this ended before it could send its memory',
        );
      if (Atomics.wait(this.#cells, Cell.answers, answers, SLICE) === 'timed-out') this.#nudge();
    }
  }

  #read(message: ToPeer): void {
    switch (message.type) {
      case 'goods': {
        const { value } = message.goods;
        if (!Array.isArray(value)) this.#ids.set(value, message.id);
        this.#goods.set(message.id, value);
        break;
      }
      case 'forget':
        this.#goods.delete(message.id);
        break;
      case 'gone':
        this.#gone.add(message.id);
        break;
      case 'retire':
        this.#retire();
        break;
      case 'answer':
        this.calls.answer(message.id, message.failed, message.value);
        break;
      case 'welcome':
        this.#welcomed?.(message.briefing);
        break;
      case 'stop':
        this.dismiss();
    }
  }
}
