// The Transport of an isolate, or of a user's Worker: its one port, to the pool's owner.

import type { MessagePort, Transferable } from 'node:worker_threads';
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import {
  chargeAndDrop,
  noteCrossing,
  receivedExtras,
  sendingExtras,
} from '../binding/shared-buffers.js';
import type { Encoder } from '../codec/encoder.js';
import { uncrossable } from '../codec/obstacle.js';
import type { Packet } from '../codec/packet.js';
import type { Proxies } from '../codec/proxies.js';
import { defer } from '../events/deferred.js';
import { PayloadRefs, type Transport } from '../runtime/backend.js';
import type { Job } from '../runtime/job.js';
import type { PoolHandle } from '../runtime/pool-handle.js';
import { probe, survey } from '../runtime/survey.js';
import type { PoolToken } from '../runtime/token.js';
import { BobbinError, closedError } from '../util/errors.js';
import { loadFeature } from '../util/layout.js';
import { workerThreads } from '../util/worker-threads.js';
import {
  Cell,
  Isolates,
  newId,
  type ProxyEndpoint,
  type ToOwner,
  type ToPeer,
  TypedPort,
  type WorkerConfig,
} from './messages.js';
import type { Deposit } from './transfer-store.js';

/** A blocked peer looks this often, in ms, at whether the owner is still there. */
const OWNER_POLL = 25;

/** The calls to the owner that have not been answered. */
export interface PendingCalls {
  answer(id: number, failed: boolean, value: Packet): void;
  setYielding(id: number, yields: boolean): void;
  failAll(error: unknown): void;
}

export interface PeerEndpoint extends ProxyEndpoint {
  /** For a thread that is blocked: throws if a task needs its event loop. */
  checkForDeadlock(): void;
  close(): void;
}

interface CallbacksFeature {
  peerEndpoint(pool: PoolHandle, port: WorkerPort): PeerEndpoint;
}

export class WorkerPort implements Transport {
  #configured: ((config?: WorkerConfig) => void) | undefined;
  #resolveStopRequest: (() => void) | undefined;
  readonly keeps = true;
  readonly self = workerThreads().threadId;
  readonly owner: number;
  readonly token: PoolToken;
  /** Set once a task has used `thisThread.owner`. */
  calls: PendingCalls | undefined;
  /** Calls back once no task's code is running. A relay replaces it, since its tasks run elsewhere. */
  whenAwaiting = defer;
  /** Resolves when this thread is to stop serving. */
  stopRequest = this.#awaitStopRequest();
  stopRequested = false;
  closed = false;
  /** Made at the first callback or signal. */
  #endpoint: PeerEndpoint | undefined;
  #retiring = false;
  #terminated = false;
  #untilIdle: (() => Promise<void>) | undefined;

  readonly #pool: PoolHandle;
  readonly #port: TypedPort<ToPeer, ToOwner>;
  readonly #cells: Int32Array;
  readonly #ids = new WeakMap<SharedArrayBuffer, number>();
  /** Shared buffers until the owner has dropped them, and other transfers until they are read. */
  readonly #received = new Map<number, unknown>();
  readonly #gone = new Set<number>();
  /** How many of this thread's jobs use each shared buffer. */
  readonly #uses = new Map<number, number>();

  constructor(pool: PoolHandle, token: PoolToken, port: MessagePort) {
    this.#pool = pool;
    this.token = token;
    this.owner = token.owner;
    this.#cells = token.cells;
    this.#port = new TypedPort(port, (message) => this.#read(message));
    port.once('close', () => this.close());
  }

  post(message: ToOwner, transfer?: readonly Transferable[]): void {
    this.#port.post(message, transfer);
    this.#notifyOwner();
  }

  keepAlive(alive: boolean): void {
    this.#port.port[alive ? 'ref' : 'unref']();
  }

  close(): void {
    this.closed = true;
    this.#port.port.close();
    this.calls?.failAll(closedError());
    this.#endpoint?.close();
    this.requestStop();
  }

  /**
   * Asks the owner to let this Worker serve. Resolves to undefined if it is asked to stop first.
   */
  requestToServe(): Promise<WorkerConfig | undefined> {
    this.stopRequest = this.#awaitStopRequest();
    this.stopRequested = false;
    this.post({ type: 'serve' });
    return new Promise((resolve) => {
      this.#configured = resolve;
    });
  }

