// One method call after another on an object in another thread, against comlink. The figures are
// nanoseconds.
import assert from 'node:assert/strict';
import { Worker } from 'node:worker_threads';
import { threads, timed } from './measure.js';

class Counter {
  count = 0;
  add(by) {
    this.count += by;
    return this.count;
  }
}

const counters = {
  async bobbin() {
    const { isolated, ThreadPool } = await import('bobbin');
    return new ThreadPool(threads).actor(isolated(Counter));
  },
  async comlink() {
    const [library, adapter] = ['comlink.mjs', 'node-adapter.mjs'].map((file) =>
      import.meta.resolve(`comlink/dist/esm/${file}`),
    );
    const source = `import { parentPort } from 'node:worker_threads';
      import { expose } from ${JSON.stringify(library)};
      import endpointOf from ${JSON.stringify(adapter)};
      expose(new (${Counter})(), endpointOf(parentPort));`;
    const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`));
    const [{ wrap }, { default: endpointOf }] = [await import(library), await import(adapter)];
    return wrap(endpointOf(worker));
  },
};

/** @param {keyof counters} name */
export async function latency(name) {
  const counter = await counters[name]();
  const count = 2000;
  let expected = 0;
  const batch = async () => {
    for (let i = 0; i < count; i++) assert.ok((await counter.add(1)) === ++expected);
  };
  return timed(batch, { count });
}
