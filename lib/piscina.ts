/// <reference types="node" preserve="true" />
import { Piscina } from './piscina/piscina.js';

export { ArrayTaskQueue, FixedQueue } from './piscina/queues.js';
export { queueOptionsSymbol, transferableSymbol, valueSymbol } from './piscina/symbols.js';
export { move } from './piscina/transferable.js';
export type {
  PiscinaHistogram,
  PiscinaHistogramSummary,
  PiscinaLoadBalancer,
  PiscinaOptions,
  PiscinaRunOptions,
  PiscinaTask,
  PiscinaWorker,
  TaskQueue,
} from './piscina/types.js';
export { Piscina, Piscina as default };

/** Whether this code is running in one of a `Piscina`'s threads. */
export const isWorkerThread: boolean = Piscina.isWorkerThread;

/** In a `Piscina`'s thread, a copy of its `workerData` option. */
export const workerData: unknown = Piscina.workerData;

/** The version of piscina whose API this is. */
export const version: string = Piscina.version;