  /** `untilIdle` resolves when this isolate could stop with nothing lost. */
  onRetire(untilIdle: () => Promise<void>): void {
    this.#untilIdle = untilIdle;
    if (this.#retiring) this.#retire();
  }

  requestStop(): void {
    this.stopRequested = true;
    this.#configured?.();
    this.#resolveStopRequest?.();
  }

  idOf(buffer: SharedArrayBuffer): number {
    const id = this.#ids.get(buffer) ?? newId(this.self);
    this.#ids.set(buffer, id);
    return id;
  }

  newTransferId(): number {
    return newId(this.self);
  }

  find(id: number): unknown {
    if (!this.#received.has(id)) this.#port.drain();
    if (!this.#received.has(id)) this.#fetch(id);
    const value = this.#received.get(id);
    if (Array.isArray(value)) this.#received.delete(id);
    return value;
  }

  openProxies(): Proxies {
    return this.#openEndpoint().openProxies();
  }

  send(encoder: Encoder, holder: number): PayloadRefs {
    const { shared, extras, transfer = [], transferId } = encoder;
    if (extras) {
      const moved = transfer as Transferable[];
      try {
        const value = sendingExtras(extras);
        this.post({ type: 'deposit', id: transferId, transfer: { value, moved }, holder }, moved);
      } catch (cause) {
        throw uncrossable('what was moved', cause);
      }
    }
    for (const value of shared ?? []) {
      const id = this.idOf(value);
      this.#received.set(id, value);
      if (this.#use(id, 1) !== 1) continue;
      const deposit: Deposit = { value, moved: [], isNew: noteCrossing(value) };
      this.post({ type: 'deposit', id, transfer: deposit, holder });
    }
    if (encoder.proxied) this.#openEndpoint().hold(encoder.proxied);
    return PayloadRefs.of(encoder);
  }

  release({ shared, transferId, proxied }: PayloadRefs): void {
    if (proxied) this.#endpoint?.release(proxied);
    if (transferId !== 0) this.#port.post({ type: 'release', id: transferId });
    for (const buffer of shared ?? []) {
      const id = this.idOf(buffer);
      if (this.#use(id, -1) === 0) this.#port.post({ type: 'release', id });
    }
  }

  // The task is queued before this is called. So an owner that gives up on isolates either drops
  // the task, or has updated `Cell.isolates` in time for this load to see.
  needIsolates(constrained: boolean): void {
    const isolates = Atomics.load(this.#cells, Cell.isolates);
    if (isolates === Isolates.full || (isolates === Isolates.partial && !constrained)) return;
    Atomics.store(this.#cells, Cell.isolatesWanted, 1);
    this.#notifyOwner();
  }

  get hasGuestSubmissions(): boolean {
    return Atomics.load(this.#cells, Cell.hasGuestSubmissions) === 1;
  }

  noteGuestSubmission(): void {
    if (!this.hasGuestSubmissions) Atomics.store(this.#cells, Cell.hasGuestSubmissions, 1);
  }

  kill(): void {}

  isolateError(): unknown {
    if (Atomics.load(this.#cells, Cell.isolates) === Isolates.full) return undefined;
    return new BobbinError(
      'ERR_BOBBIN_THREAD_LOST',
      "The task's thread has left the pool, or its isolate could not be started",
    );
  }

  readMessages(): void {
    this.#port.drain();
  }

  whileBlocked(waitsFor: Job | 'pool' | 'nothing'): boolean {
    this.#port.drain();
    if (this.#terminated)
      throw new BobbinError('ERR_BOBBIN_THREAD_LOST', 'This thread has been terminated');
    if (waitsFor !== 'nothing') this.#endpoint?.checkForDeadlock();
    return false;
  }

  #openEndpoint(): PeerEndpoint {
    this.#endpoint ??= loadFeature<CallbacksFeature>('callbacks').peerEndpoint(this.#pool, this);
    return this.#endpoint;
  }

  #awaitStopRequest(): Promise<void> {
    return new Promise((resolve) => {
      this.#resolveStopRequest = resolve;
    });
  }

  #retire(): void {
    this.#retiring = true;
    this.#untilIdle?.().then(() => this.post({ type: 'idle' }));
  }

  #answerSurvey(round: number): void {
    const pool = this.#pool;
    if (pool.id === NONE) return;
    this.post({ type: 'survey', round, survey: survey(pool) });
    // The event loop of a user's Worker is not Bobbin's to probe.
    if (pool.isolate?.hasThread) probe(pool, (on) => this.keepAlive(on));
  }

  #notifyOwner(): void {
    if (this.#pool.id !== NONE) native.notify(this.#pool.id, false);
  }

  #use(id: number, change: number): number {
    const uses = (this.#uses.get(id) ?? 0) + change;
    if (uses === 0) this.#uses.delete(id);
    else this.#uses.set(id, uses);
    return uses;
  }

  /** Blocks until the owner has sent the transfer. */
  #fetch(id: number): void {
    this.post({ type: 'want', id });
    for (;;) {
      const answers = Atomics.load(this.#cells, Cell.answers);
      this.#port.drain();
      if (this.#received.has(id)) return;
      if (!native.hasOwner(this.#pool.id)) throw closedError();
      if (this.#gone.delete(id))
        throw new BobbinError(
          'ERR_BOBBIN_THREAD_LOST',
          'The thread that submitted this ended before it could send its memory',
        );
      if (Atomics.wait(this.#cells, Cell.answers, answers, OWNER_POLL) === 'timed-out')
        this.#notifyOwner();
    }
  }

  #takeBuffers(ids: readonly number[]): SharedArrayBuffer[] {
    const buffers: SharedArrayBuffer[] = [];
    for (const id of ids) {
      const buffer = this.#received.get(id);
      if (this.#received.delete(id)) buffers.push(buffer as SharedArrayBuffer);
    }
    return buffers;
  }

  #read(message: ToPeer): void {
    if (Array.isArray(message)) {
      const [id, value] = message;
      if (Array.isArray(value)) {
        receivedExtras(value);
      } else {
        this.#ids.set(value, id);
        noteCrossing(value);
      }
      this.#received.set(id, value);
      return;
    }
    switch (message.type) {
      case 'forget':
        chargeAndDrop(this.#takeBuffers(message.ids));
        break;
      case 'gone':
        this.#gone.add(message.id);
        break;
      case 'retire':
        this.#retire();
        break;
      case 'answer':
        this.calls?.answer(message.id, message.failed, message.value);
        break;
      case 'proxy':
        this.#openEndpoint().read(message);
        break;
      case 'yield':
        defer(() => this.calls?.setYielding(message.id, message.yields));
        break;
      case 'survey':
        this.whenAwaiting(() => this.#answerSurvey(message.round));
        break;
      case 'configure':
        this.#configured?.(message.config);
        break;
      case 'terminated':
        this.#terminated = true;
        break;
      case 'stop':
        this.requestStop();
    }
  }
}
