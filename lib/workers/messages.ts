// What a pool's owner and its other JavaScript threads, its peers, say to each other.
//
// Tasks and results never pass this way. Each peer has one port, to the owner. After it posts, it
// notifies the owner through the addon, which reaches an owner that is blocked too.

import type {
  MessageChannel,
  MessagePort,
  ResourceLimits,
  Transferable,
} from 'node:worker_threads';
import type { Packet } from '../codec/packet.js';
import type { Proxied, Proxies } from '../codec/proxies.js';
import type { Survey } from '../runtime/survey.js';
import type { PoolToken } from '../runtime/token.js';
import { PORTS_READ_AHEAD } from '../util/host.js';
import { workerThreads } from '../util/worker-threads.js';

/** Indices into `PoolToken.cells`, the Int32Array that all of a pool's JavaScript threads share. */
export enum Cell {
  /** An Isolates value: whether isolates exist or are starting. */
  isolates,
  /** Whether some thread has queued isolated work while isolates were missing. */
  isolatesWanted,
  /** Goes up when the owner has answered a peer that may be blocked. */
  answers,
  /** Whether a peer may run tasks in the guest slot. It may not if the pool has closure hooks. */
  guestOpen,
  /** Whether a peer has ever submitted work. */
  hasGuestSubmissions,
  /** One more than the slot whose isolate has the turn to be recycled, or 0. */
  recycling,
  /** The rest is the pool's Policy. */
  maxThreads,
  elastic,
  concurrency,
  /** Rounded up, or NONE for never. */
  killAfter,
  bounded,
  callerRuns,
  traced,
  keepAlive,
  callerStacks,
  count,
}

export enum Isolates {
  none,
  full,
  /** A slot has been left empty. */
  partial,
}

/** An init or a cleanup that runs in each isolate. */
export class IsolatedHook {
  /** `kept` holds the channels and latches that `args` refers to by id, to keep them alive. */
  constructor(
    readonly task: number,
    readonly args: Packet,
    readonly kept: readonly object[],
  ) {}
}

/** What a thread needs before it can run isolated tasks. */
export interface WorkerConfig {
  readonly init: IsolatedHook | undefined;
  readonly cleanup: IsolatedHook | undefined;
  readonly tsx: string | undefined;
  /** These two concern only the pool's own isolates. */
  readonly recycle: RecycleLimits | undefined;
  readonly process: ProcessConfig | undefined;
}

/** Either may be Infinity. */
export interface RecycleLimits {
  readonly tasks: number;
  readonly heapMb: number;
}

/** How to start a slot's child process. */
export interface ProcessConfig {
  readonly env: NodeJS.ProcessEnv;
  readonly execArgv: readonly string[] | undefined;
  readonly resourceLimits: ResourceLimits | undefined;
}

/** How a child process has ended. */
export interface ProcessEnd {
  readonly signal: NodeJS.Signals | null;
  readonly exitCode: number | null;
}

/** The `workerData` of a pool's own isolate. */
export interface WorkerData {
  readonly token: PoolToken;
  readonly port: MessagePort;
  readonly slot: number;
  readonly config: WorkerConfig;
  readonly terminals: Terminals;
}

/** Those of the owner's output streams that are terminals. */
export type Terminals = {
  [stream in 'stdout' | 'stderr']?: { columns: number; rows: number; colorDepth: number };
};

/** The task, init or cleanup that has called `thisThread.owner`. */
export interface CallOrigin {
  /** The number of an isolated task's execution, or NONE. */
  readonly execution: number;
  readonly root: number;
  /** Whether `root` is its own job, and not an ancestor's. */
  readonly isRoot: boolean;
  readonly slot: number;
  readonly kind: 'isolated' | 'closure' | 'hook';
}

/** What only `postMessage` can carry: a shared buffer, or one payload's `Encoder.extras`. */
export interface Transfer {
  readonly value: SharedArrayBuffer | unknown[];
  readonly moved: readonly Transferable[];
}

/** A message of features/callbacks, which gives it its other fields. */
export interface ProxyMessage {
  readonly type: 'proxy';
}

/** One thread's share of a pool's callbacks and signals. features/callbacks implements it. */
export interface ProxyEndpoint {
  /** Serves a job's callbacks and signals, in the present async context, until `release`. */
  hold(proxied: Proxied): void;
  release(proxied: Proxied): void;
  openProxies(): Proxies;
  /** It runs no code of the user's. */
  read(message: ProxyMessage): void;
}

