// The ends of a queue, each closed when the test ends.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { RemotePool, serveQueue } from 'bobbin/bullmq';
import { Queue } from 'bullmq';
import { onTestFinished } from 'vitest';
import { startRedis } from './redis.js';
import { makePool } from './tools.js';
import { untilAsync, withDeadline } from './waits.js';

export const QUEUE = 'work';

export function makeRemote(options) {
  const remote = new RemotePool(QUEUE, options);
  onTestFinished(() => remote.close({ drain: false }));
  return remote;
}

export function makeServer(options) {
  const server = serveQueue(QUEUE, { pool: options.pool ?? makePool(1), ...options });
  onTestFinished(() => server.close());
  return server;
}

/** An ordinary producer. */
export function makeQueue(connection) {
  const queue = new Queue(QUEUE, { connection }).on('error', () => {});
  onTestFinished(() => queue.close());
  return queue;
}

/** The ioredis client of an ordinary producer. */
export const clientOf = (queue) => queue.getBackend().connection.client;

/** A Redis and a RemotePool. `serve` adds a server in this process. */
export async function setUp(tasks, options) {
  const redis = await startRedis();
  const { connection } = redis;
  const queue = makeQueue(connection);
  const serve = (more) => makeServer({ connection, tasks, ...more });
  return { redis, connection, queue, serve, remote: makeRemote({ connection, tasks, ...options }) };
}

/** The job, once it has completed or failed. */
export function finished(queue, { id }) {
  const ifFinished = (job) => job.finishedOn && job;
  return untilAsync(() => queue.getJob(id).then(ifFinished), { what: `job ${id} to finish` });
}

/** How many jobs Redis holds, in any state. */
export async function jobCount(queue) {
  return Object.values(await queue.getJobCounts()).reduce((a, b) => a + b);
}

/** A process that serves fixtures/queue-tasks.js on one thread. */
export async function forkServer(connection, options) {
  const file = new URL('../fixtures/queue-server.js', import.meta.url);
  const child = fork(file, [JSON.stringify({ connection, ...options })], { execArgv: [] });
  onTestFinished(() => child.kill('SIGKILL'));
  await withDeadline(once(child, 'message'), { what: 'the server process to be ready' });
  return child;
}
