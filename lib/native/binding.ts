import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { BobbinError, type BobbinErrorCode } from '../errors.js';
import type { Goal, Register } from './protocol.js';

export interface NativeKernel {
  readonly id: number;
  readonly name: string;
  readonly parameters: readonly { readonly name: string; readonly type: string }[];
  readonly result: string;
}

/** The addon's functions for this thread. native/addon/environment.h says where each lives. */
interface Native {
  readonly registers: Record<Register, number>;
  readonly events: Float64Array;
  readonly outbound: Uint8Array;
  readonly inbound: Uint8Array;
  /** By status. */
  readonly errorCodes: readonly (BobbinErrorCode | undefined)[];
  readonly maxThreads: number;
  readonly maxParts: number;
  readonly defaultSpin: number;
  readonly maxSpin: number;
  defaultThreadCount(): number;
  intern(text: string): number;
  interned(number: number): string;

  openPool(key: number | undefined): number;
  key(pool: number): number;
  hasOwner(pool: number): boolean;
  nudge(pool: number, everyone: boolean): void;
  leave(pool: number): void;
  setExpecting(pool: number, expecting: boolean): void;
  dropIsolated(pool: number, status: number): void;
  start(pool: number, threads: number, spin: number, name: string, concurrency: number): number;
  retire(pool: number): void;
  join(pool: number): void;
  destroyPool(pool: number): void;
  setHeld(pool: number, held: boolean): void;
  setPaused(pool: number, paused: boolean): void;
  purge(pool: number): number;
  seal(pool: number, drain: boolean): void;
  breakDown(pool: number): void;
  refusal(pool: number): number;
  counts(pool: number): { queued: number; running: number; threads: number; paused: boolean };
  threadIds(pool: number): number[];
  hookFailure(pool: number, cleanup: boolean): string | undefined;
  lend(pool: number): object;
  watch(pool: number, goal: Goal): number;
  unwatch(watch: number): void;

  load(path: string): NativeKernel[] | string;
  call(...args: readonly unknown[]): unknown;
  check(...args: readonly unknown[]): number;
  setHook(...args: readonly unknown[]): number;
  submit(...args: readonly unknown[]): number;
  isDetached(buffer: ArrayBufferLike): boolean;

  help(pool: number, job: number, ms: number): boolean;
  barred(job: number): boolean;
  started(job: number): number;
  exhausted(job: number): boolean;
  priority(job: number): number;
  stopped(job: number): boolean;
  expedite(job: number, slot: number): void;
  relent(job: number): void;
  cancel(job: number): void;
  take(): boolean;
  finish(): boolean;
  setSuspended(pool: number, slot: number, suspended: boolean): void;

  attach(pool: number, slot: number, thread: number): number;
  detach(pool: number): void;
  exchange(objects: unknown[], attachments: unknown): boolean;
  takeIsolated(objects: unknown[], job: number, inside: boolean): boolean;
  lostPeers(pool: number): number[];
  bury(
    pool: number,
    peer: number,
    size: number,
    attachments: unknown,
  ): { served: boolean; dropped: number } | undefined;

  poll(objects: unknown[], spinFor: number, times: number): number;
  reportParts(job: number, follow: boolean): void;
  arm(): boolean;
  block(spinFor: number, ms: number): void;
  keepAlive(alive: boolean): void;
}

export const packageRoot = fileURLToPath(new URL('../..', import.meta.url));

let answer = (): void => {};

/** Sets what the threadsafe function calls. */
export function onDoorbell(listener: () => void): void {
  answer = listener;
}

function connect(): Native {
  try {
    return createRequire(import.meta.url)('node-gyp-build')(packageRoot).connect(() => answer());
  } catch (cause) {
    throw new BobbinError(
      'ERR_BOBBIN_LOAD',
      "Cannot load Bobbin's addon. Run `npm rebuild bobbin`, with Python, make and a C++20 compiler installed",
      { cause },
    );
  }
}

export const native = connect();
export const { registers } = native;

export function statusOf(code: BobbinErrorCode): number {
  return native.errorCodes.indexOf(code);
}
