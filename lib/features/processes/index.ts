// `runtime: 'process'`. Each slot still has its Worker, which takes tasks from the native queue as any
// isolate does. But it is only a relay: it runs no code of the user's, and sends each task on to a
// child process. So the queue, its controls and the supervisor are the same for both runtimes, and
// work while the pool's owner is blocked. When the child dies, the relay ends with the same cause.
export { runChild } from './child.js';
export type { Death } from './connection.js';
export { Relay } from './relay.js';
