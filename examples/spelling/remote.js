// The spelling search over two server processes, through the Redis at REDIS_URL:
//   node examples/spelling/remote.js recieve definately
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { ThreadPool } from 'bobbin';
import { RemotePool, serveQueue } from 'bobbin/bullmq';
import { inC, misspellings, suggest, suggestSerially, tasks } from './search.js';

const connection = { url: process.env.REDIS_URL ?? 'redis://127.0.0.1:6379' };

/** What each machine would run. */
async function serve() {
  const pool = new ThreadPool(1);
  const server = serveQueue('spelling', { connection, pool, tasks });
  await server.ready;
  process.send('ready');
  await once(process, 'disconnect');
  await server.close();
  console.log(`server ${process.pid} ran ${pool.stats().completed} blocks`);
}

/** @param {string[]} queries */
async function search(queries) {
  const servers = [0, 1].map(() => fork(new URL(import.meta.url)));
  await Promise.all(servers.map((server) => once(server, 'message')));

  const pool = new RemotePool('spelling', { connection, tasks });
  const found = await Promise.all(queries.map((query) => suggest(pool, inC, query)));
  assert.deepEqual(found, queries.map(suggestSerially));
  for (const [i, query] of queries.entries()) console.log(`${query}: ${found[i].join(', ')}`);

  await pool.close();
  for (const server of servers) server.disconnect();
}

const given = process.argv.slice(2);
await (process.send ? serve() : search(given.length > 0 ? given : misspellings));
