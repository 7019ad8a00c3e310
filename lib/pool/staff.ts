// What an engine needs of the threads behind it, whether this thread owns them or has borrowed them.
import type { MessagePort } from 'node:worker_threads';
import type { Finder } from '../codec/decoder.js';
import type { Encoder, Namer } from '../codec/encoder.js';
import type { PoolToken } from '../peers/messages.js';
import type { Job } from './jobs.js';

export type Failure = { readonly error: unknown } | undefined;

/** What a payload refers to, and so must be kept until its job has ended. */
export class Cargo {
  static readonly none = new Cargo(undefined, 0);

  constructor(
    readonly shared: readonly SharedArrayBuffer[] | undefined,
    readonly parcel: number,
    readonly kept?: readonly object[],
  ) {}

  static of({ shared, extras, parcel, kept }: Encoder): Cargo {
    return shared || extras || kept ? new Cargo(shared, parcel, kept) : Cargo.none;
  }
}

/** This thread's end of the messages between a pool's threads, which carry what bytes cannot. */
export interface Link extends Namer, Finder {
  /** The id of this thread, and of the pool's owner. */
  readonly self: number;
  readonly owner: number;
  /** Makes what the encoder has named available, until `holder` releases it. */
  send(encoder: Encoder, holder: number): Cargo;
  release(cargo: Cargo): void;
  /** Called after each isolated submission. It is `particular` if only one slot will do. */
  needIsolates(particular: boolean): void;
  readonly token: PoolToken;
  /** On the owner: takes in a Worker that has joined. */
  connect?(thread: number, port: MessagePort): unknown;
  /** On any other thread: called before a task that submits work can have ended. */
  noteOffspring?(): void;
  /** Replaces an isolate whose task will not stop, if this is the owner and the isolate its own. */
  kill(thread: number): void;
  /** Why isolated tasks have been dropped. */
  isolateError(): unknown;
  /** Reads the messages that have come. It runs no code of the user's. */
  readMessages(): void;
  /**
   * Does what the event loop would, for a thread that is blocked. Throws if what it waits for needs
   * more than that. Returns whether it did anything.
   */
  whileBlocked(waitsFor: Job | 'pool' | 'nothing'): boolean;
  /** Whether the isolates may keep kernels from every thread until this one's event loop has run. */
  readonly starving?: boolean;
}

/** What every thread that uses a pool needs of its settings. */
export interface Policy {
  /** How many threads of its own the pool has when it has grown as far as it may. */
  readonly mostThreads: number;
  readonly elastic: boolean;
  readonly concurrency: number;
  readonly killAfter: number;
  readonly bounded: boolean;
  readonly callerRuns: boolean;
  readonly traced: boolean;
  readonly keepAlive: boolean;
  readonly context: (() => unknown) | undefined;
}

export interface Staff {
  readonly policy: Policy;
  readonly ready: Promise<void>;
  /** Whether some thread has not got through its start, and a kernel or isolated init, yet. */
  readonly starting: boolean;
  /** Whether a reset or an init holds the pool until this thread's event loop has run. */
  readonly needsEventLoop: boolean;
  /** Whether an init has failed. */
  readonly broken: boolean;
  /** Undefined while no other JavaScript thread can be involved. */
  readonly link: Link | undefined;
  openLink(): Link;
  initError(): unknown;
  /** For a caller that blocks, and so cannot wait for the microtask that would run them. */
  runPendingHooks(): void;
  /** Whether a slot, or every slot, is closed until an async init or cleanup has ended. */
  awaitsHooks(every: boolean): boolean;
  /** Another thread has sent messages, or the pool has changed its size. */
  readNews(): void;
  /** Runs a closure init for the guest slot if it is due. Returns whether the slot can be used. */
  prepareGuest(): boolean;
  /** Calls one of the functions that the pool was given as `expose`. */
  callOwner(name: string, args: unknown[]): Promise<unknown>;
  /** Refuses new work, and cancels what is queued unless told to drain it. */
  seal(drain: boolean): void;
  /** Settles once there is nothing left for this thread to wait for. */
  close(): Promise<Failure>;
}
