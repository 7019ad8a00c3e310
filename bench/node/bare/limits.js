// The least that a round trip can be made of. These are not pools: they run one task, `invoice`, one
// call at a time, and report no errors.
import { threads } from '../threads.js';
import { CALLER, channelOn, WORKER } from './channel.js';

/** @type {Record<string, () => Promise<{ run: import('../pools.js').Pool['run'], started: () => Promise<unknown> }>>} */
export const limits = {
  /** It starts as many Workers as a pool does, and always finds the first one idle. */
  async 'bare postMessage'() {
    const { Worker } = await import('node:worker_threads');
    const file = new URL('./message-worker.js', import.meta.url);
    const workers = Array.from({ length: threads }, () => new Worker(file));
    const greetings = workers.map(
      (each) => new Promise((resolve) => each.once('message', resolve)),
    );
    let answered;
    await greetings[0];
    workers[0].on('message', (result) => answered(result));
    return {
      started: () => Promise.all(greetings),
      run: (_task, record) =>
        new Promise((resolve) => {
          answered = resolve;
          workers[0].postMessage(record);
        }),
    };
  },

  /** The caller blocks its event loop while it waits, which no pool may do. */
  async 'bare Atomics.wait'() {
    const { Worker } = await import('node:worker_threads');
    const memory = new SharedArrayBuffer(1 << 16);
    const { awaitTurn, read, send } = channelOn(memory);
    new Worker(new URL('./atomics-worker.js', import.meta.url), { workerData: memory });
    awaitTurn(CALLER);
    return {
      started: async () => {},
      async run(_task, record) {
        send(record, WORKER);
        awaitTurn(CALLER);
        return read();
      },
    };
  },
};
