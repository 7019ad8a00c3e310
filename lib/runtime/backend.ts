// What the runtime needs of the threads behind a pool. lib/backends and lib/workers implement it.

import type { MessagePort } from 'node:worker_threads';
import type { Finder } from '../codec/common-decoder.js';
import type { Encoder, Namer } from '../codec/encoder.js';
import type { Proxied } from '../codec/proxies.js';
import type { Job } from './job.js';
import type { PoolToken } from './token.js';

/** What a hook threw, or undefined if it did not. It may throw undefined. */
export type Thrown = { readonly error: unknown } | undefined;

/** The pool's settings that every thread using it needs, and not only its owner. */
export interface Policy {
  /** How many threads of its own the pool has when it has grown as far as it may. */
  readonly maxThreads: number;
  readonly elastic: boolean;
  readonly concurrency: number;
  readonly killAfter: number;
  readonly bounded: boolean;
  readonly callerRuns: boolean;
  readonly traced: boolean;
  readonly keepAlive: boolean;
  readonly callerStacks: boolean;
  readonly context: (() => unknown) | undefined;
}

/** A pool's threads, as seen by their owner or by a thread that has attached to the pool. */
export interface PoolBackend {
  readonly policy: Policy;
  readonly ready: Promise<void>;
  /** Whether some thread is still starting, or running a kernel or isolated init. */
  readonly starting: boolean;
  /** Whether a reset or an init holds the pool until this thread's event loop has run. */
  readonly needsEventLoop: boolean;
  /** Whether an init has failed. */
  readonly broken: boolean;
  /** Undefined while no other JavaScript thread can be involved. */
  readonly transport: Transport | undefined;
  openTransport(): Transport;
  initError(): unknown;
  /**
   * Runs the closure inits and cleanups that are due. A blocked caller cannot wait for the
   * microtask that would run them.
   */
  runPendingHooks(): void;
  /** Whether a slot, or every slot, is closed until an async init or cleanup has ended. */
  awaitsHooks(every: boolean): boolean;
  /** Another thread has sent messages, or the pool has changed its size. */
  onChanged(): void;
  /**
   * Returns whether a waiting caller may run tasks itself. It does so in the guest slot, whose
   * index follows the last thread's. If that slot is due a closure init, this runs it first.
   */
  prepareGuest(): boolean;
  /** Refuses new work, and cancels what is queued unless it is to be drained. */
  seal(drain: boolean): void;
  /**
   * For a close that has run out of time: cancels all work, and waits for no init or cleanup. One
   * that is cut short fails with `error`.
   */
  giveUp(error: unknown): void;
  /** Resolves once this thread has nothing left to wait for. */
  close(): Promise<Thrown>;
}

/** What a payload refers to, and so must be kept until its job has ended. */
export class PayloadRefs {
  static readonly none = new PayloadRefs(undefined, 0);

  constructor(
    readonly shared: readonly SharedArrayBuffer[] | undefined,
    readonly transferId: number,
    readonly kept?: readonly object[],
    readonly proxied?: Proxied,
  ) {}

  static of({ shared, extras, transferId, kept, proxied }: Encoder): PayloadRefs {
    return shared || extras || kept || proxied
      ? new PayloadRefs(shared, transferId, kept, proxied)
      : PayloadRefs.none;
  }
}

/** This thread's end of the messages between a pool's threads, which carry what bytes cannot. */
export interface Transport extends Namer, Finder {
  /** The id of this thread, and of the pool's owner. */
  readonly self: number;
  readonly owner: number;
  readonly token: PoolToken;
  /** Whether any thread but the owner has ever submitted work to the pool. */
  readonly hasGuestSubmissions: boolean;
  /**
   * Whether the isolates may all be stalled on this thread's event loop, leaving no slot in which a
   * kernel could start.
   */
  readonly starving?: boolean;
  /** Makes what the encoder refers to available to other threads, until `holder` releases it. */
  send(encoder: Encoder, holder: number): PayloadRefs;
  release(refs: PayloadRefs): void;
  /** Called after each isolated submission. A `constrained` one may need one particular slot. */
  needIsolates(constrained: boolean): void;
  /** On the owner: accepts the port of a user's Worker that has attached to the pool. */
  connect?(thread: number, port: MessagePort): unknown;
  /**
   * On a thread other than the owner: sets `hasGuestSubmissions`. Called before each submission,
   * since the task may outlive its submitter.
   */
  noteGuestSubmission?(): void;
  /** Replaces an isolate whose task will not stop, if this is the owner and the isolate its own. */
  kill(thread: number): void;
  /** Why isolated tasks have been dropped. */
  isolateError(): unknown;
  /** Reads the messages that have come. It runs no code of the user's. */
  readMessages(): void;
  /**
   * For a blocked thread: does the transport's work that the event loop would have done, and
   * returns whether there was any. Throws a deadlock error if `waitsFor` needs the event loop
   * itself.
   */
  whileBlocked(waitsFor: Job | 'pool' | 'nothing'): boolean;
}
