import { BobbinError, type BobbinErrorCode } from '../util/errors.js';
import { adopt, isSandboxed } from '../util/realm.js';
import { withAddon } from './locate.js';
import type { Goal, Register } from './protocol.js';
import type { PoolStats, TaskInfo } from './reports.js';

export interface Parameter<Type> {
  readonly name: string;
  readonly type: Type;
  /** Whether it is marked `mut`. */
  readonly written: boolean;
}

export interface NativeKernel {
  readonly id: number;
  readonly name: string;
  readonly parameters: readonly Parameter<string>[];
  readonly result: string;
}

/** A library's function, with the parameters that are filled in from the length of another. */
export interface NativeFunction {
  readonly id: number;
  readonly lengths: readonly { name: string; type: string; of: string; inBytes: boolean }[];
}

/** A kernel's message, or what a library's function returned that `fails` takes for a failure. */
export type KernelFailure =
  | string
  | { message: string; result: number | bigint | boolean | null; errno: number; item?: number };

export interface Size {
  readonly min: number;
  readonly max: number;
  readonly idleTimeout: number;
}

/** What the core needs of a pool's settings. A time of 0 is none. */
export interface NativeSettings {
  readonly size: Size;
  readonly name: string;
  readonly spin: number;
  /** Whether JavaScript threads may spin for longer than `spin` while that pays. */
  readonly spinGrows: boolean;
  readonly concurrency: number;
  readonly maxQueued: number;
  readonly callerRuns: boolean;
  readonly lifo: boolean;
  readonly aging: number;
  readonly groupPolicy: number;
  readonly cpus: readonly number[];
  /** Whether each thread is pinned to a CPU of its own. */
  readonly spread: boolean;
  readonly osPriority: number | undefined;
  readonly stackSize: number;
}

/** With what names its function: a kernel's name, an `IsolatedWork.task` or a closure's job. */
export interface NamedTask extends TaskInfo {
  readonly kernel?: string;
  readonly isolated?: number;
  readonly closure?: number;
}

/** The addon's functions for this thread. Each is described where native/addon defines it. */
interface Native {
  readonly registers: Record<Register, number>;
  readonly events: Float64Array;
  /** `outbound` and `inbound` are the buffers through which payloads go to and from the addon. */
  readonly outbound: Uint8Array;
  readonly inbound: Uint8Array;
  /** The error code of each native status, indexed by the status. */
  readonly errorCodes: readonly (BobbinErrorCode | undefined)[];
  readonly maxThreads: number;
  readonly maxParts: number;
  readonly defaultSpin: number;
  readonly maxSpin: number;
  readonly defaultIdleTimeout: number;
  readonly maxCpus: number;
  readonly stackSizes: readonly [least: number, usual: number, most: number];
  killProcessAtEof(descriptor: number): void;
  defaultThreadCount(): number;
  cpusOfNumaNode(node: number): number[];
  intern(text: string): number;
  interned(number: number): string;

  openPool(key: number | undefined, thread: number): number;
  key(pool: number): number;
  hasOwner(pool: number): boolean;
  notify(pool: number, everyone: boolean): void;
  leave(pool: number): void;
  setExpecting(pool: number, expecting: boolean): void;
  dropIsolated(pool: number, status: number, slot: number): void;
  start(pool: number, settings: NativeSettings, gated: boolean): number;
  resize(pool: number, size: Size): number;
  setOpen(pool: number, slot: number, open: boolean): boolean;
  retire(pool: number, forGood: boolean): void;
  join(pool: number): void;
  destroyPool(pool: number): void;
  setHeld(pool: number, held: boolean): void;
  setPaused(pool: number, paused: boolean): void;
  purge(pool: number): number;
  cancelAll(pool: number): number;
  seal(pool: number, drain: boolean): void;
  failInit(pool: number): void;
  refusal(pool: number): number;
  room(pool: number): number;
  takesIsolated(pool: number): boolean;
  countRefusal(pool: number): void;
  hookFailure(pool: number, cleanup: boolean): KernelFailure | undefined;
  exportHandle(pool: number): object;
  watch(pool: number, goal: Goal): number;
  watchStart(job: number): number;
  unwatch(watch: number): void;
  hasUnread(pool: number, epoch: number): boolean;

  counts(pool: number): {
    queued: number;
    running: number;
    deferred: number;
    threads: number;
    paused: boolean;
  };
  width(pool: number): number;
  ownThreads(pool: number): number;
  threadIds(pool: number): number[];
  startTiming(pool: number): number;
  stats(pool: number): PoolStats;
  tasks(pool: number, named: boolean): NamedTask[];
  labelOf(pool: number, closure: boolean, execution: number): string;
  sleepers(pool: number): {
    threads: number;
    sleeps: number;
    unstopped: number;
    hasAlarms: boolean;
  };
  traceTo(pool: number, path: string, name: string): string | undefined;
  flushTrace(pool: number): boolean;

  load(path: string | undefined): NativeKernel[] | string;
  openLibrary(name: string, symbols: readonly string[]): number | string;
  loadFunction(
    library: number,
    name: string,
    symbol: string,
    signature: string,
    free: string,
    fails: number,
    slices: boolean,
  ): NativeFunction | string;
  foreignKernel(id: number, usage: number, items: number): NativeKernel | undefined;
  call(...args: readonly unknown[]): unknown;
  tryCall(...args: readonly unknown[]): unknown;
  check(...args: readonly unknown[]): number;
  setHook(...args: readonly unknown[]): number;
  setLabel(label: string): void;
  submit(...args: readonly unknown[]): number;
  isDetached(buffer: ArrayBufferLike): boolean;
  /** Has the end of this thread wait for its kernels before it frees any buffer that now exists. */
  armTeardownGuard(): void;

