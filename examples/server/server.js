// It refuses what it has no room for, and drops the work of a client that has gone.
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { loadTasks, move, Priority, ThreadPool } from 'bobbin';
import { activeTraceId, inTraceOf, metricsOf } from './telemetry.js';

const LONGEST_BODY = 1 << 24;

/** @type {import('bobbin').Tasks<typeof import('./tasks.js')>} */
const tasks = loadTasks(new URL('./tasks.js', import.meta.url));

const refuse = (response) => response.writeHead(503, { 'retry-after': 1 }).end('Too busy\n');

/** @param {{ threads?: number, maxQueued?: number }} options */
export function makeServer({ threads, maxQueued = 32 } = {}) {
  const pool = new ThreadPool({ threads, maxQueued, timing: true, context: activeTraceId });
  const metrics = metricsOf(pool);

  async function answer(request, response) {
    if (request.url === '/metrics')
      return response.setHeader('content-type', metrics.contentType).end(await metrics.metrics());
    if (!(Number(request.headers['content-length']) <= LONGEST_BODY))
      return response.writeHead(400).end(`Post a text of up to ${LONGEST_BODY} bytes\n`);
    // A refusal costs least before the body is read.
    if (pool.tasksQueued >= maxQueued) return refuse(response);

    const gone = new AbortController();
    response.on('close', () => response.writableEnded || gone.abort());
    const body = await buffer(request);
    const report = pool.trySubmit(tasks.analyse.with(move(body)), {
      priority: body.length < 10_000 ? Priority.high : Priority.normal, // short texts overtake
      signal: gone.signal,
    });
    if (!report) return refuse(response); // the queue filled while the body was arriving
    const json = JSON.stringify(await report);
    response.setHeader('content-type', 'application/json').end(json);
  }

  const server = createServer((request, response) =>
    inTraceOf(request, () => answer(request, response)).catch((error) =>
      response.writeHead(500).end(`${error.message}\n`),
    ),
  );
  return { server, pool };
}
