// HTTP servers on loopback, under a load that another process makes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { p99Nanos, startLoad } from './load.js';
import { median, medianNanos, threads } from './measure.js';
import { stir } from './service-work.js';

const WORK_NANOS = 200_000;
const filename = fileURLToPath(new URL('./service-work.js', import.meta.url));

/** @param {import('node:http').Server} server @param {import('./load.js').Exchange[]} exchanges */
async function loadOn(server, exchanges) {
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (await startLoad(server.address().port, exchanges)).load;
}

/** @param {string} name @returns {Promise<(seed: number, steps: number) => Promise<number>>} */
async function offloadTo(name) {
  if (name === 'bobbin') {
    const { loadTasks, ThreadPool } = await import('bobbin');
    const [pool, tasks] = [new ThreadPool(threads), loadTasks(filename)];
    return (seed, steps) => pool.submitTask(tasks.stir.with(seed, steps));
  }
  const { Piscina } = await import('piscina');
  const pool = new Piscina({
    filename,
    minThreads: threads,
    maxThreads: threads,
    recordTiming: false,
    concurrentTasksPerWorker: name === 'piscina' ? 1 : 1_000_000,
  });
  return (seed, steps) => pool.run([seed, steps]);
}

/** A server that has been warmed up. @param {string} name @param {number} steps */
async function serve(name, steps) {
  const offload = await offloadTo(name);
  const server = createServer(async ({ url }, response) =>
    response.end(`${await offload(Number(url.slice(1)), steps)}`),
  );
  const exchanges = Array.from({ length: 61 }, (_, seed) => ({
    request: `GET /${seed} HTTP/1.1\r\nhost: bench\r\n\r\n`,
    answer: `${stir(seed, steps)}`,
  }));
  const load = await loadOn(server, exchanges);
  await load({ clients: 16, ms: 1000 });
  return load;
}

/** The steps that take 200 µs, and 70% of what the better of these servers serves, as JSON. @param {string[]} names */
export async function calibrate(...names) {
  const trial = 100_000;
  const steps = Math.round((trial * WORK_NANOS) / (await medianNanos(() => stir(1, trial))));
  const rates = [];
  for (const name of names) rates.push(await (await serve(name, steps))({ clients: 64, ms: 1500 }));
  return JSON.stringify({ steps, rate: 0.7 * Math.max(...rates) });
}

/** Nanoseconds at p99, under the load that `calibrate` gave. @param {string} name */
export async function latency(name) {
  const { steps, rate } = JSON.parse(process.env.BENCH_SERVICE);
  const load = await serve(name, steps);
  return async () => {
    await load({ rate, ms: 200 });
    return p99Nanos((await load({ rate, ms: 1700 })).served);
  };
}

/** The example server at ten times what it can serve. @param {'growthMb' | 'refusalMs'} figure */
export async function overload(figure) {
  const { makeServer } = await import('../../examples/server/server.js');
  const { analyse } = await import('../../examples/server/tasks.js');
  const { server, pool } = makeServer({ threads });
  // Many distinct words make much work of few bytes, so the load can be sent.
  const word = (_, i) => i.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[digit]);
  const body = Array.from({ length: 12_000 }, word).join(' ');
  const request = `POST / HTTP/1.1\r\nhost: bench\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
  const answer = JSON.stringify(analyse(Buffer.from(body)));
  const load = await loadOn(server, [{ request, answer }]);
  await load({ clients: 8, ms: 700 });
  const capacity = await load({ clients: 8, ms: 700 });

  const rssAfter = (/** @type {number} */ ms) => sleep(ms).then(() => process.memoryUsage.rss());
  const [{ served, refused }, early, late] = await Promise.all([
    load({ rate: 10 * capacity, ms: 5000 }),
    rssAfter(2000),
    rssAfter(4900),
  ]);
  assert.ok(served.length > 0 && refused.length > 3 * served.length, 'The excess is refused');
  assert.equal(pool.tasksQueued, 0);
  assert.ok((await load({ clients: 8, ms: 500 })) > capacity / 2, 'It recovers');
  return { growthMb: (late - early) / 2 ** 20, refusalMs: median(refused) }[figure];
}
