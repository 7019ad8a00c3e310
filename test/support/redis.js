// A real Redis for the tests of bobbin/bullmq, on a free loopback port.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { makeFolder } from './processes.js';
import { withDeadline } from './waits.js';

export const hasRedis = !spawnSync('redis-server', ['--version']).error;
if (!hasRedis && process.env.BOBBIN_REQUIRE_REDIS) throw new Error('redis-server is not installed');
if (!hasRedis) console.warn('Skipping the tests that need redis-server, which is not installed');

const HOST = '127.0.0.1';

/** A server that takes connections and says nothing. It stops when the test ends. */
export async function silentServer() {
  const server = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, HOST);
  await once(server, 'listening');
  onTestFinished(() => server.close());
  return { server, connection: { host: HOST, port: server.address().port } };
}

/** Rejects with the server's log if it ends before it is ready. */
async function readiness(child) {
  let log = '';
  for await (const line of createInterface(child.stdout)) {
    if (line.includes('Ready to accept')) return void child.stdout.resume();
    log += `${line}\n`;
  }
  throw new Error(log);
}

/** It has not been started. It keeps its data when it is killed, and stops when the test ends. */
export async function makeRedis() {
  const { server, connection } = await silentServer();
  await once(server.close(), 'close');
  const settings = {
    bind: HOST,
    port: connection.port,
    dir: makeFolder(),
    appendonly: 'yes',
    appendfsync: 'always',
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  let child;
  const redis = {
    connection,
    url: `redis://${HOST}:${connection.port}`,
    async start() {
      child = spawn('redis-server', args);
      redis.pid = child.pid;
      await withDeadline(readiness(child), { what: 'Redis to accept connections' });
    },
    async kill() {
      if (child?.kill('SIGKILL'))
        await withDeadline(once(child, 'exit'), { what: 'Redis to exit' });
    },
  };
  onTestFinished(redis.kill);
  return redis;
}

export async function startRedis() {
  const redis = await makeRedis();
  await redis.start();
  return redis;
}