  help(pool: number, job: number, ms: number): boolean;
  isHeldBack(job: number): boolean;
  started(job: number): number;
  exhausted(job: number): boolean;
  ended(job: number): boolean;
  priority(job: number): number;
  stopped(job: number): number;
  nextNeeded(job: number): number;
  sharesKey(job: number, closure: boolean, execution: number): boolean;
  boost(job: number, slot: number): boolean;
  unboost(job: number): void;
  drop(job: number): void;
  cancel(job: number): boolean;
  withdraw(job: number): boolean;
  cancelRequested(pool: number, closure: boolean, execution: number): number;
  /**
   * Three numbers for each: the isolate's thread or NONE, the execution, and the ms since the
   * request.
   */
  cancelRequests(pool: number): number[];
  take(): boolean;
  finish(): boolean;
  setSuspended(pool: number, execution: number, suspended: boolean): void;

  attach(pool: number, slot: number): number;
  detach(pool: number): void;
  exchange(objects: unknown[], attachments: unknown): boolean;
  takeIsolated(objects: unknown[], job: number, inside: boolean): boolean;
  setLoading(pool: number, execution: number, ms: number): void;
  hasAwaited(pool: number, slot: number): boolean;
  livePeers(pool: number): number[];
  takeOrphan(pool: number, objects: unknown[]): number | undefined;
  lostPeers(pool: number): number[];
  failLostPeer(
    pool: number,
    peer: number,
    size: number,
    attachments: unknown,
  ): { served: boolean; idle: boolean; dropped: number } | undefined;

  depend(job: number, needed: number): boolean;
  open(job: number, failed: boolean): void;
  makeGroup(pool: number, parent: number, limit: number, weight: number, name?: string): number;
  groupsOf(pool: number, execution: number): number[];
  adoptGroup(
    pool: number,
    execution: number,
    depth: number,
  ): { name: string; limit: number; weight: number };
  groupPaused(group: number): boolean;
  abortGroup(group: number): void;
  groupAborted(group: number): boolean;
  releaseGroup(group: number): void;
  pauseGroup(group: number, paused: boolean): void;
  liftPause(group: number): void;
  wantGroup(group: number, wanted: boolean): void;
  cancelGroup(group: number): number;
  groupCounts(group: number): [queued: number, running: number];
  helpGroup(group: number): boolean;
  watchGroup(group: number): number;
  releasePermit(pool: number, isClosure: boolean, execution: number, group: number): void;
  releasePermits(job: number, slot: number, group: number): void;

  makeKernelCall(...args: readonly unknown[]): object;
  makePlan(calls: object[], nodes: Int32Array, successors: Int32Array): object;
  makeTopology(group: number, plan: object): number;
  startTopology(topology: number): void;
  stopTopology(topology: number): void;
  pauseTopology(topology: number, paused: boolean): void;
  freeTopology(topology: number): void;
  topologyEvents(topology: number): number[];
  topologyPhases(topology: number): Uint8Array;
  holdNode(topology: number, node: number): boolean;
  releaseNode(topology: number, node: number, doomed: boolean, call: object | undefined): void;
  finishNode(topology: number, node: number, phase: number): void;
  followNode(topology: number, node: number): void;
  nodePhase(topology: number, node: number): number;
  nodeResult(topology: number, node: number): unknown;

  makeShared(channel: boolean, count: number): object;
  issueTicket(id: number): void;
  openShared(id: number, ticket: boolean): object | undefined;
  watchShared(id: number, room: boolean): number;
  countDown(latch: object, by: number): number;
  push(channel: object, bytes: Uint8Array, format: number): number;
  pop(channel: object, which: number): Buffer | number;
  peek(channel: object, index: number): Buffer | undefined;
  popAll(channel: object): (Buffer | number)[];
  channelSize(channel: object): number;
  channelCapacity(channel: object): number;
  channelClosed(channel: object): boolean;
  closeChannel(channel: object): void;

  poll(objects: unknown[], spinFor: number, chained: boolean): number;
  reportParts(job: number, follow: boolean): void;
  arm(): boolean;
  block(spinFor: number, ms: number): void;
  adjustExternalMemory(change: number): void;
  makeWeak(buffer: SharedArrayBuffer): object;
  readWeak(reference: object): SharedArrayBuffer | undefined;
  placeStrings(outsideHeap: boolean): void;
  keepAlive(alive: boolean): void;
}

let wake = (): void => {};

/** Sets what the waker, this thread's threadsafe function, calls when there are completions. */
export function onWake(listener: () => void): void {
  wake = listener;
}

function throwNoMemory(): never {
  throw new BobbinError('ERR_BOBBIN_LIMIT', 'There is no memory left');
}

interface Addon {
  connect(wake: () => void, noMemory: () => never): Native;
}

// The addon's own object is a hash table to V8, and a copy of it is not.
export const native = {
  ...withAddon((addon: Addon) => addon.connect(() => wake(), throwNoMemory)),
};
export const { registers } = native;

// The addon makes its objects in the main realm. These are the functions whose objects users get.
if (isSandboxed) {
  for (const name of ['call', 'nodeResult', 'stats', 'tasks', 'threadIds', 'poll'] as const) {
    const original = native[name] as (...args: unknown[]) => unknown;
    const adopting = (...args: unknown[]) => {
      const result = original(...args);
      if (name === 'poll') (args[0] as unknown[]).forEach(adopt);
      return adopt(result);
    };
    Object.assign(native, { [name]: adopting });
  }
}

export function statusOf(code: BobbinErrorCode): number {
  return native.errorCodes.indexOf(code);
}
