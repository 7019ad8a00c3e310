// Redis, its queues and its clients belong to the user, who may have set them up in any way.
import { once } from 'node:events';
import { loadTasks } from 'bobbin';
import { createIORedisClient, Queue, RedisConnection } from 'bullmq';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';
import {
  clientOf,
  jobCount,
  makeQueue,
  makeRemote,
  makeServer,
  QUEUE,
  setUp,
} from '../support/queues.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { error, range } from '../support/tools.js';
import { untilAsync, withDeadline } from '../support/waits.js';

const js = loadTasks(new URL('../fixtures/queue-tasks.js', import.meta.url));
const tasks = { echo: js.echo, raise: js.raise };

/** Gives the failures of the pool's detached jobs, once it has closed. */
async function failuresAtClose(remote) {
  const failures = [];
  remote.on('error', (failure) => failures.push(failure));
  await remote.close();
  return failures;
}

/** A job that is still waiting when a closing pool first looks for a server, and then fails. */
const detachLateFailure = (remote, delay) => remote.detachTask(js.raise.with('late'), { delay });

describe.skipIf(!hasRedis)('as a Redis user who may not list clients, close()', () => {
  async function setUpUser(options) {
    const { connection: admin } = await startRedis();
    const queue = makeQueue(admin);
    const rules = ['on', '>secret', '~*', '+@all', '-@dangerous', '+info'];
    await (await clientOf(queue)).call('ACL', 'SETUSER', 'app', ...rules);
    const connection = { ...admin, username: 'app', password: 'secret' };
    return { queue, connection, remote: makeRemote({ connection, tasks, ...options }) };
  }

  test('waits for jobs that outlast offlineTimeout', async () => {
    const { connection, remote } = await setUpUser({ offlineTimeout: 3000 });
    await makeServer({ connection, tasks }).ready;
    const future = remote.submitTask(js.echo.with(1), { delay: 5000 });
    detachLateFailure(remote, 5000);
    expect(await Promise.all([future, failuresAtClose(remote)])).toEqual([1, ['late']]);
  });

  test('leaves detached jobs in a queue that has no server', async () => {
    const { queue, remote } = await setUpUser({ offlineTimeout: 3000 });
    remote.detachSequence(0, 3, js.echo);
    expect(await failuresAtClose(remote)).toEqual([]);
    expect(await jobCount(queue)).toBe(3);
  });
});