export type ToOwner =
  | ProxyMessage
  | { type: 'deposit'; id: number; transfer: Transfer; holder: number }
  | { type: 'release'; id: number }
  | { type: 'want'; id: number }
  | { type: 'call'; id: number; name: string; args: Packet; origin: CallOrigin | undefined }
  /** The caller can get no further until its call has been answered. */
  | { type: 'stalled'; id: number }
  /** What a task has posted to `parentPort`. */
  | { type: 'message'; value: unknown }
  | { type: 'survey'; round: number; survey: Survey }
  | { type: 'print'; stream: 'stdout' | 'stderr'; chunk: string | Uint8Array }
  /** A detached task of an isolate's has failed. */
  | { type: 'error'; error: Packet }
  /** A Worker of the user's wants to serve; one of the pool's own has started, or could stop. */
  | { type: 'serve' | 'booted' | 'idle' }
  /** It is due to be recycled, has the turn, and takes no more tasks. */
  | { type: 'recycle' }
  /** Its init, or its cleanup, has ended. */
  | { type: 'ready' | 'stopped'; error: Packet | undefined }
  /** `lastTask` names the last task to have started, if the cause is an uncaught error. */
  | { type: 'dying'; cause: Packet; lastTask: string | undefined; end: ProcessEnd | undefined };

export type ToPeer =
  | ProxyMessage
  /** A transfer. It is a bare pair, since cloning an object's keys would add a third to its cost. */
  | [id: number, value: Transfer['value']]
  | { type: 'forget'; ids: number[] }
  | { type: 'gone'; id: number }
  | { type: 'answer'; id: number; failed: boolean; value: Packet }
  /** The function that was called awaits work of the pool, or no longer does. */
  | { type: 'yield'; id: number; yields: boolean }
  | { type: 'survey'; round: number }
  | { type: 'configure'; config: WorkerConfig }
  /** 'retire': the peer's slot was removed, and it should report when idle. 'stop': stop now. */
  | { type: 'retire' | 'stop' }
  /** Where `terminate()` does not interrupt a Worker: it has been called, so blocking waits must end. */
  | { type: 'terminated' };

let lastId = 0;

/** An id for a transfer or for a call, which no other thread will make. */
export function newId(thread: number): number {
  return ++lastId * 2 ** 20 + (thread % 2 ** 20);
}

/**
 * Makes the two ports for a pair of TypedPorts. Where ports read ahead, messages go through a second
 * channel that has no listener, and this one only announces them. Each port's first message is then
 * its end of that channel.
 */
export function openChannel(): MessageChannel {
  const { MessageChannel } = workerThreads();
  const channel = new MessageChannel();
  if (PORTS_READ_AHEAD) {
    const { port1, port2 } = new MessageChannel();
    channel.port1.postMessage(port2, [port2]);
    channel.port2.postMessage(port1, [port1]);
  }
  return channel;
}

/** Calls `read` with each message now, and with later ones from the event loop. */
export class TypedPort<In, Out> {
  readonly #read: (message: In) => void;
  /** The port that carries the messages. See `openChannel`. */
  readonly #data: MessagePort;
  /** Node crashes if a port is read during its close event, or in the microtasks that follow it. */
  #closed = false;

  constructor(
    readonly port: MessagePort,
    read: (message: In) => void,
  ) {
    this.#read = read;
    this.#data = PORTS_READ_AHEAD ? workerThreads().receiveMessageOnPort(port)?.message : port;
    port.on('message', PORTS_READ_AHEAD ? () => this.drain() : read).unref();
    port.once('close', () => {
      this.#closed = true;
      if (PORTS_READ_AHEAD) this.#data.close();
    });
  }

  post(message: Out, transfer?: readonly Transferable[]): void {
    this.#data.postMessage(message, transfer);
    if (PORTS_READ_AHEAD) this.port.postMessage(0);
  }

  drain(): void {
    if (this.#closed) return;
    const { receiveMessageOnPort } = workerThreads();
    const data = this.#data;
    for (let next = receiveMessageOnPort(data); next; next = receiveMessageOnPort(data)) {
      this.#read(next.message);
    }
  }
}

export type Peer = TypedPort<ToOwner, ToPeer>;
