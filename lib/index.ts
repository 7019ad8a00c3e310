/// <reference types="node" preserve="true" />
export type { AcrossThreads, Cloned } from './api/across-threads.js';
export { type Callback, callback } from './api/callback.js';
export { loadLibrary } from './api/load-library.js';
export { defaultPool, pools, spawn } from './api/pools.js';
export { type GroupOptions, TaskGroup } from './api/task-group.js';
export { type Owner, type ThisThread, thisThread } from './api/this-thread.js';
export { ThreadLocal } from './api/thread-local.js';
export { type IsolateEvent, ThreadPool } from './api/thread-pool.js';
export { version } from './api/version.js';
export type { ElasticSize, PoolOptions } from './backends/settings.js';
export type { PoolStats, TaskInfo, Times } from './binding/reports.js';
export { copy, move } from './codec/marks.js';
export type { Actor, ActorOptions } from './features/actors/types.js';
export type { AlgorithmOptions, MapOptions, StreamOptions } from './features/algorithms/types.js';
export type { AgainAfter } from './features/graphs/again.js';
export { Graph, type NodeOptions, type RangeNodeOptions } from './features/graphs/graph.js';
export type { GraphNode, NodeState } from './features/graphs/node.js';
export type { GraphResults } from './features/graphs/results.js';
export type { GraphRun, NodeCounts, NodeEvent } from './features/graphs/run.js';
export type {
  BoundForeignFunction,
  ForeignFunction,
  FunctionDeclaration,
  Library,
} from './features/libraries/inference.js';
export type { Completion } from './features/observing/completions.js';
export { Channel, type ChannelOptions, type ChannelWaitOptions } from './features/sync/channel.js';
export { Latch } from './features/sync/latch.js';
export {
  Priority,
  type RangeOptions,
  type SingleTaskOptions,
  type TaskOptions,
} from './features/task-options/options.js';
export type { CloseOptions, WaitOptions } from './features/waits/options.js';
export { Future, type FutureState } from './futures/future.js';
export { MultiFuture } from './futures/multi-future.js';
export type { BoundKernel, Kernel } from './kernels/kernel.js';
export { includeDir, loadKernels } from './kernels/load.js';
export { shared } from './kernels/shared.js';
export type { PoolToken } from './runtime/token.js';
export {
  type IsolatedClass,
  type IsolatedTask,
  isolated,
  loadTasks,
  type Tasks,
} from './tasks/isolated.js';
export type { Work } from './tasks/work.js';
export { BobbinError, type BobbinErrorCode } from './util/errors.js';