describe.skipIf(!hasRedis)('a RemotePool', () => {
  test('warns of a Redis that goes on refusing commands, and gives up no healthy job', async () => {
    const { remote, queue, serve } = await setUp(tasks, { offlineTimeout: 3000 });
    const future = remote.submitTask(js.echo.with(1));
    await untilAsync(async () => (await jobCount(queue)) > 0);
    const client = await clientOf(queue);
    const warned = withDeadline(once(process, 'warning'), { what: 'a warning' });
    await client.call('ACL', 'SETUSER', 'default', '-exists');
    const [{ message }] = await Promise.race([warned, future]);
    expect(message).toMatch(/^Queue work: Redis refuses .*can't run this command/);
    await client.call('ACL', 'SETUSER', 'default', '+exists');
    serve();
    expect(await future).toBe(1);
  });

  test("keeps the queue's own limit on its events", async () => {
    const { connection } = await startRedis();
    const owner = new Queue(QUEUE, { connection, streams: { events: { maxLen: 10 } } });
    onTestFinished(() => owner.close());
    await owner.getVersion(); // which waits until the settings have been stored
    const before = await owner.getMeta();
    const remote = makeRemote({ connection, tasks });
    makeServer({ connection, tasks });
    expect(await remote.submitSequence(0, 100, js.echo)).toEqual(range(0, 100));
    expect(await owner.getMeta()).toEqual({ ...before, maxLenEvents: 10 });
    // There have been 500, and Redis trims a hundred at a time.
    expect(await (await clientOf(owner)).xlen(owner.toKey('events'))).toBeLessThan(200);
  });
});

describe.skipIf(!hasRedis)('node-redis', () => {
  async function connect({ url }, options) {
    const client = createClient({ url, ...options }).on('error', () => {});
    onTestFinished(() => client.isOpen && client.destroy());
    return client.connect();
  }

  test('has its database respected by close(), and is left open', async () => {
    const redis = await startRedis();
    const connection = await connect(redis, { database: 2 });
    const server = makeServer({ connection, tasks });
    await server.ready;
    const remote = makeRemote({ connection, tasks });
    expect(await remote.submitTask(js.echo.with(1))).toBe(1);
    detachLateFailure(remote, 1500);
    expect(await failuresAtClose(remote)).toEqual(['late']);
    await server.close();

    await makeServer({ connection: redis.connection, tasks }).ready; // of database 0
    const unserved = makeRemote({ connection, tasks });
    unserved.detachTask(js.echo);
    await unserved.close();
    expect(await connection.zCard(`bull:${QUEUE}:prioritized`)).toBe(1);
  });

  test('options name the server and the database', async () => {
    const { connection } = await startRedis();
    // Whatever the options come to, only this test's Redis is connected to.
    const asked = [];
    RedisConnection.clientFactory = (options) => {
      asked.push(options);
      return createIORedisClient(new Redis({ ...options, ...connection, tls: undefined }));
    };
    onTestFinished(() => {
      RedisConnection.clientFactory = undefined;
    });
    const socket = { ...connection, tls: true, ca: 'authority' };
    const remote = makeRemote({ connection: { socket, database: 2 }, tasks });
    expect(asked[0]).toMatchObject({ ...connection, db: 2, tls: { ca: 'authority' } });
    remote.detachTask(js.echo);
    await remote.close();
    expect(await jobCount(makeQueue({ ...connection, db: 2 }))).toBe(1);
  });

  test('rides out a restart of Redis, and reports one that stays away', async () => {
    const redis = await startRedis();
    const connection = await connect(redis);
    const remote = makeRemote({ connection, tasks });
    const before = remote.submitTask(js.echo.with(1));
    await untilAsync(() => connection.zCard(`bull:${QUEUE}:prioritized`));
    await redis.kill();
    const meanwhile = remote.submitSequence(0, 3, js.echo);
    await redis.start();
    const server = makeServer({ connection, tasks }).on('error', () => {});
    expect(await Promise.all([before, meanwhile])).toEqual([1, [0, 1, 2]]);
    await Promise.all([server.close(), remote.close()]);

    const impatient = makeRemote({ connection, tasks, offlineTimeout: 3000 });
    const stored = impatient.submitTask(js.echo);
    await untilAsync(() => connection.zCard(`bull:${QUEUE}:prioritized`));
    await redis.kill();
    await expect(stored).rejects.toEqual(error('TIMEOUT', 'Cannot reach Redis'));
  });

  test("sends jobs after Redis has lost BullMQ's scripts, or drops the connection", async () => {
    const redis = await startRedis();
    const admin = await clientOf(makeQueue(redis.connection));
    const connection = await connect(redis);
    const remote = makeRemote({ connection, tasks });
    await makeServer({ connection, tasks }).on('error', () => {}).ready;
    expect(await remote.submitTask(js.echo.with(1))).toBe(1);
    await admin.call('SCRIPT', 'FLUSH');
    expect(await remote.submitSequence(0, 3, js.echo)).toEqual([0, 1, 2]);
    // Redis closes the connection after this command, and so never reads the batch behind it.
    const id = await connection.clientId();
    const killed = connection.sendCommand(['CLIENT', 'KILL', 'ID', `${id}`, 'SKIPME', 'no']);
    expect(await remote.submitSequence(0, 3, js.echo)).toEqual([0, 1, 2]);
    expect(await killed).toBe(1);
  });

  test('is unharmed by pools and servers that have closed', async () => {
    const redis = await startRedis();
    const main = async ({ ThreadPool, kernel, require }, url, pid) => {
      const { RemotePool, serveQueue } = require('bobbin/bullmq');
      const connection = await require('redis').createClient({ url }).connect();
      const options = { connection, tasks: { span: kernel.span() } };
      const server = serveQueue('work', { ...options, pool: new ThreadPool(1) });
      server.on('error', () => {});
      // More than the number of listeners at which Node warns.
      for (let i = 0; i < 11; i++) {
        const remote = new RemotePool('work', options);
        await remote.submitTask(kernel.span());
        await remote.close();
      }
      const lost = new Promise((resolve) => connection.on('error', resolve));
      process.kill(pid, 'SIGKILL');
      await lost;
      await server.close();
      connection.destroy();
    };
    expect(await inProcess(main, redis.url, redis.pid)).toEqual(cleanExit());
  });
});
