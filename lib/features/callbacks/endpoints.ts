// Joins a thread's callbacks and signals to its ports. Only the owner has a port to every thread, so
// it relays what one peer says to another.
import { setTimeout } from 'node:timers';
import { native } from '../../binding/addon.js';
import { NONE } from '../../binding/protocol.js';
import type { Proxied, Proxies } from '../../codec/proxies.js';
import type { Transport } from '../../runtime/backend.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { deadlock } from '../../util/errors.js';
import { CallResponder } from '../../workers/call-responder.js';
import type { Peer, ProxyMessage } from '../../workers/messages.js';
import type { OwnerEndpoint } from '../../workers/owner-port.js';
import type { PeerEndpoint, WorkerPort } from '../../workers/worker-port.js';
import { Caller } from './caller.js';
import { type Abort, type Direct, type Message, movedBy } from './messages.js';
import { Responder } from './responder.js';
import { SignalFollowers, SignalSources } from './signals.js';
import { type ProxyHost, TaskProxies } from './task-proxies.js';

/** How often the owner looks, in ms, at whether a Worker whose port it awaits is still there. */
const PORT_POLL = 25;

abstract class Endpoint implements ProxyHost {
  readonly caller: Caller;
  readonly responder: Responder;
  readonly followers: SignalFollowers;
  readonly #sources: SignalSources;

  constructor(
    readonly pool: PoolHandle,
    readonly transport: Transport,
    readonly calls: CallResponder,
  ) {
    const post = (message: Direct | Abort) => this.post(message);
    this.responder = new Responder(pool, post, calls, transport.self === transport.owner);
    this.caller = new Caller(pool, transport.self, post, () => {
      transport.readMessages();
      this.responder.run();
    });
    this.followers = new SignalFollowers(() => transport.readMessages());
    this.#sources = new SignalSources(post);
  }

  protected abstract post(message: Direct | Abort): void;

  hold(proxied: Proxied): void {
    this.responder.hold(proxied);
    this.#sources.hold(proxied);
  }

  release(proxied: Proxied): void {
    this.responder.release(proxied);
    this.#sources.release(proxied);
  }

  openProxies(): Proxies {
    return new TaskProxies(this);
  }

  /** Acts on a message that is for this thread. */
  protected deliver(message: Message): void {
    switch (message.kind) {
      case 'call':
        this.responder.receive(message);
        break;
      case 'stalled':
        this.responder.noteStalled(message.id);
        break;
      case 'arrived':
        this.caller.arrived(message.id);
        break;
      case 'answer':
        this.caller.answer(message.id, message.ending, message.payload);
        break;
      case 'yield':
        this.caller.setYielding(message.id, message.yields);
        break;
      case 'abort':
        this.followers.read(message);
        break;
      case 'gone':
        this.caller.forget(message.thread);
        this.calls.forget(message.thread);
    }
  }
}

export class PeerSide extends Endpoint implements PeerEndpoint {
  readonly #port: WorkerPort;

  constructor(pool: PoolHandle, port: WorkerPort) {
    super(pool, port, new CallResponder());
    this.#port = port;
  }

  read(message: ProxyMessage): void {
    this.deliver(message as Message);
  }

  // Unlike the owner, a peer cannot tell which tasks its wait depends on.
  checkForDeadlock(): void {
    if (this.calls.stalledPeers > 0)
      throw deadlock(
        "a task awaits an async callback, which needs this thread's event loop; use await",
      );
  }

  close(): void {
    this.caller.close();
  }

  protected post(message: Direct | Abort): void {
    const isLocal = message.kind !== 'abort' && message.to === this.#port.self;
    if (isLocal || message.kind === 'abort') this.deliver(message);
    if (!isLocal) this.#port.post(message, movedBy(message));
  }
}

export class OwnerSide extends Endpoint implements OwnerEndpoint {
  readonly #peers: ReadonlyMap<number, Peer>;
  /** The peers that have called another peer, or been called by one. */
  readonly #relayed = new Set<number>();
  /** By thread, the messages for a Worker that has joined the pool, and whose port is on its way. */
  readonly #early = new Map<number, Direct[]>();

  constructor(
    pool: PoolHandle,
    transport: Transport,
    calls: CallResponder,
    peers: ReadonlyMap<number, Peer>,
  ) {
    super(pool, transport, calls);
    this.#peers = peers;
  }

  awaitsPort(): boolean {
    for (const thread of [...this.#early.keys()]) if (!this.#isLive(thread)) this.#resend(thread);
    return this.#early.size > 0;
  }

  read(message: ProxyMessage): void {
    this.post(message as Direct | Abort);
  }

  connected(thread: number, peer: Peer): void {
    for (const abort of this.followers.aborts.values()) peer.post(abort);
    this.#resend(thread);
  }

  disconnected(thread: number): void {
    if (!this.#relayed.delete(thread)) return;
    for (const other of this.#relayed)
      this.#peers.get(other)?.post({ type: 'proxy', kind: 'gone', thread } as ProxyMessage);
  }

  protected post(message: Direct | Abort): void {
    if (message.kind === 'abort') {
      this.deliver(message);
      for (const peer of this.#peers.values()) peer.post(message);
      return;
    }
    const { to } = message;
    const peer = this.#peers.get(to);
    if (to === this.transport.self) {
      this.deliver(message);
    } else if (peer) {
      peer.post(message, movedBy(message));
      if (message.kind !== 'call') return;
      this.#relayed.add(to).add(message.from);
      if (this.pool.id !== NONE) native.notify(this.pool.id, true); // the submitter may be blocked
    } else if (message.kind !== 'call') {
      return;
    } else if (this.#early.has(to) || this.#isLive(to)) {
      if (this.#early.size === 0) this.#pollForPorts();
      const early = this.#early.get(to) ?? [];
      this.#early.set(to, early);
      early.push(message);
    } else {
      this.responder.refuse(message);
    }
  }

  #pollForPorts(): void {
    setTimeout(() => this.awaitsPort() && this.#pollForPorts(), PORT_POLL).unref();
  }

  #isLive(thread: number): boolean {
    return this.pool.id !== NONE && native.livePeers(this.pool.id).includes(thread);
  }

  #resend(thread: number): void {
    const messages = this.#early.get(thread) ?? [];
    this.#early.delete(thread);
    for (const message of messages) this.post(message);
  }
}
