// Wrong arguments, to the addon's functions and to the public API.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { ThreadPool } from 'bobbin';
import { misuseApi } from './addon/api.js';

/** @param {import('./round.js').Round} round */
export async function play(round) {
  const served = new ThreadPool(0);
  const worker = new Worker(new URL('addon/entry-points.js', import.meta.url), {
    workerData: { round: round.data, token: served.share() },
  });
  const [code] = await once(worker, 'exit');
  if (code !== 0) throw new Error(`The scenes stopped with the code ${code}`);
  await served.close({ drain: false });
  for (let i = 0; i < 20; i++) await misuseApi(round);
}
