// ThreadPool is the public face of an engine. An isolate may never load that class, so the code
// that it does load reaches it through here.
import type { EventEmitter } from 'node:events';
import type { Engine } from './engine.js';

export const faces: {
  /** Set once the class has loaded. */
  make?: (engine: Engine) => EventEmitter;
  engineOf?: (pool: unknown) => Engine | undefined;
} = {};
