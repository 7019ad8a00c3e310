/// <reference types="node" preserve="true" />
export type { QueueOptions, RetryOptions } from './bullmq/options.js';
export {
  RemotePool,
  type RemotePoolOptions,
  type RemoteRangeOptions,
  type RemoteTaskOptions,
} from './bullmq/remote-pool.js';
export { type QueueServer, type ServeOptions, serveQueue } from './bullmq/server.js';
